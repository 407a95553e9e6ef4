"""Fits frame after frame with one set of settings, and makes each frame's record."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from itertools import takewhile
from typing import Any, NamedTuple, cast

import numpy as np

from ..calibration.learner import BackgroundLearner, Outcomes, RunningLearner
from ..calibration.responses import Choice, Responses
from ..cores import available_cores, within_share
from ..errors import InputError
from ..estimation.angles import step_at_endfire
from ..estimation.calibration import Calibration
from ..estimation.describe import add_fit
from ..estimation.estimate import make_estimator
from ..estimation.grid import OfdmGrid
from ..estimation.joint import Fitted, Job, job_for
from ..estimation.settings import FitSettings
from ..io.results import Provenance, provenance_of
from ..records import Record, new_record
from .lateness import COARSE_DB, is_behind, is_late

_THREADS = min(available_cores(), 8)
_FEWEST_IN_PART = 4  # frames; a round number, since each part wakes the tracker and the sink
_LIVE_ROWS = 512 * _THREADS  # rows that a live receiver fits before it checks its lag again


@dataclass(frozen=True)
class Input:
    """What is known of all the frames, besides the settings.

    fft_size: by default the least power of two that holds the subcarriers.
    center_freq: the carrier frequency for the angles, in case the frames do not give one.
    live: while the frames come late, first fit more coarsely and then skip them. Learn in the background.
    learnt: with self_calibrate, responses that were learnt beforehand. Nothing more is then learnt.
    """

    grid: OfdmGrid
    antennas: int = 1
    fft_size: int | None = None
    center_freq: float | None = None
    live: bool = False
    learnt: Outcomes | None = None

    @property
    def samples(self) -> int:
        """In an FFT window."""
        return self.fft_size or 2 ** (self.grid.span - 1).bit_length()

    @property
    def bandwidth(self) -> int:
        return round(self.samples / self.grid.symbol_time)


class Symbols(NamedTuple):
    """A frame. Y has the shape of X, with the antennas before it if there are several."""

    header: Record
    Y: np.ndarray
    X: np.ndarray


class Measurement(NamedTuple):
    """X: that of the fit, which for a lost frame is the symbols' mean.
    fit: None if a wrong FCS has left X unknown, or if the frame was skipped or is the next channel's.
    """

    record: Record
    Y: np.ndarray
    X: np.ndarray
    fit: Fitted | None


class _Waiting(NamedTuple):
    header: Record
    Y: np.ndarray
    choice: Choice
    wants_fit: bool
    skipped: bool
    coarse: bool
    neighbour_hz: float


def _job_of(header: Record, Y: np.ndarray, X: np.ndarray) -> Job:
    if "stand_in" not in header:
        return job_for(Y, X, header)
    Y, X, trust = map(np.asarray, header["stand_in"])  # A tag gives lists of rows.
    return job_for(Y, X, header)._replace(trust=trust)


def _provenance(frames: Input, settings: FitSettings) -> Provenance:
    grid = {field.name: getattr(frames.grid, field.name) for field in fields(frames.grid)}
    plain = settings.plain_on(frames.grid) | {"grid": grid, "bandwidth": frames.bandwidth}
    return provenance_of(plain, cast(Calibration | None, settings.calibration))


class Fitter:
    """Its settings never change, so a record cannot be labelled with others than it was fitted with.

    before: the fitter that this one replaces. What that has learnt is kept, if it still holds.
    warn: is called with each doubt, for every frame to which it applies.
    """

    def __init__(
        self,
        frames: Input,
        settings: FitSettings,
        before: "Fitter | None" = None,
        warn: Callable[[str], None] = lambda doubt: None,
    ) -> None:
        settings.fitted_by.check_antennas(frames.antennas > 1)
        self.input, self.settings, self._warn = frames, settings, warn
        self.provenance = _provenance(frames, settings)
        self.calibration = cast(Calibration | None, settings.calibration)
        grid, whole = frames.grid, settings.fits_whole_channel
        threads = within_share(_THREADS)
        self._estimator = make_estimator(grid, settings, threads)
        self._quick_estimator = None
        if frames.live and whole and settings.coarse_db is None:
            self._quick_estimator = make_estimator(grid, replace(settings, coarse_db=COARSE_DB), threads)
        self._learner: RunningLearner | None = None
        if settings.self_calibrate and frames.learnt is None:
            if not whole:
                raise InputError(
                    "learning a response as frames come needs the whole channel, so self_calibrate cannot go "
                    "with paths, or with another method than 'joint', here; replay a recording instead"
                )
            kept = before._learner if before and self._has_the_basis_of(before) else None
            self._learner = kept or (BackgroundLearner if frames.live else RunningLearner)(grid)
        learnt = self._learner.learnt if self._learner else frames.learnt if settings.self_calibrate else None
        self._responses = Responses(grid, self.calibration, learnt, frames.antennas, whole)
        self._waiting: deque[_Waiting] = deque()
        self._has_real_radios = settings.radio_errors is not False
        self._occupancy, self._bandwidth = len(grid.subcarriers) / frames.samples, float(frames.bandwidth)

    def _has_the_basis_of(self, other: "Fitter") -> bool:
        """What was learnt holds only on the same grid, and on top of the same calibration."""
        mine, theirs = ((each.input.grid, each.provenance["calibration"]) for each in (self, other))
        return mine == theirs

    def self_calibrations(self) -> Outcomes:
        return self._learner.so_far() if self._learner else self.input.learnt or {}

    @property
    def under_way(self) -> int:
        return len(self._waiting)

    def fit(
        self, frames: Sequence[Symbols], with_channel: bool = False, with_psdu: bool = False
    ) -> Iterator[list[Measurement]]:
        """Gives the measurements in order, a part at a time. After an error, call abandon().

        The last frames may stay under way, so that other threads work while the caller does. Their arrays
        must stay as they are until a later call, or finish(), has given them.
        """
        self._with_psdu = with_psdu
        if not (self.input.live or self._learner):
            self._begin(self._estimator, frames, with_channel)
            yield self._collect(self._estimator)
            return
        while frames:
            count, late, coarse = self._next_part([frame.header for frame in frames])
            estimator = self._quick_estimator if coarse else self._estimator
            self._begin(estimator, frames[:count], with_channel, late, coarse)
            while self._waiting:
                yield self._collect(estimator)
            frames = frames[count:]

    def finish(self) -> Iterator[list[Measurement]]:
        while self._waiting:
            yield self._collect(self._estimator)

    def abandon(self) -> None:
        """Drops the frames that are under way."""
        self._estimator.abandon()
        if self._quick_estimator:
            self._quick_estimator.abandon()
        self._waiting.clear()

    def _next_part(self, headers: list[Record]) -> tuple[int, bool, bool]:
        """How many frames to take at once, whether they are skipped, and whether their fit is coarse."""
        if not self.input.live:
            # A part ends where a response may change, so that the records do not depend on the batches.
            assert self._learner
            return self._learner.frames_in_one_batch(headers), False, False
        late = len(list(takewhile(is_late, headers)))
        coarse = self._quick_estimator is not None and is_behind(headers[0])
        return late or max(1, _LIVE_ROWS // headers[0]["rows"]), late > 0, coarse

    def _begin(
        self,
        estimator: Any,
        frames: Sequence[Symbols],
        with_channel: bool,
        late: bool = False,
        coarse: bool = False,
    ) -> None:
        def jobs() -> Iterator[Job]:
            for header, Y, X in frames:
                choice = self._responses.apply(_job_of(header, Y, X), header)
                # Frames from this module's decoder are known to be finite, so only others are checked.
                if "fcs_ok" not in header and not (np.isfinite(Y).all() and np.isfinite(X).all()):
                    raise InputError("Y or X holds NaN or infinity")
                neighbour_hz = self._responses.neighbour_hz(header) if self._has_real_radios else 0.0
                is_lost = header.get("fcs_ok") is False
                usable = (not is_lost or "stand_in" in header) and not neighbour_hz
                wants_fit = usable and not (late or (is_lost and self.input.live and is_behind(header)))
                skipped = usable != wants_fit or header.get("skipped", False)
                self._waiting.append(_Waiting(header, Y, choice, wants_fit, skipped, coarse, neighbour_hz))
                if wants_fit:
                    yield choice.job

        estimator.begin(jobs(), with_channel)

    def _collect(self, estimator: Any) -> list[Measurement]:
        """Half of the waiting frames, or more. The rest keep the other threads busy."""
        waiting, measurements = self._waiting, []
        wanted = sum([each.wants_fit for each in waiting])
        fits = deque(estimator.collect(min(wanted, max(_FEWEST_IN_PART, wanted // 2))))
        while waiting and (fits or not waiting[0].wants_fit):
            frame = waiting.popleft()
            fit = fits.popleft() if frame.wants_fit else None
            measurements.append(Measurement(self._record_of(frame, fit), frame.Y, frame.choice.job.X, fit))
        return measurements

    def _endfire(self, center_freq_hz: float | None) -> float | None:
        spacing, frequency = self.settings.antenna_spacing, center_freq_hz or self.input.center_freq
        if spacing and frequency:
            return step_at_endfire(spacing, frequency)
        missing = (
            "the carrier frequency: give center_freq, or an rx_freq tag" if spacing else "antenna_spacing"
        )
        self._warn(f"the paths have no angles, since those need {missing}")
        return None

    def _record_of(self, frame: _Waiting, fit: Fitted | None) -> Record:
        header, (job, kind, guess), endfire = frame.header, frame.choice, None
        record = new_record(header, self._with_psdu)
        record.update(calibrated=kind is not None, calibration_kind=kind, skipped=frame.skipped)
        record["bandwidth_hz"] = self._bandwidth
        if doubt := self.calibration and self.calibration.doubt_at(record["center_freq_hz"]):
            self._warn(doubt)
        if self.input.antennas > 1:
            record["angles_calibrated"] = job.antenna_responses is not None and not doubt
            endfire = self._endfire(record["center_freq_hz"])
        record.pop("neighbour_hz", None)
        if frame.neighbour_hz:
            record["neighbour_hz"] = frame.neighbour_hz
            if self._learner:
                self._learner.add(record, len(job.X), None, header)
        if fit is not None:
            if guess:
                fit.add_ghosts(guess.delays, guess.taps, job.X.size)
            snr_db = record["snr_db"]
            add_fit(record, fit, self._occupancy, endfire)
            if job.trust is not None:  # A stand-in's noise is not the frame's.
                record["snr_db"], record["residual_db"] = snr_db, None
            elif frame.coarse:
                record["coarse"] = True
            elif self._learner:
                applied = None if guess else self._responses.beyond_calibration(job, fit, header)
                self._learner.add(record, len(job.X), applied, header)
        return record
