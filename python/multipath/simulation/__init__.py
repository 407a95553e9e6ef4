"""Channels, radio errors and scenes, on arrays."""

from .models import MODELS, Tap, draw_paths
from .multipath import Path, apply_paths
from .radio import Radios, apply_radios
from .traffic import simulate

__all__ = ["MODELS", "Path", "Radios", "Tap", "apply_paths", "apply_radios", "draw_paths", "simulate"]
