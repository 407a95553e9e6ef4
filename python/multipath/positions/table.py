"""Reads the fixes of a CSV file, as loggers and spreadsheets save them."""

import csv
import math
import re
from collections.abc import Iterable, Iterator
from itertools import islice

from ..errors import InputError
from .cells import KNOT_MPS, fix_of
from .geodesy import Position
from .quality import POOR, Remarks, is_marked_poor
from .times import BadTime, gps_lead, names_its_zone
from .track import Fix

_TITLE_LINES = 50  # A header is looked for in this many lines, since titles and comments may precede it.
# A speed counts only if its name gives the unit.
_SPEED_UNITS = {"mps": 1, "ms": 1, "kmh": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704}
_SPEED_UNITS |= dict.fromkeys(("kn", "kt", "kts", "knots"), KNOT_MPS)
# Some loggers mean GPS's time scale by this, and others the UTC that their GPS gave. "GPST" is the former.
_MAYBE_GPS_TIME = "gps(datetime|timestamp|time)(s|ms)?"
_NO_FIX = ("0", "none", "no fix", "nofix", "invalid", "false")
_FUSED = ("fused", "flp")
_FUSED_AFTER_S = 2.0  # Phones log fused fixes beside those of the satellites, which come once a second.
# The names of each column, from the best to the worst, in lower case and with nothing but their letters.
_NAMES = {
    "time": (
        "utc(s|time|datetime|timestamp|timeinms)?|(datetime|timestamp|time)utc",
        "(unix|epoch)(time|timestamp)?(s|ms|millis)?",
        "gpst",
        "(datetime|timestamp)(s|ms)?",
        "time(s|ms)?",
        _MAYBE_GPS_TIME,
    ),
    "date": ("utcdate|dateutc", "(gps)?date"),
    "latitude": ("(gps)?lat(itude)?(deg|degrees)?(ns)?",),
    "longitude": ("(gps)?(lon|lng|long|longitude)(deg|degrees)?(ew)?",),
    "north": ("ns",),
    "east": ("ew",),
    "speed": (f"(gps)?speed({'|'.join(_SPEED_UNITS)})",),
    "heading": ("(gps)?(course|bearing)(deg|degrees)?", "(gps)?heading(deg|degrees)?"),
    "accuracy": ("(gps|location|position)?(h|horizontal)?accuracy(m|meters|metres)?|haccm",),
    "hdop": ("(gps)?hdop",),
    "provider": ("(location)?provider",),
    "fix": ("(gps)?(fix(type|quality)?|valid)",),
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


def _name(cell: str) -> str:
    return re.sub("[^a-z]", "", cell.lower())


def _find_header(lines: Iterator[str]) -> tuple[int, str, list[str]]:
    """The header's line number, its delimiter and its cells."""
    filled = ((number, line) for number, line in enumerate(lines, 1) if line != "\n")
    for number, line in islice(filled, _TITLE_LINES):
        for delimiter in ",;\t|":
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            if {"latitude", "longitude"} <= (columns := _columns(list(map(_name, cells)))).keys():
                if not {"time", "date"} & columns.keys():
                    raise InputError("it has no column of times; name that column utc")
                return number, delimiter, cells
    raise InputError("it is not GPX or NMEA, nor CSV with a header line such as utc,latitude,longitude")


class _Rows:
    """Makes fixes from the rows under one header."""

    def __init__(self, header: list[str], remarks: Remarks) -> None:
        self._names, self._remarks = list(map(_name, header)), remarks
        self._columns = columns = _columns(self._names)
        speed = self._names[columns["speed"]].partition("speed")[2] if "speed" in columns else "mps"
        self._unit = _SPEED_UNITS[speed]
        self._time_column = header[columns["time"]].strip() if "time" in columns else ""
        self._is_gps_time = _name(self._time_column) == "gpst"
        self._may_be_gps_time = bool(re.fullmatch(_MAYBE_GPS_TIME, _name(self._time_column)))
        self._last_unfused = -math.inf

    def fix(self, row: list[str]) -> Fix | None:
        names, columns = self._names, self._columns
        if len(row) <= max(columns.values()) or "".join(row[len(names) :]).strip():
            raise InputError(f"it has {len(row)} cells, but the header has {len(names)}")
        cell = dict.fromkeys(_NAMES, "") | {name: row[index].strip() for name, index in columns.items()}
        if (
            _name(cell["latitude"]) == names[columns["latitude"]]
        ):  # Logs that were joined repeat their header.
            return None
        time = cell["time"] if "time" in columns else cell["date"]
        if re.match(r"\d\d?:", time):
            time = f"{cell['date']} {time}"
        latitude, longitude = (
            cell[name] and cell[name] + cell[side]
            for name, side in (("latitude", "north"), ("longitude", "east"))
        )
        if not (fix := fix_of(time, latitude, longitude, cell["speed"], cell["heading"], unit=self._unit)):
            return None
        utc, position = fix
        if self._may_be_gps_time and not names_its_zone(time):
            self._remarks.gps_time_column = self._time_column
        is_fused = cell["provider"].lower() in _FUSED
        if is_fused and abs(utc - self._last_unfused) < _FUSED_AFTER_S:
            return None
        if cell["fix"].lower() in _NO_FIX or is_marked_poor(cell["accuracy"], cell["hdop"], cell["provider"]):
            self._remarks.dropped[POOR] += 1
            return None
        self._last_unfused = self._last_unfused if is_fused else utc
        return utc - self._is_gps_time * gps_lead(utc), position


def read_table(lines: Iterator[str], remarks: Remarks) -> Iterator[Fix]:
    last_line = ""

    def noting() -> Iterator[str]:
        nonlocal last_line
        for last_line in lines:  # noqa: UP028
            yield last_line

    try:
        skipped, delimiter, header = _find_header(lines)
    except csv.Error as error:
        raise InputError(f"it is not GPX, NMEA or CSV: {error}") from None
    rows = _Rows(header, remarks)
    reader = csv.reader(noting(), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            try:
                if "".join(row).strip() and not row[0].startswith("#") and (fix := rows.fix(row)):
                    yield fix
            except BadTime as error:
                remarks.drop_misdated(skipped + reader.line_num, error)
    except (InputError, csv.Error) as error:
        # A logger that loses power leaves its last line unfinished.
        if last_line.endswith("\n") or reader.line_num == 1 or any(lines):
            raise InputError(f"line {skipped + reader.line_num}: {error}") from None
        remarks.notes.append(f"its unfinished last line is left out, since {error}")


def table_of(fixes: Iterable[Fix]) -> bytes:
    """The content of a CSV file with these fixes."""
    rows = [("utc", *Position._fields), *((utc, *position) for utc, position in fixes)]
    return "".join(
        ",".join("" if cell is None else str(cell) for cell in row) + "\n" for row in rows
    ).encode()
