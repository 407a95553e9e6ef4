"""CSV: a row for each path, and one with empty path columns for a frame that has none."""

import csv
import io
import json
from collections.abc import Sequence
from typing import Any

from ...kernels import kernels
from ...records import LIST_FIELDS, STORED_FIELDS, Field, Kind, Record
from .writer import Writer

_FIELDS = [field for field in STORED_FIELDS if field.kind not in (Kind.MATRIX, Kind.INTEGERS)]
_SPLIT = [field.name for field in _FIELDS].index("paths")
_BEFORE_PATHS, _PATHS, _AFTER_PATHS = _FIELDS[:_SPLIT], _FIELDS[_SPLIT], _FIELDS[_SPLIT + 1 :]


def _header(fields: Sequence[Field]) -> list[str]:
    return [
        field.name + part
        for field in fields
        for part in (("_re", "_im") if field.kind is Kind.COMPLEX else ("",))
    ]


def _cells(fields: Sequence[Field], values: Record) -> list[Any]:
    cells: list[Any] = []
    for field in fields:
        value = values.get(field.name)
        if field.kind is Kind.COMPLEX:
            cells += value or (None, None)
        elif value is None or field.kind is Kind.NUMBER:
            cells.append(value)
        else:
            cells.append(_cell(field.kind, value))
    return cells


def _cell(kind: Kind, value: Any) -> Any:
    if kind is Kind.BYTES:
        return bytes(value).hex()
    if kind is Kind.ENTRIES:
        return kernels.to_json(value).decode()
    if isinstance(value, bool):
        return "true" if value else "false"
    # A spreadsheet would run text that starts like a formula.
    return (
        f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r\n")) else value
    )


def _lines(rows: list[list[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode(errors="backslashreplace")


class CsvWriter(Writer):
    """Only paths make rows. Any other list of entries is one cell of JSON, in the frame's first row."""

    def preamble(self) -> bytes:
        path = [_PATHS.entry, *_header(_PATHS.fields)]
        return _lines([[*_header(_BEFORE_PATHS), *path, *_header(_AFTER_PATHS), "provenance"]])

    def encode(self, record: Record, with_provenance: bool) -> bytes:
        if not self.options.with_psdu:
            record = record | {"psdu": None}
        before, after = _cells(_BEFORE_PATHS, record), _cells(_AFTER_PATHS, record)
        paths = [[index, *_cells(_PATHS.fields, path)] for index, path in enumerate(record["paths"])]
        paths = paths or [[None, *_cells(_PATHS.fields, {})]]
        rows = [
            [*before, *paths[0], *after, json.dumps(self.options.provenance) if with_provenance else None]
        ]
        after = _cells(_AFTER_PATHS, record | dict.fromkeys(LIST_FIELDS))
        return _lines(rows + [[*before, *path, *after, None] for path in paths[1:]])
