"""Where a recording's bytes come from: a file as it is, or something that is decoded as it is read.

A source is a small description that can be sent to another process. Opening it gives a seekable file.
"""

import io
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, Protocol, cast

import numpy as np

from ...errors import InputError
from .formats import SampleFormat

Chunks = Generator[tuple[int, bytes], None, None]  # each with the position of its first byte
_ROWS = 2**16  # that Interleaved puts together at a time


class Source:
    size: int

    @property
    def sequential(self) -> bool:
        """Whether reaching a byte takes as long as reading all those before it."""
        return False

    def open(self) -> BinaryIO:
        raise NotImplementedError

    def read(self, start: int, count: int) -> bytes:
        with self.open() as file:
            file.seek(start)
            return file.read(count)


@dataclass(frozen=True)
class PlainFile(Source):
    path: Path
    size: int

    @classmethod
    def at(cls, path: Path) -> "PlainFile":
        return cls(path, path.stat().st_size)

    def open(self) -> BinaryIO:
        return self.path.open("rb")


@dataclass(frozen=True)
class InMemory(Source):
    content: bytes = field(repr=False)
    size: int

    def open(self) -> BinaryIO:
        return io.BytesIO(self.content)


class Decoded(Source):
    """Bytes that are made a chunk at a time, so that memory does not grow with the file."""

    def chunks(self, start: int) -> Chunks:
        """The bytes from `start` on, or from anywhere before it."""
        raise NotImplementedError

    def open(self) -> BinaryIO:
        return cast(BinaryIO, io.BufferedReader(_Cursor(self)))


class _Cursor(io.RawIOBase):
    def __init__(self, source: Decoded) -> None:
        self._source, self._position = source, 0
        self._chunks: Chunks | None = None
        self._first, self._held = 0, b""  # the newest chunk

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max(0, offset + (0, self._position, self._source.size)[whence])
        return self._position

    def readinto(self, buffer: Any) -> int:
        if self._position >= self._source.size:
            return 0
        can_jump = self._position > self._first + len(self._held) and not self._source.sequential
        if not self._chunks or self._position < self._first or can_jump:
            self._chunks, self._first, self._held = self._source.chunks(self._position), 0, b""
        while self._position >= self._first + len(self._held):
            if not (chunk := next(self._chunks, None)):
                raise InputError("it ends before its last sample")
            self._first, self._held = chunk
        count = min(len(buffer), self._source.size - self._position)
        part = memoryview(self._held)[self._position - self._first :][:count]
        buffer[: len(part)] = part
        self._position += len(part)
        return len(part)

    def close(self) -> None:
        if self._chunks:
            self._chunks.close()
        super().close()


class Columns(Protocol):
    """Real numbers, with one row for each sample."""

    @property
    def sequential(self) -> bool: ...

    def rows(self, edges: range) -> Iterator[np.ndarray]:
        """A matrix for each edge, of the rows from there to the next edge or to the range's stop."""


@dataclass(frozen=True)
class StoredColumns:
    """`width` numbers a row, which lie one row after the other from `offset` on."""

    source: Source
    offset: int
    dtype: np.dtype
    width: int = 1

    @property
    def sequential(self) -> bool:
        return self.source.sequential

    def rows(self, edges: range) -> Iterator[np.ndarray]:
        row_bytes = self.width * self.dtype.itemsize
        with self.source.open() as file:
            file.seek(self.offset + edges.start * row_bytes)
            for first in edges:
                size = min(edges.step, edges.stop - first) * row_bytes
                if len(raw := file.read(size)) < size:
                    raise InputError("it ends before its last sample")
                yield np.frombuffer(raw, self.dtype).reshape(-1, self.width)


@dataclass(frozen=True)
class Interleaved(Decoded):
    """Samples whose channels, or whose I and Q, are stored apart.

    Side by side, the parts hold I and Q of each channel in turn or, with `split`, every I and then every Q.
    """

    parts: tuple[Columns, ...]
    samples: int
    channels: int
    format: SampleFormat
    split: bool = False

    @property
    def size(self) -> int:  # type: ignore[override]
        return self.samples * self.channels * 2 * self.format.size

    @property
    def sequential(self) -> bool:
        return any(part.sequential for part in self.parts)

    def chunks(self, start: int) -> Chunks:
        stride = self.size // self.samples
        edges = range(start // stride, self.samples, _ROWS)
        for first, *parts in zip(edges, *(part.rows(edges) for part in self.parts), strict=True):
            numbers = np.hstack(parts)
            if self.split:
                numbers = numbers.reshape(-1, 2, self.channels).swapaxes(1, 2)
            yield first * stride, self.format.store(numbers).tobytes()
