"""The measures of a fading channel, for frames on common axes. docs/statistics.md names their sources."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from ..estimation.grid import OfdmGrid
from .channel import FrameChannel, Moments

RICE_LIMIT_DB = 40.0  # A Rice factor is kept within this of 0 dB, so that it is always a finite number.
_FEWEST_FOR_TREND = 8  # A line through fewer frames would take over a quarter of the fading with it.
# The correlation cannot reach 0.9 before acos(0.9) / (2 pi) = 0.07 over the RMS spread. The steps are 4%.
_LAGS = np.geomspace(0.05, 5, 120)
# Scattering functions are compared at a quarter of the resolution cell of a 1000-byte frame: 31 ns by 183 Hz
# at 10 MHz. A finer comparison would take the fit's own noise for change. These are in bins of the profiles.
_COMPARED_BINS = (1.25, 3.7)


def delay_axis(grid: OfdmGrid) -> np.ndarray:
    """Returns the centres of a delay profile's bins, in ns. They cover a symbol, 25 ns apart at 10 MHz."""
    return np.round(np.arange(-64, 192) * (1e9 * grid.symbol_time / 256), 9)


def doppler_axis(grid: OfdmGrid) -> np.ndarray:
    """Returns the centres of a Doppler spectrum's bins. At 10 MHz they are 50 Hz apart, to 6 kHz each way."""
    return np.round(np.arange(-120, 121) / (2500 * grid.symbol_period), 9)


def _bins(values: np.ndarray, axis: np.ndarray) -> np.ndarray:
    return np.clip(np.round((values - axis[0]) / (axis[1] - axis[0])), 0, len(axis) - 1).astype(int)


class Components(NamedTuple):
    """All components of some frames, each with its share of the power of them all."""

    delay_ns: np.ndarray
    doppler_hz: np.ndarray
    share: np.ndarray

    @classmethod
    def of(cls, channels: Sequence[FrameChannel]) -> "Components":
        power = np.concatenate([channel.powers.each for channel in channels])
        return cls(
            1e9 * np.concatenate([channel.delay for channel in channels]),
            np.concatenate([channel.doppler for channel in channels]),
            power / power.sum(),
        )

    def scattering_function(self, grid: OfdmGrid) -> np.ndarray:
        """Returns the share of the power in each bin, with the shape (delays, Dopplers)."""
        delays, dopplers = delay_axis(grid), doppler_axis(grid)
        plane = np.zeros((len(delays), len(dopplers)))
        np.add.at(plane, (_bins(self.delay_ns, delays), _bins(self.doppler_hz, dopplers)), self.share)
        return plane

    def coherence_times(self, levels: Sequence[float]) -> list[float]:
        """Returns the first lags at which |sum share exp(2j pi doppler lag)| falls to each level, or NaN."""
        centred = self.doppler_hz - self.share @ self.doppler_hz
        if (spread := math.sqrt(self.share @ centred**2)) < 1e-6:
            return [math.nan] * len(levels)
        lags = _LAGS / spread
        phases = (2 * np.pi * np.outer(lags, centred)).astype(np.float32)
        lowest = np.minimum.accumulate(np.hypot(np.cos(phases) @ self.share, np.sin(phases) @ self.share))
        return np.interp(-np.array(levels), -lowest, lags, right=math.nan).tolist()


def pooled(moments: Sequence[Moments], powers: np.ndarray) -> Moments:
    """Returns the moments of the frames' mean profile: the variance within the frames and that among them."""
    means, variances = np.transpose(moments)
    mean = np.average(means, weights=powers)
    return Moments(float(mean), float(np.average(variances + (means - mean) ** 2, weights=powers)))


def local_mean_power(times: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """Returns the large-scale power at each frame, which is taken to be a straight line in dB."""
    trend, centred = np.ones(len(powers)), times - times.mean()
    if len(powers) >= _FEWEST_FOR_TREND and centred.any():
        trend = np.exp(centred * (centred @ np.log(powers)) / (centred @ centred))
    return trend * np.mean(powers / trend)


def steady_share(mean_power: float, mean_square_power: float) -> float:
    """Returns K / (K + 1) for the Rice factor K, from the first two moments of the power |h|^2.

    A steady part V in Gaussian fading gives var(|h|^2) = mean(|h|^2)^2 - |V|^4.
    """
    return math.sqrt(min(max(2 - mean_square_power / mean_power**2, 0), 1))


def rice_factor_db(share: float) -> float:
    least = 1 / (1 + 10 ** (RICE_LIMIT_DB / 10))
    share = min(max(share, least), 1 - least)
    return round(10 * math.log10(share / (1 - share)), 9)


def signature(scattering_function: np.ndarray) -> np.ndarray:
    """Returns a unit vector. The product of two is the collinearity of their scattering functions."""
    blurred = gaussian_filter(scattering_function.astype(np.float32), _COMPARED_BINS, mode="constant")
    coarse = blurred[:, :: int(_COMPARED_BINS[1])].ravel()
    return coarse / np.linalg.norm(coarse)
