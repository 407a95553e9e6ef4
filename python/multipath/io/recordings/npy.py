"""NumPy arrays: complex, with any channels along the shorter axis, or real with I and Q along it."""

import io
from tokenize import TokenError
from typing import BinaryIO, NamedTuple

import numpy as np

from ...errors import InputError
from .describe import Recording, Segment, size_note
from .formats import FORMATS, SampleFormat
from .sources import Interleaved, Source, StoredColumns

MAGIC = b"\x93NUMPY"
_MOST_CHANNELS = 64
_MOST_HEADER_BYTES = 2**14


class _Array(NamedTuple):
    """start: of its numbers, in the file. planar: its columns lie one after the other."""

    start: int
    samples: int
    columns: int
    dtype: np.dtype
    planar: bool

    @property
    def size(self) -> int:
        return self.samples * self.columns * self.dtype.itemsize

    @property
    def format(self) -> SampleFormat:
        if self.dtype.kind == "c":
            return SampleFormat("f", self.dtype.itemsize // 2, self.dtype.byteorder == ">")
        return SampleFormat.of(self.dtype)


def _array_at(file: BinaryIO, position: int) -> _Array | None:
    file.seek(position)
    if not (raw := file.read(_MOST_HEADER_BYTES)).startswith(MAGIC):
        return None
    header = io.BytesIO(raw)
    try:
        first = np.lib.format.read_magic(header) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
        shape, fortran_order, dtype = read(header)
    except (ValueError, TypeError, SyntaxError, TokenError) as error:
        raise InputError(f"its NumPy header is broken: {error}") from None
    samples, columns, *others = [size for size in shape if size != 1] + [1, 1]
    most_columns = _MOST_CHANNELS if dtype.kind == "c" else 2
    if columns > most_columns:
        samples, columns, fortran_order = columns, samples, not fortran_order
    array = _Array(position + header.tell(), samples, columns, dtype, fortran_order and columns > 1)
    if (
        array.format not in FORMATS.values()
        or set(others) - {1}
        or samples < 0
        or not (1 if dtype.kind == "c" else 2) <= columns <= most_columns
    ):
        raise InputError(
            f"it holds {dtype} of shape {shape}; samples must be complex of shape (N,) or (N, channels), "
            "with all channels of equal length, or real of shape (N, 2)"
        )
    return array


def _planar(source: Source, array: _Array, channels: int) -> Recording:
    if (held := source.size - array.start) < array.size:
        raise InputError(f"it lacks its last {array.size - held} bytes, so its columns are of unequal length")
    width, step = 2 * channels // array.columns, array.size // array.columns
    parts = tuple(
        StoredColumns(source, array.start + index * step, array.format.dtype, width)
        for index in range(array.columns)
    )
    joined = Interleaved(parts, array.samples, channels, array.format)
    notes = (f"warning: {held - array.size} bytes after its array are left out",) * (held > array.size)
    return Recording(joined, array.format, (Segment(0, joined.size),), 0.0, channels, notes=notes)


def describe_npy(source: Source) -> Recording:
    with source.open() as file:
        first = _array_at(file, 0)
        assert first
        channels = first.columns if first.dtype.kind == "c" else 1
        if first.planar:
            return _planar(source, first, channels)
        # Calling numpy.save again on an open file adds another array.
        arrays = [first]
        while following := _array_at(file, min(arrays[-1].start + arrays[-1].size, source.size)):
            if following[2:] != first[2:]:
                raise InputError("it holds several arrays of different types or shapes; save each on its own")
            arrays.append(following)
    last = Segment(arrays[-1].start, source.size - arrays[-1].start)
    notes = (f"its {len(arrays)} arrays are read as one run of samples",) * (len(arrays) > 1)
    return Recording(
        source,
        first.format,
        (*(Segment(array.start, array.size) for array in arrays[:-1]), last),
        0.0,
        channels,
        notes=notes + size_note(arrays[-1].size, last.byte_count),
    )
