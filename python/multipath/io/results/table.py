"""CSV: a row for each path, and one with empty path columns for a frame that has none."""

import csv
import io
import json
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any

from ...kernels import kernels
from ...records import LIST_FIELDS, STORED_FIELDS, Field, Kind, Record
from ..kinds import CSV
from .writer import Provenance, Writer


def spreadsheet_text(value: Any) -> Any:
    # A spreadsheet would run text that starts like a formula.
    return f"'{value}" if str(value).lstrip(" ").startswith(tuple("=+-@\t\r\n")) else value


def _json(value: Any) -> str:
    return kernels.to_json(value).decode()


# Numbers need no conversion.
_CONVERSIONS: dict[Kind, Callable[[Any], Any]] = {
    Kind.FLAG: lambda value: "true" if value else "false",
    Kind.TEXT: spreadsheet_text,
    Kind.BYTES: lambda value: bytes(value).hex(),
    Kind.ENTRIES: _json,
    Kind.COMPLEXES: _json,
}


class _Columns:
    """The columns of some fields: one for each, two for a complex number, and several for a group."""

    def __init__(self, fields: Sequence[Field]) -> None:
        self.header: list[str] = []
        self._names: list[str] = []  # of each column's field
        self._conversions: list[tuple[int, Callable[[Any], Any]]] = []
        for field in fields:
            parts = {field.name: _CONVERSIONS.get(field.kind)}
            if field.kind is Kind.COMPLEX:
                parts = {f"{field.name}_re": itemgetter(0), f"{field.name}_im": itemgetter(1)}
            elif field.kind is Kind.GROUP:
                parts = {f"{field.entry}_{part.name}": itemgetter(part.name) for part in field.fields}
            for column, convert in parts.items():
                if convert:
                    self._conversions.append((len(self.header), convert))
                self.header.append(column)
                self._names.append(field.name)

    def cells(self, values: Record) -> list[Any]:
        cells = list(map(values.get, self._names))
        for index, convert in self._conversions:
            if cells[index] is not None:
                cells[index] = convert(cells[index])
        return cells


_FIELDS = [field for field in STORED_FIELDS if field.kind not in (Kind.MATRIX, Kind.INTEGERS)]
_SPLIT = [field.name for field in _FIELDS].index("paths")
_BEFORE, _PATH, _AFTER = map(_Columns, (_FIELDS[:_SPLIT], _FIELDS[_SPLIT].fields, _FIELDS[_SPLIT + 1 :]))


def _lines(rows: list[list[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode(errors="backslashreplace")


class CsvWriter(Writer):
    """Only paths make rows. Any other list is one cell of JSON, in the frame's first row."""

    kind = CSV

    def preamble(self) -> bytes:
        return _lines([[*_BEFORE.header, "path", *_PATH.header, *_AFTER.header, "provenance"]])

    def encode(self, record: Record, provenance: Provenance | None) -> bytes:
        if not self.options.with_psdu:
            record = record | {"psdu": None}
        before, stated = _BEFORE.cells(record), provenance and json.dumps(provenance)
        paths = [[index, *_PATH.cells(path)] for index, path in enumerate(record["paths"])]
        first, *others = paths or [[None, *_PATH.cells({})]]
        after = _AFTER.cells(record | dict.fromkeys(LIST_FIELDS))
        rows = [[*before, *path, *after, None] for path in others]
        return _lines([[*before, *first, *_AFTER.cells(record), stated], *rows])
