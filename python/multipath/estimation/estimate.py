"""The array interface to both estimators."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .calibration import Calibration
from .grid import OfdmGrid
from .joint import Job, JointEstimator
from .options import DEFAULT_FALSE_ALARM, DEFAULT_MAX_PATHS, RadioErrors, Range, check_sent, check_symbols
from .paper import PaperEstimator, PaperOptions
from .result import PathEstimate

METHODS = ("joint", "paper")


def make_estimator(
    method: str,
    grid: OfdmGrid,
    radio_errors: RadioErrors | bool | None = None,
    calibration: Calibration | str | Path | None = None,
    paper: PaperOptions | None = None,
    threads: int = 1,
    **settings: Any,
) -> JointEstimator | PaperEstimator:
    """An estimator for many frames. `settings` are those that both methods take."""
    if method not in METHODS:
        raise InputError(f"method must be 'joint' or 'paper', not {method!r}")
    if isinstance(calibration, str | Path):
        calibration = Calibration.load(calibration) if calibration else None
    response = calibration.response_on(grid) if calibration else None
    if method == "paper":
        if radio_errors:
            raise InputError("method 'paper' assumes perfect radios; only 'joint' can fit radio errors")
        return PaperEstimator(grid, response=response, options=paper, **settings)
    if paper:
        raise InputError("PaperOptions apply to method 'paper' only")
    errors = RadioErrors() if radio_errors is True else radio_errors or None
    return JointEstimator(grid, response=response, radio_errors=errors, threads=threads, **settings)


def estimate_paths(
    Y: ArrayLike,
    X: ArrayLike,
    paths: int | None = None,
    method: str = "joint",
    delay_range: Range = (-50e-9, 250e-9),
    doppler_range: Range = (-600, 600),
    *,
    grid: OfdmGrid | None = None,
    max_paths: int = DEFAULT_MAX_PATHS,
    false_alarm: float = DEFAULT_FALSE_ALARM,
    dynamic_range_db: float = 40.0,
    radio_errors: RadioErrors | bool = False,
    calibration: Calibration | str | Path | None = None,
    paper: PaperOptions | None = None,
) -> PathEstimate:
    """Fits paths to the received symbols Y and the sent symbols X, both of shape (L, subcarriers):

        Y[l, k] = X[l, k] * sum_p gain_p * exp(+2j pi doppler_p l Td) * exp(-2j pi k delay_p / T) + noise

    Positive Doppler means that the path is getting shorter.

    paths: how many to fit. None finds out: at most max_paths, within dynamic_range_db of the strongest, and
        with the probability false_alarm of one that is only noise.
    method: "joint" (maximum likelihood) or "paper" (Letzepis et al., with the parameters in `paper`).
    delay_range, doppler_range: where to search, in seconds and hertz. A path outside them is not found.
    grid: the subcarriers, T and Td; by default 802.11p's.
    radio_errors: also fit clock offset, phase noise, gain drift, DC and IQ imbalance.
    calibration: the radios' filter response, or its file.
    """
    grid = grid or OfdmGrid()
    received, sent = check_symbols("Y", Y, grid), check_sent(X, grid)
    if received.shape != sent.shape:
        raise InputError(f"Y and X must have the same shape, not {received.shape} and {sent.shape}")
    estimator = make_estimator(
        method,
        grid,
        radio_errors,
        calibration,
        paper,
        paths=paths,
        delay_range=delay_range,
        doppler_range=doppler_range,
        max_paths=max_paths,
        false_alarm=false_alarm,
        dynamic_range_db=dynamic_range_db,
    )
    # Counting is slow, and the first rows nearly always have enough.
    if paths and 2 * paths > np.count_nonzero(sent[:2]) and 2 * paths > (cells := np.count_nonzero(sent)):
        raise InputError(
            f"{paths} paths need at least {2 * paths} cells in which X is not zero; there are {cells}"
        )
    fit = estimator.fit([Job(received, sent)])[0]
    if method == "joint" and fit.signal == 0 and received[sent != 0].any():
        raise InputError("Y or X lies outside the range of single precision; scale it nearer to one")
    delay, doppler, gain, delay_std, doppler_std = (
        np.array([path[column] for path in fit.paths], complex if column == 2 else float)
        for column in range(5)
    )
    return PathEstimate(
        delay,
        doppler,
        gain,
        delay_std,
        doppler_std,
        fit.channel,
        fit.noise,
        fit.unexplained / fit.signal if fit.paths and fit.signal else math.inf,
        None if fit.clock is None else fit.clock * 1e6,
    )
