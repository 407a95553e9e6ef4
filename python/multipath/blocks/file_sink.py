"""Writes records to a file."""

from collections.abc import Callable
from pathlib import Path

from ..io.files import check_distinct
from ..io.results import WriterOptions, merged_provenance, open_writer
from ..records import Record
from .base import Block
from .recording_source import recording_source


class record_sink(Block):
    """Calls `consume` with lists of the records that come in on `paths`."""

    def __init__(self, consume: Callable[[list[Record]], None]) -> None:
        super().__init__()
        self.listen_for_records(consume)


class file_sink(record_sink):
    """Writes the records from `paths`, in the format that the extension names.

    A flowgraph that is stopped and started again adds to the same file. The settings and calibration that the
    file records are those of the estimator whose messages arrive, and SigMF annotations are for the
    recording that is being played.
    """

    def __init__(self, path: str | Path) -> None:
        self._options = WriterOptions()
        self._writer = open_writer(path, self._options)
        super().__init__(self._write)
        self._described = False
        self._check_inputs()

    def _check_inputs(self) -> None:
        check_distinct(self._writer.paths, [file for block in self.instances() for file in block.input_files])

    def _describe(self) -> None:
        self._check_inputs()
        blocks = self.instances()
        senders = [
            block.provenance()
            for block in blocks
            if hasattr(type(block), "provenance") and self in block.downstream()
        ]
        self._options.provenance = merged_provenance(senders)
        self._options.bandwidth = self._options.provenance["settings"].get(
            "bandwidth", self._options.bandwidth
        )
        # The blocks of one flowgraph start together.
        sources = [block for block in blocks if isinstance(block, recording_source) and block.started_at]
        source = min(sources, key=lambda block: abs(block.started_at - self.started_at), default=None)
        if source and abs(source.started_at - self.started_at) < 1:
            self._options.recording = source.recording
        self._described = True

    def _write(self, records: list[Record]) -> None:
        if not self._described:
            self._describe()
        self._writer.write(records)

    def stop(self) -> bool:
        super().stop()
        with self.guard:
            self._write([])
            self._writer.close()
        return True
