"""The joint maximum-likelihood estimator. The work is done in lib/estimation."""

from typing import NamedTuple

import numpy as np

from ..errors import InputError, check_number, check_whole
from ..kernels import kernels
from ..records import Record
from .grid import OfdmGrid
from .options import DEFAULT_FALSE_ALARM, DEFAULT_MAX_PATHS, MOST_PATHS, RadioErrors, Range, check_ranges


class Job(NamedTuple):
    """A frame, with what its receiver knows: the carrier offset that it removed (Hz), how far into the
    prefix its FFT windows begin (s), and a first guess of the clock offset (a ratio)."""

    Y: np.ndarray
    X: np.ndarray
    carrier: float = 0.0
    lead: float = 0.0
    clock: float | None = None


class Fitted(NamedTuple):
    """A frame's result in plain numbers; the powers are per cell of Y.

    A path is (delay, doppler, gain, delay_std, doppler_std, and the last two again, relative to the first).
    """

    paths: list[tuple]
    noise: float
    signal: float
    unexplained: float
    clock: float | None
    channel: np.ndarray
    cleaned: np.ndarray | None = None


def job_for(Y: np.ndarray, X: np.ndarray, header: Record) -> Job:
    clock_ppm = header.get("clock_ppm")
    clock = None if clock_ppm is None else clock_ppm * 1e-6
    return Job(Y, X, header.get("cfo_hz") or 0.0, header.get("lead_s") or 0.0, clock)


class JointEstimator:
    """Holds checked settings and the kernel's work space, for frame after frame.

    The frames of one call to fit() are shared among `threads`; their results do not depend on it.
    """

    def __init__(
        self,
        grid: OfdmGrid,
        *,
        delay_range: Range,
        doppler_range: Range,
        paths: int | None = None,
        max_paths: int = DEFAULT_MAX_PATHS,
        false_alarm: float = DEFAULT_FALSE_ALARM,
        dynamic_range_db: float = 40.0,
        radio_errors: RadioErrors | None = None,
        response: np.ndarray | None = None,
        threads: int = 1,
    ) -> None:
        radio = radio_errors and (
            radio_errors.phase_step,
            radio_errors.gain_step,
            radio_errors.clock_ppm * 1e-6,
            10 ** (radio_errors.model_error_db / 10),
        )
        self._fits_clock = radio is not None
        self._kernel = kernels.JointEstimator(
            grid.subcarriers,
            grid.symbol_time,
            grid.symbol_period,
            [] if response is None else response.tolist(),
            *check_ranges(grid, delay_range, doppler_range),
            0 if paths is None else check_whole("paths", paths, 1, MOST_PATHS),
            check_whole("max_paths", max_paths, 1, MOST_PATHS),
            check_number("false_alarm", false_alarm, 1e-15, 0.5),
            10 ** (check_number("dynamic_range_db", dynamic_range_db, 0, 120) / 10),
            radio,
            threads,
        )

    def fit(self, jobs: list[Job], with_cleaned: bool = False) -> list[Fitted]:
        try:
            results = self._kernel.estimate(jobs, with_cleaned)
        except ValueError as error:
            raise InputError(str(error)) from None
        fits = [Fitted(*result) for result in results]
        return fits if self._fits_clock else [fit._replace(clock=None) for fit in fits]

    def predict(self, job: Job) -> tuple[np.ndarray, np.ndarray | None]:
        """The channel of every row, also where X is zero, and Y without the radios' leakage."""
        fit = self.fit([job], with_cleaned=True)[0]
        return fit.channel, fit.cleaned
