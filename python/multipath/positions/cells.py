"""Makes a fix from the texts that a GPX or CSV file gives for it."""

import math
import re

from ..errors import InputError
from .geodesy import Position, is_on_earth
from .times import EARLIEST_IN_LOGS, parse_utc
from .track import Fix

KNOT_MPS = 1852 / 3600
_BLANK = ("", "-", "na", "n/a", "#n/a", "nan", "null", "none")
# A degree sign from an old code page arrives as the replacement character.
_DEGREES = re.compile(r"([nsew]?) ?([-+]?[\d.,]+(?:e[-+]?\d+)?) ?[°\ufffd]? ?([nsew]?)")


def _plain(text: str) -> str:
    return " ".join(text.lower().replace("\N{MINUS SIGN}", "-").split()).removeprefix("'")


def _number(name: str, text: str, low: float, high: float) -> float:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        raise InputError(f"the {name} must be a number from {low:g} to {high:g}, not {text[:40]!r}")
    return value


def parse_coordinates(latitude: str, longitude: str) -> tuple[float, float]:
    """Takes decimal degrees, each with a sign or with the letter of its hemisphere."""

    def degrees(name: str, text: str, limit: float, hemispheres: str) -> float:
        match = _DEGREES.fullmatch(text)
        if not match or (letter := match[1] + match[3]) not in ("", *hemispheres):
            raise InputError(f"the {name} must be in decimal degrees, not {text[:40]!r}")
        value = _number(name, match[2], -limit, limit)
        return -abs(value) if letter == hemispheres[1] else value

    def place(north: str, east: str) -> tuple[float, float]:
        return degrees("latitude", _plain(north), 90, "ns"), degrees("longitude", _plain(east), 180, "ew")

    try:
        return place(latitude, longitude)
    except InputError as error:
        try:
            place(longitude, latitude)
        except InputError:
            raise error from None
        raise InputError(f"{error}; latitude and longitude seem to be exchanged") from None


def fix_of(
    time: str, latitude: str, longitude: str, speed: str, heading: str, *, unit: float = 1
) -> Fix | None:
    """None where the logger had no fix. `unit` is the speed's, in metres a second."""
    time, speed, heading = map(_plain, (time, speed, heading))
    if time in _BLANK or _plain(latitude) in _BLANK or _plain(longitude) in _BLANK:
        return None
    if not is_on_earth(*(place := parse_coordinates(latitude, longitude))):
        return None
    # Phones write -1 for a speed or a heading that they do not know.
    speed_mps = -1 if speed in _BLANK else _number("speed", speed, -1, 1e4) * unit
    heading_deg = -1 if heading in _BLANK else _number("heading", heading, -180, 360)
    return parse_utc(time, EARLIEST_IN_LOGS), Position(
        *place, None if speed_mps < 0 else speed_mps, None if heading_deg == -1 else heading_deg % 360
    )
