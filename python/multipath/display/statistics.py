"""Reduces result files to what a report shows, in memory that does not grow with their length."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, check_number
from ..estimation.grid import OfdmGrid
from ..estimation.twins import TwinFinder
from ..io.results import read_results
from ..records import DEFAULT_CARRIER_HZ, Record
from .haze import Haze, blobs_of
from .share import ScatterShare

_MOST_KEPT = 4000  # When a transmitter has more frames than this, every second one is dropped.
_MOST_SENDERS = 5000
_FRAME_VALUES = ("time_s", "snr_db", "delay_spread_ns", "doppler_spread_hz", "residual_db", "scatter_db")
_PATH_VALUES = ("delay_ns", "doppler_hz", "power_db", "track", "angle_deg", "angle_std_deg")
_SEQUENCE_NUMBERS = 4096


def _number(value: Any) -> float:
    if value is not None and (isinstance(value, str) or not abs(value) < 1e15):
        raise ValueError(f"{value!r} is not a usable number")
    return math.nan if value is None else float(value)


class _Thinned:
    """Keeps an even sample of all that was added."""

    def __init__(self) -> None:
        self.items: list = []
        self.count, self._every = 0, 1

    def add(self, item: Any) -> None:
        if self.count % self._every == 0:
            self.items.append(item)
        self.count += 1
        if len(self.items) > _MOST_KEPT:
            self.items, self._every = self.items[::2], 2 * self._every


def _columns(rows: list, names: Sequence[str]) -> dict[str, np.ndarray]:
    return dict(zip(names, np.array(rows, float).reshape(-1, len(names)).T, strict=True))


def _grid_of(provenance: Any) -> OfdmGrid:
    """Returns the grid that the results were measured on, or that of 802.11p if they do not give one."""
    settings = provenance.get("settings") if isinstance(provenance, dict) else None
    if not isinstance(settings, dict) or not settings.get("grid"):
        return OfdmGrid()
    try:
        grid = OfdmGrid(**settings["grid"])
        for name in ("symbol_time", "symbol_period"):
            check_number(name, getattr(grid, name), 1e-12, 1e3, "s")
    except (TypeError, ValueError) as error:
        raise InputError(f"the `grid` of its provenance cannot be used: {error}") from None
    return grid


class Sender:
    """Gathers the good frames of one transmitter in one recording."""

    def __init__(self, source: str, name: str) -> None:
        self.source, self.name = source, name
        self.center_freq = DEFAULT_CARRIER_HZ
        self.missed = 0
        self.has_sequence = False
        self.has_antennas = self.has_angle_offset = False
        self.scatter = ScatterShare()
        self.twins = TwinFinder()
        self._sequence: int | None = None
        self._kept = _Thinned()

    @property
    def count(self) -> int:
        return self._kept.count

    def add(self, record: Record, grid: OfdmGrid) -> None:
        sequence, missed = record.get("sequence"), 0
        if sequence is not None and self._sequence is not None:
            gap = (int(sequence) - self._sequence) % _SEQUENCE_NUMBERS
            # A repeat or a large jump comes from a retry, another queue or a restart, so it is no loss.
            missed = gap - 1 if 0 < gap < _SEQUENCE_NUMBERS // 8 else 0
            self.has_sequence |= gap > 0
        self._sequence = self._sequence if sequence is None else int(sequence)
        self.missed += missed
        if _number(record.get("center_freq_hz")) >= 1e6:
            self.center_freq = record["center_freq_hz"]
        values = [_number(record.get(name)) for name in _FRAME_VALUES]
        paths = [[values[0], *(_number(path.get(name)) for name in _PATH_VALUES)] for path in record["paths"]]
        self._kept.add(((*values, missed, len(paths)), np.array(paths), blobs_of(record, grid)))
        if any("angle_deg" in path for path in record["paths"]):
            self.has_antennas = True
            self.has_angle_offset |= not record.get("angles_calibrated")
        self.scatter.add(record)
        self.twins.add(record, grid)

    def frames(self) -> dict[str, np.ndarray]:
        return _columns([frame for frame, _, _ in self._kept.items], (*_FRAME_VALUES, "missed", "paths"))

    def paths(self) -> dict[str, np.ndarray]:
        rows = [path for _, paths, _ in self._kept.items for path in paths]
        return _columns(rows, ("time_s", *_PATH_VALUES))

    def haze(self) -> Haze:
        """Returns the mean scatter of the frames with paths. Of the others, nothing is known."""
        return Haze([blobs for _, paths, blobs in self._kept.items if len(paths)])


@dataclass
class Totals:
    files: list[str] = field(default_factory=list)
    provenance: list[Any] = field(default_factory=list)
    senders: dict[tuple[str, str], Sender] = field(default_factory=dict)
    failed: int = 0
    skipped: int = 0
    uncalibrated: int = 0
    kept: _Thinned = field(default_factory=_Thinned)
    grid: OfdmGrid = field(default_factory=OfdmGrid)  # This belongs to the file that is being read.

    def frames(self) -> dict[str, np.ndarray]:
        return _columns(self.kept.items, ("time_s", "failed"))

    def add(self, record: Record, file: str) -> None:
        failed = record.get("fcs_ok") is False
        self.kept.add((_number(float(record["time_s"])), failed))
        self.failed += failed
        self.skipped += bool(record.get("skipped"))
        self.uncalibrated += bool(record["paths"]) and not record.get("calibrated")
        if "provenance" in record:
            self.provenance.append(record["provenance"])
            self.grid = _grid_of(record["provenance"])
        if not failed:
            key = (str(record.get("source", file)), str(record.get("transmitter") or "no address"))
            key = key if key in self.senders or len(self.senders) < _MOST_SENDERS else (file, "all others")
            (self.senders.get(key) or self.senders.setdefault(key, Sender(*key))).add(record, self.grid)


def gather(files: Sequence[Path]) -> Totals:
    totals = Totals([str(file) for file in files])
    for file in files:
        totals.grid = OfdmGrid()
        for number, record in enumerate(read_results(file), 1):
            try:
                totals.add(record, str(file))
            except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
                detail = f"it lacks {error}" if isinstance(error, KeyError) else error
                raise InputError(f"{file}: record {number} is broken: {detail}") from None
    return totals
