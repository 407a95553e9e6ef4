"""Reads results as one stream of records, in order of time, and names the record that is broken."""

import math
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from tqdm import tqdm

from ..errors import InputError, check_number
from ..estimation.grid import OfdmGrid
from ..io.recordings.compression import codec_of
from ..io.results import read_results
from ..records import Record

# Results are the name of a JSON Lines file, several such names, or records.
Results = str | PathLike | Iterable[str | PathLike] | Iterable[Record]
Warn = Callable[[str], object]
_OTHER_FORMATS = (".csv", ".npz", ".mat", ".pcap", ".sigmf-meta")
_RECORDS_PER_UPDATE = 256  # of the progress bar, which takes longer than a record
T = TypeVar("T")


def grid_of(provenance: Any) -> OfdmGrid:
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


def label_of(provenance: Any) -> str:
    return str(provenance.get("label") or "") if isinstance(provenance, dict) else ""


def progress_bar(total: int | None, unit: str, shown: bool) -> tqdm:
    """It appears only on a terminal, and only after a second."""
    return tqdm(total=total, unit=f" {unit}", delay=1, leave=False, disable=None if shown else True)


def _line_count(files: Sequence[Path]) -> int | None:
    """Returns None if that would use up a pipe, or need the files unpacked."""
    count = 0
    for path in files:
        if not path.is_file():
            return None
        with suppress(OSError), path.open("rb") as file:
            if codec_of(file.peek(8)[:8]):
                return None
            while chunk := file.read(2**20):
                count += chunk.count(b"\n")
    return count


def result_files(names: Iterable[str | PathLike]) -> list[Path]:
    """Refuses a file whose name says that it holds another format, and takes none twice."""
    files: dict[Path, Path] = {}
    for file in map(Path, names):
        if file.suffix.lower() in _OTHER_FORMATS or not file.name:
            raise InputError(
                f"{file}: results are read as JSON Lines; write them with `replay -o NAME.jsonl`"
            )
        files.setdefault(file.resolve(), file)
    return list(files.values())


def files_of(results: Any) -> list[Path] | None:
    """Returns None if the results are records."""
    names = [results] if isinstance(results, str | PathLike) else results
    if not isinstance(names, Sequence) or not all(isinstance(name, str | PathLike) for name in names):
        return None
    return result_files(names)


def _in_order(files: list[Path]) -> list[Path]:
    """Those of one label come together, and by their first `utc` if all have one."""
    if len(files) < 2 or not all(file.is_file() for file in files):
        return files
    labels: dict[str, list[tuple[float, Path]]] = {}
    for file in files:
        with closing(read_results(file)) as records:
            first = next(records, {"utc": -math.inf})
        utc = first.get("utc")
        labels.setdefault(label_of(first.get("provenance")), []).append(
            (utc if isinstance(utc, int | float) else math.nan, file)
        )
    for dated in labels.values():
        if not any(math.isnan(utc) for utc, _ in dated):
            dated.sort(key=lambda pair: pair[0])
    return [file for dated in labels.values() for _, file in dated]


def convert_records(
    results: Results,
    convert: Callable[[Record, str, bool], T],
    progress: bool = False,
    warn: Warn = warnings.warn,
) -> Iterator[T]:
    """Yields convert(record, file, is_first) for each record. warn: is told of files that are not whole."""
    files, shown = files_of(results), progress and sys.stderr.isatty()
    sources: list = [("", results)]
    if files is not None:
        sources = [(str(file), read_results(file, warn)) for file in _in_order(files)]
    with progress_bar(_line_count(files) if shown and files else None, "records", shown) as bar:
        for file, records in sources:
            for count, record in enumerate(records, 1):
                try:
                    converted = convert(record, file, count == 1)
                except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
                    detail = f"it lacks {error}" if isinstance(error, KeyError) else error
                    raise InputError(f"{file}{file and ': '}record {count} is broken: {detail}") from None
                if not count % _RECORDS_PER_UPDATE:
                    bar.update(_RECORDS_PER_UPDATE)
                yield converted
