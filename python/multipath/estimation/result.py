"""What an estimator returns."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class Scatter:
    """The components of a fit that are not distinct arrivals, in order of delay and in the paths' units."""

    delay: np.ndarray = field(default_factory=lambda: np.zeros(0))
    doppler: np.ndarray = field(default_factory=lambda: np.zeros(0))
    gain: np.ndarray = field(default_factory=lambda: np.zeros(0, complex))
    gains: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.gain)


class Outside(NamedTuple):
    """The strongest path that lies outside the search, in seconds and hertz.

    power_db: relative to the strongest of all.
    ranges: the names of the ranges that are too narrow, for it or for any other.
    """

    delay: float
    doppler: float
    power_db: float
    ranges: tuple[str, ...]


@dataclass(frozen=True)
class PathEstimate:
    """The distinct paths of one frame, in order of delay. Values are absolute, in seconds and hertz.

    gain: each path's complex gain at row 0 and subcarrier 0.
    delay_std, doppler_std: standard deviations; infinite where the frame cannot measure the value, and
        NaN where the method gives none.
    channel: H of paths and scatter, with Y close to X * H. It includes any calibration and radio errors.
    noise_variance: the power of the white noise in a cell of Y.
    residual: the power that H leaves unexplained, noise included, over the power of the signal.
    clock_ppm: how fast the sender's clock runs; None unless radio errors were fitted.
    scatter: the rest of the fit, which makes up the whole channel together with the paths.
    gains: with several antennas, a row for each path and a column for each antenna. `gain` is the first.
    angle_deg, angle_std_deg: with antenna_spacing, the angle from broadside; NaN where a path has none.
    scatter_db: the scatter's share of the power; None without any.
    outside: None unless power lies outside the search ranges.
    """

    delay: np.ndarray
    doppler: np.ndarray
    gain: np.ndarray
    delay_std: np.ndarray
    doppler_std: np.ndarray
    channel: np.ndarray
    noise_variance: float
    residual: float
    clock_ppm: float | None = None
    scatter: Scatter = field(default_factory=Scatter)
    gains: np.ndarray | None = None
    angle_deg: np.ndarray | None = None
    angle_std_deg: np.ndarray | None = None
    scatter_db: float | None = None
    outside: Outside | None = None
