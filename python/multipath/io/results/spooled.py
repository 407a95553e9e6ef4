"""The base of formats that can only be written whole."""

import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

from ...records import Record
from ..files import check_writable, replacing
from .jsonl import JsonLinesWriter, read_results
from .writer import WriterOptions


class SpooledWriter(JsonLinesWriter):
    """Records go to NAME.partial.jsonl as they come, and into NAME at the end. After a hard kill or a full
    disk, the partial file holds them."""

    def __init__(self, path: Path, options: WriterOptions) -> None:
        check_writable(path)
        self.target, self.spool = path, Path(f"{path}.partial.jsonl")
        super().__init__(self.spool, options)
        self.paths = [self.target, self.spool]
        self._removed: BinaryIO | None = None  # the spool, held open in case a flowgraph starts again

    def convert(self, records: Iterator[Record], file: BinaryIO) -> None:
        raise NotImplementedError

    def write(self, records: Sequence[Record]) -> None:
        if self._removed:
            with self._removed, self.spool.open("wb") as spool:
                shutil.copyfileobj(self._removed, spool)
            self._removed = None
        super().write(records)

    def close(self, complete: bool = True) -> None:
        super().close(complete=False)
        if self._removed or not (complete or self.file.size):
            return
        with replacing(self.target) as file:
            self.convert(read_results(self.spool) if self.file.size else iter(()), file)
        if self.file.size:
            self._removed = self.spool.open("rb")
            self.spool.unlink()
