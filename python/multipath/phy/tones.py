"""Steady tones, as records list them, and their removal from an array."""

import math
from collections.abc import Iterable

import numpy as np

from ..kernels import kernels
from ..records import Record

SEARCH_HOP: int = kernels.TONE_HOP  # samples between the receiver's searches for tones
_SEGMENT = 512  # samples in one FFT of a search
_DC_HZ = 500.0  # a search resolves 1.2 kHz at 10 MS/s, and DC that wanders stays within half of that


def describe_tones(tones: Iterable[tuple[float, float, bool]], sample_rate: float) -> list[Record]:
    """Turns the kernel's tones, in radians per sample, into entries of `tones`, in order of frequency."""
    # The band's two edges are one frequency. A tone there is always given at the lower, so it keeps its sign.
    shares = sorted(((turn / (2 * math.pi) + 0.5001) % 1 - 0.5001, power) for turn, power, _ in tones)
    return [
        {"frequency_hz": share * sample_rate, "power_dbfs": 10 * math.log10(power + 1e-40)}
        for share, power in shares
    ]


def is_dc(tone: Record) -> bool:
    return abs(tone["frequency_hz"]) < _DC_HZ


def without_tones(samples: np.ndarray, sample_rate: float) -> tuple[np.ndarray, list[Record]]:
    """The samples without DC and steady tones, and the tones of a typical stretch.

    Samples that do not fill a last segment of 512 are dropped, and those that are not finite become zero.
    """
    whole = samples[: len(samples) // _SEGMENT * _SEGMENT]
    whole = np.where(np.abs(whole) < 1e15, whole, 0).astype(np.complex64)
    starts = range(0, len(whole), 2 * SEARCH_HOP)
    stretches = [kernels.without_tones(whole[start : start + 2 * SEARCH_HOP]) for start in starts]
    if not stretches:
        return whole, []
    typical = sorted((tones for _, tones in stretches), key=len)[len(stretches) // 2]
    return np.concatenate([cleaned for cleaned, _ in stretches]), describe_tones(typical, sample_rate)
