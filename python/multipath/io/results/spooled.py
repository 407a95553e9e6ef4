"""The base of formats that can only be written whole."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

from ...records import Record
from ..files import AppendOnlyFile, check_writable, replacing
from ..guard import move_aside
from .jsonl import JsonLinesWriter
from .reading import read_results
from .writer import Provenance, WriterOptions, marked

_COPIED_BYTES = 2**20  # at a time


class SpooledWriter(JsonLinesWriter):
    """Records go to NAME.partial.jsonl as they come, and into NAME at the end. After a hard kill or a full
    disk, the partial file holds them."""

    def __init__(self, path: Path, options: WriterOptions) -> None:
        check_writable(path)
        self.target, self.spool = path, Path(f"{path}.partial.jsonl")
        super().__init__(self.spool, options)
        self.paths = [self.target, self.spool]
        self._removed: BinaryIO | None = None  # the spool, held open in case a flowgraph starts again

    def convert(self, records: Iterator[Record], provenance: Provenance, file: BinaryIO) -> None:
        """provenance: that of the first record."""
        raise NotImplementedError

    def make_room(self) -> None:
        super().make_room()
        move_aside(self.spool)  # it is all that is left of another run

    def write(self, records: Sequence[Record]) -> None:
        if self._removed:
            move_aside(self.spool)
            self.file = AppendOnlyFile(self.spool)
            with self._removed as earlier:
                while part := earlier.read(_COPIED_BYTES):
                    self.file.append(part)
            self._removed = None
        if records:
            super().write(records)

    def close(self, complete: bool = True) -> None:
        if self._removed or not (complete or self.file.size):
            return
        is_marked = self.options.marks_interruption and not complete
        provenance = marked(self.first_provenance) if is_marked else self.first_provenance
        try:  # the spool stays open meanwhile, so that no other run takes its name
            if not self.file.size:
                super().make_room()
            with replacing(self.target, durable=self.options.is_live) as file:
                self.convert(read_results(self.spool) if self.file.size else iter(()), provenance, file)
            if self.file.size:
                self._removed = self.spool.open("rb")
                self.spool.unlink()
        finally:
            self.file.close(create=False)
