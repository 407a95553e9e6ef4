"""The time scales of messages, and times as GPS logs write them. `utc` is in seconds since 1970."""

import re
from bisect import bisect
from datetime import datetime, timedelta, timezone

from ..errors import InputError

ITS_EPOCH = 1_072_915_200  # 2004-01-01, from which ETSI and IEEE 1609.2 count, leap seconds included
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
    r"\s*(?:z|utc|gmt)?\s*(?:(?P<sign>[-+])(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?)?"
)


def its_time(utc: float) -> float:
    return utc - ITS_EPOCH + bisect(_LEAPS, utc)


def utc_of(its: float) -> float:
    return its + ITS_EPOCH - bisect(_ITS_LEAPS, its)


def is_date(utc: float) -> bool:
    """Whether this can be a time since 1970, and not a count from when a device was switched on."""
    return ITS_EPOCH <= utc < _LATEST


def format_utc(utc: float) -> str:
    return f"{_UNIX_EPOCH + timedelta(seconds=utc):%Y-%m-%d %H:%M:%S} UTC"


def midnight(year: int, month: int, day: int) -> float:
    return datetime(year + 2000 * (year < 100), month, day, tzinfo=timezone.utc).timestamp()


def _date(text: str) -> float:
    parts = re.findall(r"\d+|[a-z]+", text)
    if named := [part for part in parts if part[:3] in _MONTHS]:
        day, year = (part for part in parts if part.isdigit())
        day, year = (year, day) if len(day) == 4 else (day, year)
        return midnight(int(year), _MONTHS.index(named[0][:3]) + 1, int(day))
    first, second, third = map(int, parts)
    if len(parts[0]) == 4:
        return midnight(first, second, third)
    # Dates with points have the day first everywhere.
    if "." in text or (len(parts[2]) == 4 and (first > 12 or first == second)):
        return midnight(third, second, first)
    if len(parts[2]) == 4 and second > 12:
        return midnight(third, first, second)
    raise InputError(f"the date {text!r} can be read in several ways; write it like 2024-05-17")


def _seconds(text: str) -> float:
    if not (match := _DATE_AND_TIME.fullmatch(text)):
        count = float(text.replace(",", "."))
        # In seconds, ms, us and ns, the years from 2004 to 2100 do not overlap.
        return next((count / unit for unit in (1, 1e3, 1e6, 1e9) if is_date(count / unit)), 0)
    hour, minute, second = int(match["hour"]), int(match["minute"]), float(match["second"].replace(",", "."))
    if hour > 23 or minute > 59 or second >= 61:
        raise ValueError
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "pm")
    zone = int(match["zone_hours"] or 0) * 3600 + int(match["zone_minutes"] or 0) * 60
    return (
        _date(match["date"]) + hour * 3600 + minute * 60 + second + (zone if match["sign"] == "-" else -zone)
    )


def parse_utc(text: str) -> float:
    """Takes a date and a time, which is UTC unless it names an offset, or a count since 1970."""
    try:
        # The limit on the length keeps the pattern from searching for long.
        if len(text := text.strip()) < 64 and is_date(utc := _seconds(text.lower())):
            return utc
    except InputError:
        raise
    except (ValueError, OverflowError):
        pass
    raise InputError(
        f"the time {text[:40]!r} must have a date from 2004 on and seconds, like 2024-05-17T09:30:00.2Z, or "
        "count the seconds since 1970"
    )
