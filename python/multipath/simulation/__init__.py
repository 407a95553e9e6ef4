"""Channels, radio errors and scenes, on arrays."""

from .antennas import Antennas, Branch
from .comparison import align, distinct_paths
from .frames import SimulatedFrame, ray_frames, scene_frames
from .models import MODELS, Tap, draw_paths
from .multipath import Path, apply_paths
from .radio import Radios, apply_radios
from .ray_file import read_rays
from .ray_traffic import Snapshot
from .rays import Rays, apply_rays
from .scene import Scene
from .traffic import simulate

__all__ = [
    "MODELS",
    "Antennas",
    "Branch",
    "Path",
    "Radios",
    "Rays",
    "Scene",
    "SimulatedFrame",
    "Snapshot",
    "Tap",
    "align",
    "apply_paths",
    "apply_radios",
    "apply_rays",
    "distinct_paths",
    "draw_paths",
    "ray_frames",
    "read_rays",
    "scene_frames",
    "simulate",
]
