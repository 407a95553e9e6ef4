"""NumPy .npz and MATLAB .mat: a column for each field, and on request each frame's Y, X and H."""

import json
import tempfile
import zipfile
from array import array
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ...records import ARRAY_FIELDS, RECORD_FORMAT, STORED_FIELDS, Record
from ..files import WriteError, naming
from ..kinds import MAT, NPZ
from .columns import Columns
from .mat_text import text_column
from .spooled import SpooledWriter
from .writer import Provenance, WriterOptions

_MOST_MAT_BYTES = 2**31 - 2**10  # of one variable


class NpzWriter(SpooledWriter):
    kind = NPZ
    takes_arrays = True

    def __init__(self, path: Path, options: WriterOptions) -> None:
        super().__init__(path, options)
        self._matrices: dict[str, Any] = {}  # unnamed files beside the target
        self._row_counts = array("q")
        self._row_shapes: dict[str, tuple[int, ...]] = {}  # (subcarriers,) or (antennas, subcarriers)

    def write(self, records: Sequence[Record]) -> None:
        rows = [
            [
                np.moveaxis(np.asarray(record[name], np.complex64), -2, 0)
                for name in ARRAY_FIELDS
                if name in record
            ]
            for record in records
        ]
        with naming(self.target):
            if any(rows) and not self._matrices:
                self._matrices = {
                    name: tempfile.TemporaryFile(dir=self.target.parent)  # noqa: SIM115
                    for name in ARRAY_FIELDS
                }
            for matrices in filter(None, rows):
                for (name, file), matrix in zip(self._matrices.items(), matrices, strict=True):
                    self._row_shapes[name] = matrix.shape[1:]
                    file.write(matrix.tobytes())
        super().write(records)
        self._row_counts.extend(len(matrices[0]) if matrices else 0 for matrices in rows)

    def _variables(self, records: Iterator[Record], provenance: Provenance) -> dict[str, Any]:
        columns, changes = Columns(STORED_FIELDS), []
        for index, record in enumerate(records):
            columns.add(record)
            if index and "provenance" in record:
                changes.append({"frame": index, "provenance": record["provenance"]})
        variables: dict[str, Any] = columns.arrays()
        variables |= {"format": RECORD_FORMAT, "provenance": json.dumps(provenance)}
        if changes:
            variables["provenance_changes"] = json.dumps(changes)
        if counts := sum(self._row_counts):
            variables |= {
                "row_count": np.array(self._row_counts),
                "row_start": np.cumsum([0, *self._row_counts[:-1]]),
            }
            for name, file in self._matrices.items():
                file.flush()
                rows = np.memmap(file, np.complex64, "r", shape=(counts, *self._row_shapes[name]))
                variables[name] = np.moveaxis(rows, 0, -2)
        return variables

    def convert(self, records: Iterator[Record], provenance: Provenance, file: BinaryIO) -> None:
        # numpy.savez leaves its archive open when the disk is full, which ends in a traceback.
        with zipfile.ZipFile(file, "w") as archive:
            for name, value in self._variables(records, provenance).items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, np.asarray(value), allow_pickle=False)


class MatWriter(NpzWriter):
    kind = MAT

    def write(self, records: Sequence[Record]) -> None:
        coming = sum(np.size(record.get("Y", ())) for record in records) * 8
        if self._matrices and self._matrices["Y"].tell() + coming > _MOST_MAT_BYTES:
            raise WriteError(
                f"{self.target} is full: a .mat variable holds at most 2 GiB; use .npz or --rotate"
            )
        super().write(records)

    def convert(self, records: Iterator[Record], provenance: Provenance, file: BinaryIO) -> None:
        from scipy.io import savemat

        variables = self._variables(records, provenance)
        texts = {
            name: variables.pop(name)
            for name, column in list(variables.items())
            if isinstance(column, np.ndarray) and column.dtype.kind == "U"
        }
        savemat(file, variables, oned_as="column")
        for name, column in texts.items():
            file.write(text_column(name, column.tolist()))
