"""Runs pieces of recordings side by side: in local processes, or on a Dask cluster."""

import math
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from ..blocks.core.running import POLL_SECONDS
from ..errors import InputError
from ..io.recordings import Recording, Span
from ..records import Record
from .files import File
from .playback import play

# In samples at the bandwidth. A piece's records are held in memory, and a piece costs a frame of overlap.
_LONGEST, _LONGEST_WITH_ARRAYS, _SHORTEST = 2**24, 2**21, 2**19
# Each piece of a compressed or text file decodes all that lies before it. Past this many of the file's own
# samples, which is four of the longest pieces, that costs more than the workers gain.
_MOST_SEQUENTIAL = 2**26
_CONNECT_SECONDS = 5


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


class Measured(NamedTuple):
    """records: of the frames that start in a piece, without tracks. signals: how many frames were found.
    error: what ended it early, if anything. The records before that are good.
    """

    records: list[Record]
    signals: int
    error: InputError | None = None


def measure_piece(recording: Recording, span: Span, settings: dict[str, Any]) -> Measured:
    records: list[Record] = []
    try:
        return Measured(records, play(recording, span, settings | {"track": False}, records.extend).signals)
    except InputError as error:
        return Measured(records, len(records), error)


def _start_worker() -> None:
    """The parent decides when to stop, and a worker must not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


@contextmanager
def local_workers(jobs: int) -> Iterator[tuple[Executor, int]]:
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start_worker)
    try:
        yield pool, jobs
    finally:
        for process in multiprocessing.active_children():
            process.terminate()
        pool.shutdown(cancel_futures=True)


@contextmanager
def cluster_workers(address: str) -> Iterator[tuple[Executor, int]]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=2 * _CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(f"the Dask scheduler at {address} has no workers") from None
        yield client.get_executor(pure=False), sum(client.nthreads().values())


def in_order(
    executor: Executor,
    workers: int,
    pieces: Sequence[Piece],
    files: Sequence[File],
    settings: dict[str, Any],
    should_stop: Callable[[], object],
) -> Iterator[tuple[Piece, Future]]:
    """Each piece's finished future. Only a few are under way at a time, which bounds the memory."""
    waiting, running = deque(pieces), deque[tuple[Piece, Future]]()
    while (waiting or running) and not should_stop():
        while waiting and len(running) < 2 * workers:
            piece = waiting.popleft()
            file = files[piece.file]
            recording, own = replace(file.recording, sigmf_metadata=None), file.with_learnt(settings)
            running.append((piece, executor.submit(measure_piece, recording, piece.span, own)))
        if wait([running[0][1]], POLL_SECONDS).done:
            yield running.popleft()
