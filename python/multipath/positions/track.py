"""A radio's position at a given time: fixed, or between the fixes of a GPS receiver."""

import math
from array import array
from bisect import bisect_left
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .geodesy import Position, displaced, offset
from .quality import MISDATED, UNREACHABLE, Remarks, tally
from .reach import reachable
from .times import format_utc

# A straight line between fixes T apart is off by up to a T^2 / 8, which is 2 m at 2 m/s^2.
DEFAULT_GAP_S = 3.0
# Loggers repeat a time now and then. If more than this share of the fixes do, the times were rounded.
_MOST_REPEATED = 0.25
_LONELIEST_S = 86400  # A fix that lies further than this from all others has a wrong date.

Fix = tuple[float, Position]


class Missing(NamedTuple):
    """Why there is no position. `kind` is the same for all frames that lack one for the same reason.

    lag: by how many seconds the frame lies outside the fixes, if it does.
    """

    kind: str
    explanation: str
    lag: float = 0.0


class Source:
    """Knows where a radio was.

    name: what the user calls it. It is empty for a position that a message or a record brought.
    moves: whether the position depends on the time. ahead: the seconds by which its times are ahead of UTC.
    """

    name, moves, ahead = "", True, 0.0
    remarks: Remarks | None = None

    def open(self) -> None:
        """Comes before the first call of at()."""

    def close(self) -> None:
        """Undoes open()."""

    def at(self, utc: float | None) -> Position | Missing:
        raise NotImplementedError


class Fixed(Source):
    moves = False

    def __init__(self, position: Position, name: str = "") -> None:
        self._position, self.name = position, name

    def at(self, utc: float | None) -> Position:
        return self._position


def between(earlier: Fix, later: Fix, utc: float, gap: float) -> Position | Missing:
    """Interpolates linearly. The velocity is that of the two fixes, or else that of the step between them."""
    (start, first), (end, second) = earlier, later
    # Logs give times to a millisecond at best.
    if end - start > gap + 1e-3:
        return Missing(
            "gap",
            f"the fixes have a gap of {end - start:.4g} s after {format_utc(start)}, and the longest that is "
            f"bridged is {gap:g} s",
        )
    share, (east, north) = (utc - start) / (end - start), offset(first, second)
    position = displaced(first, east * share, north * share) if east or north else first
    if (before := first.velocity) and (after := second.velocity):
        return position.with_velocity(*(a + (b - a) * share for a, b in zip(before, after, strict=True)))
    return position.with_velocity(east / (end - start), north / (end - start))


def outside(utc: float, name: str, first: float, last: float) -> Missing:
    lag, side = (first - utc, "before") if utc < first else (utc - last, "after")
    return Missing(
        side,
        f"the times do not overlap: a frame of {format_utc(utc)} lies {lag:.1f} s {side} the fixes of "
        f"{name}, which run from {format_utc(first)} to {format_utc(last)}",
        lag,
    )


def _in_company(times: np.ndarray) -> np.ndarray:
    """Which of these rising times are not far from all the others. If none is, nothing tells them apart."""
    near = np.diff(times) <= _LONELIEST_S
    return np.r_[near, False] | np.r_[False, near] | (not near.any())


class Track(Source):
    """The fixes of a log, in any order, at 40 bytes each. Of those with one time, the first counts."""

    def __init__(self, name: str, fixes: Iterable[Fix], gap: float, remarks: Remarks) -> None:
        self.name, self._gap, self.remarks = name, gap, remarks
        numbers = array("d")
        for utc, position in fixes:
            numbers.extend([utc, *(math.nan if value is None else value for value in position)])
        rows, dropped = np.frombuffer(numbers).reshape(-1, 5), remarks.dropped
        if remarks.first_bad_time and dropped[MISDATED] > len(
            rows
        ):  # Then the form of the times is at fault.
            raise InputError(remarks.first_bad_time)
        if dropped.total() and not len(rows):
            raise InputError(f"all its fixes are dropped: {tally(dropped)}")
        if not len(rows):
            raise InputError("it holds no fix with a time and a position")
        times, first, inverse = np.unique(rows[:, 0], return_index=True, return_inverse=True)
        moved = np.any(rows[:, 1:3] != rows[first, 1:3][inverse], axis=1)
        if moved.mean() > _MOST_REPEATED:
            raise InputError(
                f"many of its fixes share a time, such as {format_utc(rows[moved.argmax(), 0])}, but not a "
                "place; save the times with all their digits"
            )
        rows = rows[first[_in_company(times)]]
        kept, self._jumps = reachable(rows[:, 0], rows[:, 1:3], gap)
        dropped.update({MISDATED: len(times) - len(rows), UNREACHABLE: len(rows) - len(kept)})
        self._times, self._positions = array("d", rows[kept, 0]), rows[kept, 1:]

    def _fix(self, index: int) -> Fix:
        latitude, longitude, *motion = self._positions[index].tolist()
        speed, heading = (None if math.isnan(value) else value for value in motion)
        return self._times[index], Position(latitude, longitude, speed, heading)

    def at(self, utc: float | None) -> Position | Missing:
        times = self._times
        if utc is None:
            return Missing(
                "no utc",
                f"the frames have no utc to match with {self.name}; give the recording's start with "
                "--start-time",
            )
        if not times[0] <= utc <= times[-1]:
            return outside(utc, self.name, times[0], times[-1])
        if len(times) == 1:
            return self._fix(0)[1]
        later = max(bisect_left(times, utc), 1)
        if self._jumps[later - 1]:
            return Missing(
                "jump",
                f"the fixes of {self.name} jump further than a vehicle could after "
                f"{format_utc(times[later - 1])}, so those on one side of that are wrong",
            )
        return between(self._fix(later - 1), self._fix(later), utc, self._gap)
