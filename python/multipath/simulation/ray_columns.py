"""Reads the named columns of a ray file, from CSV text or from a NumPy archive."""

import csv
import difflib
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from tokenize import TokenError
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..stored import text_encoding

_NUMBERS = ("snapshot", "time_s", "delay_ns", "doppler_hz", "gain_re", "gain_im", "power_db", "phase_deg")
COLUMNS = (*_NUMBERS, "gain", "diffuse", "label", "angle_deg")
_MOST_BYTES = 2**28  # The whole file is held in memory, several times over.
_TRUTH_VALUES = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False, "": False}
_TITLE_LINES = 20  # A header is looked for in this many lines, since titles and comments may precede it.


class Columns(NamedTuple):
    """`values` holds the known columns that the file has. `place` names where in the file a row is."""

    values: dict[str, np.ndarray]
    place: Callable[[int], str]


def read_columns(path: str | Path) -> Columns:
    try:
        with open(path, "rb") as file:
            raw = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    if len(raw) > _MOST_BYTES:
        raise InputError(f"it is larger than the limit of {_MOST_BYTES >> 20} MiB")
    return _from_npz(raw) if raw.startswith(b"PK\x03\x04") else _from_csv(raw)


def _plain(name: str) -> str:
    """Spells "Delay (ns)" as "delay_ns"."""
    return "_".join(re.findall(r"[^\W_]+", name.lower()))


def _known(names: Iterable[str]) -> dict[str, int]:
    """Finds the known columns. A near miss is refused, since ignoring it would change the result."""
    plain = [_plain(name) for name in names]
    missing = [name for name in COLUMNS if name not in plain]
    for name in plain:
        if name in COLUMNS and plain.count(name) > 1:
            raise InputError(f"it has the column {name} twice")
        stem = [column for column in missing if column == "time_s" and name.split("_")[0] == "time"]
        if name not in COLUMNS and (near := stem or difflib.get_close_matches(name, missing, 1, 0.85)):
            raise InputError(f"the column {name!r} is unknown; give it as {near[0]}, or name it otherwise")
    return {name: index for index, name in enumerate(plain) if name in COLUMNS}


def _from_npz(raw: bytes) -> Columns:
    try:
        with np.load(io.BytesIO(raw), allow_pickle=False) as archive:
            members = archive.zip.infolist()
            if not all(member.filename.endswith(".npy") for member in members):
                raise InputError("it is a ZIP file but no .npz; save a spreadsheet as CSV")
            if sum(member.file_size for member in members) > _MOST_BYTES:
                raise InputError(f"it unpacks to more than the limit of {_MOST_BYTES >> 20} MiB")
            values = {
                name: np.asarray(archive[archive.files[i]]) for name, i in _known(archive.files).items()
            }
    except InputError:
        raise
    except (
        ValueError,
        EOFError,
        OSError,
        MemoryError,
        RuntimeError,
        TokenError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(f"it is not a readable .npz file: {error}") from None
    for name, column in values.items():
        kinds, what = {
            "gain": ("iufc", "numbers"),
            "diffuse": ("biuf", "truth values"),
            "label": ("Uiu", "strings"),
        }.get(name, ("iuf", "real numbers"))
        if column.ndim != 1 or column.dtype.kind not in kinds:
            raise InputError(f"{name} must be a vector of {what}, not {column.dtype} of shape {column.shape}")
    return Columns(values, lambda row: f"index {row}")


def _decode(raw: bytes) -> str:
    try:
        text = raw.decode(text_encoding(raw))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f'line {line} is not UTF-8 text; give an .npz file, or save as "CSV UTF-8"'
        ) from None
    return text.rstrip("\x1a")  # Some DOS tools end a file with Ctrl-Z.


def _find_header(lines: list[str]) -> tuple[int, str]:
    """Returns the index of the header line, and the delimiter that it uses."""
    for index, line in enumerate(lines[:_TITLE_LINES]):
        for delimiter in ",;\t|":
            if len({_plain(cell) for cell in line.split(delimiter)} & set(COLUMNS)) > 1:
                return index, delimiter
    raise InputError(
        "it has no header line that names its columns, such as snapshot,delay_ns,doppler_hz,gain"
    )


def _from_csv(raw: bytes) -> Columns:
    lines = io.StringIO(_decode(raw), newline=None).readlines()
    skipped, delimiter = _find_header(lines)
    reader = csv.reader(lines[skipped:], delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, numbers = [], []
    try:
        header = next(reader)
        while not header[-1].strip():
            header.pop()
        for row in reader:
            if not "".join(row).strip() or row[0].startswith("#"):
                continue
            if len(row) < len(header) or "".join(row[len(header) :]).strip():
                raise InputError(
                    f"line {skipped + reader.line_num} has {len(row)} cells, but the header has {len(header)}"
                )
            rows.append(row)
            numbers.append(skipped + reader.line_num)
    except csv.Error as error:
        raise InputError(f"line {skipped + reader.line_num} is not valid CSV: {error}") from None

    def place(row: int) -> str:
        return f"line {numbers[row]}"

    cells = {name: [row[index].strip() for row in rows] for name, index in _known(header).items()}
    mark = _decimal_mark(cells, place)
    values: dict[str, list] = {name: [] for name in cells}
    for name, column in cells.items():
        for index, cell in enumerate(column):
            try:
                values[name].append(_parse(name, cell, mark))
            except (ValueError, KeyError):
                what = "true or false" if name == "diffuse" else f"a number, such as 1234{mark}5"
                raise InputError(f"{place(index)}: {name} must be {what}, not {cell[:40]!r}") from None
    return Columns({name: np.array(column) for name, column in values.items()}, place)


def _decimal_mark(cells: dict[str, list[str]], place: Callable[[int], str]) -> str:
    """Returns the file's decimal mark. A comma counts only if it cannot be a thousands separator."""
    numeric = [(name, column) for name, column in cells.items() if name not in ("label", "diffuse")]
    commas = [(name, row, cell) for name, column in numeric for row, cell in enumerate(column) if "," in cell]
    if not commas:
        return "."
    if point := next((cell for _, column in numeric for cell in column if "." in cell), None):
        name, row, cell = commas[0]
        raise InputError(
            f"{place(row)}: {name} {cell[:40]!r} has a comma, but there is also a point in {point[:40]!r}; "
            "write numbers with one decimal mark and no thousands separators"
        )
    if all(re.fullmatch(r"[-+\u2212]?[1-9]\d{0,2}(,\d{3})+", cell) for _, _, cell in commas):
        name, row, cell = commas[0]
        raise InputError(
            f"{place(row)}: the comma in {name} {cell!r} may mark decimals or thousands; write numbers with "
            "a decimal point and no separators"
        )
    return ","


def _parse(name: str, cell: str, decimal_mark: str) -> str | bool | float | complex:
    if name == "label":
        return cell
    if name == "diffuse":
        return _TRUTH_VALUES[cell.lower()]
    number = cell.replace(decimal_mark, ".").replace("\N{MINUS SIGN}", "-")
    if name == "gain":  # MATLAB and spreadsheets write i for j, and MATLAB sets spaces around the sign.
        return complex(re.sub(r"\s*([-+])\s*", r"\1", re.sub(r"i(\)?)$", r"j\1", number)))
    return float(number)
