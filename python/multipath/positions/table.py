"""Reads the fixes of a CSV file, as loggers and spreadsheets save them."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice

from ..errors import InputError
from .cells import KNOT_MPS, fix_of
from .geodesy import Position
from .track import Fix

_TITLE_LINES = 50  # A header is looked for in this many lines, since titles and comments may precede it.
# A speed counts only if its name gives the unit.
_SPEED_UNITS = {"mps": 1, "ms": 1, "kmh": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704}
_SPEED_UNITS |= dict.fromkeys(("kn", "kt", "kts", "knots"), KNOT_MPS)
# The names of each column, from the best to the worst, in lower case and with nothing but their letters.
_NAMES = {
    "time": (
        "utc(s|time|datetime|timestamp)?|(datetime|timestamp|time)utc",
        "(unix|epoch)(time|timestamp)?(s|ms|millis)?",
        "(gps)?(datetime|timestamp)(s|ms)?",
        "(gps)?time(s|ms)?",
    ),
    "date": ("utcdate|dateutc", "(gps)?date"),
    "latitude": ("(gps)?lat(itude)?(deg|degrees)?(ns)?",),
    "longitude": ("(gps)?(lon|lng|long|longitude)(deg|degrees)?(ew)?",),
    "north": ("ns",),
    "east": ("ew",),
    "speed": (f"(gps)?speed({'|'.join(_SPEED_UNITS)})",),
    "heading": ("(gps)?(course|bearing)(deg|degrees)?", "(gps)?heading(deg|degrees)?"),
}


def _columns(names: list[str]) -> dict[str, int]:
    columns = {}
    for column, patterns in _NAMES.items():
        for pattern in patterns:
            if found := [index for index, name in enumerate(names) if re.fullmatch(pattern, name)]:
                if len(found) > 1 and column in ("latitude", "longitude"):
                    raise InputError(
                        f"it has {len(found)} columns for the {column}; keep only the receiver's"
                    )
                columns[column] = found[0]
                break
    return columns


def _find_header(lines: Iterator[str]) -> tuple[int, str, list[str]]:
    """The header's line number, its delimiter and its names."""
    for number, line in enumerate(islice(lines, _TITLE_LINES), 1):
        for delimiter in ",;\t|":
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            names = [re.sub("[^a-z]", "", cell.lower()) for cell in cells]
            if {"latitude", "longitude"} <= (columns := _columns(names)).keys():
                if not {"time", "date"} & columns.keys():
                    raise InputError("it has no column of times; name that column utc")
                return number, delimiter, names
    raise InputError("it is not GPX or NMEA, nor CSV with a header line such as utc,latitude,longitude")


def _fix(row: list[str], columns: dict[str, int], unit: float) -> Fix | None:
    cell = dict.fromkeys(_NAMES, "") | {name: row[index].strip() for name, index in columns.items()}
    time = cell["time"] if "time" in columns else cell["date"]
    if re.match(r"\d\d?:", time):
        time = f"{cell['date']} {time}"
    latitude, longitude = (
        cell[name] and cell[name] + cell[side]
        for name, side in (("latitude", "north"), ("longitude", "east"))
    )
    return fix_of(time, latitude, longitude, cell["speed"], cell["heading"], unit=unit)


def read_table(lines: Iterator[str], notes: list[str]) -> Iterator[Fix]:
    last_line = ""

    def noting() -> Iterator[str]:
        nonlocal last_line
        for last_line in lines:  # noqa: UP028
            yield last_line

    try:
        skipped, delimiter, names = _find_header(lines)
    except csv.Error as error:
        raise InputError(f"it is not GPX, NMEA or CSV: {error}") from None
    columns = _columns(names)
    unit = _SPEED_UNITS[names[columns["speed"]].partition("speed")[2]] if "speed" in columns else 1
    reader = csv.reader(noting(), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            if not "".join(row).strip() or row[0].startswith("#"):
                continue
            if len(row) <= max(columns.values()) or "".join(row[len(names) :]).strip():
                raise InputError(f"it has {len(row)} cells, but the header has {len(names)}")
            # Logs that were joined repeat their header.
            if re.sub("[^a-z]", "", row[columns["latitude"]].lower()) == names[columns["latitude"]]:
                continue
            if fix := _fix(row, columns, unit):
                yield fix
    except (InputError, csv.Error) as error:
        # A logger that loses power leaves its last line unfinished.
        if last_line.endswith("\n") or reader.line_num == 1 or any(lines):
            raise InputError(f"line {skipped + reader.line_num}: {error}") from None
        notes.append(f"its unfinished last line is left out, since {error}")


def table_of(fixes: Iterable[Fix]) -> bytes:
    """The content of a CSV file with these fixes."""
    rows = [("utc", *Position._fields), *((utc, *position) for utc, position in fixes)]
    return "".join(
        ",".join("" if cell is None else str(cell) for cell in row) + "\n" for row in rows
    ).encode()
