"""What an estimator returns."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class PathEstimate:
    """The paths of one frame, in order of delay. Values are absolute, in seconds and hertz.

    gain: each path's complex gain at row 0 and subcarrier 0.
    delay_std, doppler_std: standard deviations; infinite where the frame cannot measure the value.
    channel: the fitted H, with Y close to X * H; it includes any calibration and fitted radio errors.
    noise_variance: the power of the white noise in a cell of Y.
    residual: the power that the paths leave unexplained, noise included, over the power that they explain.
    clock_ppm: how fast the sender's clock runs; None unless radio errors were fitted.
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
