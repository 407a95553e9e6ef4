"""Reads the fixes of an NMEA 0183 log, from the RMC and GGA sentences of any talker."""

import re
from collections.abc import Iterable, Iterator
from functools import reduce
from itertools import groupby
from operator import itemgetter, xor
from typing import NamedTuple

from ..errors import InputError
from .cells import KNOT_MPS
from .geodesy import Position, is_on_earth
from .quality import MISDATED, POOR, Remarks, is_marked_poor
from .times import EARLIEST_IN_LOGS, is_date, midnight
from .track import Fix

# Loggers may put a time of their own, or binary messages, around a sentence. "$P" starts a maker's own.
SENTENCE = re.compile(r"\$((?!P)[A-Z]{2}(RMC|GGA|ZDA),[ -#%-)+-~]*)(?:\*([0-9A-Fa-f]{2}))?")
_FEWEST_FIELDS = {"RMC": 12, "GGA": 15, "ZDA": 7}
_ESTIMATED_QUALITY, _ESTIMATED_MODE = "6", "E"  # of GGA and RMC, when the satellites are lost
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


class _Sentence(NamedTuple):
    """date: its midnight, if the sentence has one. seconds: the time of day."""

    date: float | None
    seconds: float
    position: Position | None
    is_poor: bool = False


def _parse(body: str, kind: str, checksum: str) -> _Sentence | None:
    """None is "no fix"."""
    fields = body.split(",")
    if len(fields) < _FEWEST_FIELDS[kind] or (checksum and reduce(xor, body.encode()) != int(checksum, 16)):
        raise ValueError
    if kind == "GGA":
        if fields[6] in ("", "0"):
            return None
        is_poor = fields[6] == _ESTIMATED_QUALITY or is_marked_poor(hdop=fields[8])
        return _Sentence(None, _time_of_day(fields[1]), _position(fields[2:6]), is_poor)
    if kind == "ZDA":
        if not fields[4]:
            return None
        return _Sentence(midnight(*map(int, fields[4:1:-1])), _time_of_day(fields[1]), None)
    if fields[2] != "A" or fields[12:13] == ["N"]:
        return None
    date = midnight(int(fields[9][4:]), int(fields[9][2:4]), int(fields[9][:2]))
    position = _position(fields[3:7], fields[7], fields[8])
    return _Sentence(date, _time_of_day(fields[1]), position, fields[12:13] == [_ESTIMATED_MODE])


def _sentences(lines: Iterable[str], remarks: Remarks) -> Iterator[_Sentence]:
    damaged = 0
    for line in lines:
        for sentence in SENTENCE.findall(line):
            try:
                if parsed := _parse(*sentence):
                    yield parsed
            except (ValueError, OverflowError):
                damaged += 1
    if damaged:
        remarks.notes.append(f"damaged sentences are left out: {damaged}")


def _timed(sentences: Iterable[_Sentence]) -> Iterator[tuple[float, _Sentence]]:
    """GGA has no date, so it takes the one that puts it nearest to the last RMC or ZDA."""
    dated, undated = None, False  # the last time that came with a date, and whether any fix had none
    for sentence in sentences:
        if sentence.date is not None:
            dated = sentence.date + sentence.seconds
            yield dated, sentence
        elif dated is not None:
            yield round((dated - sentence.seconds) / _DAY_S) * _DAY_S + sentence.seconds, sentence
        else:
            undated = True
    if undated and dated is None:
        raise InputError("its GGA sentences have no date; have the receiver send RMC or ZDA as well")


def read_nmea(lines: Iterable[str], remarks: Remarks) -> Iterator[Fix]:
    """The sentences of one time make one fix. RMC has its velocity, and GGA its HDOP."""
    for utc, group in groupby(_timed(_sentences(lines, remarks)), itemgetter(0)):
        position, is_poor = None, False
        for _, sentence in group:
            is_poor |= sentence.is_poor
            if sentence.position and (not position or sentence.date is not None):
                position = sentence.position
        if not position:
            continue
        if is_poor or not is_date(utc, EARLIEST_IN_LOGS):
            remarks.dropped[POOR if is_poor else MISDATED] += 1
        else:
            yield utc, position
