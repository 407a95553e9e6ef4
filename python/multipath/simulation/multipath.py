"""Paths with fractional delay and Doppler."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, check_number
from .interpolation import REACH, Backlog, delay_taps, weighted_sum

MOST_DELAY_SAMPLES = 4096
_RUN = 256


@dataclass(frozen=True)
class Path:
    """Multiplies the signal, delayed by `delay` seconds, by gain * exp(+2j pi doppler t).

    With arrays for doppler and gain it is the sum of such terms: a tap that fades. `angle_deg` is the
    angle of arrival from broadside, of the path or of each term. Only several antennas feel it.
    """

    delay: float
    doppler: float | np.ndarray = 0.0
    gain: complex | np.ndarray = 1.0
    angle_deg: float | np.ndarray = 0.0

    def __post_init__(self) -> None:
        check_number("a path's delay", self.delay, 0, 1, "s")
        if np.shape(self.doppler) != np.shape(self.gain) or not np.isfinite([self.doppler, self.gain]).all():
            raise InputError("a path's doppler and gain must be finite, and as many of one as of the other")
        if np.shape(self.angle_deg) not in ((), np.shape(self.gain)) or not np.isfinite(self.angle_deg).all():
            raise InputError("a path's angle_deg must be finite, and be one number or one for each gain")


def tones(frequency: ArrayLike, gain: ArrayLike, start: int, count: int) -> np.ndarray:
    """The sum of gain * exp(2j pi frequency n) for n from start on; frequency is in cycles per sample."""
    frequencies = np.atleast_1d(frequency)
    coarse = np.exp(2j * np.pi * np.outer(np.arange(start, start + count, _RUN), frequencies)) * gain
    fine = np.exp(2j * np.pi * np.outer(frequencies, np.arange(_RUN)))
    return np.einsum("ij,jk->ik", coarse.astype(np.complex64), fine.astype(np.complex64)).ravel()[:count]


class Multipath:
    """Applies paths to a stream. Output sample n belongs to input sample n, but comes REACH samples later."""

    def __init__(self, paths: Sequence[Path], sample_rate: float) -> None:
        self._sample_rate = check_number("sample_rate", sample_rate, 1, 1e12, "Hz")
        self._input = Backlog(MOST_DELAY_SAMPLES + 2 * REACH + 1)
        self._done = 0
        self.set_paths(paths)

    def set_paths(self, paths: Sequence[Path]) -> None:
        delays = [path.delay * self._sample_rate for path in paths]
        if max(delays, default=0) > MOST_DELAY_SAMPLES:
            raise InputError(
                f"a path's delay must be at most {MOST_DELAY_SAMPLES} samples; delays are in seconds"
            )
        self._paths = [
            (int(delay), delay_taps(delay % 1), path) for delay, path in zip(delays, paths, strict=True)
        ]

    def process(self, samples: np.ndarray) -> np.ndarray:
        self._input.append(samples)
        start, end = self._done, max(self._done, self._input.end - REACH)
        out = np.zeros(end - start, np.complex64)
        for whole, taps, path in self._paths if end > start else ():
            delayed = weighted_sum(self._input.between(start - whole - REACH, end - whole + REACH), taps)
            out += delayed * tones(np.divide(path.doppler, self._sample_rate), path.gain, start, end - start)
        self._done = end
        return out


def apply_paths(samples: ArrayLike, paths: Sequence[Path], sample_rate: float = 10e6) -> np.ndarray:
    """The samples after these paths, with t = 0 at the first. The result is longer by the longest delay."""
    channel = Multipath(paths, sample_rate)
    tail = math.ceil(max((path.delay for path in paths), default=0) * sample_rate)
    return channel.process(np.concatenate([np.asarray(samples), np.zeros(tail + REACH)]))
