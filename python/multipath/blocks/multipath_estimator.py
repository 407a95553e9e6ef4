"""Fits paths to the received and the sent symbols of any OFDM system. fitting/fitter.py does the work."""

import copy
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..calibration.learner import Outcomes
from ..errors import check_flag, check_number, check_whole
from ..estimation.calibration import Calibration
from ..estimation.grid import OfdmGrid
from ..estimation.options import MOST_ANTENNAS, PaperOptions, RadioErrors, Range
from ..estimation.settings import FitSettings
from ..fitting.fitter import Fitter, Input, Measurement, Symbols
from ..io.results import Provenance
from ..phy.antennas import by_antenna, side_by_side
from ..records import Record
from .core.base import PATHS, forgiving
from .core.frames import Frame, FrameBlock
from .core.messages import to_pmt
from .core.origins import Stamp
from .core.row_clock import RowClock
from .core.wiring import doubt_about_inputs

_VECTORS = {"delay": float, "doppler": float, "gain": complex, "gains": complex}
# Each tag's key, the list of a fit that it comes from, and the name and type of its values there.
VECTOR_TAGS = [
    (pmt.intern(prefix + name), source, name, kind)
    for source, prefix in (("paths", ""), ("scatter", "scatter_"))
    for name, kind in _VECTORS.items()
]


def _own_bandwidth(frame: Frame) -> float | None:
    return frame.header.get("bandwidth_hz") if frame.header.get("mcs") is not None else None


class multipath_estimator(FrameBlock):
    """Takes the received symbols Y and the sent symbols X, and sends a record for each frame on `paths`.

    The optional stream output is the fitted channel H. Its `frame` tag holds the record. Its tags `delay`
    (s), `doppler` (Hz) and `gain` hold the paths in absolute values, as estimate_paths gives them. The
    tags `scatter_delay`, `scatter_doppler` and `scatter_gain` hold the rest of the fit. With several antennas
    there are also `gains` and `scatter_gains`, with all antennas' gains of one entry after another. The tag
    `summary` is a short text for a display. Any other tags on Y are passed on.

    Frames from frame_sync say their own grid, which then takes the place of `grid`. For other frames,
    the tags `rx_time` and `rx_freq` on Y give the records their time and frequency.

    The arguments from `method` to `paper`, and any others, are the settings of the fit. FitSettings declares
    them, and estimate_paths explains them. Unlike estimate_paths, this block fits the radios' errors by
    default, if the method can.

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
        method: str | Callable[..., Any] = FitSettings.method,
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
        grid = grid or OfdmGrid()
        self._input = Input(
            grid,
            check_whole("antennas", antennas, 1, MOST_ANTENNAS),
            check_whole("fft_size", fft_size, grid.span, 2**20) if fft_size else None,
            check_number("center_freq", center_freq, 1e3, 1e12, "Hz") if center_freq else None,
            check_flag("live", live),
            learnt,
        )
        self.antennas, self.live, columns = self._input.antennas, self._input.live, len(grid.subcarriers)
        self.psdu, self.arrays = check_flag("psdu", psdu), check_flag("arrays", arrays)
        received, sent = (
            (np.complex64, width) if width > 1 else np.complex64
            for width in (self.antennas * columns, columns)
        )
        fixed_rows = check_whole("symbols", symbols, 0, 2**20)
        super().__init__(
            [received, sent], gr.py_io_signature(0, 1, [received]), columns, length_tag, fixed_rows
        )
        self._changing = threading.Lock()  # the user's thread changes the settings, and the block's the grid
        self._use(Fitter(self._input, FitSettings()))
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
        self._fitter, self._stamp_in_use = self._configured
        self._clock = RowClock(grid.symbol_period)
        self.frames_skipped = 0
        self._followed: float | None = None  # the frames' own bandwidth
        self.message_port_register_out(PATHS)

    @property
    def grid(self) -> OfdmGrid:
        return self._input.grid

    @property
    def settings(self) -> FitSettings:
        return self._configured[0].settings

    @property
    def calibration(self) -> Calibration | None:
        return self._configured[0].calibration

    def _use(self, fitter: Fitter) -> None:
        """The next batch of frames takes it up."""
        self._input, self.stamp = fitter.input, Stamp(fitter.provenance)
        self._configured: tuple[Fitter, Stamp] = fitter, self.stamp

    @forgiving
    def configure(self, **changes: Any) -> None:
        """Changes settings of the fit, also while running. If a change is refused, none is made."""
        with self._changing:
            before = self._configured[0]
            settings = before.settings.changed(**changes)
            self._use(Fitter(self._input, settings, before, self.guard.warn_once))
        if "calibration" in changes:
            file = changes["calibration"]
            self.input_files = [Path(file)] if file and isinstance(file, str | Path) else []

    def provenance(self) -> Provenance:
        """The version, settings and calibration, as result files record them."""
        return copy.deepcopy(self._configured[0].provenance)

    def self_calibrations(self) -> Outcomes:
        """For each (transmitter, center_freq_hz), the Calibration that was learnt or why none was."""
        return self._configured[0].self_calibrations()

    def _renew(self, frames: Input) -> None:
        with self._changing:
            self._use(Fitter(frames, self._configured[0].settings, None, self.guard.warn_once))

    def reset(self) -> None:
        self.frames_skipped, self._clock = 0, RowClock(self.grid.symbol_period)
        self._inputs_checked = False
        if self._configured[0].settings.self_calibrate:
            self._renew(self._input)

    def resume(self) -> None:
        self._clock.interrupt()

    def under_way(self) -> int:
        return self._fitter.under_way

    def stop(self) -> bool:
        self._fitter.abandon()
        return super().stop()

    def read_tag(self, row: int, key: str, value: Any) -> None:
        self._clock.mark(row, key, value)

    def header_at(self, row: int) -> Record:
        return self._clock.at(row)

    def _follow_grid(self, bandwidth: float | None) -> None:
        if bandwidth is None or bandwidth == self._followed:
            return
        grid, self._followed = OfdmGrid.ieee80211(bandwidth), bandwidth
        if grid.is_close_to(self.grid):
            return
        if not self.grid.is_close_to(OfdmGrid()):
            self.guard.warn_once(
                f"the frames are 802.11 at {bandwidth / 1e6:g} MHz, so their grid is used, and not the one "
                "that was set here"
            )
        self._renew(replace(self._input, grid=grid, fft_size=None))

    def _measure(self, frames: list[Frame]) -> Iterator[list[Measurement]]:
        for bandwidth, group in groupby(frames, _own_bandwidth) if frames else [(None, iter(()))]:
            self._follow_grid(bandwidth)
            if (configured := self._configured)[0] is not self._fitter:
                yield from self._fitter.finish()
                self._fitter, self._stamp_in_use = configured
            symbols = [Symbols(header, by_antenna(Y, self.antennas), X) for header, (Y, X), _ in group]
            yield from self._fitter.fit(symbols, bool(self.outputs or self.arrays), self.psdu)

    def _check_inputs(self, frames: list[Frame]) -> None:
        """Once in a run, on the first frame that is not empty."""
        if frame := next((each for each in frames if all(map(np.any, each.arrays))), None):
            self._inputs_checked = True
            if doubt := doubt_about_inputs(frame):
                self.guard.warn_once(doubt)

    def compute(self, frames: list[Frame]) -> list[Measurement]:
        if not self._inputs_checked:
            self._check_inputs(frames)
        try:
            for part in self._measure(frames):
                self.hand_on(part)
        except Exception:
            self._fitter.abandon()
            raise
        return []

    def deliver(self, frame: Frame, measurement: Measurement) -> Record:
        record, Y, X, fit = measurement
        record["origin"] = self._stamp_in_use.after(frame.header.get("origin"))
        self.frames_skipped += record["skipped"]
        channel = np.zeros_like(Y) if fit is None else fit.channel
        if self.outputs:
            waves = {source: getattr(fit, source, ()) for source in ("paths", "scatter")}
            vectors = [
                (key, to_pmt(np.array([wave[name] for wave in waves[source]], kind).ravel()))
                for key, source, name, kind in VECTOR_TAGS
                if name != "gains" or self.antennas > 1
            ]
            self.emit_frame(dict(record), [side_by_side(channel)], vectors, frame.tags)
        return record | {"Y": Y.copy(), "X": X.copy(), "H": channel} if self.arrays else record

    def delivered(self, records: list[Record]) -> None:
        self.publish(PATHS, records)
