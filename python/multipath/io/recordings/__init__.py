"""Recordings in: every container becomes a Recording, and one reader turns that into samples."""

from .blocks import Anchor, Span, read_blocks
from .describe import Recording
from .formats import FORMATS
from .opening import open_recording

__all__ = ["FORMATS", "Anchor", "Recording", "Span", "open_recording", "read_blocks"]
