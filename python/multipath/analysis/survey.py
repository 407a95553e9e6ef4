"""Reduces results to the numbers of a report, from all their frames. It keeps 60 bytes of each."""

import math
from array import array
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..kernels import kernels
from ..records import Record
from .campaign import Campaign
from .frames import Frame, FrameReader, SenderKey
from .loss import Loss
from .measures import LIKE_RAYLEIGH, RICE_LIMIT_DB
from .path_loss import Heard, PathLoss, fit_heard
from .reading import Warn, convert_records
from .share import ScatterShare
from .windows import statistics_of

Columns = dict[str, np.ndarray]
_FITTED = ("residual_db", "scatter_db")
_SPREADS = ("delay_spread_ns", "doppler_spread_hz")
_FRAME_COLUMNS = (*Heard._fields, "time_s", "lost_together", "lost_apart", "paths", *_FITTED, *_SPREADS)
_WINDOW_COLUMNS = ("sender", *_SPREADS, "rice_factor_db", "like_rayleigh")
_FAILURE_COLUMNS = ("campaign", "time_s", "snr_db", *_SPREADS)
_NO_SPREADS = (math.nan, math.nan)


class Sender:
    """An address in the runs of one label. frames: those with a good FCS."""

    __slots__ = ("campaign", "frames", "key", "loss", "number", "scatter")

    def __init__(self, key: SenderKey, number: int, campaign: Campaign, loss: Loss) -> None:
        self.key, self.number, self.campaign, self.loss = key, number, campaign, loss
        self.frames, self.scatter = 0, ScatterShare()


class Delivery(NamedTuple):
    """In each bin, the frames that arrived and those that were lost."""

    heard: np.ndarray
    lost: np.ndarray

    @property
    def lost_percent(self) -> np.ndarray:
        sent = self.heard + self.lost
        return 100 * self.lost / np.where(sent >= 1, sent, np.nan)


def _columns(values: array, names: Sequence[str], numbers: Sequence[int]) -> Columns:
    """The rows of these senders, one sender after another."""
    table = np.frombuffer(values, np.float32).reshape(-1, len(names))
    rows = np.flatnonzero(np.isin(table[:, 0], numbers))
    rows = rows[np.argsort(table[rows, 0], kind="stable")]
    return {name: table[rows, index] for index, name in enumerate(names)}


class Group:
    """Some senders, described together. In `frames`, time_s counts from the survey's `start_s`."""

    def __init__(
        self, name: str, senders: Sequence[Sender], frames: Columns, windows: Columns, start_s: float
    ) -> None:
        self.name, self.senders, self.frames, self.windows, self.start_s = (
            name,
            senders,
            frames,
            windows,
            start_s,
        )
        self.count = len(frames["sender"])

    def split(self) -> Iterator["Group"]:
        """A group for each sender."""

        def own(columns: Columns, number: int) -> Columns:
            rows = slice(*np.searchsorted(columns["sender"], np.array([number, number + 1], np.float32)))
            return {name: values[rows] for name, values in columns.items()}

        for each in self.senders:
            tables = own(self.frames, each.number), own(self.windows, each.number)
            yield Group(each.key.transmitter, [each], *tables, self.start_s)

    @property
    def times(self) -> np.ndarray:
        return self.start_s + self.frames["time_s"].astype(float)

    @cached_property
    def _lost(self) -> np.ndarray:
        """How many were lost before each frame, or NaN where that is not known of its sender."""
        counts = np.full(max((each.number for each in self.senders), default=0) + 1, -1)
        for each in self.senders:
            counts[each.number] = -1 if each.loss.doubt else each.loss.count
        count = counts[self.frames["sender"].astype(int)]
        return np.select(
            [count == 0, count == 1], [self.frames["lost_together"], self.frames["lost_apart"]], np.nan
        )

    @property
    def lost_percent(self) -> float:
        """Of the senders whose loss is known, or NaN."""
        lost = self._lost[~np.isnan(self._lost)].astype(float)
        return float(100 * lost.sum() / (lost.sum() + len(lost))) if len(lost) else math.nan

    def delivery(self, values: np.ndarray, edges: np.ndarray) -> Delivery:
        """values: each frame's time or distance. Lost frames are spread evenly between their neighbours'."""
        heard = np.histogram(values[~np.isnan(self._lost + values)], edges)[0]
        gaps = np.flatnonzero((self._lost > 0) & ~np.isnan(values + np.roll(values, 1)))
        low, high = np.sort([values[gaps - 1], values[gaps]], axis=0).astype(float)
        width, lost = np.maximum(high - low, 1e-9), self._lost[gaps].astype(float)
        return Delivery(heard, np.diff([lost @ np.clip((edge - low) / width, 0, 1) for edge in edges]))

    def path_loss(self) -> PathLoss:
        """Raises InputError if there is none."""
        names = {each.number: each.key.transmitter for each in self.senders}
        return fit_heard(Heard(*(self.frames[name] for name in Heard._fields)), names)

    def rice_factors(self) -> np.ndarray:
        """Of the windows with enough frames. One that cannot be told from Rayleigh fading has the lowest."""
        values = np.where(self.windows["like_rayleigh"] == 1, -RICE_LIMIT_DB, self.windows["rice_factor_db"])
        return values[~np.isnan(values)]


class Survey:
    """notes: what is wrong with the files. also: is given each record too, with the reader and its time."""

    def __init__(
        self,
        files: Sequence[Path],
        window: float = 1.0,
        progress: bool = False,
        warn: Warn = lambda _: None,
        also: Callable[[Record, FrameReader, float], None] | None = None,
    ) -> None:
        self.files, self.window, self._also = files, window, also
        self.names = list(map(str, files))
        self.campaigns: dict[str, Campaign] = {}
        self.senders: dict[SenderKey, Sender] = {}
        self.notes: list[str] = []
        self.start_s = math.nan
        self._reader, self._frames, self._windows, self._failures = (
            FrameReader(),
            array("f"),
            array("f"),
            array("f"),
        )

        def note(text: str) -> None:
            self.notes.append(text)
            warn(text)

        for row in statistics_of(filter(None, convert_records(files, self._add, progress, note)), window):
            number = self.senders[SenderKey(row.label, row.transmitter)].number
            like_rayleigh = row.reasons.get("rice_factor_db") == LIKE_RAYLEIGH
            self._windows.extend(
                (number, row.delay_spread_ns, row.doppler_spread_hz, row.rice_factor_db, like_rayleigh)
            )

    def _add(self, record: Record, file: str, is_first: bool) -> Frame | None:
        reader = self._reader
        time = reader.follow(record, file, is_first)
        self.start_s = self.start_s if self.campaigns else time
        if not (campaign := self.campaigns.get(reader.label)):
            campaign = self.campaigns[reader.label] = Campaign(reader.label, len(self.campaigns))
        campaign.add(record)
        if self._also:
            self._also(record, reader, time)
        frame = reader.frame(record)
        spreads = frame.channel.spreads if frame.channel else _NO_SPREADS
        if not frame.sender.fcs_ok:
            snr_db = frame.snr_db if frame.channel else math.nan
            self._failures.extend((campaign.number, time - self.start_s, snr_db, *spreads))
            return None
        if not (sender := self.senders.get(frame.sender)):
            sender = self.senders[frame.sender] = Sender(
                frame.sender, len(self.senders), campaign, frame.loss
            )
        sender.frames += 1
        sender.scatter.add(record)
        self._frames.extend(
            (sender.number, frame.distance_m, frame.power_dbfs, frame.snr_db, frame.mcs, frame.clipped)
        )
        self._frames.extend((time - self.start_s, *frame.lost, len(record["paths"])))
        self._frames.extend(kernels.numbers_of(record, _FITTED) + spreads)
        return frame

    def busiest_first(self) -> list[Sender]:
        return sorted(self.senders.values(), key=lambda sender: -sender.frames)

    def group(self, name: str, senders: Sequence[Sender]) -> Group:
        numbers = [each.number for each in senders]
        frames = _columns(self._frames, _FRAME_COLUMNS, numbers)
        return Group(name, senders, frames, _columns(self._windows, _WINDOW_COLUMNS, numbers), self.start_s)

    def site(self, campaign: Campaign) -> Group:
        """All senders of one label."""
        senders = [each for each in self.senders.values() if each.campaign is campaign]
        return self.group(
            campaign.label or ("no label" if len(self.campaigns) > 1 else "all senders"), senders
        )

    def failures(self, campaign: Campaign) -> Columns:
        """The frames with a wrong FCS. Those without paths have only their time."""
        columns = _columns(self._failures, _FAILURE_COLUMNS, [campaign.number])
        return columns | {"time_s": self.start_s + columns["time_s"].astype(float)}
