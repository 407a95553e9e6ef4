"""NumPy .npz and MATLAB .mat: a column for each field, and on request each frame's Y, X and H."""

import json
import math
import tempfile
import zipfile
from array import array
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ...records import ARRAY_FIELDS, FRAME_FIELDS, RECORD_FORMAT, Record
from .spooled import SpooledWriter
from .table import PATH_COLUMNS, flat_path
from .writer import WriterOptions

_TEXT = ("transmitter", "source")
_NUMBERS = tuple(name for name in FRAME_FIELDS if name not in (*_TEXT, "format"))
_PATH_NUMBERS = tuple(f"path_{name}" for name in ("frame", *PATH_COLUMNS))
_FLAGS = ("fcs_ok", "calibrated", "skipped")
_WHOLE = ("start_sample", "mcs", "length", "sequence", "path_frame", "path_track", "path_track_age")
_MOST_MAT_BYTES = 2**31 - 2**10  # of one variable


def _typed(name: str, values: array) -> np.ndarray:
    """Null is NaN among floats, -1 among whole numbers, and false among flags."""
    column = np.array(values)
    if name in _FLAGS:
        return column == 1
    return np.nan_to_num(column, nan=-1).astype(np.int64) if name in _WHOLE else column


class NpzWriter(SpooledWriter):
    takes_arrays = True

    def __init__(self, path: Path, options: WriterOptions) -> None:
        super().__init__(path, options)
        self._matrices: dict[str, Any] = {}  # unnamed files beside the target
        self._row_counts = array("q")
        self._columns = 0

    def write(self, records: Sequence[Record]) -> None:
        rows = [
            [np.asarray(record[name], np.complex64) for name in ARRAY_FIELDS if name in record]
            for record in records
        ]
        if any(rows) and not self._matrices:
            self._matrices = {name: tempfile.TemporaryFile(dir=self.target.parent) for name in ARRAY_FIELDS}  # noqa: SIM115
        for matrices in filter(None, rows):
            self._columns = matrices[0].shape[1]
            for file, matrix in zip(self._matrices.values(), matrices, strict=True):
                file.write(matrix.tobytes())
        super().write(records)
        self._row_counts.extend(len(matrices[0]) if matrices else 0 for matrices in rows)

    def _variables(self, records: Iterator[Record]) -> dict[str, Any]:
        numbers = {name: array("d") for name in (*_NUMBERS, *_PATH_NUMBERS)}
        texts: dict[str, list[str]] = {name: [] for name in _TEXT}
        psdus, psdu_starts = bytearray(), array("q")
        for index, record in enumerate(records):
            values = [(name, record.get(name)) for name in _NUMBERS]
            for path in record["paths"]:
                values += zip(_PATH_NUMBERS, [index, *flat_path(path)], strict=True)
            for name, value in values:
                numbers[name].append(math.nan if value is None else value)
            for name, column in texts.items():
                column.append(record.get(name) or "")
            psdu_starts.append(len(psdus))
            psdus += bytes.fromhex(record.get("psdu", ""))

        variables: dict[str, Any] = {name: _typed(name, column) for name, column in numbers.items()}
        variables["path_gain"] = variables.pop("path_gain_re") + 1j * variables.pop("path_gain_im")
        variables |= {name: np.array(column, str) for name, column in texts.items()}
        variables |= {"format": RECORD_FORMAT, "provenance": json.dumps(self.options.provenance)}
        if psdus:
            variables |= {"psdu": np.frombuffer(psdus, np.uint8), "psdu_start": np.array(psdu_starts)}
        if counts := sum(self._row_counts):
            variables |= {
                "row_count": np.array(self._row_counts),
                "row_start": np.cumsum([0, *self._row_counts[:-1]]),
            }
            for name, file in self._matrices.items():
                file.flush()
                variables[name] = np.memmap(file, np.complex64, "r", shape=(counts, self._columns))
        return variables

    def convert(self, records: Iterator[Record], file: BinaryIO) -> None:
        # numpy.savez leaves its archive open when the disk is full, which ends in a traceback.
        with zipfile.ZipFile(file, "w") as archive:
            for name, value in self._variables(records).items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, np.asarray(value), allow_pickle=False)


class MatWriter(NpzWriter):
    def write(self, records: Sequence[Record]) -> None:
        coming = sum(len(record.get("Y", ())) for record in records) * self._columns * 8
        if self._matrices and self._matrices["Y"].tell() + coming > _MOST_MAT_BYTES:
            raise OSError(
                f"{self.target} is full: a .mat variable holds at most 2 GiB; use .npz or --duration"
            )
        super().write(records)

    def convert(self, records: Iterator[Record], file: BinaryIO) -> None:
        from scipy.io import savemat

        variables = self._variables(records)
        variables |= {name: variables[name].astype(object) for name in _TEXT}  # cell arrays
        savemat(file, variables, oned_as="column")
