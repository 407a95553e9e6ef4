"""Fits the log-distance law to a sender's received power.

    power(d) = power_at_10_m - 10 exponent log10(d / 10 m) + Gaussian scatter, all in dB

Weak frames are lost, so the frames that arrive from afar are the lucky ones, and least squares finds too low
an exponent. A frame below a threshold is therefore left out even if it arrived, and the likelihood is that of
a normal distribution truncated there. This needs no count of the lost frames, so collisions do not bias it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr

from ..errors import InputError
from .frames import Frame, Results, SenderKey, read_frames
from .sample import EvenSample

REFERENCE_M = 10.0
# These are the SNRs at 802.11's minimum sensitivity for each MCS, from -85 to -68 dBm at 10 MHz, with thermal
# noise of -104 dBm and a noise figure of 10 dB. They leave a margin of about 5 dB for losses.
_SAFE_SNR_DB = np.array([9, 10, 12, 14, 17, 21, 25, 26])
_FEWEST_FRAMES = 20
_LEAST_SPAN = 1.5  # Over less than this ratio of distances, free space changes the power by under 3.5 dB.
_NEAREST_M = 1.0  # Satellite positions cannot tell shorter distances.
_LEAST_SCATTER_DB = 0.01  # This keeps the likelihood finite for powers that lie exactly on a line.
_MOST_FRAMES = 20_000


@dataclass(frozen=True)
class PathLoss:
    """scatter_db: the standard deviation about the line, which holds both shadowing and fading.
    frames, weak_frames: how many were fitted, and how many were left out for being near the noise.
    """

    exponent: float
    power_at_10_m_dbfs: float
    scatter_db: float
    frames: int
    weak_frames: int
    nearest_m: float
    farthest_m: float

    def power_dbfs(self, distance_m: np.ndarray) -> np.ndarray:
        return self.power_at_10_m_dbfs - 10 * self.exponent * np.log10(distance_m / REFERENCE_M)


def signal_dbfs(power_dbfs: np.ndarray, snr_db: np.ndarray) -> np.ndarray:
    """Takes the noise out of a received power, where the SNR is known."""
    return power_dbfs - np.nan_to_num(10 * np.log10(1 + 10 ** (-np.clip(snr_db, -100, 100) / 10)))


def _thresholds(signal: np.ndarray, snr_db: np.ndarray, mcs: np.ndarray) -> np.ndarray:
    noise = (signal - snr_db)[~np.isnan(snr_db)]
    if not len(noise):
        return np.full(len(signal), -np.inf)
    # Distortion counts as noise in strong frames, so the receiver's own noise is among the lowest values.
    return np.percentile(noise, 10) + _SAFE_SNR_DB[np.clip(np.nan_to_num(mcs), 0, 7).astype(int)]


def fit_frames(frames: Sequence[Frame]) -> PathLoss:
    """Raises InputError, with the reason, if the frames cannot fix an exponent."""
    table = np.reshape(
        [(each.distance_m, each.power_dbfs, each.snr_db, each.mcs) for each in frames], (-1, 4)
    )
    distance, power, snr_db, mcs = table[(table[:, 0] >= _NEAREST_M) & ~np.isnan(table[:, 1])].T
    signal = signal_dbfs(power, snr_db)
    threshold = _thresholds(signal, snr_db, mcs)
    safe = signal > threshold
    distance, signal, threshold = distance[safe], signal[safe], threshold[safe]
    if len(distance) < _FEWEST_FRAMES:
        raise InputError(
            f"a path-loss fit needs {_FEWEST_FRAMES} frames that have a distance and are well above the "
            f"noise, and there are {len(distance)}"
        )
    if distance.max() < _LEAST_SPAN * distance.min():
        raise InputError(
            f"the distances run only from {distance.min():.0f} to {distance.max():.0f} m, and a "
            f"path-loss fit needs a ratio of {_LEAST_SPAN}"
        )
    decibels = -10 * np.log10(distance / REFERENCE_M)
    centred = decibels - decibels.mean()

    def cost(unknowns: np.ndarray) -> float:
        exponent, level, log_scatter = unknowns
        mean, scatter = level + exponent * centred, np.exp(log_scatter)
        surviving = log_ndtr((mean - threshold) / scatter)
        return float(np.mean(0.5 * ((signal - mean) / scatter) ** 2 + surviving) + log_scatter)

    line = np.polyfit(centred, signal, 1)
    start = [*line, np.log(max(np.std(signal - np.polyval(line, centred)), _LEAST_SCATTER_DB))]
    bounds = [(None, None), (None, None), (np.log(_LEAST_SCATTER_DB), None)]
    exponent, level, log_scatter = minimize(cost, start, method="L-BFGS-B", bounds=bounds).x
    if level < np.median(threshold):
        raise InputError("the frames are too close to the noise for a path-loss fit")
    return PathLoss(
        float(exponent),
        float(level - exponent * decibels.mean()),
        float(np.exp(log_scatter)),
        len(distance),
        int(np.sum(~safe)),
        float(distance.min()),
        float(distance.max()),
    )


def fit_path_loss(results: Results, transmitter: str | None = None) -> PathLoss:
    """Fits the frames of the sender that has the most with a distance, among those `transmitter` allows."""
    senders: dict[SenderKey, EvenSample[Frame]] = {}
    for frame in read_frames(results, transmitter):
        if not np.isnan(frame.distance_m):
            senders.setdefault(frame.sender, EvenSample(_MOST_FRAMES)).add(frame._replace(channel=None))
    return fit_frames(max(senders.values(), key=lambda each: each.count).items if senders else [])
