"""Writes records to a file."""

from collections.abc import Callable
from itertools import groupby
from pathlib import Path

from ..io.files import check_distinct
from ..io.results import WriterOptions, labelled, open_output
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

    An earlier file is moved aside, unless it holds the same kind of results and the records come from
    recording_source.

    rotate: starts a new file at each multiple of so many seconds. The path may then hold strftime codes.
    label: names the run.
    """

    def __init__(self, path: str | Path, rotate: float = 0, label: str = "") -> None:
        self._options, self._label = WriterOptions(marks_interruption=True), labelled(label)
        self._writer = open_output(path, self._options, rotate or None)
        super().__init__(self._write)
        self.output_files = [Path(path)]
        self._origin: origins.Origin | None = None  # of the last record written
        self._check_inputs()

    def _check_inputs(self) -> None:
        check_distinct(self._writer.paths, [file for block in self.instances() for file in block.input_files])

    def _describe(self, origin: origins.Origin) -> None:
        if not self._origin:  # blocks that were made after this one may read the same file
            self._check_inputs()
        self._options.is_live = origin.recording is None
        self._writer.describe(origin.provenance | self._label, origin.recording)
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
            if not self._origin:  # no record has named an origin, so ask the sender
                self._describe(origins.find(self.latest_origin()))
            self._writer.write([])
            self._writer.close()
        return True
