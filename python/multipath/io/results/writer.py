"""What all result writers share."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ... import __version__
from ...estimation.calibration import Calibration
from ...records import RECORD_FORMAT, Record
from ..files import AppendOnlyFile
from ..recordings import Recording

Provenance = dict[str, Any]


def provenance_of(settings: dict[str, Any], calibration: Calibration | None = None) -> Provenance:
    """What made a result file."""
    return {
        "program": "gr-multipath",
        "version": __version__,
        "format": RECORD_FORMAT,
        "settings": settings,
        "calibration": calibration and calibration.as_dict(),
    }


def merged_provenance(parts: Sequence[Provenance]) -> Provenance:
    """That of several stages together."""
    settings = {key: value for part in parts for key, value in part["settings"].items()}
    calibration = next((part["calibration"] for part in parts if part["calibration"]), None)
    return provenance_of(settings) | {"calibration": calibration}


@dataclass
class WriterOptions:
    """with_psdu: keep the PSDU in formats where it is optional.

    recording: what SigMF annotations annotate.
    """

    provenance: Provenance = field(default_factory=lambda: provenance_of({}))
    with_psdu: bool = True
    bandwidth: float = 10e6
    recording: Recording | None = None


class Writer:
    """Writes whole records only, and touches no file before the first record or close()."""

    needs_psdu = False
    takes_arrays = False

    def __init__(self, path: Path | None, options: WriterOptions) -> None:
        self.options = options
        self.file = AppendOnlyFile(path)
        self.paths = [path] if path else []
        self._first_stated: Provenance | None = None
        self._last_stated: Provenance | None = None

    @property
    def first_provenance(self) -> Provenance:
        """The provenance of the file's first record, or the present one if there is no record."""
        return self._first_stated or self.options.provenance

    def describe(self, provenance: Provenance, recording: Recording | None) -> None:
        """Says what the next records were made with, and from which recording."""
        self.options.provenance, self.options.recording = provenance, recording
        self.options.bandwidth = provenance["settings"].get("bandwidth", self.options.bandwidth)

    def encode(self, record: Record, with_provenance: bool) -> bytes:
        raise NotImplementedError

    def preamble(self) -> bytes:
        return b""

    def write(self, records: Sequence[Record]) -> None:
        """The provenance goes with the first record, and again with the first one after each change."""
        provenance = self.options.provenance
        changed = provenance is not self._last_stated and provenance != self._last_stated
        parts = [self.encode(record, changed and not index) for index, record in enumerate(records)]
        self.file.append(b"".join(parts if self.file.size else [self.preamble(), *parts]))
        if records:
            self._first_stated, self._last_stated = self.first_provenance, provenance

    def close(self, complete: bool = True) -> None:
        """Without `complete` the run failed, and if it wrote nothing, an earlier file stays as it is."""
        try:
            if complete and not self.file.size:
                self.write([])
        finally:
            self.file.close(create=False)
