"""Sample formats, and their conversion to complex floats with a full scale of one."""

from dataclasses import dataclass

import numpy as np

from ...errors import InputError


@dataclass(frozen=True)
class SampleFormat:
    """I and Q, each of `size` bytes. kind: f, i or u, as in NumPy."""

    kind: str
    size: int
    big_endian: bool = False

    def __str__(self) -> str:
        return f"c{self.kind}{8 * self.size}" + ("_be" if self.big_endian else "")

    @classmethod
    def of(cls, component: np.dtype) -> "SampleFormat":
        return cls(component.kind, component.itemsize, component.byteorder == ">")

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(f"{'>' if self.big_endian else '<'}{self.kind}{self.size}")

    @property
    def full_scale(self) -> float:
        return 1.0 if self.kind == "f" else 2.0 ** (8 * self.size - 1)

    def holds(self, numbers: np.ndarray) -> bool:
        with np.errstate(all="ignore"):
            return self.kind == "f" or np.array_equal(numbers.astype(self.dtype), numbers)

    def store(self, numbers: np.ndarray) -> np.ndarray:
        """Values of I and Q in this format's type."""
        if numbers.dtype != self.dtype and not self.holds(numbers):
            raise InputError(f"its numbers do not fit the format {self}")
        with np.errstate(all="ignore"):
            return numbers.astype(self.dtype, copy=False)

    def convert(self, raw: np.ndarray) -> np.ndarray:
        """Bytes (uint8) to complex64."""
        size = self.size
        if size == 3:  # WAV only, so little-endian
            raw, size = np.pad(raw.reshape(-1, 3), ((0, 0), (1, 0))).ravel(), 4
        values = raw.view(f"{'>' if self.big_endian else '<'}{self.kind}{size}")
        with np.errstate(all="ignore"):
            floats = values.astype(np.float32, copy=False)
        if self.kind == "u":
            floats -= 2.0 ** (8 * size - 1) - 0.5
        if self.kind != "f":
            floats *= 2.0 ** (1 - 8 * size)
        return floats.view(np.complex64)


_KINDS = (("f", 4), ("f", 8), ("i", 2), ("i", 1), ("u", 1), ("i", 4), ("u", 2), ("u", 4))
FORMATS = {
    str(made): made
    for big_endian in (False, True)
    for made in (SampleFormat(kind, size, big_endian) for kind, size in _KINDS if size > 1 or not big_endian)
}

_OTHER_NAMES = {
    "cf32": ("cfile", "fc32", "c64", "complex", "complex64", "cf"),
    "cf64": ("fc64", "c128", "complex128"),
    "ci16": ("sc16", "cs16", "complex32s"),
    "ci8": ("sc8", "cs8", "complex16s"),
    "cu8": ("uc8", "complex16u"),
    "ci32": ("sc32", "cs32"),
}
_BY_NAME = FORMATS | {other: FORMATS[name] for name, others in _OTHER_NAMES.items() for other in others}


def format_named(name: str) -> SampleFormat | None:
    """By any usual name or extension, in any letter case."""
    return _BY_NAME.get(name.lower().lstrip(".").removesuffix("_le"))


def check_format(name: str) -> SampleFormat:
    if not (found := format_named(name)):
        raise InputError(f"there is no sample format {name!r}; there are {', '.join(FORMATS)}")
    return found
