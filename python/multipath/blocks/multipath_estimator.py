"""Fits paths to the received and the sent symbols of any OFDM system."""

import math
import os
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import pmt
from gnuradio import gr

from ..errors import InputError, check_number, check_whole
from ..estimation.angles import step_at_endfire
from ..estimation.calibration import Calibration
from ..estimation.describe import add_fit
from ..estimation.estimate import make_estimator
from ..estimation.grid import OfdmGrid
from ..estimation.joint import Fitted, Job, job_for
from ..estimation.learner import BackgroundLearner, Outcomes, RunningLearner
from ..estimation.options import MOST_ANTENNAS, PaperOptions, RadioErrors, Range
from ..estimation.responses import Responses
from ..estimation.settings import PAPER_HAS_ONE_ANTENNA, FitSettings
from ..io.results import Provenance, provenance_of
from ..phy.antennas import by_antenna, side_by_side
from ..records import Record, new_record
from .base import PATHS
from .frames import Frame, FrameBlock, is_late
from .messages import to_pmt
from .origins import Stamp

_VECTORS = {"delay": float, "doppler": float, "gain": complex, "gains": complex}
# Each tag's key, the list of a fit that it comes from, and the name and type of its values there.
_VECTOR_TAGS = [
    (pmt.intern(prefix + name), source, name, kind)
    for source, prefix in (("paths", ""), ("scatter", "scatter_"))
    for name, kind in _VECTORS.items()
]
_THREADS = min(len(os.sched_getaffinity(0)), 8)
_FEWEST_IN_PART = 4  # frames; a round number, since each part wakes the tracker and the sink
_LIVE_ROWS = 512 * _THREADS  # rows that a live receiver fits before it checks its lag again
# Once a live receiver is this many seconds behind, it fits only the components that explain this share of the
# power. On streets that takes about half as long.
_COARSE_LAG, _COARSE_DB = 0.025, -22.0


class _Setup(NamedTuple):
    """What configure() replaces. A batch of frames keeps the setup that it began with, so that a change from
    another thread cannot label a record with settings that it was not fitted with."""

    estimator: Any
    quick_estimator: Any  # None if there is no cheaper fit to fall back on
    stamp: Stamp
    responses: Responses
    learner: RunningLearner | None
    antenna_spacing: float | None


@dataclass(slots=True)
class _Result:
    """fit: None if a wrong FCS has left X unknown, or if the frame was skipped."""

    job: Job
    calibration_kind: str | None
    wants_fit: bool
    skipped: bool
    coarse: bool
    fit: Fitted | None = None


def _contents(calibration: Calibration | None) -> object:
    return calibration and calibration.as_dict()


class multipath_estimator(FrameBlock):
    """Takes the received symbols Y and the sent symbols X, and sends a record for each frame on `paths`.

    The optional stream output is the fitted channel H. Its `frame` tag holds the record. Its tags `delay`
    (s), `doppler` (Hz) and `gain` hold the paths in absolute values, as estimate_paths gives them. The
    tags `scatter_delay`, `scatter_doppler` and `scatter_gain` hold the rest of the fit. With several antennas
    there are also `gains` and `scatter_gains`, with all antennas' gains of one entry after another.

    The arguments from `method` to `paper`, and any others, are the settings of the fit. FitSettings declares
    them, and estimate_paths explains them. Unlike estimate_paths, this block fits the radios' errors by
    default, unless the method is "paper".

    antennas: how many there are. An item of Y and of H then holds all their rows, side by side.
    center_freq: the carrier frequency for the angles, in case the frames do not give one.
    live: while the receiver is behind, first fit more coarsely and then skip frames. With self_calibrate,
        learn in the background.
    learnt: with self_calibrate, responses that were learnt beforehand. Nothing more is then learnt.
    psdu, arrays: put the PSDU, or Y, X and H, into the records.
    length_tag, symbols: the tag that marks a frame, or the number of rows if all frames have the same.
    fft_size: that of the OFDM system. It is needed because snr_db counts the noise in the whole band.
    """

    def __init__(
        self,
        grid: OfdmGrid | None = None,
        method: str = FitSettings.method,
        paths: int | None = None,
        delay_range: Range | None = None,
        doppler_range: Range = FitSettings.doppler_range,
        *,
        max_paths: int = FitSettings.max_paths,
        false_alarm: float = FitSettings.false_alarm,
        dynamic_range_db: float = FitSettings.dynamic_range_db,
        radio_errors: RadioErrors | bool | None = None,
        calibration: Calibration | str | Path | None = None,
        paper: PaperOptions | None = None,
        live: bool = False,
        psdu: bool = False,
        arrays: bool = False,
        length_tag: str = "packet_len",
        symbols: int = 0,
        fft_size: int | None = None,
        learnt: Outcomes | None = None,
        antennas: int = 1,
        center_freq: float | None = None,
        **others: Any,
    ) -> None:
        self.grid = grid or OfdmGrid()
        columns, span = len(self.grid.subcarriers), int(np.ptp(self.grid.subcarriers)) + 1
        self.antennas = check_whole("antennas", antennas, 1, MOST_ANTENNAS)
        self._center_freq = check_number("center_freq", center_freq, 1e3, 1e12, "Hz") if center_freq else None
        received, sent = (
            (np.complex64, width) if width > 1 else np.complex64 for width in (antennas * columns, columns)
        )
        fixed_rows = check_whole("symbols", symbols, 0, 2**20)
        super().__init__(
            [received, sent], gr.py_io_signature(0, 1, [received]), columns, length_tag, fixed_rows
        )
        self._fft_size = (
            check_whole("fft_size", fft_size, span, 2**20) if fft_size else 2 ** (span - 1).bit_length()
        )
        self._occupancy = columns / self._fft_size
        self._settings, self._learnt = FitSettings(), learnt
        self.calibration: Calibration | None = None
        self._learner: RunningLearner | None = None
        self._doubted: set[str] = set()
        self.live, self.psdu, self.arrays = live, psdu, arrays
        self.configure(
            method=method,
            paths=paths,
            delay_range=delay_range,
            doppler_range=doppler_range,
            max_paths=max_paths,
            false_alarm=false_alarm,
            dynamic_range_db=dynamic_range_db,
            radio_errors=radio_errors,
            calibration=calibration,
            paper=paper,
            **others,
        )
        self._in_use: _Setup = self._configured
        self._waiting: deque[_Result] = deque()  # of the frames that are under way
        self.frames_skipped = 0
        self.message_port_register_out(PATHS)

    def configure(self, **changes: Any) -> None:
        """Changes settings of the fit, also while running. If a change is refused, none is made."""
        for name in changes.keys() & {"paths", "antenna_spacing"}:
            changes[name] = changes[name] or None  # GRC has no None for a number, so it gives 0
        settings = FitSettings.of(**vars(self._settings) | changes)
        if settings.method == "paper" and self.antennas > 1:
            raise InputError(PAPER_HAS_ONE_ANTENNA)
        estimator = make_estimator(self.grid, settings, _THREADS)
        quick_estimator = None
        if self.live and settings.method == "joint" and not settings.paths and settings.coarse_db is None:
            quick_estimator = make_estimator(self.grid, replace(settings, coarse_db=_COARSE_DB), _THREADS)
        calibration = cast(Calibration | None, settings.calibration)
        learner = None
        if settings.self_calibrate and self._learnt is None:
            if settings.paths or settings.method == "paper":
                raise InputError(
                    "learning a response as frames come needs the whole channel, so self_calibrate "
                    "cannot go with paths or with method 'paper' here; replay a recording instead"
                )
            # What was learnt holds only on top of the same calibration.
            keeps = self._learner and _contents(calibration) == _contents(self.calibration)
            learner = (
                self._learner if keeps else (BackgroundLearner if self.live else RunningLearner)(self.grid)
            )
        beforehand = self._learnt if settings.self_calibrate else None
        responses = Responses(
            self.grid, calibration, learner.learnt if learner else beforehand, self.antennas
        )
        self._settings, self.calibration, self._learner = settings, calibration, learner
        self.stamp = Stamp(self.provenance())
        self._configured = _Setup(
            estimator, quick_estimator, self.stamp, responses, learner, settings.antenna_spacing
        )
        if "calibration" in changes:
            file = changes["calibration"]
            self.input_files = [Path(file)] if file and isinstance(file, str | Path) else []

    def provenance(self) -> Provenance:
        """The version, settings and calibration, as result files record them."""
        grid = {field.name: getattr(self.grid, field.name) for field in fields(self.grid)}
        bandwidth = round(self._fft_size / self.grid.symbol_time)
        return provenance_of(
            self._settings.plain_on(self.grid) | {"grid": grid, "bandwidth": bandwidth}, self.calibration
        )

    def self_calibrations(self) -> Outcomes:
        """For each (transmitter, center_freq_hz), the Calibration that was learnt or why none was."""
        return self._learner.so_far() if self._learner else self._learnt or {}

    def reset(self) -> None:
        self.frames_skipped, self._learner = 0, None
        if self._settings.self_calibrate:
            self.configure()

    def _process(self, frames: list[Frame]) -> None:
        # A batch ends where a response may change, so that the records do not depend on the scheduler.
        while (learner := self._configured.learner) and frames:
            count = learner.frames_in_one_batch([frame.header for frame in frames])
            if count >= len(frames):
                break
            super()._process(frames[:count])
            frames = frames[count:]
        super()._process(frames)

    def under_way(self) -> int:
        return len(self._waiting)

    def stop(self) -> bool:
        self._abandon()
        return super().stop()

    def _abandon(self) -> None:
        self._in_use.estimator.abandon()
        if self._in_use.quick_estimator:
            self._in_use.quick_estimator.abandon()
        self._waiting.clear()

    def compute(self, frames: list[Frame]) -> list[_Result]:
        try:
            if (setup := self._configured) is not self._in_use:
                self._finish(self._in_use.estimator)
                self._in_use = setup
            if self.live:
                self._keep_up(frames)
                return []
            self._begin(setup.estimator, frames)
            if setup.learner:
                self._finish(setup.estimator)
            return self._collect(setup.estimator)
        except Exception:
            self._abandon()
            raise

    def _keep_up(self, frames: list[Frame]) -> None:
        """Takes a few frames at a time, and gives them less work the later they are."""
        setup = self._in_use
        while frames:
            header = frames[0].header
            late = len(list(takewhile(is_late, (frame.header for frame in frames))))
            count = late or max(1, _LIVE_ROWS // header["rows"])
            lag = time.monotonic() - header.get("found_at", math.inf)
            coarse = lag > _COARSE_LAG and setup.quick_estimator is not None
            estimator = setup.quick_estimator if coarse else setup.estimator
            self._begin(estimator, frames[:count], late > 0, coarse)
            self._finish(estimator)
            frames = frames[count:]

    def _begin(self, estimator: Any, frames: list[Frame], late: bool = False, coarse: bool = False) -> None:
        apply = self._in_use.responses.apply

        def jobs() -> Iterator[Job]:
            for header, (Y, X) in frames:
                job, kind = apply(job_for(by_antenna(Y, self.antennas), X, header), header)
                # Frames from this module's decoder are known to be finite, so only others are checked.
                if "fcs_ok" not in header and not (np.isfinite(Y).all() and np.isfinite(X).all()):
                    raise InputError("Y or X holds NaN or infinity")
                decoded = header.get("fcs_ok") is not False
                self._waiting.append(_Result(job, kind, decoded and not late, decoded and late, coarse))
                if decoded and not late:
                    yield job

        estimator.begin(jobs(), bool(self.outputs or self.arrays))

    def _collect(self, estimator: Any) -> list[_Result]:
        """The results of half of the waiting frames, or more. The rest keep the other threads busy."""
        waiting, results = self._waiting, []
        wanted = sum([result.wants_fit for result in waiting])
        fits = deque(estimator.collect(min(wanted, max(_FEWEST_IN_PART, wanted // 2))))
        while waiting and (fits or not waiting[0].wants_fit):
            results.append(result := waiting.popleft())
            if result.wants_fit:
                result.fit = fits.popleft()
        return results

    def _finish(self, estimator: Any) -> None:
        while self._waiting:
            self.hand_on(self._collect(estimator))

    def _endfire(self, center_freq_hz: float | None) -> float | None:
        spacing, frequency = self._in_use.antenna_spacing, center_freq_hz or self._center_freq
        if spacing and frequency:
            return step_at_endfire(spacing, frequency)
        missing = (
            "the carrier frequency: give center_freq, or an rx_freq tag" if spacing else "antenna_spacing"
        )
        self._warn_once(f"the paths have no angles, since those need {missing}")
        return None

    def _warn_once(self, doubt: str) -> None:
        if doubt not in self._doubted:
            self._doubted.add(doubt)
            self.guard.warn(doubt)

    def deliver(self, frame: Frame, result: _Result) -> Record:
        header, setup = frame.header, self._in_use
        job, kind, fit, skipped = result.job, result.calibration_kind, result.fit, result.skipped
        Y, X, endfire = job.Y, job.X, None
        record = new_record(header, self.psdu)
        record.update(calibrated=kind is not None, calibration_kind=kind, skipped=skipped)
        record["origin"] = setup.stamp.after(header.get("origin"))
        if "first_row" in header:
            record["time_s"] = header["first_row"] * self.grid.symbol_period
        self.frames_skipped += skipped
        if doubt := self.calibration and self.calibration.doubt_at(record["center_freq_hz"]):
            self._warn_once(doubt)
        if self.antennas > 1:
            record["angles_calibrated"] = job.antenna_responses is not None and not doubt
            endfire = self._endfire(record["center_freq_hz"])
        if fit is None:
            channel = np.zeros_like(Y)
        else:
            add_fit(record, fit, self._occupancy, endfire)
            channel = fit.channel
            if result.coarse:
                record["coarse"] = True
            elif setup.learner:
                setup.learner.add(record, len(X), setup.responses.beyond_calibration(job, fit, header))
        if self.outputs:
            waves = {source: getattr(fit, source, ()) for source in ("paths", "scatter")}
            vectors = [
                (key, to_pmt(np.array([wave[name] for wave in waves[source]], kind).ravel()))
                for key, source, name, kind in _VECTOR_TAGS
                if name != "gains" or self.antennas > 1
            ]
            self.emit_frame(dict(record), [side_by_side(channel)], vectors)
        return record | {"Y": Y.copy(), "X": X.copy(), "H": channel} if self.arrays else record

    def delivered(self, records: list[Record]) -> None:
        self.publish(PATHS, records)
