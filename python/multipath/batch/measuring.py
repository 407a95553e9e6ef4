"""Measures a list of files, in turn or in pieces on workers."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple, Protocol

from ..errors import InputError
from ..estimation.tracks import Tracker
from ..io.recordings.diagnosis import holding
from ..records import Record
from . import campaign
from .files import File
from .playback import play


class Workers(NamedTuple):
    """jobs: the number of local processes. scheduler: the address of a Dask cluster, to use instead."""

    jobs: int = 1
    scheduler: str | None = None

    @property
    def in_pieces(self) -> bool:
        return self.jobs > 1 or bool(self.scheduler)


class Listener(Protocol):
    """Is told of a run as it goes, in the order of the files."""

    def consume(self, file: File, records: list[Record]) -> None: ...

    def advance(self, file: File, samples: int) -> None:
        """So many more of the file's samples have been read."""

    def fail(self, file: File, error: InputError) -> None:
        """Called for a file's first error. The run goes on."""

    def conclude(self, file: File) -> None: ...


def finished_pieces(
    files: Sequence[File], settings: dict[str, Any], workers: Workers, should_stop: Callable[[], object]
) -> Generator[tuple[campaign.Piece, Future], None, None]:
    """Runs the files' pieces on workers, and gives each finished piece in order."""
    jobs, scheduler = workers
    with campaign.cluster_workers(scheduler) if scheduler else campaign.local_workers(jobs) as pool:
        pieces = [
            piece
            for index, file in enumerate(files)
            for piece in campaign.cut(index, file.recording, file.span, pool[1], settings["arrays"])
        ]
        yield from campaign.in_order(*pool, pieces, files, settings, should_stop)


def measure(
    files: Sequence[File],
    settings: dict[str, Any],
    workers: Workers,
    listener: Listener,
    should_stop: Callable[[], object],
) -> None:
    """Gives the listener all records."""
    run = _Run(settings, listener, should_stop)
    if workers.in_pieces:
        run.in_pieces(files, workers)
    else:
        run.in_turn(files)


class _Run:
    def __init__(
        self, settings: dict[str, Any], listener: Listener, should_stop: Callable[[], object]
    ) -> None:
        self._settings, self._listener, self._should_stop = settings, listener, should_stop

    def _consume(self, file: File, records: list[Record]) -> None:
        self._listener.consume(file, records)
        file.frames += len(records)

    def _advance(self, file: File, samples: int) -> object:
        self._listener.advance(file, samples - file.samples)
        file.samples = samples
        return self._should_stop()

    def _fail(self, file: File, error: InputError) -> None:
        if not file.failed:
            self._listener.fail(file, error)
        file.failed = True

    def in_turn(self, files: Sequence[File]) -> None:
        for file in files:
            if self._should_stop():
                return
            consume, advance = partial(self._consume, file), partial(self._advance, file)
            try:
                played = play(file.recording, file.span, file.with_learnt(self._settings), consume, advance)
                file.signals, file.learnt = played.signals, played.learnt
                advance(played.samples)
                if file.recording.is_stream:
                    file.recording = holding(file.recording, played.head)
            except InputError as error:
                self._fail(file, error)
            self._listener.conclude(file)

    def in_pieces(self, files: Sequence[File], workers: Workers) -> None:
        settings, tracker = self._settings, Tracker()
        with closing(finished_pieces(files, settings, workers, self._should_stop)) as pieces:
            for piece, future in pieces:
                file = files[piece.file]
                try:
                    records, signals, refusal = future.result()
                except Exception as error:
                    if self._should_stop():  # the signal reached the workers too
                        return
                    raise RuntimeError(f"a worker failed on {file.recording.name}: {error}") from error
                # Tracks cross the seams, so they are made here.
                self._consume(
                    file, records if settings["decode_only"] else list(map(tracker.follow, records))
                )
                if refusal:
                    self._fail(file, refusal)
                file.signals += signals
                self._advance(file, piece.span.last - file.span.first)
                if piece.is_last:
                    self._listener.conclude(file)
                    tracker = Tracker()
