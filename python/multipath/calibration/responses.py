"""Chooses the filter response for each frame, from a calibration and from what was learnt of its sender."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from ..estimation.calibration import Calibration
from ..estimation.grid import OfdmGrid
from ..estimation.joint import Fitted, Job
from ..estimation.skews import at_offset, skews_in
from ..records import Record
from .filters import change_with_offset
from .learner import Sender, sender_of
from .self_calibration import Declined

# Offsets are rounded to this share of a subcarrier spacing, so that frames share the work. Even at the edge
# of a steep filter, which falls by 1 dB a subcarrier, the rounding stays below -60 dB.
_OFFSET_STEP = 1 / 64
# A change of less power than this is below what a calibration knows of the response, and is not worth
# fitting.
_NEGLIGIBLE = 1e-6
# The response is known only on the subcarriers. Its polynomial can be trusted this many spacings beyond them,
# which is the 470 kHz between two radios that are 40 ppm off in opposite directions at 5.9 GHz.
_FURTHEST = 3.0


class Responses:
    """learnt: each sender's response on top of the calibration. It may change while this is in use."""

    def __init__(
        self,
        grid: OfdmGrid,
        calibration: Calibration | None,
        learnt: Mapping[Sender, Calibration | Declined] | None = None,
        antennas: int = 1,
    ) -> None:
        self._grid, self._calibration, self._learnt = grid, calibration, {} if learnt is None else learnt
        self._fixed = calibration.response_on(grid) if calibration else None
        # These belong to the receiver, so they hold for every sender.
        self.of_antennas = calibration.of_antennas(antennas) if calibration else None
        self._skews = np.zeros(0) if self.of_antennas is None else skews_in(self.of_antennas, grid)
        self._moved = lru_cache(maxsize=512)(self._move)

    def _applies(self, header: Record) -> bool:
        only = self._calibration and self._calibration.transmitter
        return self._calibration is not None and (not only or header.get("transmitter", only) == only)

    def apply(self, job: Job, header: Record) -> tuple[Job, str | None]:
        """The job with its response, and the kind of calibration that this is, if any."""
        if self.of_antennas is not None:
            job = job._replace(antenna_responses=self.of_antennas)
            if self._skews.any() and self._calibration and (made_at := self._calibration.cfo_hz) is not None:
                moved = at_offset(self.of_antennas, self._skews, job.carrier - made_at)
                job = job._replace(antenna_responses=moved)
        calibration = self._calibration if self._applies(header) else None
        sender = sender_of(header) if self._learnt else None
        if sender and isinstance(own := self._learnt.get(sender), Calibration):
            return job._replace(response=own.response * self._fixed if calibration else own.response), "self"
        if calibration is None:
            return job, None
        if calibration.cfo_hz is None or header.get("cfo_hz") is None:
            return job._replace(response=self._fixed), calibration.method
        spacings = (header["cfo_hz"] - calibration.cfo_hz) * self._grid.symbol_time
        response, modes = self._moved(round(max(-_FURTHEST, min(spacings, _FURTHEST)) / _OFFSET_STEP))
        return job._replace(response=response, modes=modes), calibration.method

    def beyond_calibration(self, job: Job, fit: Fitted, header: Record) -> np.ndarray | None:
        """The response with which this job was fitted, over the calibration's own."""
        if job.response is None or job.response is self._fixed:
            return None
        response = job.response if job.modes is None else job.response * np.exp(fit.coefficients @ job.modes)
        return (response / self._fixed if self._applies(header) else response).astype(np.complex64)

    def _move(self, steps: int) -> tuple[np.ndarray | None, np.ndarray | None]:
        """A sender's filter moves with its carrier, so a frame shows it unchanged. The receiver's stays, and
        acts at each subcarrier plus the carrier offset. A calibration does not tell which end holds how much.

        So the response lies halfway between the two cases, and the first mode reaches either with a factor of
        one. The others allow for ends whose filters differ in kind: in magnitude against phase, and at the
        band's edges against its middle.
        """
        assert self._fixed is not None
        half = change_with_offset(self._fixed, self._grid, steps * _OFFSET_STEP / self._grid.symbol_time) / 2
        if np.mean(np.abs(half * self._fixed) ** 2) < _NEGLIGIBLE:
            return self._fixed, None
        edges = 2 * (self._grid.frequencies / np.abs(self._grid.frequencies).max()) ** 2 - 1
        modes = np.array([half, half.conj() / 2, half * edges / 2], np.complex64)
        return self._fixed * np.exp(half), modes
