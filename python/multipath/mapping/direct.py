"""Tells in which frames the first path is the direct one, since all echoes count from it.

`cfo_hz` is the oscillators' difference plus the first path's Doppler. Less the direct path's Doppler, which
the positions give, it is steady for as long as that path is the first. A first path that is bent round a
corner is also often weaker than an echo, and the frame is weaker than those in plain sight.
"""

import numpy as np

from .sightings import Looks

_BLOCK_M, _LONGEST_BLOCK = 10.0, 16  # A block of frames ends after this far, or with so many.
_DRIFTS = np.array([0, 1, -1, 2, -2, 4, -4]) * 0.15  # m/s each second; an oscillator drifts by up to 12 Hz/s
_LEAST_TOLERANCE_MPS = 0.8  # GPS velocities and a first path's own neighbours leave about a third of this.
_GPS_M = 4.0  # by which the two ends may be misplaced against each other
_WEAKEST_DB = -3.0  # of the direct path against the strongest, in a block's median frame
_SHADOW_DB = 7.0  # below the best of a pass; a truck or a bounce costs more, a car roof's pattern mostly less
_MOST_TRIED = 64


def blocks_of(looks: Looks) -> np.ndarray:
    """Numbers the runs of frames over which the view hardly changes."""
    steps = sum(
        np.hypot(*np.diff(each, axis=0, prepend=each[:1]).T) for each in (looks.sender, looks.receiver)
    )
    is_new = (np.diff(looks.owner, prepend=-1) != 0) | (steps > 2 * _BLOCK_M)
    travel = np.cumsum(np.where(is_new, 0, np.clip(steps, _BLOCK_M / _LONGEST_BLOCK, _BLOCK_M / 6)))
    travel -= np.maximum.accumulate(np.where(is_new, travel, 0))
    return np.cumsum(is_new | (np.diff(travel // _BLOCK_M, prepend=0) > 0)) - 1


def _is_steady(
    left: np.ndarray, time: np.ndarray, geometric: np.ndarray, is_strong: np.ndarray
) -> np.ndarray:
    """Which values of one pass lie on the line that holds the most of its strong first paths."""
    if len(left) < 3 or np.isnan(left).any():
        return np.ones(len(left), bool)
    # A quarter of the second differences of Gaussian noise lie within 0.78 of its deviation.
    jitter = np.percentile(np.abs(np.diff(left, 2)), 25) / 0.78
    tolerance = np.hypot(np.hypot(3 * jitter, _LEAST_TOLERANCE_MPS), geometric)
    level = left - _DRIFTS[:, None] * (time - time[0])
    tried = level[:, :: len(left) // _MOST_TRIED + 1]
    misses = np.abs(level[:, None] - tried[..., None]) / tolerance
    votes = (np.maximum(1 - misses**2, 0) @ is_strong) * (1 - np.abs(_DRIFTS[:, None]) / 2)
    return misses[np.unravel_index(votes.argmax(), votes.shape)] < 1


def _is_shadowed(level_db: np.ndarray, length: np.ndarray) -> np.ndarray:
    """Which frames of one pass are weak, and more so than their distance explains."""
    levels = np.array([level_db, level_db + 20 * np.log10(length)])
    return np.all(levels < np.percentile(levels, 90, axis=1, keepdims=True) - _SHADOW_DB, axis=0)


def has_direct_path(looks: Looks) -> np.ndarray:
    (length, rate), blocks = looks.direct, blocks_of(looks)
    speed = np.hypot(*(looks.sender_velocity - looks.receiver_velocity).T)
    geometric = np.sqrt(np.maximum(speed**2 - rate**2, 0)) * np.minimum(_GPS_M / length, 1)
    cuts = np.flatnonzero(np.diff(looks.owner)) + 1
    is_lit = ~np.concatenate([*map(_is_shadowed, np.split(looks.level_db, cuts), np.split(length, cuts))])
    is_strong = is_lit & ~(looks.first_db < _WEAKEST_DB)
    passes = (
        np.split(each, cuts) for each in (looks.carrier_rate - rate, looks.time_s, geometric, is_strong * 1.0)
    )
    is_steady = np.concatenate([_is_steady(*each) for each in zip(*passes, strict=True)])
    sizes = np.bincount(blocks)
    is_clear = (np.bincount(blocks, is_steady) > sizes / 2) & (np.bincount(blocks, is_strong) >= sizes / 2)
    return is_clear[blocks] & is_steady & is_lit
