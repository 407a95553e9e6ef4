"""Fits the log-distance law to the received power, with a level for each sender.

    power(d) = power_at_10_m - 10 exponent log10(d / 10 m) + Gaussian scatter, all in dB

Weak frames are lost, so the frames that arrive from afar are the lucky ones, and least squares finds too low
an exponent. A frame below a threshold is therefore left out even if it arrived, and the likelihood is that of
a normal distribution truncated there. This needs no count of the lost frames, so collisions do not bias it.
Clipping truncates the distribution from above in the same way.
"""

import math
import warnings
from array import array
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..errors import InputError, check_flag
from .frames import SenderKey, read_frames
from .reading import Results, Warn

REFERENCE_M = 10.0
# These are the SNRs at 802.11's minimum sensitivity for each MCS, from -85 to -68 dBm at 10 MHz, with thermal
# noise of -104 dBm and a noise figure of 10 dB. They leave a margin of about 5 dB for losses.
_SAFE_SNR_DB = np.array([9, 10, 12, 14, 17, 21, 25, 26])
_FEWEST_FRAMES = 20
_LEAST_SPAN = 1.5  # Over less than this ratio of distances, free space changes the power by under 3.5 dB.
_NEAREST_M = 1.0  # Satellite positions cannot tell shorter distances.
_LEAST_SCATTER_DB = 0.01  # This keeps the likelihood finite for powers that lie exactly on a line.
_STRAY_DEVIATIONS = 4.0  # A Gaussian exceeds this once in 16,000 frames.
_LEAST_STRAY_DB = 3.0  # No frame is stray that a reflection off the road could explain.
_LEVEL_DEVIATION_DB = 20.0  # of a sender's level from its frames' median. It holds one that is barely heard.
_MOST_STEPS, _SETTLED = 200, 1e-4


@dataclass(frozen=True)
class PathLoss:
    """scatter_db: the standard deviation about the line, which holds both shadowing and fading.
    frames: how many were fitted. The other counts are of frames that were left out: for being near the noise,
        for being clipped or as strong as clipped ones, or for lying far off the line.
    levels_dbfs: each address's own power at 10 m. power_at_10_m_dbfs is their mean, by their frames.
    """

    exponent: float
    power_at_10_m_dbfs: float
    scatter_db: float
    frames: int
    weak_frames: int
    nearest_m: float
    farthest_m: float
    clipped_frames: int = 0
    stray_frames: int = 0
    levels_dbfs: dict[str, float] = field(default_factory=dict, repr=False, hash=False)

    def power_dbfs(self, distance_m: np.ndarray) -> np.ndarray:
        return self.power_at_10_m_dbfs - 10 * self.exponent * np.log10(distance_m / REFERENCE_M)


class Heard(NamedTuple):
    """A value for each frame, or NaN. sender: a number."""

    sender: np.ndarray
    distance_m: np.ndarray
    power_dbfs: np.ndarray
    snr_db: np.ndarray
    mcs: np.ndarray
    clipped: np.ndarray


def signal_dbfs(power_dbfs: np.ndarray, snr_db: np.ndarray) -> np.ndarray:
    """Takes the noise out of a received power, where the SNR is known."""
    return power_dbfs - np.nan_to_num(10 * np.log10(1 + 10 ** (-np.clip(snr_db, -100, 100) / 10)))


def _thresholds(signal: np.ndarray, snr_db: np.ndarray, mcs: np.ndarray) -> np.ndarray:
    noise = (signal - snr_db)[~np.isnan(snr_db)]
    if not len(noise):
        return np.full(len(signal), -np.inf)
    # Distortion counts as noise in strong frames, so the receiver's own noise is among the lowest values.
    return np.percentile(noise, 10) + _SAFE_SNR_DB[np.clip(np.nan_to_num(mcs), 0, 7).astype(int)]


class _Points:
    """The frames that are fitted. gain: -10 log10(d / 10 m), which the exponent multiplies."""

    def __init__(self, sender: np.ndarray, gain: np.ndarray, signal: np.ndarray, floor: np.ndarray) -> None:
        self.senders, self.group, self.sizes = np.unique(sender, return_inverse=True, return_counts=True)
        self.gain, self.signal, self.floor = gain, signal, floor
        self.distances = REFERENCE_M * 10 ** (-gain / 10)
        if len(gain) - len(self.sizes) + 1 < _FEWEST_FRAMES:
            raise InputError(
                f"a path-loss fit needs {_FEWEST_FRAMES} frames that have a distance, are not clipped and "
                f"are well above the noise, and there are {len(gain) - max(len(self.sizes) - 1, 0)}"
            )
        ordered, ends = self.distances[np.lexsort((self.distances, self.group))], np.cumsum(self.sizes)
        near, far = ordered[ends - self.sizes], ordered[ends - 1]
        if far[widest := np.argmax(far / near)] < _LEAST_SPAN * near[widest]:
            raise InputError(
                f"a sender's distances run only from {near[widest]:.0f} to {far[widest]:.0f} m, and a "
                f"path-loss fit needs a ratio of {_LEAST_SPAN}"
            )

    def only(self, kept: np.ndarray) -> "_Points":
        return _Points(self.senders[self.group][kept], self.gain[kept], self.signal[kept], self.floor[kept])

    def levels(self, exponent: float) -> np.ndarray:
        """Each sender's median."""
        left = self.signal - exponent * self.gain
        return left[np.lexsort((left, self.group))][np.cumsum(self.sizes) - (self.sizes + 1) // 2]

    def median_exponent(self) -> float:
        """Theil and Sen's, from pairs of one sender's frames. A quarter of the frames may be wrong."""
        order = np.lexsort((np.random.default_rng(0).random(len(self.group)), self.group))
        lags = range(1, min(1 + 100_000 // len(order), len(order) - 1, 30) + 1)
        first, second = (
            np.concatenate(each) for each in zip(*((order[:-lag], order[lag:]) for lag in lags), strict=True)
        )
        run, rise = self.gain[first] - self.gain[second], self.signal[first] - self.signal[second]
        usable = (self.group[first] == self.group[second]) & (np.abs(run) > 0.1)
        return float(np.median(rise[usable] / run[usable])) if usable.any() else 2.0

    def near(self, exponent: float, levels: np.ndarray, scatter: float | None = None) -> np.ndarray:
        off = np.abs(self.signal - exponent * self.gain - levels[self.group])
        # A median absolute deviation is 0.67 of a Gaussian's deviation. A sender's median frame has none.
        scatter = scatter or float(np.quantile(off, 0.5 + len(levels) / len(off) / 2)) / 0.6745
        return off <= max(_STRAY_DEVIATIONS * scatter, _LEAST_STRAY_DB)

    def fit(self, exponent: float, ceiling: float) -> tuple[float, np.ndarray, float]:
        """Maximises the likelihood by Fisher scoring. Returns the exponent, the levels and the scatter."""
        from scipy.special import ndtr  # SciPy would cost every replay 20 MB

        group, gain, start = self.group, self.gain, self.levels(exponent)
        levels = start.copy()
        scatter = max(float(np.std(self.signal - exponent * gain - levels[group])), _LEAST_SCATTER_DB)
        for _ in range(_MOST_STEPS):
            mean = levels[group] + exponent * gain
            low, high = (
                np.clip((self.floor - mean) / scatter, -8, 4),
                np.clip((ceiling - mean) / scatter, -4, 8),
            )
            high = np.maximum(high, low + 0.01)
            mass = math.sqrt(2 * np.pi) * (ndtr(high) - ndtr(low))
            below, above = np.exp(-(low**2) / 2) / mass, np.exp(-(high**2) / 2) / mass
            square = 1 + low * below - high * above
            weight, left = square - (below - above) ** 2, self.signal - mean
            error, prior = left - scatter * (below - above), (scatter / _LEVEL_DEVIATION_DB) ** 2
            weights = np.bincount(group, weight) + prior
            errors, gains = (
                np.bincount(group, error) - prior * (levels - start),
                np.bincount(group, weight * gain),
            )
            centred = gain - (gains / (weights - prior))[group]
            step = float(np.clip(centred @ error / (weight @ centred**2), -0.5, 0.5))
            exponent, levels = exponent + step, levels + (errors - step * gains) / weights
            before = scatter
            scatter = max(math.sqrt(left @ left / max(square.sum() - len(levels) - 1, 1)), _LEAST_SCATTER_DB)
            if abs(step) < _SETTLED and abs(scatter / before - 1) < _SETTLED:
                break
        return exponent, levels, scatter


def fit_heard(heard: Heard, names: Sequence[str] | Mapping[int, str]) -> PathLoss:
    """names: by the senders' numbers. Raises InputError, with the reason, if the frames fix no exponent."""
    placed = (heard.distance_m >= _NEAREST_M) & ~np.isnan(heard.power_dbfs)
    sender, distance, power, snr_db, mcs, clipped = (each[placed].astype(float) for each in heard)
    signal, clipped = signal_dbfs(power, snr_db), clipped == 1
    floor = _thresholds(signal, np.where(clipped, np.nan, snr_db), mcs)
    ceiling = float(np.percentile(signal[clipped], 5)) if clipped.any() else math.inf
    clipped |= signal > ceiling
    safe = ~clipped & (signal > floor)
    every = _Points(sender[safe], -10 * np.log10(distance[safe] / REFERENCE_M), signal[safe], floor[safe])
    exponent = every.median_exponent()
    points = every.only(kept := every.near(exponent, every.levels(exponent)))
    exponent, levels, scatter = points.fit(exponent, ceiling)
    # Truncation narrows the first guess of the scatter, so frames that it has left out may come back.
    if (
        len(levels) == len(every.senders)
        and (again := every.near(exponent, levels, scatter)).sum() > kept.sum()
    ):
        exponent, levels, scatter = (points := every.only(again)).fit(exponent, ceiling)
    if np.mean(levels[points.group] + exponent * points.gain) < np.median(points.floor):
        raise InputError("the frames are too close to the noise for a path-loss fit")
    return PathLoss(
        exponent,
        float(np.average(levels, weights=points.sizes)),
        scatter,
        len(points.gain),
        int(np.sum(~safe & ~clipped)),
        float(points.distances.min()),
        float(points.distances.max()),
        int(clipped.sum()),
        len(every.gain) - len(points.gain),
        {names[int(number)]: float(level) for number, level in zip(points.senders, levels, strict=True)},
    )


def fit_path_loss(
    results: Results, transmitter: str | None = None, *, pool: bool = False, warn: Warn = warnings.warn
) -> PathLoss:
    """Fits the frames of the sender that has the most with a distance, among those `transmitter` allows.

    pool: fit one exponent to all senders. Runs with different labels always get levels of their own.
    """
    check_flag("pool", pool)
    numbers: dict[SenderKey, int] = {}
    values, counts = array("f"), Counter[str]()
    for frame in read_frames(results, transmitter, warn=warn):
        if not math.isnan(frame.distance_m):
            number = numbers.setdefault(frame.sender, len(numbers))
            values.extend(
                (number, frame.distance_m, frame.power_dbfs, frame.snr_db, frame.mcs, frame.clipped)
            )
            counts[frame.sender.transmitter] += 1
    table = np.frombuffer(values, np.float32).reshape(-1, len(Heard._fields))
    if counts and not pool:
        busiest = counts.most_common(1)[0][0]
        table = table[np.isin(table[:, 0], [n for key, n in numbers.items() if key.transmitter == busiest])]
    several = len({key.label for key in numbers}) > 1
    names = [f"{key.transmitter} in {key.label}" if several else key.transmitter for key in numbers]
    return fit_heard(Heard(*table.T), names)
