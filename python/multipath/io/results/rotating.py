"""Starts a new result file at each multiple of a time."""

import math
import re
import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from ...errors import InputError, check_number
from ...records import Record
from ..files import check_writable, naming
from ..guard import TIME_IN_NAMES, numbered, tagged
from ..kinds import FileKind
from ..recordings import Recording
from .choose import format_of, open_writer
from .writer import Output, Provenance, Writer, WriterOptions

_GRACE_SECONDS = 5.0  # for which a live file stays open after its time, for the frames that are under way
_LONGEST_PERIOD = 366 * 86400


class _Period:
    """One file, and the thread that closes it. Converting a whole file would hold up a radio."""

    def __init__(self, number: int, writer: Writer) -> None:
        self.number, self.writer = number, writer
        self._changed = threading.Condition()
        self._due = time.monotonic() + _LONGEST_PERIOD  # when it is closed, if no record comes until then
        self._is_open = self._complete = True
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._close_when_due, daemon=True)
        self._thread.start()

    def _close_when_due(self) -> None:
        with self._changed:
            while self._is_open and (left := self._due - time.monotonic()) > 0:
                self._changed.wait(left)
            self._is_open = False
        try:
            self.writer.close(self._complete)
        except Exception as error:
            self._error = error

    def write(self, records: Sequence[Record], seconds_left: float) -> bool:
        """Returns False, and writes nothing, if the file has been closed."""
        with self._changed:
            if self._is_open:
                self._complete = False
                self.writer.write(records)
                self._complete, before, self._due = True, self._due, time.monotonic() + seconds_left
                if self._due < before - 1:  # waking the thread for each record would cost too much
                    self._changed.notify()
            return self._is_open

    def end(self, complete: bool = True) -> None:
        with self._changed:
            if self._is_open:
                self._is_open, self._complete = False, complete and self._complete
                self._changed.notify()

    def check(self, wait: bool) -> None:
        """Raises what closing has raised, once."""
        if wait:
            self._thread.join()
        if error := self._error:
            self._error = None
            raise error


class RotatingWriter:
    """Writes each record to the file of the period in which its `utc` lies. A period without any has no file.

    pattern: a name with strftime codes, which stand for the period's start in UTC. A name without any gets
        the date and time before its extension.

    No name is used twice. If the time steps back, or the codes are too coarse, files are numbered.
    """

    def __init__(self, pattern: str | Path, seconds: float, options: WriterOptions) -> None:
        self._seconds = check_number("the time between new files", seconds, 1e-3, _LONGEST_PERIOD, "s")
        self._pattern, self._options = Path(pattern), options
        format_of(pattern)
        if "%" not in str(pattern).replace("%%", ""):
            self._pattern = tagged(self._pattern, f".{TIME_IN_NAMES}")
        # Folders with codes in their names are made when they are needed.
        check_writable(
            next(path for path in (self._pattern, *self._pattern.parents) if "%" not in str(path.parent))
        )
        self.written: dict[Path, None] = {}  # in order
        self._current: _Period | None = None
        self._previous: _Period | None = None
        self._epoch: float | None = None  # the UTC at which time_s was zero

    @property
    def paths(self) -> list[Path]:
        return self._current.writer.paths if self._current else [self._pattern]

    @property
    def outputs(self) -> list[tuple[Path | None, FileKind]]:
        """The names are not known beforehand. A file that must not be replaced is moved aside."""
        return []

    def describe(self, provenance: Provenance, recording: Recording | None) -> None:
        if self._current:
            self._current.writer.describe(provenance, recording)
        self._options.describe(provenance, recording)

    def _time_of(self, record: Record) -> float:
        """Without a `utc`, time goes on from the last that was known, or else from the computer's clock."""
        time_s = record.get("time_s") or 0.0
        if (utc := record.get("utc")) is not None:
            self._epoch = utc - time_s
            return utc
        if self._epoch is None:
            if not self._options.is_live:
                raise InputError("files are rotated by `utc`, and these frames have none; give --start-time")
            self._epoch = time.time() - time_s
        return self._epoch + time_s

    def _name_of(self, number: int) -> Path:
        start = math.floor(round(number * self._seconds, 6))
        # The C library would take %s for a local time.
        pattern = re.sub("%.", lambda code: str(start) if code[0] == "%s" else code[0], str(self._pattern))
        names = numbered(Path(time.strftime(pattern, time.gmtime(start))))
        return next(name for name in names if name not in self.written)

    def _begin(self, number: int) -> _Period:
        if self._current:
            self._current.end()
            before, self._previous, self._current = self._previous, self._current, None
            if before:
                before.check(wait=True)
        path = self._name_of(number)
        with naming(path):
            path.parent.mkdir(parents=True, exist_ok=True)
        writer = open_writer(path, replace(self._options))
        self.written[path], self._current = None, _Period(number, writer)
        return self._current

    def write(self, records: Sequence[Record]) -> None:
        timed = [(self._time_of(record), record) for record in records]
        for number, group in groupby(timed, key=lambda pair: math.floor(pair[0] / self._seconds)):
            times, batch = zip(*group, strict=True)
            left = (number + 1) * self._seconds - times[-1] + _GRACE_SECONDS
            left = left if self._options.is_live else _LONGEST_PERIOD
            if not (self._current and self._current.number == number and self._current.write(batch, left)):
                self._begin(number).write(batch, left)
        if self._previous:
            self._previous.check(wait=False)

    def close(self, complete: bool = True) -> None:
        """Records that come afterwards begin another file."""
        current, previous, self._current, self._previous = self._current, self._previous, None, None
        try:
            if current:
                current.end(complete)
                current.check(wait=True)
        finally:
            if previous:
                previous.check(wait=True)


def open_output(name: str | Path, options: WriterOptions, rotate: float | None) -> Output:
    """A file, or with `rotate` a series of them. Standard output, a pipe or a device is never rotated."""
    is_stream = str(name) == "-" or (Path(name).exists() and not Path(name).is_file())
    if rotate is None or is_stream:
        return open_writer(name, options)
    return RotatingWriter(name, rotate, options)
