"""Turns records into one array for each field, as .npz and .mat files hold them."""

import math
from array import array
from collections.abc import Sequence

import numpy as np

from ...records import Field, Kind, Record

_NUMERIC = (Kind.NUMBER, Kind.INTEGER, Kind.FLAG, Kind.COMPLEX)


class Columns:
    """Collects the values of these fields. Null becomes NaN, -1, false or an empty text.

    A list of entries, such as `paths`, has columns of its own: ENTRY_NAME for each of its fields, and
    ENTRY_frame for the index of the entry's record. Bytes are joined, and NAME_start says where each begins.
    A group, such as `sender_position`, has the columns ENTRY_NAME with a value for every record.
    A list of complex numbers becomes a row of a matrix, which is left out if no record has such a list.
    """

    def __init__(self, fields: Sequence[Field]) -> None:
        self._count = 0
        self._numbers = [(field, array("d")) for field in fields if field.kind in _NUMERIC]
        self._texts: dict[str, list[str]] = {field.name: [] for field in fields if field.kind is Kind.TEXT}
        self._bytes = {field.name: (bytearray(), array("q")) for field in fields if field.kind is Kind.BYTES}
        self._rows = {
            field.name: (array("d"), array("q")) for field in fields if field.kind is Kind.COMPLEXES
        }
        self._lists = [
            (field, Columns(field.fields), array("q")) for field in fields if field.kind is Kind.ENTRIES
        ]
        self._groups = [(field, Columns(field.fields)) for field in fields if field.kind is Kind.GROUP]

    def add(self, values: Record) -> None:
        """Takes a record as JSON holds it, with bytes in hexadecimal."""
        for field, numbers in self._numbers:
            value = values.get(field.name)
            if field.kind is Kind.COMPLEX:
                numbers.extend(math.nan if part is None else part for part in value or (None, None))
            else:
                numbers.append(math.nan if value is None else value)
        for name, texts in self._texts.items():
            texts.append(values.get(name) or "")
        for name, (joined, starts) in self._bytes.items():
            starts.append(len(joined))
            joined += bytes.fromhex(values.get(name) or "")
        for name, (parts, lengths) in self._rows.items():
            row = values.get(name) or ()
            parts.extend(math.nan if part is None else part for pair in row for part in pair)
            lengths.append(len(row))
        for field, entries, frames in self._lists:
            for entry in values.get(field.name) or ():
                entries.add(entry)
                frames.append(self._count)
        for field, group in self._groups:
            group.add(values.get(field.name) or {})
        self._count += 1

    def arrays(self) -> dict[str, np.ndarray]:
        arrays = {field.name: _typed(field.kind, np.array(numbers)) for field, numbers in self._numbers}
        arrays |= {name: np.array(texts, str) for name, texts in self._texts.items()}
        for name, (joined, starts) in self._bytes.items():
            if joined:
                arrays |= {name: np.frombuffer(joined, np.uint8), f"{name}_start": np.array(starts)}
        for name, (parts, lengths) in self._rows.items():
            if parts:
                filled = np.arange(max(lengths)) < np.array(lengths)[:, None]
                arrays[name] = np.full(filled.shape, math.nan, complex)
                arrays[name][filled] = np.array(parts).view(complex)
        for field, entries, frames in self._lists:
            columns = {"frame": np.array(frames), **entries.arrays()}
            arrays |= {f"{field.entry}_{name}": column for name, column in columns.items()}
        for field, group in self._groups:
            arrays |= {f"{field.entry}_{name}": column for name, column in group.arrays().items()}
        return arrays


def _typed(kind: Kind, column: np.ndarray) -> np.ndarray:
    if kind is Kind.FLAG:
        return column == 1
    if kind is Kind.INTEGER:
        return np.nan_to_num(column, nan=-1).astype(np.int64)
    return column.view(complex) if kind is Kind.COMPLEX else column
