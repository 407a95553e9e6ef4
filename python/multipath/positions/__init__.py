"""Where the sender and the receiver of each frame were. docs/statistics.md is the manual."""

from .encoders import MESSAGES, message_frame
from .geodesy import Position, on_plane, separation
from .locator import Locator
from .sender import read_report

__all__ = ["MESSAGES", "Locator", "Position", "message_frame", "on_plane", "read_report", "separation"]
