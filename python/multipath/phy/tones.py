"""Steady tones, as records list them, and their removal from an array."""

import math
from collections.abc import Iterable
from itertools import chain

import numpy as np

from ..kernels import kernels
from ..records import Record

SEARCH_HOP: int = kernels.TONE_HOP  # samples between the receiver's searches for tones
_SEGMENT = 512  # samples in one FFT of a search
_DC_HZ = 500.0  # a search resolves 1.2 kHz at 10 MS/s, and DC that wanders stays within half of that
_SAME_TONE = math.pi / SEARCH_HOP  # radians per sample; one resolution cell of a search

Tone = tuple[float, float, bool]  # radians per sample, power, and whether it wanders


def merged(each_antenna: list[list[Tone]]) -> list[Tone]:
    """Lists a tone once, however many antennas have it, with its mean power over all of them."""
    if len(each_antenna) == 1:
        return each_antenna[0]
    powers: dict[float, float] = {}
    for turn, power, _ in sorted(chain(*each_antenna), key=lambda tone: -tone[1]):
        same = (known for known in powers if abs(math.remainder(known - turn, math.tau)) < _SAME_TONE)
        turn = next(same, turn)
        powers[turn] = powers.get(turn, 0.0) + power / len(each_antenna)
    return [(turn, power, False) for turn, power in powers.items()]


def describe_tones(tones: Iterable[Tone], sample_rate: float) -> list[Record]:
    """Turns the kernel's tones into entries of `tones`, in order of frequency."""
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
