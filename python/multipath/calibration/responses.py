"""Chooses the filter response for each frame, from a calibration and from what was learnt of its sender."""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ..estimation.calibration import Calibration
from ..estimation.grid import OfdmGrid
from ..estimation.joint import Fitted, Job
from ..estimation.skews import at_offset, skews_in
from ..records import Record
from .filters import change_with_offset
from .ghosts import Guess
from .learner import Learnt, Outcomes, Sender, sender_of
from .pooling import FURTHEST_SHIFT, Common
from .self_calibration import calibration_of

# Offsets are rounded to this share of a subcarrier spacing, so that frames share the work. Even at the edge
# of a steep filter, which falls by 1 dB a subcarrier, the rounding stays below -60 dB.
_OFFSET_STEP = 1 / 64
# A change of less power than this is below what a calibration knows of the response, and is not worth
# fitting.
_NEGLIGIBLE = 1e-6


class Choice(NamedTuple):
    """A job with its response. kind: that of the calibration, if any. guess: if the response is only that."""

    job: Job
    kind: str | None = None
    guess: Guess | None = None


def _moved(fixed: np.ndarray | None, grid: OfdmGrid, steps: int) -> tuple[np.ndarray, np.ndarray | None]:
    """A sender's filter moves with its carrier, so a frame shows it unchanged. The receiver's stays, and
    acts at each subcarrier plus the carrier offset. A calibration does not tell which end holds how much.

    So the response lies halfway between the two cases, and the first mode reaches either with a factor of
    one. The others allow for ends whose filters differ in kind: in magnitude against phase, and at the
    band's edges against its middle.
    """
    assert fixed is not None
    half = change_with_offset(fixed, grid, steps * _OFFSET_STEP / grid.symbol_time) / 2
    if np.mean(np.abs(half * fixed) ** 2) < _NEGLIGIBLE:
        return fixed, None
    edges = 2 * (grid.frequencies / np.abs(grid.frequencies).max()) ** 2 - 1
    modes = np.array([half, half.conj() / 2, half * edges / 2], np.complex64)
    return fixed * np.exp(half), modes


def _of_stranger(common: Common, steps: int) -> Calibration | None:
    cfo_hz = steps * _OFFSET_STEP / common.grid.symbol_time
    return calibration_of(common.expected(cfo_hz), common.grid, 0, cfo_hz)


class Responses:
    """learnt: the responses on top of the calibration, or None without self-calibration. It may change while
        this is in use.
    may_guess: whether the method can put a guess back into its scatter.
    """

    def __init__(
        self,
        grid: OfdmGrid,
        calibration: Calibration | None,
        learnt: Outcomes | None = None,
        antennas: int = 1,
        may_guess: bool = True,
    ) -> None:
        self._grid, self._calibration, self._learnt = grid, calibration, learnt
        more = learnt if isinstance(learnt, Learnt) else Learnt()
        self._common, self._guesses, self._may_guess = more.common, more.guesses, may_guess
        self._neighbours = more.neighbours
        self._fixed = calibration.response_on(grid) if calibration else None
        # These belong to the receiver, so they hold for every sender.
        self.of_antennas = calibration.of_antennas(antennas) if calibration else None
        self._skews = np.zeros(0) if self.of_antennas is None else skews_in(self.of_antennas, grid)
        self._moved = lru_cache(maxsize=512)(partial(_moved, self._fixed, grid))
        self._of_stranger = lru_cache(maxsize=512)(_of_stranger)

    def _applies(self, header: Record) -> bool:
        only = self._calibration and self._calibration.transmitter
        return self._calibration is not None and (not only or header.get("transmitter", only) == only)

    def _own(self, sender: Sender, cfo_hz: float) -> Calibration | None:
        """A sender that has been neither learnt nor declined has what the others have in common."""
        if (own := self._learnt.get(sender) if self._learnt else None) is not None:
            return own if isinstance(own, Calibration) else None
        was_declined = sender[0] and sender in self._guesses
        if was_declined or not (common := self._common.get(sender[1])):
            return None
        return self._of_stranger(common, round(cfo_hz * self._grid.symbol_time / _OFFSET_STEP))

    def neighbour_hz(self, header: Record) -> float:
        """Zero for a frame of the receiver's own channel."""
        verdict = self._neighbours.get(sender_of(header)) if self._neighbours else None
        return header.get("neighbour_hz", 0.0) if verdict is None else verdict

    def apply(self, job: Job, header: Record) -> Choice:
        if self.of_antennas is not None:
            job = job._replace(antenna_responses=self.of_antennas)
            if self._skews.any() and self._calibration and (made_at := self._calibration.cfo_hz) is not None:
                moved = at_offset(self.of_antennas, self._skews, job.carrier - made_at)
                job = job._replace(antenna_responses=moved)
        calibration = self._calibration if self._applies(header) else None
        if self._learnt is not None:
            if own := self._own(sender := sender_of(header), job.carrier):
                response = own.response * self._fixed if calibration else own.response
                error = 0.0 if own.uncertainty_db is None else 10 ** (own.uncertainty_db / 10)
                return Choice(job._replace(response=response, response_error=error), "self")
            if calibration is None:
                guess = self._guesses.get(sender) if self._may_guess else None
                return Choice(
                    job._replace(response=guess and guess.response, response_error=1.0), None, guess
                )
        if calibration is None:
            return Choice(job)
        if calibration.cfo_hz is None or header.get("cfo_hz") is None:
            return Choice(job._replace(response=self._fixed), calibration.method)
        spacings = (header["cfo_hz"] - calibration.cfo_hz) * self._grid.symbol_time
        response, modes = self._moved(
            round(max(-FURTHEST_SHIFT, min(spacings, FURTHEST_SHIFT)) / _OFFSET_STEP)
        )
        return Choice(job._replace(response=response, modes=modes), calibration.method)

    def beyond_calibration(self, job: Job, fit: Fitted, header: Record) -> np.ndarray | None:
        """The response with which this job was fitted, over the calibration's own."""
        if job.response is None or job.response is self._fixed:
            return None
        response = job.response if job.modes is None else job.response * np.exp(fit.coefficients @ job.modes)
        return (response / self._fixed if self._applies(header) else response).astype(np.complex64)
