"""Averages the scatter's share of the power, so that the summary and the report give the same figure."""

import math

from ..errors import check_number
from ..records import Record


class ScatterShare:
    """The mean is over the frames with paths, and one without scatter has a share of zero."""

    def __init__(self) -> None:
        self._frames, self._sum = 0, 0.0

    def add(self, record: Record) -> None:
        # Results from before scatter was fitted lack the key, and say nothing about the share.
        if record["paths"] and "scatter_db" in record:
            self._frames += 1
            if (share_db := record["scatter_db"]) is not None:
                self._sum += 10 ** (check_number("`scatter_db`", share_db, -math.inf, 0, "dB") / 10)

    def merge(self, other: "ScatterShare") -> None:
        self._frames, self._sum = self._frames + other._frames, self._sum + other._sum

    def text(self, unknown: str) -> str:
        """Returns the mean in dB, "none" if there was no scatter, or `unknown` if no frame could tell."""
        if not self._frames:
            return unknown
        return f"{10 * (math.log10(self._sum) - math.log10(self._frames)):.1f}" if self._sum else "none"
