"""Writes records to a file."""

from collections.abc import Callable
from itertools import groupby
from pathlib import Path

from ..io.files import check_distinct
from ..io.results import WriterOptions, open_writer
from ..records import Record
from .core import origins
from .core.base import Block


class record_sink(Block):
    """Calls `consume` with lists of the records that come in on `paths`."""

    def __init__(self, consume: Callable[[list[Record]], None]) -> None:
        super().__init__()
        self.listen_for_records(consume)


class file_sink(record_sink):
    """Writes the records from `paths`, in the format that the extension names.

    A flowgraph that is stopped and started again adds to the same file. Each record names its origin, so the
    file holds the settings and the calibration that its records were made with, and states them again
    wherever they change. SigMF annotations are for the recording that the records come from.
    """

    def __init__(self, path: str | Path) -> None:
        self._writer = open_writer(path, WriterOptions())
        super().__init__(self._write)
        self._origin: origins.Origin | None = None  # of the last record written
        self._check_inputs()

    def _check_inputs(self) -> None:
        check_distinct(self._writer.paths, [file for block in self.instances() for file in block.input_files])

    def _describe(self, origin: origins.Origin) -> None:
        if not self._writer.file.size:  # blocks that were made after this one may read the same file
            self._check_inputs()
        self._writer.describe(origin.provenance, origin.recording)
        self._origin = origin

    def _write(self, records: list[Record]) -> None:
        for number, group in groupby(records, key=lambda record: record.get("origin")):
            with self.guard:
                if (origin := origins.find(number)) is not self._origin:
                    self._describe(origin)
                self._writer.write(list(group))

    def stop(self) -> bool:
        super().stop()
        with self.guard:
            if not self._writer.file.size:  # no record has named an origin, so ask the sender
                self._describe(origins.find(self.latest_origin()))
            self._writer.write([])
            self._writer.close()
        return True
