"""What all result writers share."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from ... import __version__
from ...errors import InputError
from ...estimation.calibration import Calibration
from ...records import RECORD_FORMAT, Record
from ..files import AppendOnlyFile
from ..guard import may_replace, move_aside
from ..kinds import FileKind
from ..recordings import Recording

Provenance = dict[str, Any]

# A run that is killed can write nothing more. So its file has this mark in its first provenance from the
# start, and a proper end puts spaces over it. CSV doubles the quotation marks.
INTERRUPTED = "interrupted"
_LONGEST_LABEL = 200
_MARK = re.compile(rb'\{"+program"+: "+gr-multipath"+, ("+interrupted"+: true, )')


def provenance_of(settings: dict[str, Any], calibration: Calibration | None = None) -> Provenance:
    """What made a result file."""
    return {
        "program": "gr-multipath",
        "version": __version__,
        "format": RECORD_FORMAT,
        "settings": settings,
        "calibration": calibration and calibration.as_dict(),
    }


def labelled(label: str | None) -> Provenance:
    """What a run's label adds to its provenance."""
    if label and not (isinstance(label, str) and label.isprintable() and len(label) <= _LONGEST_LABEL):
        raise InputError(f"a label must be one line of at most {_LONGEST_LABEL} characters")
    return {"label": label} if label else {}


def marked(provenance: Provenance) -> Provenance:
    return {"program": "gr-multipath", INTERRUPTED: True} | provenance


def merged_provenance(parts: Sequence[Provenance]) -> Provenance:
    """That of several stages together."""
    settings = {key: value for part in parts for key, value in part["settings"].items()}
    calibration = next((part["calibration"] for part in parts if part["calibration"]), None)
    return provenance_of(settings) | {"calibration": calibration}


@dataclass
class WriterOptions:
    """with_psdu: keep the PSDU in formats where it is optional.

    recording: what SigMF annotations annotate.
    marks_interruption: the provenance says `interrupted` unless the file is closed as complete.
    is_live: the records cannot be measured again, and neither could those of an earlier file of this name.
        That file is therefore moved aside.
    """

    provenance: Provenance = field(default_factory=lambda: provenance_of({}))
    with_psdu: bool = True
    bandwidth: float = 10e6
    recording: Recording | None = None
    marks_interruption: bool = False
    is_live: bool = False

    def describe(self, provenance: Provenance, recording: Recording | None) -> None:
        self.provenance, self.recording = provenance, recording
        self.bandwidth = provenance["settings"].get("bandwidth", self.bandwidth)


class Output(Protocol):
    """Where records go: a Writer, or a RotatingWriter."""

    @property
    def paths(self) -> list[Path]: ...

    @property
    def outputs(self) -> list[tuple[Path | None, FileKind]]: ...

    def describe(self, provenance: Provenance, recording: Recording | None) -> None: ...

    def write(self, records: Sequence[Record]) -> None: ...

    def close(self, complete: bool = True) -> None: ...


class Writer:
    """Writes whole records only, and touches no file before the first record or close()."""

    kind: FileKind
    needs_psdu = False
    takes_arrays = False

    def __init__(self, path: Path | None, options: WriterOptions) -> None:
        self.options = options
        self.file = AppendOnlyFile(path)
        self.paths = [path] if path else []
        self._first_stated: Provenance | None = None
        self._last_stated: Provenance | None = None
        self._mark: tuple[int, bytes] | None = None  # where it is in the file, and how it is spelt
        self._is_complete = False

    @property
    def outputs(self) -> list[tuple[Path | None, FileKind]]:
        """What check_outputs() takes."""
        return [(self.paths[0] if self.paths else None, self.kind)]

    @property
    def first_provenance(self) -> Provenance:
        """The provenance of the file's first record, or the present one if there is no record."""
        return self._first_stated or self.options.provenance

    def describe(self, provenance: Provenance, recording: Recording | None) -> None:
        """Says what the next records were made with, and from which recording."""
        self.options.describe(provenance, recording)

    def encode(self, record: Record, provenance: Provenance | None) -> bytes:
        raise NotImplementedError

    def preamble(self) -> bytes:
        return b""

    def make_room(self) -> None:
        """Is called before the first byte is written."""
        for path, kind in self.outputs:
            if path and (self.options.is_live or not may_replace(path, kind)):
                move_aside(path)

    def write(self, records: Sequence[Record]) -> None:
        """The provenance goes with the first record, and again with the first one after each change."""
        provenance = self.options.provenance
        changed = provenance is not self._last_stated and provenance != self._last_stated
        marks = self.options.marks_interruption and self.file.is_regular and not self._first_stated
        stated = marked(provenance) if marks else provenance if changed else None
        parts = [self.encode(record, None if index else stated) for index, record in enumerate(records)]
        if not self.file.size:
            self.make_room()
            parts.insert(0, self.preamble())
        if records and self._mark and self._is_complete:  # a flowgraph has started again
            self.file.amend(*self._mark)
            self._is_complete = False
        self.file.append(data := b"".join(parts))
        if marks and (found := _MARK.search(data)):
            self._mark, self._is_complete = (self.file.size - len(data) + found.start(1), found[1]), False
        if records:
            self._first_stated, self._last_stated = self.first_provenance, provenance

    def close(self, complete: bool = True) -> None:
        """Without `complete` the run was cut short, and if it wrote nothing, an earlier file stays."""
        try:
            if complete and not self.file.size:
                self.write([])
            if complete and self._mark and not self._is_complete:
                position, mark = self._mark
                self.file.amend(position, b" " * len(mark), durable=self.options.is_live)
                self._is_complete = True
        finally:
            self.file.close(create=False)
