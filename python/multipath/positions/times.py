"""The time scales of messages, and times as GPS logs write them. `utc` is in seconds since 1970."""

import re
from bisect import bisect
from datetime import datetime, timedelta, timezone

from ..errors import InputError

ITS_EPOCH = 1_072_915_200  # 2004-01-01, from which ETSI and IEEE 1609.2 count, leap seconds included
GPS_EPOCH = 315_964_800  # 1980-01-06
ROLLOVER_S = 1024 * 7 * 86400  # after which the week number that GPS broadcasts begins again
EARLIEST_IN_LOGS = ITS_EPOCH - ROLLOVER_S  # since an old receiver's dates are one rollover early
_GPS_LEAPS_BY_2004 = 13
_LATEST = 4_102_444_800  # 2100-01-01
_UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
# The months since 2004 that followed a leap second, from IERS Bulletin C.
_LEAPS = [
    datetime(year, month, 1, tzinfo=timezone.utc).timestamp()
    for year, month in ((2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1))
]
_ITS_LEAPS = [utc - ITS_EPOCH + count for count, utc in enumerate(_LEAPS, 1)]

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE_AND_TIME = re.compile(
    r"(?P<date>.+?)[t_,\s]+(?P<hour>\d\d?):(?P<minute>\d\d?):(?P<second>\d\d?(?:[.,]\d+)?)\s*(?P<half>[ap]m)?"
    r"\s*(?P<zone>z|utc|gmt)?\s*(?:(?P<sign>[-+])(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?)?"
)


class BadTime(InputError):
    """A time that is none, or lies in a year in which no drive can have been."""


def gps_lead(utc: float) -> int:
    """The seconds by which GPS time is ahead of UTC."""
    return _GPS_LEAPS_BY_2004 + bisect(_LEAPS, utc)


def its_time(utc: float) -> float:
    return utc - ITS_EPOCH + bisect(_LEAPS, utc)


def utc_of(its: float) -> float:
    return its + ITS_EPOCH - bisect(_ITS_LEAPS, its)


def is_date(utc: float, earliest: float = ITS_EPOCH) -> bool:
    """Whether this can be a time since 1970, and not a count from when a device was switched on."""
    return earliest <= utc < _LATEST


def format_utc(utc: float) -> str:
    return f"{_UNIX_EPOCH + timedelta(seconds=utc):%Y-%m-%d %H:%M:%S} UTC"


def midnight(year: int, month: int, day: int) -> float:
    century = 0 if year >= 100 else 1900 if year >= 80 else 2000  # GPS began in 1980
    return datetime(century + year, month, day, tzinfo=timezone.utc).timestamp()


def _date(text: str) -> float:
    parts = re.findall(r"\d+|[a-z]+", text)
    if named := [part for part in parts if part[:3] in _MONTHS]:
        day, year = (part for part in parts if part.isdigit())
        day, year = (year, day) if len(day) == 4 else (day, year)
        return midnight(int(year), _MONTHS.index(named[0][:3]) + 1, int(day))
    first, second, third = map(int, parts)
    if len(parts[0]) >= 4:
        if first < 100:  # as in 0001-01-01, which is no short form of 2001
            raise ValueError
        return midnight(first, second, third)
    # Dates with points have the day first everywhere.
    if "." in text or (len(parts[2]) == 4 and (first > 12 or first == second)):
        return midnight(third, second, first)
    if len(parts[2]) == 4 and second > 12:
        return midnight(third, first, second)
    raise InputError(f"the date {text!r} can be read in several ways; write it like 2024-05-17")


def _seconds(text: str, earliest: float) -> float:
    if not (match := _DATE_AND_TIME.fullmatch(text)):
        count = float(text.replace(",", "."))
        # In seconds, ms, us and ns, the years that can be a date do not overlap.
        return next((count / unit for unit in (1, 1e3, 1e6, 1e9) if is_date(count / unit, earliest)), 0)
    hour, minute, second = int(match["hour"]), int(match["minute"]), float(match["second"].replace(",", "."))
    if hour > 23 or minute > 59 or second >= 61:
        raise ValueError
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "pm")
    zone = int(match["zone_hours"] or 0) * 3600 + int(match["zone_minutes"] or 0) * 60
    return (
        _date(match["date"]) + hour * 3600 + minute * 60 + second + (zone if match["sign"] == "-" else -zone)
    )


def names_its_zone(text: str) -> bool:
    match = _DATE_AND_TIME.fullmatch(text.strip().lower()[:64])
    return bool(match and (match["zone"] or match["sign"]))


def parse_utc(text: str, earliest: float = ITS_EPOCH) -> float:
    """Takes a date and a time, which is UTC unless it names an offset, or a count since 1970."""
    try:
        # The limit on the length keeps the pattern from searching for long.
        if len(text := text.strip()) < 64 and is_date(utc := _seconds(text.lower(), earliest), earliest):
            return utc
    except InputError:
        raise
    except (ValueError, OverflowError):
        pass
    raise BadTime(
        f"the time {text[:40]!r} must have a date from 2004 on and seconds, like 2024-05-17T09:30:00.2Z, or "
        "count the seconds since 1970"
    )
