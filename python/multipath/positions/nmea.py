"""Reads the fixes of an NMEA 0183 log, from the RMC and GGA sentences of any talker."""

import re
from collections.abc import Iterable, Iterator
from functools import reduce
from operator import xor

from ..errors import InputError
from .cells import KNOT_MPS
from .geodesy import Position, is_on_earth
from .times import is_date, midnight
from .track import Fix

# Loggers may put a time of their own, or binary messages, around a sentence. "$P" starts a maker's own.
SENTENCE = re.compile(r"\$((?!P)[A-Z]{2}(RMC|GGA|ZDA),[ -#%-)+-~]*)(?:\*([0-9A-Fa-f]{2}))?")
_FEWEST_FIELDS = {"RMC": 12, "GGA": 15, "ZDA": 7}
_DAY_S = 86400


def _time_of_day(text: str) -> float:
    if not re.fullmatch(r"([01]\d|2[0-3])[0-5]\d[0-6]\d(\.\d*)?", text):
        raise ValueError
    return int(text[:2]) * 3600 + int(text[2:4]) * 60 + float(text[4:])


def _degrees(text: str, hemisphere: str, letters: tuple[str, str]) -> float:
    degrees, minutes = divmod(float(text), 100)
    if not (degrees >= 0 and minutes < 60):
        raise ValueError
    return (degrees + minutes / 60) * (1, -1)[letters.index(hemisphere)]


def _position(place: list[str], knots: str = "", course: str = "") -> Position | None:
    latitude, longitude = _degrees(place[0], place[1], ("N", "S")), _degrees(place[2], place[3], ("E", "W"))
    speed, heading = float(knots) * KNOT_MPS if knots else None, float(course) if course else None
    if not (0 <= (speed or 0) < 1e4 and 0 <= (heading or 0) <= 360):
        raise ValueError
    return Position(latitude, longitude, speed, heading) if is_on_earth(latitude, longitude) else None


def _parse(body: str, kind: str, checksum: str) -> tuple[float | None, float, Position | None] | None:
    """The date if the sentence has one, the time of day, and the position. None is "no fix"."""
    fields = body.split(",")
    if len(fields) < _FEWEST_FIELDS[kind] or (checksum and reduce(xor, body.encode()) != int(checksum, 16)):
        raise ValueError
    if kind == "GGA":
        return None if fields[6] in ("", "0") else (None, _time_of_day(fields[1]), _position(fields[2:6]))
    if kind == "ZDA":
        return (midnight(*map(int, fields[4:1:-1])), _time_of_day(fields[1]), None) if fields[4] else None
    if fields[2] != "A" or fields[12:13] == ["N"]:
        return None
    date = midnight(int(fields[9][4:]), int(fields[9][2:4]), int(fields[9][:2]))
    return date, _time_of_day(fields[1]), _position(fields[3:7], fields[7], fields[8])


def _sentences(
    lines: Iterable[str], notes: list[str]
) -> Iterator[tuple[float | None, float, Position | None]]:
    damaged = 0
    for line in lines:
        for sentence in SENTENCE.findall(line):
            try:
                if parsed := _parse(*sentence):
                    yield parsed
            except (ValueError, OverflowError):
                damaged += 1
    if damaged:
        notes.append(f"damaged sentences are left out: {damaged}")


def read_nmea(lines: Iterable[str], notes: list[str]) -> Iterator[Fix]:
    """GGA has no date, so it takes the one that puts it nearest to the last RMC or ZDA."""
    dated, undated = None, False  # the last time that came with a date, and whether any fix had none
    held: Fix | None = None  # a GGA waits for an RMC of the same time, which also has the velocity
    for date, seconds, position in _sentences(lines, notes):
        if date is not None:
            utc = dated = date + seconds
        elif dated is not None:
            utc = round((dated - seconds) / _DAY_S) * _DAY_S + seconds
        else:
            undated = True
            continue
        if position is None or not is_date(utc):
            continue
        if held and held[0] != utc:
            yield held
        if not held or held[0] != utc or date is not None:
            held = utc, position
    if held:
        yield held
    elif undated:
        raise InputError("its GGA sentences have no date; have the receiver send RMC or ZDA as well")
