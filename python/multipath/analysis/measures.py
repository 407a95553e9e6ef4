"""The axes of the profiles, and what a window's fading tells of its Rice factor."""

import math
from functools import lru_cache

import numpy as np

from ..kernels import kernels

RICE_LIMIT_DB = 40.0  # A Rice factor is kept within this of 0 dB, so that it is always a finite number.
_FEWEST_FOR_RICE = 8  # frames, of which a line through their level takes two
_FALSE_ALARM = 1e-4  # of a steady part in Rayleigh fading, so that it happens in one window in three hours
_MANY_FADES = 150  # So many independent samples would show a steady part of 1.5 dB.
TOO_FEW_FRAMES = "the window has too few frames with paths"
LIKE_RAYLEIGH = "the window has too few fades to tell a steady part from Rayleigh fading"


@lru_cache(maxsize=16)
def profile_axes(symbol_time: float, symbol_period: float) -> tuple[np.ndarray, np.ndarray]:
    """The centres of the bins, in ns and Hz. At 10 MHz they are 25 ns and 50 Hz apart."""
    (first, count), (lowest, bins, per_symbol_rate) = kernels.DELAY_BINS, kernels.DOPPLER_BINS
    delays = np.arange(first, first + count) * (1e9 * symbol_time / count)
    return delays.round(9), (np.arange(lowest, lowest + bins) / (per_symbol_rate * symbol_period)).round(9)


def steady_share(mean_power: float, mean_square_power: float) -> float:
    """Returns K / (K + 1) for the Rice factor K, from the first two moments of the power |h|^2.

    A steady part V in Gaussian fading gives var(|h|^2) = mean(|h|^2)^2 - |V|^4.
    """
    return math.sqrt(min(max(2 - mean_square_power / mean_power**2, 0), 1))


def rice_factor_db(share: float) -> float:
    least = 1 / (1 + 10 ** (RICE_LIMIT_DB / 10))
    share = min(max(share, least), 1 - least)
    return round(10 * math.log10(share / (1 - share)), 9)


@lru_cache(maxsize=4096)
def _rarely_below(freedom: int) -> float:
    from scipy.special import chdtri  # SciPy would cost every replay 20 MB

    return float(chdtri(freedom, 1 - _FALSE_ALARM)) / freedom


def rice_factor(
    frames: int, steady_square: float, diversity: float, log_ratio: float, correlation: float
) -> float | str:
    """In dB, or why it is not known. The other arguments are those of Fading in statistics/window.h.

    Few samples of Rayleigh fading often look steady. So a steady part counts only if the frames' powers vary
    less than such fading allows, by Bartlett's statistic, which is then chi-square.
    """
    if frames < _FEWEST_FOR_RICE:
        return TOO_FEW_FRAMES
    alike = correlation if correlation > 2 / math.sqrt(frames) else 0.0
    freedom = max(frames * (1 - alike) / (1 + alike), _FEWEST_FOR_RICE) - 2
    bartlett = 2 * frames * diversity * log_ratio / (1 + 1 / (6 * diversity))
    if bartlett / (frames - 2) < _rarely_below(round(freedom)):
        return rice_factor_db(math.sqrt(max(steady_square, 0)))
    fades = freedom * diversity  # In Rayleigh fading, steady_square has a deviation of 2 / sqrt(fades).
    return -RICE_LIMIT_DB if fades >= _MANY_FADES and steady_square < 4 / math.sqrt(fades) else LIKE_RAYLEIGH


def lags_of_flat_fading(spread_hz: float, steady_square: float, is_rayleigh: bool) -> tuple[float, float]:
    """The coherence times at 0.9 and 0.5, where only the width of the spectrum is known.

    The factors are those of an even spectrum. Jakes' are within 2% of them, and a Gaussian's within 8%. A
    steady part of up to 0 dB adds under 5% to the first, but may keep the correlation above 0.5 for good.
    """
    return (
        0.0723 / spread_hz if steady_square < 0.5 else math.nan,
        0.174 / spread_hz if is_rayleigh else math.nan,
    )
