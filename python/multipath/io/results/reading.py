"""Reads JSON Lines results, also those that a crash or a power cut has left."""

import io
import json
import re
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TextIO

from ...errors import InputError
from ...records import RECORD_FORMAT, Record
from ...stored import check_format, text_encoding
from ..files import is_being_written
from ..kinds import LONGEST_LINE
from ..recordings.compression import codec_of, unpacked
from ..recordings.sources import PlainFile
from .writer import INTERRUPTED

Warn = Callable[[str], object]

_OPENING = '{"format"'  # of every record
# A power cut leaves NUL bytes for what had not reached the disk, and `cat` joins a cut line to the next.
_BREAK = re.compile(r'\0+|(?=\{"format")')


def _open_bytes(path: Path, warn: Warn) -> BinaryIO:
    if not path.is_file():
        return path.open("rb")
    try:
        source, notes = unpacked(PlainFile.at(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for note in notes:
        warn(f"{path} is damaged: {note.removeprefix('warning: ')}.")
    return source.open()


@contextmanager
def _opened(path: Path, warn: Warn) -> Iterator[TextIO]:
    try:
        with _open_bytes(path, warn) as raw:
            start = raw.peek(8)[:8]  # type: ignore[attr-defined]
            if codec := codec_of(start):
                raise InputError(
                    f"{path} is a pipe of {codec} data; give the file itself, or unpack it first"
                )
            with io.TextIOWrapper(raw, text_encoding(start) if any(start[2:]) else "utf-8") as text:
                yield text
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"{path} is not JSON Lines text") from None


def _salvage(line: str, is_last: bool, follows_zeros: bool) -> list[Any] | None:
    """What is whole in a line that a crash has damaged. None if no crash explains the line."""
    was_cut = is_last and line.count("{") > line.count("}")
    if not follows_zeros and not _OPENING.startswith(line.partition("\0")[0][: len(_OPENING)]):
        return None
    whole = []
    for piece in (pieces := list(filter(None, _BREAK.split(line)))):
        try:
            whole.append(json.loads(piece if piece.startswith(_OPENING) else ""))
        except (ValueError, RecursionError):
            continue
    return whole if was_cut or follows_zeros or "\0" in line or (whole and len(pieces) > 1) else None


def _values(text: TextIO, path: Path, warn: Warn) -> Iterator[tuple[int, Any]]:
    """Each JSON value, with the number of its line."""
    number, follows_zeros, first_damaged = 1, False, 0
    while line := text.readline(LONGEST_LINE):
        try:
            values = [json.loads(line)]
        except (ValueError, RecursionError) as error:
            is_last = not line.endswith("\n") and len(line) < LONGEST_LINE
            if (saved := [] if line.isspace() else _salvage(line, is_last, follows_zeros)) is None:
                raise InputError(f"{path}, line {number}, is not a JSON record: {error}") from None
            if not first_damaged and not line.isspace():
                first_damaged = number
                how = "has NUL bytes, as after a power cut," if "\0" in line else "is cut short"
                warn(f"{path} {how} in line {number}; only its whole records were read.")
            values = saved
        for value in values:
            yield number, value
        follows_zeros = line.endswith("\0")
        number += line.endswith("\n")


def read_results(path: str | Path, warn: Warn | None = None) -> Generator[Record, None, None]:
    """The records of a JSON Lines file, which may be compressed with gzip, zstd or xz.

    What a crash or a power cut has damaged is left out. `warn` is then called with a sentence that names the
    file, and also if the run that wrote it did not end properly.
    """
    path, warn, told = Path(path), warn or (lambda _: None), False
    with _opened(path, warn) as text:
        for number, record in _values(text, path, warn):
            if not isinstance(record, dict) or not isinstance(record.get("paths"), list):
                raise InputError(f"{path}, line {number}, is not a frame's record")
            if type(version := record.get("format")) is not int or version != RECORD_FORMAT:
                check_format(record, RECORD_FORMAT, f"{path}, line {number},")
            provenance = record.get("provenance")
            if isinstance(provenance, dict) and provenance.get(INTERRUPTED) and not told:
                told = True
                warn(
                    f"{path} is still being written."
                    if is_being_written(path)
                    else f"The run that wrote {path} was interrupted, so later frames are missing from it."
                )
            yield record
