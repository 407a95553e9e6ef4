"""The array interface to every method."""

import math
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, check_number
from .adapter import AdaptedEstimator, OwnMethod
from .angles import angle_of, step_at_endfire
from .calibration import Calibration
from .grid import OfdmGrid
from .joint import Job, JointEstimator, Wave
from .methods import PAPER
from .options import PaperOptions, RadioErrors, Range, check_received, check_sent, shrunk
from .outside import find_outside
from .paper import PaperMethod
from .result import Outside, PathEstimate, Scatter
from .settings import FitSettings

_DELAYS, _DOPPLERS = (-50e-9, 250e-9), (-600, 600)  # those of the paper's experiment


def make_estimator(
    grid: OfdmGrid, settings: FitSettings, threads: int = 1
) -> JointEstimator | AdaptedEstimator:
    """An estimator for many frames, of the method that the settings name."""
    if (method := settings.fitted_by).function:
        return AdaptedEstimator(grid, settings, OwnMethod(grid, settings))
    if method is PAPER:
        return AdaptedEstimator(grid, settings, PaperMethod(grid, settings), reaches_bound=True)
    return JointEstimator(grid, settings, threads=threads)


def _warn_of(outside: Outside, grid: OfdmGrid, settings: FitSettings) -> None:
    """The text has nothing of the frame's own, so that Python shows it once in a loop over frames."""
    limits = dict(zip(("delay_range", "doppler_range"), settings.ranges_on(grid), strict=True))
    narrow = " and ".join("{}=({:g}, {:g})".format(name, *limits[name]) for name in outside.ranges)
    warnings.warn(
        f"power lies outside {narrow}, so paths are missing and the listed ones may be wrong. "
        "Search more widely; the result's `outside` says where the strongest missing path is.",
        stacklevel=3,
    )


def _endfire(spacing: float | None, center_freq: float | None, antennas: int) -> float | None:
    if spacing is None:
        return None
    if antennas == 1:
        raise InputError("antenna_spacing needs Y of the shape (antennas, symbols, subcarriers)")
    if center_freq is None:
        raise InputError("angles need the carrier frequency, so antenna_spacing needs center_freq")
    return step_at_endfire(spacing, check_number("center_freq", center_freq, 1e3, 1e12, "Hz"))


def estimate_paths(
    Y: ArrayLike,
    X: ArrayLike,
    paths: int | None = None,
    method: str | Callable[..., Any] = FitSettings.method,
    delay_range: Range = _DELAYS,
    doppler_range: Range = _DOPPLERS,
    *,
    grid: OfdmGrid | None = None,
    max_paths: int = FitSettings.max_paths,
    false_alarm: float = FitSettings.false_alarm,
    dynamic_range_db: float = 40.0,
    radio_errors: RadioErrors | bool = False,
    calibration: Calibration | str | Path | None = None,
    paper: PaperOptions | None = None,
    center_freq: float | None = None,
    **others: Any,
) -> PathEstimate:
    """Fits paths to the received symbols Y and the sent symbols X, both of shape (L, subcarriers):

        Y[l, k] = X[l, k] * sum_p gain_p * exp(+2j pi doppler_p l Td) * exp(-2j pi k delay_p / T) + noise

    Positive Doppler means that the path is getting shorter.

    paths: how many to fit. None fits the whole channel, with the probability false_alarm of a component that
        is only noise. The distinct arrivals are then the paths, at most max_paths of them and within
        dynamic_range_db of the strongest. All else is `scatter`.
    method: "joint" (all components together) or "paper" (Letzepis et al., with the parameters in `paper`).
        Or a function of your own, or its "MODULE:NAME": f(Y, X, grid, delay_range, doppler_range) returns the
        arrays (delay, doppler, gain), and may add delay_std and doppler_std.
    delay_range, doppler_range: where to search, in seconds and hertz. A path outside them is not found, but
        there is a warning, and the result's `outside` says where it is.
    grid: the subcarriers, T and Td; by default 802.11p's.
    radio_errors: also fit clock offset, phase noise, gain drift, DC and IQ imbalance.
    calibration: the radios' filter response, or its file.
    center_freq: the carrier frequency in hertz, which angles need.
    others: any other setting that FitSettings declares.

    For a line of up to four antennas, Y has the shape (antennas, L, subcarriers). Each path then has `gains`,
    and with antenna_spacing (in metres) and center_freq also an angle.
    """
    grid = grid or OfdmGrid()
    received, sent = check_received(Y, grid), check_sent(X, grid)
    if received.shape[-2:] != sent.shape:
        raise InputError(f"Y and X must have the same shape, not {received.shape} and {sent.shape}")
    settings = FitSettings.of(
        method=method,
        paths=paths,
        delay_range=shrunk(_DELAYS, grid.symbol_time) if delay_range is _DELAYS else delay_range,
        doppler_range=shrunk(_DOPPLERS, 1 / grid.symbol_period)
        if doppler_range is _DOPPLERS
        else doppler_range,
        max_paths=max_paths,
        false_alarm=false_alarm,
        dynamic_range_db=dynamic_range_db,
        radio_errors=radio_errors or False,
        calibration=calibration,
        paper=paper,
        **others,
    )
    if settings.self_calibrate:
        raise InputError("self_calibrate needs many frames; use the sounder block or `gr_multipath replay`")
    antennas = len(received) if received.ndim == 3 else 1
    endfire = _endfire(settings.antenna_spacing, center_freq, antennas)
    estimator, job = make_estimator(grid, settings), Job(received, sent)
    if isinstance(given := settings.calibration, Calibration):
        job = job._replace(response=given.response_on(grid), antenna_responses=given.of_antennas(antennas))
    # Counting is slow, and the first rows nearly always have enough.
    if paths and 2 * paths > np.count_nonzero(sent[:2]) and 2 * paths > (cells := np.count_nonzero(sent)):
        raise InputError(
            f"{paths} paths need at least {2 * paths} cells in which X is not zero; there are {cells}"
        )
    fit = estimator.fit([job])[0]
    if isinstance(estimator, JointEstimator) and fit.signal == 0 and received[..., sent != 0].any():
        raise InputError("Y or X lies outside the range of single precision; scale it nearer to one")
    if outside := find_outside(job, fit, grid, settings):
        _warn_of(outside, grid, settings)

    def gains_of(waves: Sequence[Wave]) -> np.ndarray | None:
        if antennas == 1:
            return None
        return np.array([wave["gains"] for wave in waves], complex).reshape(-1, antennas)

    found, scatter = fit.paths, fit.scatter
    angles = np.array([angle_of(step, endfire) for step in fit.phase_steps], float).reshape(-1, 2)
    return PathEstimate(
        delay=np.array([path["delay"] for path in found], float),
        doppler=np.array([path["doppler"] for path in found], float),
        gain=np.array([path["gain"] for path in found], complex),
        delay_std=np.array([path["delay_std"] for path in found], float),
        doppler_std=np.array([path["doppler_std"] for path in found], float),
        channel=fit.channel,
        noise_variance=fit.noise,
        residual=fit.unexplained / fit.signal if (found or scatter) and fit.signal else math.inf,
        clock_ppm=None if fit.clock is None else fit.clock * 1e6,
        scatter=Scatter(
            delay=np.array([wave["delay"] for wave in scatter], float),
            doppler=np.array([wave["doppler"] for wave in scatter], float),
            gain=np.array([wave["gain"] for wave in scatter], complex),
            gains=gains_of(scatter),
        ),
        gains=gains_of(found),
        angle_deg=angles[:, 0] if endfire else None,
        angle_std_deg=angles[:, 1] if endfire else None,
        scatter_db=fit.scatter_db,
        outside=outside,
    )
