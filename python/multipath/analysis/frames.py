"""Turns records into checked frames, and follows their senders from one file into the next."""

import math
import warnings
from collections import Counter, OrderedDict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

from ..errors import InputError
from ..estimation.grid import OfdmGrid
from ..kernels import kernels
from ..phy.mac import check_address
from ..phy.rates import frame_rows
from ..records import Record
from .loss import Loss
from .reading import Results, Warn, convert_records, files_of, grid_of, label_of

# The channel that a record's paths and scatter make together. statistics/channel.h defines its powers.
Channel: TypeAlias = Any
NO_ADDRESS, UNKNOWN_SENDER = "no address", "unknown"
_MOST_NAMED = 5
# Records of other OFDM systems do not give the frame's length. This is that of 400 bytes at MCS 2.
_USUAL_ROWS = 71
_MOST_DRIFT_S = 1.0  # by which `utc` may part from `time_s` between two frames of one run
_BETWEEN_RUNS_S = 0.1  # on a plot, where the true time between them is not known
_MOST_FOLLOWED = 100_000  # senders, which is ten days of a busy road
STRETCH = 32  # At the usual ten frames a second, so many span the few seconds for which a street stays alike.


@lru_cache(maxsize=8192, typed=True)
def _rows(mcs: Any, length: Any) -> int:
    return _USUAL_ROWS if mcs is None or length is None else frame_rows(mcs, length)


def rows_of(record: Record) -> int:
    return _rows(record.get("mcs"), record.get("length"))


def address_of(record: Record) -> Any:
    return record.get("transmitter") or record.get("probable_transmitter")


def band_of(grid: OfdmGrid) -> Any:
    return kernels.Band(min(grid.subcarriers), grid.span, grid.symbol_time, grid.symbol_period)


class SenderKey(NamedTuple):
    """An address, in all the runs that have one label. Its lost frames count as another sender's."""

    label: str
    transmitter: str
    fcs_ok: bool = True


@dataclass(frozen=True, eq=False)
class Run:
    """Records whose times follow each other. One run may fill several files, and one file hold several runs.

    axis: runs with the same number share a time axis, on which a frame lies at `time_s` plus `offset`.
    shift: the same for an axis that holds all runs of the label, end to end where they have no `utc`.
    """

    axis: int = 0
    offset: float = 0.0
    shift: float = 0.0


class Frame(NamedTuple):
    """What the analysis needs of a record, under the record's names. An unknown number is NaN.

    loss: its sender's, which goes on counting. lost: what Loss.add() returned.
    """

    sender: SenderKey
    source: str
    run: Run
    channel: Channel | None
    loss: Loss
    lost: tuple[int, int]
    time_s: float
    utc: float
    center_freq_hz: float
    mcs: float
    length: float
    sequence: float
    tid: float
    snr_db: float
    power_dbfs: float
    clipped: float
    cfo_hz: float
    distance_m: float
    closing_speed_mps: float


_NUMBERS = Frame._fields[Frame._fields.index("time_s") :]


class FrameReader:
    """Is given all records in order, through follow(). `label` and `grid` are those of the latest."""

    def __init__(self) -> None:
        self.label, self.run = "", Run()
        self._use(OfdmGrid())
        self._senders: OrderedDict[tuple[str, Any, bool], tuple[SenderKey, Loss]] = OrderedDict()
        self._numbers: tuple[float, ...] = ()
        self._file = ""
        self._place: tuple[str, Any] | None = None
        self._time, self._epoch, self._first_epoch = 0.0, math.nan, math.nan

    def _use(self, grid: OfdmGrid) -> None:
        self.grid, self._band = grid, band_of(grid)

    def _begin_run(self, time: float, epoch: float) -> None:
        run, end = self.run, self._time + self.run.shift
        if self._place is None or self._place[0] != self.label:
            self.run, self._first_epoch = Run(run.axis + 1), epoch
        elif (offset := epoch - self._first_epoch) + time >= self._time + run.offset:
            self.run = Run(run.axis, offset, offset + run.shift - run.offset)
        else:
            self.run, self._first_epoch = Run(run.axis + 1, 0.0, end + _BETWEEN_RUNS_S - time), epoch

    def follow(self, record: Record, file: str, is_first: bool) -> float:
        """Returns the record's time on the axis of all runs."""
        if is_first or "provenance" in record:
            # A file without a provenance is the rest of one that was split.
            self.label = label_of(record["provenance"]) if "provenance" in record else self.label
            self._file = file
            self._use(grid_of(record.get("provenance")))
        self._numbers = kernels.numbers_of(record, _NUMBERS)
        time, epoch = self._numbers[0], self._numbers[1] - self._numbers[0]
        if math.isnan(time):
            raise ValueError(f"`time_s` is {record['time_s']!r}")
        place = self.label, record.get("source")
        if place != self._place or time < self._time or abs(epoch - self._epoch) > _MOST_DRIFT_S:
            self._begin_run(time, epoch)
            self._place, self._epoch = place, epoch
        elif not math.isnan(epoch):
            self._epoch = epoch
        self._time = time
        return time + self.run.shift

    def _sender(self, record: Record) -> tuple[SenderKey, Loss]:
        address, fcs_ok = address_of(record), record.get("fcs_ok") is not False
        senders, key = self._senders, (self.label, address, fcs_ok)
        if known := senders.get(key):
            senders.move_to_end(key)
            return known
        if len(senders) >= _MOST_FOLLOWED:
            senders.popitem(last=False)
        name = str(address or (NO_ADDRESS if fcs_ok else UNKNOWN_SENDER))
        return senders.setdefault(key, (SenderKey(self.label, name, fcs_ok), Loss()))

    def frame(self, record: Record) -> Frame:
        """Of the record that was followed last."""
        (sender, loss), numbers, lost = self._sender(record), self._numbers, (0, 0)
        if (sequence := record.get("sequence")) is not None:
            lost = loss.add(int(sequence), record.get("tid"), numbers[0], self.run)
        channel = kernels.channel_of(record, rows_of(record), self._band)
        source = str(record["source"]) if "source" in record else self._file
        return Frame._make((sender, source, self.run, channel, loss, lost, *numbers))


def wanted_address(transmitter: str | None) -> str | None:
    return None if transmitter in (None, "") else check_address(str(transmitter))


def read_frames(
    results: Results,
    transmitter: str | None = None,
    progress: bool = False,
    warn: Warn = warnings.warn,
    failed_frames: bool = False,
) -> Iterator[Frame]:
    """Yields the frames of one transmitter or of all. Those with a wrong FCS come only on request."""
    wanted, reader = wanted_address(transmitter), FrameReader()

    def convert(record: Record, file: str, is_first: bool) -> Frame | None:
        reader.follow(record, file, is_first)
        if (record.get("fcs_ok") is False and not failed_frames) or wanted not in (None, address_of(record)):
            return None
        return reader.frame(record)

    return filter(None, convert_records(results, convert, progress, warn))


def stretches(frames: Iterable[Frame]) -> Iterator[list[Frame]]:
    """Cuts a drive into runs of frames that are short enough to be aligned. The last takes what is left."""
    rest = iter(frames)
    stretch = list(islice(rest, STRETCH))
    while len(following := list(islice(rest, STRETCH))) == STRETCH:
        yield stretch
        stretch = following
    if stretch:
        yield stretch + following


def aligned(frames: Sequence[Frame]) -> list[Channel]:
    """Returns the frames' channels, on the axes of their usual first path. Each frame must have one."""
    return kernels.aligned([frame.channel for frame in frames], [frame.cfo_hz for frame in frames])


class Drive:
    """The frames with paths of one sender, which is the busiest of those that `transmitter` allows.

    A file is read again for each iteration, so memory does not grow with its length.

    across_sources: follow the sender into other recordings, whose times need not follow each other.
    """

    def __init__(
        self,
        results: Results,
        transmitter: str | None = None,
        progress: bool = False,
        across_sources: bool = False,
        warn: Warn = warnings.warn,
    ) -> None:
        files = files_of(results)
        if pipe := next((file for file in files or () if file.is_fifo() or file.is_char_device()), None):
            raise InputError(f"{pipe} is not a file, and these results must be read more than once")
        self._results: Any = files or list(results)  # type: ignore[arg-type]
        self._progress, self._across_sources = progress, across_sources
        self.name = ", ".join(map(str, files)) if files else "the records"
        frames = read_frames(self._results, None, progress, warn)
        counts = Counter(self._key_of(frame) for frame in frames if frame.channel)
        ranked = [key for key, _ in counts.most_common()]
        if not ranked:
            raise InputError(f"there is no frame with paths in {self.name}")
        wanted = wanted_address(transmitter)
        allowed = [key for key in ranked if wanted in (None, key[0])]
        if not allowed:
            busiest = ", ".join(ascii(address) for address, _ in ranked[:_MOST_NAMED])
            raise InputError(f"{wanted} has no frame with paths in {self.name}; the busiest are {busiest}")
        self._key, self.count, self._rivals = allowed[0], counts[allowed[0]], len(allowed) - 1
        self.transmitter = self._key[0]

    def _key_of(self, frame: Frame) -> tuple[str, str]:
        return frame.sender.transmitter, "" if self._across_sources else frame.source

    def __iter__(self) -> Iterator[Frame]:
        frames = read_frames(self._results, None, self._progress, lambda _: None)
        return (frame for frame in frames if frame.channel and self._key_of(frame) == self._key)

    def choice(self) -> str | None:
        """Returns a notice if there were several senders to choose from."""
        if not self._rivals:
            return None
        where = f" in {self._key[1]!a}" if self._key[1] else ""
        return f"{self._rivals + 1} senders have paths; using the busiest, {self.transmitter!a}{where}"
