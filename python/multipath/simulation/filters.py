"""The radios' filters, as FIR taps and on a stream."""

import math
from collections.abc import Sequence

import numpy as np

from ..errors import InputError, check_number
from .interpolation import Backlog


def filter_of(droop_db: float, filter_taps: Sequence[complex]) -> np.ndarray:
    """Returns the taps of a FIR together with a droop, which is a loss on the outermost subcarriers.

    The droop is a two-tap filter of unit power, so it has a phase response too.
    """
    edge, loss = math.cos(2 * math.pi * 26 / 64), 10 ** (-droop_db / 10)
    # Solves |1 + a exp(-jw)|^2 = loss (1 + a)^2 at the edge; at its most, a = 1, it loses 10.7 dB.
    stages = max(1, math.ceil(droop_db / 10))
    loss **= 1 / stages
    half = (loss - edge) / (1 - loss) if droop_db else math.inf
    droop = np.polynomial.polynomial.polypow([1, 1 / (half + math.sqrt(half * half - 1))], stages)
    used = np.abs(np.fft.fft(droop, 64)[np.r_[1:27]]) ** 2
    return np.convolve(filter_taps, droop / math.sqrt(used.mean()))


def check_filter(droop_db: float, filter_taps: Sequence[complex]) -> None:
    check_number("droop_db", droop_db, 0, 20)
    if not 0 < len(filter_taps) <= 256 or not np.isfinite(filter_taps).all():
        raise InputError("filter_taps must be from 1 to 256 finite numbers")


class Filter:
    """Applies FIR taps to a stream."""

    def __init__(self, taps: np.ndarray) -> None:
        self._taps, self._input = taps, Backlog(len(taps))

    def process(self, samples: np.ndarray) -> np.ndarray:
        if not len(samples):
            return samples
        self._input.append(samples)
        recent = self._input.between(self._input.end - len(samples) - len(self._taps) + 1, self._input.end)
        return np.convolve(recent, self._taps, "valid") if len(self._taps) > 1 else recent * self._taps
