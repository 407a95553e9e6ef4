"""Measures a list of files, in turn or in pieces on workers."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from functools import partial
from typing import Any, NamedTuple, Protocol

from ..errors import InputError
from ..estimation.tracks import Tracker
from ..io.recordings.diagnosis import holding
from ..phy.senders import RecentSenders
from ..records import Record
from .campaign import Pool, measured_pieces
from .files import File
from .playback import play
from .processes import Processes


class Workers(NamedTuple):
    """jobs: the number of local processes. scheduler: the address of a Dask cluster, to use instead."""

    jobs: int = 1
    scheduler: str | None = None

    @property
    def in_pieces(self) -> bool:
        return self.jobs > 1 or bool(self.scheduler)

    def pool_for(
        self, files: Sequence[File], tell: Callable[[str], None], should_stop: Callable[[], object]
    ) -> AbstractContextManager[Pool | None]:
        """None if the files are to be measured in turn. tell is given what the user should hear of a cluster,
        from another thread."""
        if not self.scheduler:
            return closing(Processes(self.jobs)) if self.in_pieces else nullcontext()
        from .cluster import Cluster  # asyncio would cost every other run time and memory

        # One file of each folder shows whether a worker has that folder.
        paths = {path.parent: path for file in files for path in file.recording.files}
        return closing(Cluster(self.scheduler, list(paths.values()), tell, should_stop))


class Listener(Protocol):
    """Is told of a run as it goes, in the order of the files."""

    def consume(self, file: File, records: list[Record]) -> None: ...

    def advance(self, file: File, samples: int) -> None:
        """So many more of the file's samples have been read."""

    def fail(self, file: File, error: InputError) -> None:
        """Called for a file's first error. The run goes on."""

    def conclude(self, file: File) -> None: ...


def measure(
    files: Sequence[File],
    settings: dict[str, Any],
    pool: Pool | None,
    listener: Listener,
    should_stop: Callable[[], object],
) -> None:
    """Gives the listener all records."""
    run = _Run(settings, listener, should_stop)
    if pool:
        run.in_pieces(files, pool)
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

    def in_pieces(self, files: Sequence[File], pool: Pool) -> None:
        settings, tracker, senders = self._settings, Tracker(), RecentSenders()
        for piece, (records, signals, refusal) in measured_pieces(files, settings, pool, self._should_stop):
            file = files[piece.file]
            if not settings["decode_only"]:  # Tracks and senders cross the seams, so they are followed here.
                records = [senders.follow(tracker.follow(record)) for record in records]
            self._consume(file, records)
            if refusal:
                self._fail(file, refusal)
            file.signals += signals
            self._advance(file, piece.span.last - file.span.first)
            if piece.is_last:
                self._listener.conclude(file)
                tracker, senders = Tracker(), RecentSenders()
