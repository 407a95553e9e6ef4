"""Channels, radio errors and scenes, on arrays."""

from .models import MODELS, Tap, draw_paths
from .multipath import Path, apply_paths
from .radio import Radios, apply_radios
from .scene import Scene
from .traffic import simulate

__all__ = [
    "MODELS",
    "Path",
    "Radios",
    "Scene",
    "Tap",
    "apply_paths",
    "apply_radios",
    "draw_paths",
    "simulate",
]
