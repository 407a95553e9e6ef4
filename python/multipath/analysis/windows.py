"""What each sender's channel was like, window by window. Memory does not grow with the results' length."""

import math
import warnings
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import groupby
from typing import Any

import numpy as np

from ..errors import check_flag, check_number
from ..kernels import kernels
from . import measures
from .frames import UNKNOWN_SENDER, Frame, SenderKey, read_frames
from .reading import Results, Warn
from .sample import EvenSample

ALL_SENDERS = "all"
_MOST_FRAMES = 2000  # of a sender in a window. So many give a Rayleigh tap's power within 0.1 dB.
_MOST_HELD = 100_000  # frames of all senders in a window, which take up to 200 MB
_FEWEST_FOR_REGION = 4  # frames, from which the uncertainty of their scattering function can be told
_LONGEST_SILENCE = 10  # After so many windows without a sender's paths, its region ends.
# A row waits for so many windows, since later frames tell its stationarity time, and whether loss is known.
_LOOKAHEAD, _MOST_WAITING = 100, 10_000
# of a Doppler cell. A channel that stands still reads up to a third of this on real radios.
_LEAST_DOPPLER_SPREAD = 0.01
_TIMES = "coherence_time_90_s", "coherence_time_50_s"
_BANDWIDTHS = "coherence_bandwidth_90_hz", "coherence_bandwidth_50_hz"
_MOMENTS = "mean_delay_ns", "delay_spread_ns", "mean_doppler_hz", "doppler_spread_hz"
_OF_CHANNEL = (*_MOMENTS, "rice_factor_db", *_TIMES, "stationarity_time_s", *_BANDWIDTHS)


@dataclass(frozen=True, eq=False)
class WindowStatistics:
    """One sender's channel in one window. docs/statistics.md defines each value.

    An unknown one is NaN, and `reasons` says why, under its name.
    """

    source: str
    transmitter: str
    start_s: float
    end_s: float
    utc: float
    frames: int
    frames_with_paths: int
    power_dbfs: float
    distance_m: float
    closing_speed_mps: float
    mean_delay_ns: float = math.nan
    delay_spread_ns: float = math.nan
    mean_doppler_hz: float = math.nan
    doppler_spread_hz: float = math.nan
    rice_factor_db: float = math.nan
    coherence_time_90_s: float = math.nan
    coherence_time_50_s: float = math.nan
    stationarity_time_s: float = math.nan
    delay_ns: np.ndarray = field(default_factory=lambda: np.zeros(0), repr=False)
    delay_profile: np.ndarray = field(default_factory=lambda: np.zeros(0), repr=False)
    doppler_hz: np.ndarray = field(default_factory=lambda: np.zeros(0), repr=False)
    doppler_spectrum: np.ndarray = field(default_factory=lambda: np.zeros(0), repr=False)
    coherence_bandwidth_90_hz: float = math.nan
    coherence_bandwidth_50_hz: float = math.nan
    lost_frames: float = math.nan
    lost_percent: float = math.nan
    clipped_frames: int = 0
    label: str = ""
    reasons: dict[str, str] = field(default_factory=dict)
    fcs_ok: bool = True


class _Region:
    """A sender's windows for as long as its scattering function stays alike."""

    def __init__(self, index: int) -> None:
        self.kernel, self.first, self.last = kernels.Region(), index, index


def _mean(values: Sequence[float]) -> float:
    if not math.isnan(total := sum(values)):
        return total / len(values)
    known = [value for value in values if not math.isnan(value)]
    return sum(known) / len(known) if known else math.nan


class _Window:
    """Gathers one sender's frames. After close() it keeps only what its row needs."""

    def __init__(self, index: int, most: int) -> None:
        self.index, self.frames = index, EvenSample[Frame](most)
        self._fitted = self._clipped = self._lost_together = self._lost_apart = 0
        self._measured: Any = None
        self._region: _Region | None = None

    def add(self, frame: Frame) -> None:
        self.frames.add(frame)
        self._fitted += frame.channel is not None
        self._clipped += frame.clipped == 1
        self._lost_together += frame.lost[0]
        self._lost_apart += frame.lost[1]

    def close(self, length: float, regions: dict[SenderKey, _Region]) -> None:
        frames, start = self.frames.items, self.index * length
        first, self.frames.items = frames[0], []
        power = _mean([10 ** (min(frame.power_dbfs, 300) / 10) for frame in frames])
        self._loss, self._reasons = first.loss, {}
        self._values: dict[str, Any] = {
            "source": first.source,
            "label": first.sender.label,
            "transmitter": first.sender.transmitter,
            "fcs_ok": first.sender.fcs_ok,
            "start_s": start,
            "end_s": start + length,
            "utc": start + _mean([frame.utc - frame.time_s - frame.run.offset for frame in frames]),
            "frames": self.frames.count,
            "frames_with_paths": self._fitted,
            "clipped_frames": self._clipped,
            "power_dbfs": 10 * math.log10(power) if power else math.nan,
            "distance_m": _mean([frame.distance_m for frame in frames]),
            "closing_speed_mps": _mean([frame.closing_speed_mps for frame in frames]),
        }
        if not (fitted := [frame for frame in frames if frame.channel]):
            self._reasons = dict.fromkeys(_OF_CHANNEL, "no frame has paths")
            return
        if first.sender.transmitter == UNKNOWN_SENDER:
            self._measure_apart(fitted)
            return
        self._measure(fitted)
        if len(fitted) >= _FEWEST_FOR_REGION:
            region = regions.get(first.sender)
            if not (region and region.kernel.takes(self._measured)):
                region = regions[first.sender] = _Region(self.index)
                region.kernel.takes(self._measured)
            self._region, region.last = region, self.index

    def _measure_apart(self, frames: list[Frame]) -> None:
        """Frames that may be of several senders cannot be aligned, so each gives its own spreads."""
        spreads = np.sqrt(np.mean(np.square([frame.channel.spreads for frame in frames if frame.channel]), 0))
        self._values.update(zip(("delay_spread_ns", "doppler_spread_hz"), spreads.tolist(), strict=True))
        others = [name for name in _OF_CHANNEL if name not in self._values]
        self._reasons = dict.fromkeys(others, "the frames may be of several senders")

    def _measure(self, frames: list[Frame]) -> None:
        channels: list[Any] = [frame.channel for frame in frames]
        values, reasons = self._values, self._reasons
        times, band = [frame.time_s + frame.run.offset for frame in frames], channels[0].band
        measured = self._measured = kernels.Window(channels, times, [frame.cfo_hz for frame in frames])
        values.update(zip(_MOMENTS, measured.moments, strict=True))
        values["delay_ns"], values["doppler_hz"] = measures.profile_axes(band.symbol_time, band.symbol_period)
        rice = measures.rice_factor(len(frames), *measured.fading)
        (reasons if isinstance(rice, str) else values)["rice_factor_db"] = rice  # type: ignore[assignment]
        spread = values["doppler_spread_hz"]
        if spread < _LEAST_DOPPLER_SPREAD * measured.doppler_cell:
            reasons.update(dict.fromkeys(_TIMES, "the channel changes more slowly than these frames show"))
        elif measured.unresolved > spread**2 / 2:
            lags = measures.lags_of_flat_fading(spread, measured.fading[0], rice == -measures.RICE_LIMIT_DB)
            self._set(
                _TIMES, lags, "the frames are too short to show it, unless the fading is known to be Rayleigh"
            )
        else:
            self._set(_TIMES, measured.coherence_time, "the correlation does not fall so far")
        self._set(
            _BANDWIDTHS, measured.coherence_bandwidth, "the correlation does not fall so far in the band"
        )

    def _set(self, names: Sequence[str], values: Sequence[float], otherwise: str) -> None:
        for name, value in zip(names, values, strict=True):
            if math.isnan(value):
                self._reasons[name] = otherwise
            else:
                self._values[name] = value

    def row(self, length: float) -> WindowStatistics:
        values, reasons, region = self._values, self._reasons, self._region
        if doubt := self._loss.doubt if values["fcs_ok"] else "these are the frames that were lost":
            reasons["lost_percent"] = doubt
        else:
            lost = values["lost_frames"] = self._lost_apart if self._loss.count else self._lost_together
            values["lost_percent"] = 100 * lost / (lost + values["frames"])
        if self._measured:
            values["delay_profile"] = self._measured.delay_profile
            values["doppler_spectrum"] = self._measured.doppler_spectrum
            if region and region.last > region.first:
                values["stationarity_time_s"] = length * (region.last - region.first + 1)
            else:
                alone = "no neighbouring window is like this one"
                reasons["stationarity_time_s"] = alone if region else measures.TOO_FEW_FRAMES
        return WindowStatistics(**values, reasons=reasons)


def _gathered(frames: Iterable[Frame], index: int) -> Iterable[_Window]:
    windows: dict[SenderKey, _Window] = {}
    most = _MOST_FRAMES
    for count, frame in enumerate(frames, 1):
        (windows.get(frame.sender) or windows.setdefault(frame.sender, _Window(index, most))).add(frame)
        while (
            not count % 4096
            and most > 1
            and sum(len(each.frames.items) for each in windows.values()) > _MOST_HELD
        ):
            most //= 2
            for window in windows.values():
                window.frames.shrink(most)
    return windows.values()


def statistics_of(frames: Iterable[Frame], length: float) -> Iterator[WindowStatistics]:
    """Takes frames in order of time. The windows start at whole multiples of `length`."""

    def place(frame: Frame) -> tuple[int, int]:
        # The rounding keeps a frame at 0.3 s out of the window that ends at 3 * 0.1 s.
        return frame.run.axis, math.floor((frame.time_s + frame.run.offset) / length + 5e-10)

    for _, on_axis in groupby(groupby(frames, place), lambda group: group[0][0]):
        regions: dict[SenderKey, _Region] = {}
        waiting: deque[_Window] = deque()
        for (_, index), together in on_axis:
            regions = {key: each for key, each in regions.items() if index - each.last <= _LONGEST_SILENCE}
            for window in _gathered(together, index):
                window.close(length, regions)
                waiting.append(window)
                while len(waiting) > _MOST_WAITING or index - waiting[0].index > _LOOKAHEAD:
                    yield waiting.popleft().row(length)
        yield from (window.row(length) for window in waiting)


def _together(rows: list[WindowStatistics]) -> WindowStatistics:
    """Each sender counts by its frames, so that a near one does not hide the others."""
    values: dict[str, Any] = {"transmitter": ALL_SENDERS, "reasons": {}}
    for name in ("frames", "frames_with_paths", "clipped_frames"):
        values[name] = sum(getattr(row, name) for row in rows)
    for name in ("utc", "power_dbfs", "distance_m", "closing_speed_mps", *_OF_CHANNEL):
        weight = "frames_with_paths" if name in _OF_CHANNEL else "frames"
        known = [(value, getattr(row, weight)) for row in rows if not math.isnan(value := getattr(row, name))]
        values[name] = sum(a * b for a, b in known) / sum(b for _, b in known) if known else math.nan
    if counted := [row for row in rows if not math.isnan(row.lost_frames)]:
        lost = values["lost_frames"] = sum(row.lost_frames for row in counted)
        values["lost_percent"] = 100 * lost / (lost + sum(row.frames for row in counted))
    if fitted := [row for row in rows if len(row.delay_ns)]:
        values |= {"delay_ns": fitted[0].delay_ns, "doppler_hz": fitted[0].doppler_hz}
        for name in ("delay_profile", "doppler_spectrum"):
            total = sum(row.frames_with_paths * getattr(row, name) for row in fitted)
            values[name] = total / sum(row.frames_with_paths for row in fitted)
    values["reasons"] = {
        name: why for name, why in rows[0].reasons.items() if math.isnan(values.get(name, math.nan))
    }
    return replace(rows[0], **values)


def _by_fate(rows: Iterable[WindowStatistics]) -> Iterator[WindowStatistics]:
    ordered = sorted(rows, key=lambda row: not row.fcs_ok)
    return (_together(list(own)) for _, own in groupby(ordered, lambda row: row.fcs_ok))


def pooled(rows: Iterable[WindowStatistics]) -> Iterator[WindowStatistics]:
    """One row for each window, and one for its lost frames. A sender that comes again in a window belongs to
    the next recording."""
    together: dict[tuple[str, bool], WindowStatistics] = {}
    for row in rows:
        first, key = next(iter(together.values()), row), (row.transmitter, row.fcs_ok)
        if key in together or (row.label, row.start_s) != (first.label, first.start_s):
            yield from _by_fate(together.values())
            together = {}
        together[key] = row
    yield from _by_fate(together.values())


def check_window(window: float) -> float:
    return check_number("the window", window, 1e-6, 1e9, "s")


COLUMNS = [each.name for each in fields(WindowStatistics) if each.repr]


def channel_statistics(
    results: Results,
    window: float = 1.0,
    transmitter: str | None = None,
    *,
    pool: bool = False,
    failed_frames: bool = False,
    progress: bool = False,
    warn: Warn = warnings.warn,
) -> Iterator[WindowStatistics]:
    """Yields the statistics of each sender in each window of `window` seconds that holds a frame of it.

    results: a JSON Lines file, a list of such files, or records in order of time.
    pool: yield one for all senders of each window, with "all" as its transmitter.
    failed_frames: also yield one for each sender's frames with a wrong FCS, whose `fcs_ok` is false.
    warn: is told of files whose run was interrupted.
    """
    frames = read_frames(results, transmitter, progress, warn, check_flag("failed_frames", failed_frames))
    rows = statistics_of(frames, check_window(window))
    return pooled(rows) if check_flag("pool", pool) else rows
