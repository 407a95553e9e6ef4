"""Reads results as a stream of checked frames."""

import math
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from tqdm import tqdm

from ..errors import InputError, check_number
from ..estimation.grid import OfdmGrid
from ..io.results import read_results
from ..phy.mac import check_address
from ..records import Record
from .channel import LARGEST, FrameChannel

# Results are the name of a JSON Lines file, several such names, or records.
Results = str | PathLike | Iterable[str | PathLike] | Iterable[Record]
NO_ADDRESS = "no address"
_OTHER_FORMATS = (".csv", ".npz", ".mat", ".pcap", ".sigmf-meta")
_MOST_NAMED = 5
T = TypeVar("T")


def number(value: Any) -> float:
    """Returns a record's value as a float, or NaN if it is not known."""
    if value is not None and (isinstance(value, str) or not abs(value) < LARGEST):
        raise ValueError(f"{value!r} is not a usable number")
    return math.nan if value is None else float(value)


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


def progress_bar(total: int | None, unit: str, shown: bool) -> tqdm:
    """It appears only on a terminal, and only after a second."""
    return tqdm(total=total, unit=f" {unit}", delay=1, leave=False, disable=None if shown else True)


def _line_count(files: Sequence[Path]) -> int | None:
    """Returns None if that would use up a pipe."""
    if not all(file.is_file() for file in files):
        return None
    count = 0
    for path in files:
        with path.open("rb") as file:
            while chunk := file.read(2**20):
                count += chunk.count(b"\n")
    return count


def result_files(names: Iterable[str | PathLike]) -> list[Path]:
    """Refuses a file whose name says that it holds another format."""
    for file in (files := [Path(name) for name in names]):
        if file.suffix.lower() in _OTHER_FORMATS or not file.name:
            raise InputError(
                f"{file}: results are read as JSON Lines; write them with `replay -o NAME.jsonl`"
            )
    return files


def _files_of(results: Any) -> list[Path] | None:
    """Returns None if the results are records."""
    names = [results] if isinstance(results, str | PathLike) else results
    if not isinstance(names, Sequence) or not all(isinstance(name, str | PathLike) for name in names):
        return None
    return result_files(names)


def convert_records(
    results: Results, convert: Callable[[Record, str, OfdmGrid], T], progress: bool = False
) -> Iterator[T]:
    """Yields convert(record, file, grid) for each record, and names the record on which it fails."""
    files, shown = _files_of(results), progress and sys.stderr.isatty()
    sources: list = [("", results)] if files is None else [(str(file), read_results(file)) for file in files]
    total = _line_count(files) if shown and files else None
    with progress_bar(total, "records", shown) as bar:
        for file, records in sources:
            grid = OfdmGrid()
            for count, record in enumerate(records, 1):
                try:
                    if "provenance" in record:
                        grid = _grid_of(record["provenance"])
                    converted = convert(record, file, grid)
                except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
                    detail = f"it lacks {error}" if isinstance(error, KeyError) else error
                    raise InputError(f"{file}{file and ': '}record {count} is broken: {detail}") from None
                bar.update()
                yield converted


class SenderKey(NamedTuple):
    """A transmitter in one recording. Time begins anew in each recording."""

    source: str
    transmitter: str

    @classmethod
    def of(cls, record: Record, file: str) -> "SenderKey":
        return cls(str(record.get("source", file)), str(record.get("transmitter") or NO_ADDRESS))


class Frame(NamedTuple):
    """What the analysis needs of a record, under the record's names. An unknown number is NaN."""

    sender: SenderKey
    channel: FrameChannel | None
    time_s: float
    utc: float
    center_freq_hz: float
    mcs: float
    length: float
    sequence: float
    snr_db: float
    power_dbfs: float
    cfo_hz: float
    distance_m: float
    closing_speed_mps: float

    @classmethod
    def of(cls, record: Record, file: str, grid: OfdmGrid) -> "Frame":
        values = (number(record.get(name)) for name in cls._fields[3:])
        time = number(float(record["time_s"]))
        return cls(SenderKey.of(record, file), FrameChannel.of(record, grid), time, *values)


def read_frames(results: Results, transmitter: str | None = None, progress: bool = False) -> Iterator[Frame]:
    """Yields the frames with a good FCS, of one transmitter or of all."""
    wanted = None if transmitter in (None, "") else check_address(str(transmitter))

    def convert(record: Record, file: str, grid: OfdmGrid) -> Frame | None:
        if record.get("fcs_ok") is False or wanted not in (None, record.get("transmitter")):
            return None
        return Frame.of(record, file, grid)

    return filter(None, convert_records(results, convert, progress))


class Drive:
    """The frames with paths of one sender, which is the busiest of those that `transmitter` allows.

    A file is read again for each iteration, so memory does not grow with its length.
    """

    def __init__(self, results: Results, transmitter: str | None = None, progress: bool = False) -> None:
        files = _files_of(results)
        if pipe := next((file for file in files or () if file.is_fifo() or file.is_char_device()), None):
            raise InputError(f"{pipe} is not a file, and these results must be read more than once")
        self._results: Any = files or list(results)  # type: ignore[arg-type]
        self._progress = progress
        self.name = ", ".join(map(str, files)) if files else "the records"
        counts = Counter(each.sender for each in read_frames(self._results, None, progress) if each.channel)
        ranked = [sender for sender, _ in counts.most_common()]
        if not ranked:
            raise InputError(f"there is no frame with paths in {self.name}")
        wanted = check_address(transmitter) if transmitter else None
        allowed = [sender for sender in ranked if wanted in (None, sender.transmitter)]
        if not allowed:
            busiest = ", ".join(ascii(sender.transmitter) for sender in ranked[:_MOST_NAMED])
            raise InputError(f"{wanted} has no frame with paths in {self.name}; the busiest are {busiest}")
        self.sender, self.count, self._rivals = allowed[0], counts[allowed[0]], len(allowed) - 1

    def __iter__(self) -> Iterator[Frame]:
        frames = read_frames(self._results, None, self._progress)
        return (frame for frame in frames if frame.sender == self.sender and frame.channel)

    def choice(self) -> str | None:
        """Returns a notice if there were several senders to choose from."""
        if not self._rivals:
            return None
        return (
            f"{self._rivals + 1} senders have paths; using the busiest, {self.sender.transmitter!a} in "
            f"{self.sender.source!a}"
        )
