"""The joint estimator, which fits the whole channel. The work is done in lib/estimation."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypedDict

import numpy as np

from ..errors import InputError
from ..kernels import kernels
from ..records import Record
from .grid import OfdmGrid
from .settings import FitSettings


class Job(NamedTuple):
    """A frame, with what its receiver knows of it.

    Y: has the shape of X, or is (antennas, symbols, subcarriers) for up to four antennas.
    carrier: the frequency offset that the receiver removed, in hertz.
    lead: how far into the prefix its FFT windows begin, in seconds. Only where this is known can the fit
        allow for echoes that lie past the prefix.
    clock: a first guess of the clock offset, as a ratio.
    response: the radios' filters, as a gain on each subcarrier.
    modes: the ways in which the response's logarithm may be wrong, one in each row. The joint method fits a
        real factor for each, whose prior has a standard deviation of one. The first is most likely 1, 0 or
        -1.
    antenna_responses: with several antennas, a further gain on each subcarrier, in a row for each antenna.
    """

    Y: np.ndarray
    X: np.ndarray
    carrier: float = 0.0
    lead: float | None = None
    clock: float | None = None
    response: np.ndarray | None = None
    modes: np.ndarray | None = None
    antenna_responses: np.ndarray | None = None


class _OfSeveralAntennas(TypedDict, total=False):
    """phase_step: from one antenna to the next, in radians. Only a path that is one plane wave has it."""

    gains: list[complex]
    phase_step: float
    phase_step_std: float


class Wave(_OfSeveralAntennas):
    """A component of the fit, in seconds and hertz. `gain` is the first antenna's."""

    delay: float
    doppler: float
    gain: complex


class FittedPath(Wave):
    """A distinct arrival. The relative deviations are of its difference from the first path."""

    delay_std: float
    doppler_std: float
    relative_delay_std: float
    relative_doppler_std: float


class Fitted(NamedTuple):
    """A frame's result in plain numbers; the powers are per cell of Y.

    channel: may be None if it was not asked for.
    """

    paths: list[FittedPath]
    noise: float
    signal: float
    unexplained: float
    clock: float | None
    channel: np.ndarray
    cleaned: np.ndarray | None = None
    scatter: Sequence[Wave] = ()
    shares: Sequence[float] = ()  # of the job's modes


def job_for(Y: np.ndarray, X: np.ndarray, header: Record) -> Job:
    clock_ppm = header.get("clock_ppm")
    clock = None if clock_ppm is None else clock_ppm * 1e-6
    return Job(Y, X, header.get("cfo_hz") or 0.0, header.get("lead_s"), clock)


class JointEstimator:
    """Holds checked settings and the kernel's work space, for frame after frame.

    The frames of one call to fit() are shared among `threads`; their results do not depend on it. A
    calibration comes with each job, as Responses gives it, and not from the settings.
    """

    def __init__(self, grid: OfdmGrid, settings: FitSettings, *, threads: int = 1) -> None:
        values = settings.plain_on(grid)
        self._fits_clock = bool(values["radio_errors"])
        self._kernel = kernels.JointEstimator(
            subcarriers=grid.subcarriers,
            symbol_time=grid.symbol_time,
            symbol_period=grid.symbol_period,
            settings=values,
            threads=threads,
        )

    def fit(self, jobs: list[Job], with_cleaned: bool = False, with_channel: bool = True) -> list[Fitted]:
        fits: list[Fitted] = []
        self.fit_in_parts(jobs, fits.extend, with_channel, with_cleaned)
        return fits

    def fit_in_parts(
        self,
        jobs: list[Job],
        take: Callable[[list[Fitted]], None],
        with_channel: bool,
        with_cleaned: bool = False,
    ) -> None:
        """Calls `take` with the fits in order, a few at a time. The other threads go on fitting meanwhile, so
        their cores seldom wait for Python. `take` must not use this estimator."""

        def convert(results: list[dict]) -> None:
            fits = [Fitted(**result) for result in results]
            take(fits if self._fits_clock else [fit._replace(clock=None) for fit in fits])

        try:
            self._kernel.estimate(jobs, with_channel, with_cleaned, convert)
        except ValueError as error:
            raise InputError(str(error)) from None

    def predict(self, job: Job) -> tuple[np.ndarray, np.ndarray | None]:
        """The channel of every row, also where X is zero, and Y without the radios' leakage."""
        fit = self.fit([job], with_cleaned=True)[0]
        return fit.channel, fit.cleaned
