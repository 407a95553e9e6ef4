"""The numeric variables in a MAT-file of version 7.3, which is HDF5 behind a header of 512 bytes."""

import itertools
import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...errors import InputError
from .compression import check_expansion
from .mat5 import MOST_DEPTH, Variable
from .sources import Columns, PlainFile, Source

_MOST_CHUNK_BYTES = 2**26  # HDF5 unpacks a chunk whole; MATLAB's have 64 KiB
_DEFLATE, _SHUFFLE, _CHECKSUM = 1, 2, 3  # HDF5's numbers for its filters


@contextmanager
def _opened(source: PlainFile) -> Iterator[Any]:
    try:
        import h5py
    except ImportError:
        raise InputError("reading MATLAB's v7.3 needs the h5py package (apt install python3-h5py)") from None
    try:
        with h5py.File(source.path, "r", locking=False, rdcc_nbytes=_MOST_CHUNK_BYTES) as file:
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, zlib.error) as error:
        raise InputError(f"its HDF5 data is broken: {error}") from None


@dataclass(frozen=True)
class _Dataset:
    source: PlainFile
    name: str
    sequential = False

    def rows(self, edges: range) -> Iterator[np.ndarray]:
        with _opened(self.source) as file:
            dataset = file[self.name]
            # HDF5 lists the dimensions in reverse, and the longest of MATLAB's first ones counts the samples.
            axis = max(reversed(range(dataset.ndim)), key=dataset.shape.__getitem__)
            for first in edges:
                part = dataset[(slice(None),) * axis + (slice(first, min(first + edges.step, edges.stop)),)]
                part = np.moveaxis(part, axis, 0).reshape(part.shape[axis], -1)
                yield np.hstack([part["real"], part["imag"]]) if part.dtype.names else part


def _check_chunks(dataset: Any, filters: list[int]) -> None:
    """HDF5 lets a chunk unpack to any size, whatever the dataset says."""
    size = math.prod(dataset.chunks) * dataset.dtype.itemsize
    if size > _MOST_CHUNK_BYTES:
        raise InputError(f"it is stored in chunks of over {_MOST_CHUNK_BYTES >> 20} MiB, which is the limit")
    corners = itertools.product(*map(range, [0] * dataset.ndim, dataset.shape, dataset.chunks))
    for corner in corners if _DEFLATE in filters else ():
        skipped, packed = dataset.id.read_direct_chunk(corner)
        if not skipped >> filters.index(_DEFLATE) & 1:
            packed = zlib.decompressobj().decompress(packed, 2 * size + 8)
        if not size <= len(packed) <= size + 4:  # with a checksum
            raise InputError("its HDF5 data is broken: a chunk is not of the size that it says")


def _columns(source: PlainFile, name: str) -> list[Columns]:
    with _opened(source) as file:
        dataset = file[name]
        layout = dataset.id.get_create_plist()
        filters = [layout.get_filter(index)[0] for index in range(layout.get_nfilters())]
        if dataset.is_virtual or dataset.external:
            raise InputError(f"the numbers of its variable {name[1:]} lie in another file")
        if [each for each in filters if each not in (_SHUFFLE, _CHECKSUM)] not in ([], [_DEFLATE]):
            raise InputError(f"its variable {name[1:]} has a compression that MATLAB does not write")
        check_expansion(math.prod(dataset.shape) * dataset.dtype.itemsize, source.size)
        if dataset.chunks:
            _check_chunks(dataset, filters)
    return [_Dataset(source, name)]


def _group(source: PlainFile, group: Any, depth: int) -> Iterator[Variable | None]:
    import h5py

    for name in group:
        yield None
        # #refs# holds the contents of cell arrays, and a link could lead to any other file.
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        item = group[name]
        if isinstance(item, h5py.Group):
            if depth < MOST_DEPTH and "MATLAB_sparse" not in item.attrs:
                yield from _group(source, item, depth + 1)
        elif isinstance(item, h5py.Dataset) and item.shape and "MATLAB_empty" not in item.attrs:
            is_complex = item.dtype.names == ("real", "imag")
            dtype = item.dtype["real"] if is_complex else item.dtype
            if dtype.kind in "fiu" and "MATLAB_int_decode" not in item.attrs:  # which marks text and logicals
                sizes = tuple(size for size in reversed(item.shape) if size != 1)
                label = item.name[1:].replace("/", ".")
                yield Variable(label, sizes, dtype, is_complex, partial(_columns, source, item.name))


def variables(source: Source) -> Iterator[Variable | None]:
    """None stands for each element that is looked at, so that the caller can limit the work."""
    if not isinstance(source, PlainFile):
        raise InputError("it is a compressed MAT-file of version 7.3; unpack it first")
    with _opened(source) as file:
        yield from _group(source, file, 0)
