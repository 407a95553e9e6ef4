"""Finds the fixes that no vehicle could reach.

A step between two fixes is a jump if it ends further from where the vehicle's velocity leads than errors and
acceleration allow. Jumps cut the fixes into runs, and of two runs that disagree, the one with more fixes is
believed.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .geodesy import MEAN_RADIUS_M, Position, separation
from .quality import WORST_ACCURACY_M

_FASTEST_MPS = 140.0  # 500 km/h, which is beyond any train in service
_HARDEST_MPS2 = 10.0  # what tyres can do
_STALEST_S = 1.0  # Loggers and stations repeat a fix, under later times, until the next one comes.
_LONGEST_STRAY_S = 20.0  # A longer run is more likely the other side of a correction, as after a tunnel.
_NEIGHBOURS = 3  # seconds on each side, whose median velocity two stray runs do not move


def _leeway(seconds: Any, speed: Any) -> Any:
    """In metres. The velocity may be that of a step before, so the acceleration counts twice."""
    return WORST_ACCURACY_M + speed * _STALEST_S + seconds * np.minimum(_HARDEST_MPS2 * seconds, _FASTEST_MPS)


class _Course:
    """A log's fixes as points on a sphere, with the velocity that most fixes around each agree on."""

    def __init__(self, times: np.ndarray, degrees: np.ndarray) -> None:
        latitude, longitude = np.radians(degrees).T
        ring = np.cos(latitude)
        self._times = times
        self._points = (
            MEAN_RADIUS_M * np.c_[ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
        )
        # Shorter steps than a second tell more of the errors than of the velocity.
        _, knots, self._second = np.unique(np.floor(times - times[0]), return_index=True, return_inverse=True)
        knots = knots if len(knots) > 1 else np.array([0, len(times) - 1])
        steps = np.diff(self._points[knots], axis=0) / np.diff(times[knots])[:, None]
        padded = np.pad(steps, ((_NEIGHBOURS, _NEIGHBOURS + 1), (0, 0)), "reflect")
        self._velocities = np.median(sliding_window_view(padded, 2 * _NEIGHBOURS + 1, axis=0), axis=-1)
        self._velocities[np.linalg.norm(self._velocities, axis=1) > _FASTEST_MPS] = 0

    def jumps(self, start: Any, end: Any) -> Any:
        """Takes the indices of fixes, or arrays of them."""
        seconds, velocity = self._times[end] - self._times[start], self._velocities[self._second[start]]
        miss = self._points[end] - self._points[start] - velocity * seconds[..., None]
        return np.linalg.norm(miss, axis=-1) > _leeway(seconds, np.linalg.norm(velocity, axis=-1))


def reachable(times: np.ndarray, degrees: np.ndarray, gap: float) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the fixes to keep, and for each step between those, whether it still is a jump.

    times: rising. degrees: a row of latitude and longitude for each. gap: the longest step within a run.
    """
    every = np.arange(len(times))
    if len(times) < 2:
        return every, np.zeros(0, bool)
    course, kept = _Course(times, degrees), np.ones(len(times), bool)
    jumps = course.jumps(every[:-1], every[1:])
    if not jumps.any():
        return every, jumps
    firsts = np.flatnonzero(np.r_[True, jumps | (np.diff(times) > gap)])
    lasts = np.r_[firsts[1:], len(times)] - 1
    sizes, count = lasts - firsts + 1, len(firsts)
    before, after = list(range(-1, count - 1)), list(range(1, count + 1))  # among the runs that are left
    for run in np.argsort(sizes, kind="stable"):
        left, right, first, last = before[run], after[run], firsts[run], lasts[run]
        if times[last] - times[first] <= _LONGEST_STRAY_S and (
            (left >= 0 and sizes[left] >= sizes[run] and course.jumps(lasts[left], first))
            or (right < count and sizes[right] >= sizes[run] and course.jumps(last, firsts[right]))
        ):
            kept[first : last + 1] = False
            if left >= 0:
                after[left] = right
            if right < count:
                before[right] = left
    return every[kept], course.jumps(every[kept][:-1], every[kept][1:])


class _Run:
    def __init__(self, time: float, position: Position) -> None:
        self.time, self.position, self.size = time, position, 1

    def takes(self, time: float, position: Position) -> bool:
        seconds = time - self.time
        miss = separation(self.position.after(seconds), position)[0]
        if self.position.velocity:
            leeway = _leeway(abs(seconds), self.position.speed_mps)
        else:
            leeway = WORST_ACCURACY_M + _FASTEST_MPS * (_STALEST_S + abs(seconds))
        if miss > leeway:
            return False
        self.time, self.position, self.size = time, position, self.size + 1
        return True


class Gate:
    """Judges one vehicle's fixes as they come, when those that follow are not known yet."""

    def __init__(self) -> None:
        self._believed: _Run | None = None
        self._rival: _Run | None = None

    def admits(self, time: float, position: Position) -> bool:
        if not self._believed or abs(time - self._believed.time) > _LONGEST_STRAY_S:
            self._believed = _Run(time, position)
        elif not self._believed.takes(time, position):
            if not (self._rival and self._rival.takes(time, position)):
                self._rival = _Run(time, position)
            if self._rival.size <= self._believed.size:
                return False
            self._believed = self._rival
        self._rival = None
        return True
