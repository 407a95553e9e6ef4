"""JSON Lines: a record a line. The provenance is in the first record, and wherever it changes."""

from ...kernels import kernels
from ...records import ARRAY_FIELDS, FRAME_FIELDS, Record
from ..kinds import JSON_LINES
from .writer import Provenance, Writer

_LEFT_OUT = (*ARRAY_FIELDS, *(field.name for field in FRAME_FIELDS if not field.stored))


class JsonLinesWriter(Writer):
    kind = JSON_LINES

    def encode(self, record: Record, provenance: Provenance | None) -> bytes:
        record = record.copy()
        for name in _LEFT_OUT:
            record.pop(name, None)
        psdu = record.pop("psdu", None)
        if psdu is not None and self.options.with_psdu:
            record["psdu"] = psdu if isinstance(psdu, str) else bytes(psdu).hex()
        if provenance:
            record["provenance"] = provenance
        return kernels.to_json(record) + b"\n"
