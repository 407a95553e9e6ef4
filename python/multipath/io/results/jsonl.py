"""JSON Lines: a record a line. The provenance is in the first record, and wherever it changes."""

import io
import json
from collections.abc import Iterator
from pathlib import Path

from ...errors import InputError
from ...kernels import kernels
from ...records import ARRAY_FIELDS, FRAME_FIELDS, RECORD_FORMAT, Record
from ...stored import check_format, text_encoding
from .writer import Writer

_LONGEST_LINE = 2**22
_LEFT_OUT = (*ARRAY_FIELDS, *(field.name for field in FRAME_FIELDS if not field.stored))


class JsonLinesWriter(Writer):
    def encode(self, record: Record, with_provenance: bool) -> bytes:
        record = record.copy()
        for name in _LEFT_OUT:
            record.pop(name, None)
        psdu = record.pop("psdu", None)
        if psdu is not None and self.options.with_psdu:
            record["psdu"] = psdu if isinstance(psdu, str) else bytes(psdu).hex()
        if with_provenance:
            record["provenance"] = self.options.provenance
        return kernels.to_json(record) + b"\n"


def _parse(line: str, name: str) -> Record:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not a JSON record: {error}") from None
    if not isinstance(record, dict) or not isinstance(record.get("paths"), list):
        raise InputError(f"{name} is not a frame's record")
    check_format(record, RECORD_FORMAT, name)
    return record


def read_results(path: str | Path) -> Iterator[Record]:
    """The records of a JSON Lines file. A last line that a crash cut short is left out."""
    try:
        with open(path, "rb") as raw, io.TextIOWrapper(raw, text_encoding(raw.peek(4))) as text:
            for number, line in enumerate(iter(lambda: text.readline(_LONGEST_LINE), ""), 1):
                try:
                    if line.strip():
                        yield _parse(line, f"{path}, line {number},")
                except InputError:
                    unfinished = line.count("{") > line.count("}") and not line.endswith("\n")
                    if not (unfinished and '{"format"'.startswith(line[:9]) and not text.read(1)):
                        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"{path} is not JSON Lines text") from None
