"""The joint estimator, which fits the whole channel. The work is done in lib/estimation."""

import threading
from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol, TypedDict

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
    response_error: the power by which the response may be wrong, over its own; 1 if it is not known. An echo
        that such an error could have made is not listed as a path.
    may_widen: whether the joint method may follow a path that lies just outside its ranges.
    trust: where X is only a guess, a factor on the weight |X|^2 of each cell.
    """

    Y: np.ndarray
    X: np.ndarray
    carrier: float = 0.0
    lead: float | None = None
    clock: float | None = None
    response: np.ndarray | None = None
    modes: np.ndarray | None = None
    antenna_responses: np.ndarray | None = None
    response_error: float = 0.0
    may_widen: bool = False
    trust: np.ndarray | None = None


class _OfSeveralAntennas(TypedDict, total=False):
    gains: list[complex]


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


class Fitted(Protocol):
    """A frame's result in plain numbers; the powers are per cell of Y. Each access makes its lists anew.

    phase_steps: for each path, the step from one antenna to the next and its standard deviation, in radians.
        It is None unless the path is one plane wave.
    coefficients: of the job's modes.
    skews: by how much each antenna's samples were late against the first's; empty if none were.
    channel, cleaned: may be None if they were not asked for.
    """

    paths: list[FittedPath]
    scatter: list[Wave]
    phase_steps: list[tuple[float, float] | None]
    scatter_db: float | None
    noise: float
    signal: float
    unexplained: float
    clock: float | None
    coefficients: list[float]
    skews: list[float]
    channel: np.ndarray
    cleaned: np.ndarray | None

    def add_ghosts(self, delays: list[float], taps: list[complex], cells: int) -> None:
        """See calibration/ghosts.py."""

    def describe(self, record: Record, occupancy: float, digits: dict[str, Any]) -> None:
        """See add_fit."""


def job_for(Y: np.ndarray, X: np.ndarray, header: Record) -> Job:
    clock_ppm = header.get("clock_ppm")
    clock = None if clock_ppm is None else clock_ppm * 1e-6
    return Job(Y, X, header.get("cfo_hz") or 0.0, header.get("lead_s"), clock, may_widen=True)


class JointEstimator:
    """Holds checked settings and the kernel's work space, for frame after frame.

    The frames are shared among `threads`; their results do not depend on it. A calibration comes with
    each job, as Responses gives it, and not from the settings.
    """

    def __init__(self, grid: OfdmGrid, settings: FitSettings, *, threads: int = 1) -> None:
        self._fitting = threading.Lock()
        self._kernel = kernels.JointEstimator(
            subcarriers=grid.subcarriers,
            symbol_time=grid.symbol_time,
            symbol_period=grid.symbol_period,
            settings=settings.plain_on(grid),
            threads=threads,
        )

    def fit(self, jobs: list[Job], with_cleaned: bool = False, with_channel: bool = True) -> list[Fitted]:
        """Any thread may call this, but not while jobs from begin() are under way."""
        with self._fitting:
            try:
                self.begin(jobs, with_channel, with_cleaned)
                return self.collect(len(jobs))
            except BaseException:
                self.abandon()
                raise

    def begin(self, jobs: Iterable[Job], with_channel: bool, with_cleaned: bool = False) -> None:
        """Queues the jobs. The other threads fit them meanwhile, so that their cores do not wait for Python.

        A job's arrays must stay as they are until it is collected or abandoned.
        """
        try:
            self._kernel.add(jobs, with_channel, with_cleaned)
        except ValueError as error:
            raise InputError(str(error)) from None

    def collect(self, count: int) -> list[Fitted]:
        """The next fits in order: `count` of them, and any more that are ready. After an error, abandon()."""
        try:
            return self._kernel.collect(count)
        except ValueError as error:
            raise InputError(str(error)) from None

    def abandon(self) -> None:
        """Drops the jobs that have not been collected."""
        self._kernel.clear()

    def predict(self, job: Job) -> tuple[np.ndarray, np.ndarray | None]:
        """The channel of every row, also where X is zero, and Y without the radios' leakage."""
        fit = self.fit([job], with_cleaned=True)[0]
        return fit.channel, fit.cleaned
