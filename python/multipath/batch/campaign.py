"""Cuts recordings into pieces, and runs those side by side on a pool of workers."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

from ..blocks.core.running import POLL_SECONDS
from ..errors import InputError
from ..io.recordings import Recording, Span
from .files import File
from .worker import Measured

# In samples at the bandwidth. A piece's records are held in memory, and a piece costs a frame of overlap.
_LONGEST, _LONGEST_WITH_ARRAYS, _SHORTEST = 2**24, 2**21, 2**19
# Each piece of a compressed or text file decodes all that lies before it. Past this many of the file's own
# samples, which is four of the longest pieces, that costs more than the workers gain.
_MOST_SEQUENTIAL = 2**26
_WORKERS_TO_COME = 8  # a guess; with fewer pieces, a worker that joins late would find none left


class Piece(NamedTuple):
    file: int
    span: Span
    is_last: bool


def check_can_be_cut(recording: Recording, span: Span) -> None:
    if not recording.source:
        raise InputError(f"{recording.name} is a pipe, which cannot be split into pieces")
    if recording.source.sequential and span.last > _MOST_SEQUENTIAL:
        raise InputError(
            f"{recording.name} can only be read from its start, so only its first {_MOST_SEQUENTIAL} samples "
            "can be split into pieces; leave out --jobs and --scheduler, or store it as plain binary samples"
        )


def cut(file: int, recording: Recording, span: Span, workers: int, arrays: bool) -> list[Piece]:
    step, total = recording.sample_rate / recording.bandwidth, span.last - span.first
    size = (
        min(max(total / step / (2 * workers), _SHORTEST), _LONGEST_WITH_ARRAYS if arrays else _LONGEST) * step
    )
    count = max(1, math.ceil(total / size))
    edges = [span.first + total * index // count for index in range(count + 1)]
    return [Piece(file, Span(edges[index], edges[index + 1]), index == count - 1) for index in range(count)]


class Pool(Protocol):
    """Local processes, or a Dask cluster."""

    may_grow: bool

    @property
    def slots(self) -> int:
        """How many pieces can run at once just now, and at least one."""

    def submit(self, recording: Recording, span: Span, settings: dict[str, Any]) -> Future[Measured]: ...

    def expect(self, pieces: int) -> None:
        """So many are still to be submitted."""

    def check(self) -> None:
        """Raises if the pieces that are under way will never finish."""

    def close(self) -> None:
        """Drops the pieces that are under way."""


def _pieces_of(files: Sequence[File], pool: Pool, arrays: bool) -> Iterator[Piece]:
    for index, file in enumerate(files):
        source = file.recording.source
        spare = pool.may_grow and not (source and source.sequential)
        yield from cut(index, file.recording, file.span, max(pool.slots, _WORKERS_TO_COME * spare), arrays)


def measured_pieces(
    files: Sequence[File], settings: dict[str, Any], pool: Pool, should_stop: Callable[[], object]
) -> Iterator[tuple[Piece, Measured]]:
    """In order. Only a few are under way at a time, which bounds the memory."""
    waiting, running = deque(_pieces_of(files, pool, settings["arrays"])), deque[tuple[Piece, Future]]()
    try:
        while (waiting or running) and not should_stop():
            while waiting and len(running) < 2 * pool.slots:
                piece = waiting.popleft()
                file = files[piece.file]
                recording = replace(file.recording, sigmf_metadata=None)
                running.append((piece, pool.submit(recording, piece.span, file.with_learnt(settings))))
            pool.expect(len(waiting))
            piece, future = running[0]
            if not future.done():  # what has been measured is given even if the pool has failed since
                pool.check()
                wait([future], POLL_SECONDS)
            elif error := future.exception():
                name = files[piece.file].recording.name
                raise RuntimeError(f"a worker failed on {name}: {error}") from error
            else:
                yield piece, running.popleft()[1].result()
    except RuntimeError:
        if not should_stop():  # or else the signal has reached the workers too
            raise
