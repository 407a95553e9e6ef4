"""Fits the channel of a frame whose FCS is wrong, and decodes it again with that channel.

The first fit has only the training symbols, SIGNAL and the pilots. Each round then asks what was probably
sent, given the latest channel and the code, and fits again to that. posterior.py explains the step.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..calibration.responses import Responses
from ..estimation.grid import OfdmGrid
from ..estimation.joint import Fitted, JointEstimator, job_for
from ..estimation.settings import FitSettings
from ..records import Record
from .antennas import each_antenna, with_equal_noise
from .mac import fcs_ok
from .posterior import Posterior, StandIn, known_cells, power_of
from .rates import HEADER_ROWS, frame_rows
from .standards import is_of_other_standard

# The channel has settled when a round changes it by this share of the noise, which is a tenth of its error.
_SETTLED = 1e-3
# The noise of a row's 52 cells varies by 14%, and a decoder seldom loses the channel in its first rows.
_JUMP, _FIRST_ROWS = 1.25, 9
_LOUDER = 4.0  # times the training's power. Such a row is another sender's, and would mislead the first fit.
_STOPPED = 0.2  # of the power two rows before, which would take a Doppler spread of 10 kHz
_ENOUGH_TO_DECODE_DB = -36.0  # of the power, for a component; that is 18 dB below what 64-QAM bears


class Decoded(NamedTuple):
    """snr: on a subcarrier, as the mean over the antennas."""

    psdu: bytes
    seed: int
    service: int
    snr: float


class Attempt(NamedTuple):
    """decoded: only with a good FCS. rows: those that hold the signal.
    fit, posterior: those of the last round, on antennas of equal noise.
    """

    decoded: Decoded | None
    rows: int
    fit: Fitted | None = None
    posterior: Posterior | None = None
    stand_in: StandIn | None = None
    is_foreign: bool = False


def _is_smooth(Y: np.ndarray, X: np.ndarray) -> np.ndarray:
    """The rows before the point from which Y / X jumps about, as it does where X is wrong."""
    jumps = power_of(Y[:, 1:] * X[:-1] - Y[:, :-1] * X[1:]).sum(0) / (power_of(X[1:]) + power_of(X[:-1]))
    by_row = jumps.mean(1) / (np.median(jumps[:_FIRST_ROWS].mean(1)) + 1e-30)
    # The best split has few jumps before it and many after.
    return np.arange(len(X)) <= np.argmin(np.cumsum(np.minimum(by_row - _JUMP, 1)))


def _rows_with_signal(Y: np.ndarray) -> int:
    """A recorder that keeps only bursts may stop a frame early. No fade is so sudden, and none so lasting."""
    power = power_of(Y).sum((0, 2))
    power = np.minimum(power, power[0])  # so that the end of another signal is no stop
    loudest_after = np.maximum.accumulate(power[::-1])[::-1]
    # The row between may hold a part of its symbol.
    stops = np.flatnonzero(loudest_after[2:] < _STOPPED * power[:-2])
    if len(stops):
        return int(stops[0]) + 1
    return len(power) - bool(power[-1] < _STOPPED * power[-2])


class Recovery:
    """Of the settings it takes the search ranges and the calibration."""

    def __init__(self, grid: OfdmGrid, settings: FitSettings) -> None:
        ranges = FitSettings(delay_range=settings.delay_range, doppler_range=settings.doppler_range)
        self.estimator = JointEstimator(grid, ranges)
        self._coarse = JointEstimator(grid, replace(ranges, coarse_db=_ENOUGH_TO_DECODE_DB))
        self._responses = Responses(grid, settings.calibration)  # type: ignore[arg-type]

    def attempt(
        self,
        header: Record,
        Y: np.ndarray,
        rounds: int,
        guess: np.ndarray | None = None,
        may_go_on: Callable[[], bool] = lambda: True,
    ) -> Attempt:
        """Its stand-in has the shape and the scale of Y.

        guess: X as a decoder made it out. A start from there decodes sooner, but may keep its errors.
        """
        mcs, length, (usable, factors) = header["mcs"], header["length"], with_equal_noise(each_antenna(Y))
        given = each_antenna(Y)[usable] * factors
        rows = _rows_with_signal(given) if guess is None else len(guess)
        if not len(usable) or rows <= HEADER_ROWS:
            return Attempt(None, rows)
        given, known = given[:, :rows], known_cells(mcs, length, rows)
        first = known if guess is None else np.where(_is_smooth(given, guess)[:, None], guess, known)
        power = power_of(given).sum((0, 2))
        first = first * (power < _LOUDER * power[0])[:, None]
        job = self._responses.apply(job_for(given, first, header), header).job
        H, estimator = np.zeros_like(given), self.estimator if guess is None else self._coarse
        for _ in range(rounds):
            if not may_go_on():
                return Attempt(None, rows)
            before, (fit,) = H, estimator.fit([job], with_cleaned=True)
            if not fit.paths and not fit.scatter:
                return Attempt(None, rows)
            H, leaked = fit.channel, job.Y - fit.cleaned
            if job.trust is None and is_of_other_standard(given, H, known, mcs):
                return Attempt(None, rows, is_foreign=True)
            posterior = Posterior(given - leaked, H, known, mcs, length)
            if rows == frame_rows(mcs, length) and fcs_ok((payload := posterior.decode())[0]):
                return Attempt(Decoded(*payload, float(posterior.snr.mean()) / len(usable)), rows)
            stand_in = posterior.stand_in()
            job = job._replace(Y=stand_in.Y + leaked, X=stand_in.X, trust=stand_in.trust)
            if power_of(H - before).mean() < _SETTLED * posterior.noise.mean():
                break
        restored = Y.copy()
        each_antenna(restored)[usable, :rows] = job.Y / factors
        X, trust = (np.pad(each, ((0, Y.shape[-2] - rows), (0, 0))) for each in stand_in[1:])
        trust[rows:] = 1  # X is zero there, and Job takes no trust of zero
        return Attempt(None, rows, fit, posterior, StandIn(restored, X, trust))
