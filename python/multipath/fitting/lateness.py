"""How a live receiver gives way when it falls behind: first it fits coarsely, and then not at all."""

import math
import time

from ..records import Record

COARSE_LAG, MOST_LAG = 0.025, 0.1  # seconds
# A coarse fit has only the components that explain this share of the power. On streets that takes about half
# as long.
COARSE_DB = -22.0


def _lag(header: Record) -> float:
    """The time for which this frame has waited since frame_sync found it."""
    return time.monotonic() - header.get("found_at", math.inf)


def is_behind(header: Record) -> bool:
    return _lag(header) > COARSE_LAG


def is_late(header: Record) -> bool:
    return _lag(header) > MOST_LAG
