"""The receiver's position at a given time: fixed, or between the fixes of a GPS receiver."""

import math
from array import array
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .geodesy import Position, displaced, offset
from .times import format_utc

# A straight line between fixes T apart is off by up to a T^2 / 8, which is 2 m at 2 m/s^2.
DEFAULT_GAP_S = 3.0
# Loggers repeat a time now and then. If more than this share of the fixes do, the times were rounded.
_MOST_REPEATED = 0.25

Fix = tuple[float, Position]


class Missing(NamedTuple):
    """Why there is no position. `kind` is the same for all frames that lack one for the same reason."""

    kind: str
    explanation: str


class Source:
    """Knows where the receiver was. `notes` are warnings for the user."""

    notes: Sequence[str] = ()

    def open(self) -> None:
        """Comes before the first call of at()."""

    def close(self) -> None:
        """Undoes open()."""

    def at(self, utc: float | None) -> Position | Missing:
        raise NotImplementedError


class Fixed(Source):
    def __init__(self, latitude: float, longitude: float) -> None:
        self._position = Position(latitude, longitude, 0.0)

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
        f"{name}, which run from {format_utc(first)} to {format_utc(last)}; a GPS offset makes up for a "
        "wrong clock or time zone",
    )


class Track(Source):
    """The fixes of a log, in any order, at 40 bytes each. Of those with one time, the first counts."""

    def __init__(self, name: str, fixes: Iterable[Fix], gap: float = DEFAULT_GAP_S) -> None:
        self._name, self._gap = name, gap
        numbers = array("d")
        for utc, position in fixes:
            numbers.extend([utc, *(math.nan if value is None else value for value in position)])
        if not numbers:
            raise InputError("it holds no fix with a time and a position")
        rows = np.frombuffer(numbers).reshape(-1, 5)
        times, first, inverse = np.unique(rows[:, 0], return_index=True, return_inverse=True)
        moved = np.any(rows[:, 1:3] != rows[first, 1:3][inverse], axis=1)
        if moved.mean() > _MOST_REPEATED:
            raise InputError(
                f"many of its fixes share a time, such as {format_utc(rows[moved.argmax(), 0])}, but not a "
                "place; save the times with all their digits"
            )
        self._times, self._positions = array("d", times), rows[first, 1:]

    def _fix(self, index: int) -> Fix:
        latitude, longitude, *motion = self._positions[index].tolist()
        speed, heading = (None if math.isnan(value) else value for value in motion)
        return self._times[index], Position(latitude, longitude, speed, heading)

    def at(self, utc: float | None) -> Position | Missing:
        times = self._times
        if utc is None:
            return Missing(
                "no utc",
                f"the frames have no utc to match with {self._name}; a SigMF recording gives it in "
                "core:datetime",
            )
        if not times[0] <= utc <= times[-1]:
            return outside(utc, self._name, times[0], times[-1])
        if len(times) == 1:
            return self._fix(0)[1]
        later = max(bisect_left(times, utc), 1)
        return between(self._fix(later - 1), self._fix(later), utc, self._gap)
