"""Fits paths to the received and the sent symbols of any OFDM system."""

import os
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import pmt
from gnuradio import gr

from ..errors import InputError, check_whole
from ..estimation.calibration import Calibration
from ..estimation.describe import add_fit
from ..estimation.estimate import make_estimator
from ..estimation.grid import OfdmGrid
from ..estimation.joint import Fitted, job_for
from ..estimation.options import PaperOptions, RadioErrors, Range
from ..estimation.settings import FitSettings
from ..io.results import Provenance, provenance_of
from ..records import Record, new_record
from .base import PATHS
from .frames import Frame, FrameBlock, is_late
from .messages import to_pmt
from .origins import Stamp

_VECTORS = {"delay": float, "doppler": float, "gain": complex}
# Each tag's key, the list of a fit that it comes from, and the name and type of its values there.
_VECTOR_TAGS = [
    (pmt.intern(prefix + name), source, name, kind)
    for source, prefix in (("paths", ""), ("scatter", "scatter_"))
    for name, kind in _VECTORS.items()
]
_THREADS = min(len(os.sched_getaffinity(0)), 8)
_LIVE_ROWS = 512 * _THREADS  # rows that a live receiver fits before it checks its lag again


class _Setup(NamedTuple):
    """What configure() replaces. A batch of frames keeps the setup that it began with, so that a change from
    another thread cannot label a record with settings that it was not fitted with."""

    estimator: Any
    stamp: Stamp
    calibrated: bool


class multipath_estimator(FrameBlock):
    """Takes the received symbols Y and the sent symbols X, and sends a record for each frame on `paths`.

    The optional stream output is the fitted channel H. Its `frame` tag holds the record. Its tags `delay`
    (s), `doppler` (Hz) and `gain` hold the paths in absolute values, as estimate_paths gives them. The
    tags `scatter_delay`, `scatter_doppler` and `scatter_gain` hold the rest of the fit.

    The arguments from `method` to `paper`, and any others, are the settings of the fit. FitSettings declares
    them, and estimate_paths explains them. Unlike estimate_paths, this block fits the radios' errors by
    default, unless the method is "paper".

    live: skip frames while the receiver is behind.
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
        **others: Any,
    ) -> None:
        self.grid = grid or OfdmGrid()
        columns, span = len(self.grid.subcarriers), int(np.ptp(self.grid.subcarriers)) + 1
        rows: list = [(np.complex64, columns)] if columns > 1 else [np.complex64]
        fixed_rows = check_whole("symbols", symbols, 0, 2**20)
        super().__init__(rows * 2, gr.py_io_signature(0, 1, rows), columns, length_tag, fixed_rows)
        self._fft_size = (
            check_whole("fft_size", fft_size, span, 2**20) if fft_size else 2 ** (span - 1).bit_length()
        )
        self._occupancy = columns / self._fft_size
        self._settings = FitSettings()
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
        self.live, self.psdu, self.arrays = live, psdu, arrays
        self.frames_skipped = 0
        self.message_port_register_out(PATHS)

    def configure(self, **changes: Any) -> None:
        """Changes settings of the fit, also while running. If a change is refused, none is made."""
        if "paths" in changes:  # GRC has no None for a number, so it gives 0
            changes["paths"] = changes["paths"] or None
        settings = FitSettings.of(**vars(self._settings) | changes)
        estimator = make_estimator(self.grid, settings, _THREADS)
        self._settings = settings
        self.calibration = cast(Calibration | None, settings.calibration)
        self.stamp = Stamp(self.provenance())
        self._configured = _Setup(estimator, self.stamp, self.calibration is not None)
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

    def reset(self) -> None:
        self.frames_skipped = 0

    def compute(self, frames: list[Frame]) -> list[Fitted | str | None]:
        """Returns for each frame its fit, or "skipped", or None if a wrong FCS has left X unknown."""
        self._in_use = self._configured
        results: list[Fitted | str | None] = [None] * len(frames)
        waiting = [index for index, frame in enumerate(frames) if frame.header.get("fcs_ok") is not False]
        for index in waiting:
            # Frames from this module's decoder are known to be finite, so only others are checked.
            if "fcs_ok" not in frames[index].header and not np.isfinite(frames[index].arrays).all():
                raise InputError("Y or X holds NaN or infinity")
        while waiting:
            if self.live and is_late(frames[waiting[0]].header):
                results[waiting.pop(0)] = "skipped"
                continue
            count = max(1, _LIVE_ROWS // frames[waiting[0]].header["rows"]) if self.live else len(waiting)
            batch, waiting = waiting[:count], waiting[count:]
            fits = self._in_use.estimator.fit(
                [job_for(Y, X, header) for header, (Y, X) in map(frames.__getitem__, batch)]
            )
            for index, fit in zip(batch, fits, strict=True):
                results[index] = fit
        return results

    def deliver(self, frame: Frame, fit: Fitted | str | None) -> Record:
        header, (Y, X) = frame.header, frame.arrays
        record = new_record(header, self.psdu)
        record["calibrated"] = self._in_use.calibrated
        record["origin"] = self._in_use.stamp.after(header.get("origin"))
        if "first_row" in header:
            record["time_s"] = header["first_row"] * self.grid.symbol_period
        if isinstance(fit, Fitted):
            add_fit(record, fit, self._occupancy)
            channel = fit.channel
        else:
            record["skipped"] = fit is not None
            self.frames_skipped += record["skipped"]
            channel = np.zeros_like(Y)
        if self.outputs:
            vectors = [
                (key, to_pmt(np.array([wave[name] for wave in getattr(fit, source, ())], kind)))
                for key, source, name, kind in _VECTOR_TAGS
            ]
            self.emit_frame(dict(record), [channel], vectors)
        return record | {"Y": Y.copy(), "X": X.copy(), "H": channel} if self.arrays else record

    def delivered(self, records: list[Record]) -> None:
        self.publish(PATHS, records)
