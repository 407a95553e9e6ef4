"""NumPy arrays: complex, with any channels in columns, or real with I and Q in two columns."""

from pathlib import Path
from tokenize import TokenError

import numpy as np

from ...errors import InputError
from .describe import Recording, Segment
from .formats import FORMATS, SampleFormat

MAGIC = b"\x93NUMPY"
_MOST_CHANNELS = 64


def describe_npy(name: str, path: Path) -> Recording:
    with path.open("rb") as file:
        try:
            first = np.lib.format.read_magic(file) == (1, 0)
            read = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
            shape, fortran_order, dtype = read(file)
        except (ValueError, TypeError, SyntaxError, TokenError) as error:
            raise InputError(f"its NumPy header is broken: {error}") from None
        start = file.tell()
    sizes = [size for size in shape if size != 1] or [1]
    columns = sizes[1] if len(sizes) > 1 else 1
    is_complex = dtype.kind == "c"
    sample_format = (
        SampleFormat("f", dtype.itemsize // 2, dtype.byteorder == ">")
        if is_complex
        else SampleFormat.of(dtype)
    )
    if (
        sample_format not in FORMATS.values()
        or len(sizes) > 2
        or min(sizes) < 0
        or not (0 < columns <= _MOST_CHANNELS if is_complex else columns == 2)
    ):
        raise InputError(
            f"it holds {dtype} of shape {shape}; samples must be complex of shape (N,) or (N, channels), "
            "or real of shape (N, 2)"
        )
    if fortran_order and columns > 1:
        raise InputError("it is stored column by column; save numpy.ascontiguousarray of it")
    size = min(sizes[0] * columns * dtype.itemsize, path.stat().st_size - start)
    return Recording(
        name, path, (path,), sample_format, (Segment(start, size),), 0.0, columns if is_complex else 1
    )
