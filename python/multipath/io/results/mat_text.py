"""Texts as a cell array in a MAT-file of level 5.

SciPy writes text as UTF-8 but gives its length in characters, and Octave reads only so many bytes.
"""

import struct
import sys
from collections.abc import Sequence
from functools import lru_cache

_INT8, _INT32, _UINT32, _MATRIX, _UTF8, _UTF16, _UTF32 = 1, 5, 6, 14, 16, 17, 18  # the types of elements
_CELL, _CHAR = 1, 4  # the classes of arrays
_ORDER = "le" if sys.byteorder == "little" else "be"  # SciPy begins the file in the machine's own


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)


def _array(array_class: int, shape: tuple[int, int], name: str, content: bytes) -> bytes:
    flags, size = _element(_UINT32, struct.pack("=II", array_class, 0)), struct.pack("=ii", *shape)
    return _element(_MATRIX, flags + _element(_INT32, size) + _element(_INT8, name.encode()) + content)


@lru_cache(maxsize=1024)
def _text(text: str) -> bytes:
    """In the narrowest encoding that has one unit for each character, so that all readers count alike."""
    if text.isascii():
        kind, encoding = _UTF8, "ascii"
    else:
        kind, encoding = (
            (_UTF16, f"utf-16-{_ORDER}") if max(text) <= "\uffff" else (_UTF32, f"utf-32-{_ORDER}")
        )
    return _array(_CHAR, (int(bool(text)), len(text)), "", _element(kind, text.encode(encoding, "replace")))


def text_column(name: str, texts: Sequence[str]) -> bytes:
    """A variable to append to the file."""
    return _array(_CELL, (len(texts), int(bool(texts))), name, b"".join(map(_text, texts)))
