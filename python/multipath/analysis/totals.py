"""Reduces result files to what a report shows, in memory that does not grow with their length."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..calibration.twins import CyclicShift, TwinFinder
from ..estimation.grid import OfdmGrid
from ..records import DEFAULT_CARRIER_HZ, Record
from .frames import Frame, SenderKey, convert_records, number
from .haze import Haze, blobs_of
from .path_loss import PathLoss, fit_frames
from .sample import EvenSample
from .share import ScatterShare
from .windows import WindowStatistics, statistics_of

MOST_PLOTTED, MOST_LISTED = 12, 200
_MOST_KEPT = 4000  # When a transmitter has more frames than this, every second one is dropped.
_MOST_SENDERS = 5000
# Cars change their address every few minutes, so a day has thousands of senders. Whenever so many more frames
# have come, each sender keeps only what the report is likely to need of it.
_FRAMES_BETWEEN_TRIMS = 10_000
_KEPT_IF_LISTED = 64  # These give a median to about a sixth of the values' standard deviation.
_KEPT_IF_ACTIVE = 500  # A sender that is still heard may yet be plotted, which takes about so many.
_MOST_COLUMNS, _FRAMES_IN_COLUMN = 200, 4
_POSITION = ("latitude_deg", "longitude_deg")
_FRAME_VALUES = ("time_s", "snr_db", "power_dbfs", "distance_m", "residual_db", "scatter_db")
_SPREADS = ("delay_spread_ns", "doppler_spread_hz")
_PATH_VALUES = ("delay_ns", "doppler_hz", "power_db", "track", "angle_deg", "angle_std_deg")
_SEQUENCE_NUMBERS = 4096


def _columns(rows: list, names: Sequence[str]) -> dict[str, np.ndarray]:
    return dict(zip(names, np.array(rows, float).reshape(-1, len(names)).T, strict=True))


def _position(record: Record, name: str) -> list[float]:
    position = record.get(name) or {}
    if not isinstance(position, dict):
        raise ValueError(f"`{name}` must be an object with {' and '.join(_POSITION)}")
    return [number(position.get(key)) for key in _POSITION]


class _Kept(NamedTuple):
    frame: Frame
    values: np.ndarray
    paths: np.ndarray
    blobs: np.ndarray


class Sender:
    """Gathers the good frames of one transmitter in one recording."""

    def __init__(self, source: str, name: str) -> None:
        self.source, self.name = source, name
        self.center_freq = DEFAULT_CARRIER_HZ
        self.missed = 0
        self.has_sequence = False
        self.has_antennas = self.has_angle_offset = False
        self.scatter = ScatterShare()
        self._twins = TwinFinder()
        self._shift: CyclicShift | None = None
        self._sequence: int | None = None
        self._kept = EvenSample[_Kept](_MOST_KEPT)
        self._count_at_trim = 0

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
        if number(record.get("center_freq_hz")) >= 1e6:
            self.center_freq = record["center_freq_hz"]
        self._kept.add_made(lambda: self._reduced(record, grid, missed))
        if any("angle_deg" in path for path in record["paths"]):
            self.has_antennas = True
            self.has_angle_offset |= not record.get("angles_calibrated")
        self.scatter.add(record)
        self._twins.add(record, grid)

    def _reduced(self, record: Record, grid: OfdmGrid, missed: int) -> _Kept:
        values = [number(record.get(name)) for name in _FRAME_VALUES]
        paths = [[values[0], *(number(path.get(name)) for name in _PATH_VALUES)] for path in record["paths"]]
        values += [*_position(record, "sender_position"), missed, len(paths)]
        blobs = blobs_of(record, grid)
        frame = Frame.of(record, self.source, grid)._replace(sender=SenderKey(self.source, self.name))
        return _Kept(frame, np.array(values), np.array(paths), blobs)

    def trim(self, rank: int) -> None:
        """Thins the frames of a sender that has `rank` busier ones ahead of it."""
        silent, self._count_at_trim = self.count == self._count_at_trim, self.count
        if rank < MOST_PLOTTED:
            return
        self._kept.shrink((_KEPT_IF_LISTED if rank < MOST_LISTED else 1) if silent else _KEPT_IF_ACTIVE)
        if silent:
            self._shift, self._twins = self.cyclic_shift(), TwinFinder()

    def cyclic_shift(self) -> CyclicShift | None:
        return self._twins.finding() or self._shift

    def frames(self) -> dict[str, np.ndarray]:
        """The spreads are those of each frame's whole channel, so scatter that cancels does not count."""
        kept = self._kept.items
        spreads = [each.frame.channel.spreads if each.frame.channel else (math.nan,) * 2 for each in kept]
        names = (*_FRAME_VALUES, *_POSITION, "missed", "paths")
        return _columns([each.values for each in kept], names) | _columns(spreads, _SPREADS)

    def paths(self) -> dict[str, np.ndarray]:
        return _columns([path for each in self._kept.items for path in each.paths], ("time_s", *_PATH_VALUES))

    def haze(self) -> Haze:
        """Returns the mean scatter of the frames with paths. Of the others, nothing is known."""
        return Haze([each.blobs for each in self._kept.items if len(each.paths)])

    def windows(self) -> list[WindowStatistics]:
        """Returns the windows with paths, of a round length that suits a picture of the whole drive."""
        frames = sorted(
            (each.frame for each in self._kept.items if each.frame.channel), key=attrgetter("time_s")
        )
        if not frames:
            return []
        span = frames[-1].time_s - frames[0].time_s
        usual_gap = np.median(np.diff([frame.time_s for frame in frames])) if span else 0.0
        least = max(span / _MOST_COLUMNS, 0.99 * _FRAMES_IN_COLUMN * usual_gap, 1e-3)
        decade = 10.0 ** math.floor(math.log10(least))
        return list(statistics_of(frames, next(n * decade for n in (1, 2, 5, 10) if n * decade >= least)))

    def path_loss(self) -> PathLoss:
        return fit_frames([each.frame for each in self._kept.items])


@dataclass
class Totals:
    files: list[str] = field(default_factory=list)
    provenance: list[Any] = field(default_factory=list)
    senders: dict[SenderKey, Sender] = field(default_factory=dict)
    failed: int = 0
    skipped: int = 0
    uncalibrated: int = 0
    kept: EvenSample = field(default_factory=lambda: EvenSample(_MOST_KEPT))

    def frames(self) -> dict[str, np.ndarray]:
        """The position is the receiver's."""
        return _columns(self.kept.items, ("time_s", "failed", *_POSITION))

    def busiest_first(self) -> list[Sender]:
        return sorted(self.senders.values(), key=lambda sender: -sender.count)

    def add(self, record: Record, file: str, grid: OfdmGrid) -> None:
        failed = record.get("fcs_ok") is False
        self.kept.add((number(float(record["time_s"])), failed, *_position(record, "receiver_position")))
        self.failed += failed
        self.skipped += bool(record.get("skipped"))
        self.uncalibrated += bool(record["paths"]) and not record.get("calibrated")
        if "provenance" in record and len(self.provenance) < MOST_LISTED:
            self.provenance.append(record["provenance"])
        if not failed:
            key = SenderKey.of(record, file)
            if key not in self.senders and len(self.senders) >= _MOST_SENDERS:
                key = SenderKey(file, "all others")
            (self.senders.get(key) or self.senders.setdefault(key, Sender(*key))).add(record, grid)
        if self.kept.count % _FRAMES_BETWEEN_TRIMS == 0:
            for rank, sender in enumerate(self.busiest_first()):
                sender.trim(rank)


def gather(files: Sequence[Path], progress: bool = False) -> Totals:
    totals = Totals([str(file) for file in files])
    for _ in convert_records(files, totals.add, progress):
        pass
    return totals
