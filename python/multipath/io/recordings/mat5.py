"""The numeric variables in a MAT-file of level 5, which `save -v6` and `save -v7` write.

The layout is that of MathWorks' "MAT-File Format". SciPy would load a variable whole; this only finds it.
"""

import math
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import BinaryIO

import numpy as np

from ...errors import InputError
from .compression import Compressed, check_expansion
from .sources import Columns, Source, StoredColumns

HEADER_BYTES = 128
MOST_DEPTH = 4  # of structs within structs
_MATRIX, _COMPRESSED = 14, 15
_STRUCT_CLASS, _COMPLEX_FLAG, _LOGICAL_FLAG = 2, 0x800, 0x200
# MATLAB may store numbers in a smaller type than their class.
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6))
_MOST_NAME_BYTES = 2**18  # of all the fields of a struct


@dataclass(frozen=True)
class Variable:
    """sizes: its dimensions in MATLAB's order, without those of one.

    columns: finds its numbers, with the longer axis as rows, and any imaginary parts after the real ones.
    """

    name: str
    sizes: tuple[int, ...]
    dtype: np.dtype
    is_complex: bool
    columns: Callable[[], list[Columns]]

    @property
    def samples(self) -> int:
        return max(self.sizes, default=1)

    @property
    def width(self) -> int:
        return math.prod(self.sizes) // max(self.samples, 1)


def _tag(file: BinaryIO, position: int, order: str) -> tuple[int, int, int, int]:
    """A data element's type, where its data starts, how long that is, and where the next element starts."""
    file.seek(position)
    kind, size = struct.unpack(f"{order}II", file.read(8))
    if kind >> 16:  # up to four bytes of data share the tag
        return kind & 0xFFFF, position + 4, kind >> 16, position + 8
    return kind, position + 8, size, position + 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _data(file: BinaryIO, position: int, order: str) -> tuple[bytes, int]:
    _, start, size, following = _tag(file, position, order)
    file.seek(start)
    return file.read(min(size, _MOST_NAME_BYTES)), following


def _columns(source: Source, position: int, order: str, variable: Variable) -> list[Columns]:
    columns: list[Columns] = []
    with source.open() as file:
        for _ in range(1 + variable.is_complex):
            kind, start, size, position = _tag(file, position, order)
            dtype = np.dtype(order + _TYPES[kind])
            if size != math.prod(variable.sizes) * dtype.itemsize or start + size > source.size:
                raise InputError(
                    f"its variable {variable.name} is cut short, or not of the size that it says"
                )
            if variable.sizes[:1] == (variable.samples,):
                step = variable.samples * dtype.itemsize
                columns += [StoredColumns(source, first, dtype) for first in range(start, start + size, step)]
            else:
                columns.append(StoredColumns(source, start, dtype, variable.width))
    return columns


def _matrix(
    source: Source, file: BinaryIO, position: int, order: str, path: tuple[str, ...]
) -> Iterator[Variable | None]:
    kind, start, size, _ = _tag(file, position, order)
    yield None
    if kind != _MATRIX or not size:
        return
    raw_flags, position = _data(file, start, order)
    (flags,) = struct.unpack_from(f"{order}I", raw_flags)
    array_class = flags & 0xFF
    if array_class not in (*_CLASSES, _STRUCT_CLASS) or flags & _LOGICAL_FLAG:
        return
    dimensions, position = _data(file, position, order)
    name, position = _data(file, position, order)
    path = path or (name.decode("latin-1"),)
    sizes = tuple(size for (size,) in struct.iter_unpack(f"{order}I", dimensions) if size != 1)
    if array_class != _STRUCT_CLASS:
        dtype, is_complex = np.dtype(_CLASSES[array_class]), bool(flags & _COMPLEX_FLAG)
        variable = Variable(".".join(path), sizes, dtype, is_complex, list)
        yield replace(variable, columns=partial(_columns, source, position, order, variable))
    elif not sizes and len(path) <= MOST_DEPTH:
        raw_length, position = _data(file, position, order)
        names, position = _data(file, position, order)
        (length,) = struct.unpack(f"{order}I", raw_length)
        for first in range(0, len(names), length or 1):
            field = names[first : first + length].partition(b"\0")[0].decode("latin-1")
            following = _tag(file, position, order)[3]
            yield from _matrix(source, file, position, order, (*path, field))
            position = following


def variables(source: Source) -> Iterator[Variable | None]:
    """None stands for each element that is looked at, so that the caller can limit the work."""
    order, position, unpacked = "<" if source.read(126, 2) == b"IM" else ">", HEADER_BYTES, 0
    with source.open() as file:
        while position + 8 <= source.size:
            kind, start, size, following = _tag(file, position, order)
            if start + size > source.size:
                raise InputError(
                    f"it is cut short: its last variable lacks {start + size - source.size} bytes"
                )
            if kind == _COMPRESSED:
                inner = Compressed(source, "zlib", start, start + size, 8)
                inner = replace(inner, size=8 + struct.unpack(f"{order}4xI", inner.read(0, 8))[0])
                check_expansion(unpacked := unpacked + inner.size, source.size)
                with inner.open() as inner_file:
                    yield from _matrix(inner, inner_file, 0, order, ())
            else:
                yield from _matrix(source, file, position, order, ())
            position = following
