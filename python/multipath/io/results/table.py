"""CSV: a row for each path, and one with empty path columns for a frame that has none."""

import csv
import io
import json
from typing import Any

from ...records import FRAME_FIELDS, PATH_FIELDS, Record
from .writer import Writer

PATH_COLUMNS = tuple(
    name for field in PATH_FIELDS for name in (("gain_re", "gain_im") if field == "gain" else (field,))
)


def flat_path(path: Record) -> list[Any]:
    """A path's values, in the order of PATH_COLUMNS."""
    real, imaginary = path.get("gain") or (None, None)
    flat = path | {"gain_re": real, "gain_im": imaginary}
    return [flat.get(name) for name in PATH_COLUMNS]


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return "true" if value else "false"
    # A spreadsheet would run text that starts like a formula.
    return (
        f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r\n")) else value
    )


def _lines(rows: list[list[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode(errors="backslashreplace")


class CsvWriter(Writer):
    def preamble(self) -> bytes:
        return _lines([[*FRAME_FIELDS, "source", "psdu", "path", *PATH_COLUMNS, "provenance"]])

    def encode(self, record: Record, first: bool) -> bytes:
        psdu = record.get("psdu") if self.options.with_psdu else None
        frame = [_cell(record.get(name)) for name in (*FRAME_FIELDS, "source")]
        frame.append(None if psdu is None else bytes(psdu).hex())
        paths = [[index, *flat_path(path)] for index, path in enumerate(record["paths"])]
        rows = [[*frame, *path, None] for path in paths or [[None, *flat_path({})]]]
        if first:
            rows[0][-1] = json.dumps(self.options.provenance)
        return _lines(rows)
