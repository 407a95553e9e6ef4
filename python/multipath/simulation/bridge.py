"""Carries a measured channel on from one record to the next, with no jump.

While a record's frame lasts, the channel is that record's. In the gap that follows, each component is paired
with the nearest one of the next record, if there is one near. The two share one phase, whose Doppler glides
from the first's to the second's and which arrives at the second's phase, while the amplitude passes from one
to the other. A component without a partner keeps its Doppler, and fades out or in.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..analysis.frames import Channel
from .rays import Rays

# Two components are a pair within this share of a resolution cell. Half-way between two delays so far
# apart, the band's edges are 1.2 dB down.
_PAIR_CELLS = 1 / 3


class Knot(NamedTuple):
    """A record's channel, which holds from `start` to `end` and whose gains are those at `time`.

    free: the factor that brings each component to its share of the power. Components that cancel during the
        frame would drift apart after it, so outside the frame they are scaled by this.
    """

    rays: Rays
    free: np.ndarray
    time: float
    start: float
    end: float
    delay_cell: float

    @classmethod
    def of(cls, channel: Channel, start: float, time: float, delay: float, scale: float) -> "Knot":
        """Adds `delay` to all components, and multiplies them by `scale`."""
        rays = Rays(np.maximum(0, channel.delay + delay), channel.doppler, channel.gain * scale)
        total, each = channel.power, channel.powers
        free = np.sqrt(total * each / each.sum()) / np.maximum(np.abs(channel.gain), 1e-30)
        return cls(rays, free, time, start, time + channel.duration, channel.band.delay_cell)

    def gains(self, times: np.ndarray | float) -> np.ndarray:
        """Returns the gains as the record's own Dopplers turn them, with the shape (times, components)."""
        return self.rays.gain * np.exp(2j * np.pi * np.outer(times - self.time, self.rays.doppler))


def _pairs(first: Knot, second: Knot) -> tuple[np.ndarray, np.ndarray]:
    """Returns the indices of the paired components. Pairs that are near and strong are preferred."""
    delay = (first.rays.delay[:, None] - second.rays.delay) / first.delay_cell
    doppler = (first.rays.doppler[:, None] - second.rays.doppler) * (first.end - first.time)
    nearness = np.maximum(0, 1 - (delay**2 + doppler**2) / _PAIR_CELLS**2)
    worth = nearness * np.outer(*(np.abs(knot.rays.gain) * knot.free for knot in (first, second)))
    rows, columns = linear_sum_assignment(worth, maximize=True)
    paired = worth[rows, columns] > 0
    return rows[paired], columns[paired]


def _ease(progress: np.ndarray) -> np.ndarray:
    """Rises from 0 to 1 as `progress` does, with no slope at either end."""
    return np.sin(np.pi / 2 * np.clip(progress, 0, 1)) ** 2


class Bridge:
    """The channel from the start of one record's frame to the start of the next one's.

    The phase that a record's components have in common means nothing, so `second` is the next knot turned to
    where the pairs need the least correction.
    """

    def __init__(self, first: Knot, second: Knot) -> None:
        self._first, self.end = first, second.start
        # Frames that touch or overlap still leave a tenth of the time for the change.
        self._leave = min(first.end, second.start - 0.1 * (second.start - first.start))
        self._gap, middle = self.end - self._leave, (self.end + self._leave) / 2
        self._ours, self._theirs = ours, theirs = _pairs(first, second)
        meeting = first.gains(middle)[0, ours] * second.gains(middle)[0, theirs].conj()
        turn = np.exp(1j * np.angle(meeting @ (first.free[ours] * second.free[theirs])))
        self.second = second._replace(rays=replace(second.rays, gain=second.rays.gain * turn))
        # A gliding Doppler gains as much phase as one that steps in the middle, so this much is missing.
        self._missing = np.angle(turn * meeting.conj())
        self._glide = second.rays.doppler[theirs] - first.rays.doppler[ours]
        self.delay = np.concatenate([first.rays.delay, second.rays.delay])

    def gains(self, times: np.ndarray) -> np.ndarray:
        """Returns the gain at each of `delay`, with the shape (times, delays)."""
        first, second = self._first, self.second
        progress = np.clip((times[:, None] - self._leave) / self._gap, 0, 1)
        passed = _ease(progress)
        # A fit still holds for about a quarter of its frame beyond either end.
        settling = min(0.5, (first.end - first.start) / 4 / self._gap)
        loose = _ease(progress / settling) * _ease((1 - progress) / settling)

        leaving = np.sqrt(1 - passed) * np.ones(len(first.free), complex)
        coming = np.sqrt(passed) * np.ones(len(second.free), complex)
        glide = np.pi * self._glide * self._gap
        leaving[:, self._ours] = (1 - passed) * np.exp(1j * (glide * progress**2 + self._missing * passed))
        coming[:, self._theirs] = passed * np.exp(
            1j * (glide * (1 - progress) ** 2 - self._missing * (1 - passed))
        )
        return np.hstack(
            [
                knot.gains(times) * weight * (1 + loose * (knot.free - 1))
                for knot, weight in ((first, leaving), (second, coming))
            ]
        )
