"""Reads where a SigMF recording was made.

`core:geolocation` is a GeoJSON point, so its longitude comes first. That of a capture holds at the capture's
start, and comes before the global one.
"""

from bisect import bisect
from collections.abc import Iterator
from typing import Any

from ..errors import InputError, check_number
from .cells import parse_coordinates
from .geodesy import Position, is_on_earth
from .quality import Remarks
from .times import parse_utc
from .track import Fix, Fixed, Missing, Source, Track

_KEY = "core:geolocation"


class _Captures(Track):
    """A capture goes on after its fix, so where no other follows in time, that one is carried forward."""

    def at(self, utc: float | None) -> Position | Missing:
        found = super().at(utc)
        if utc is None or isinstance(found, Position) or not (count := bisect(self._times, utc)):
            return found
        start, position = self._fix(count - 1)
        if utc - start > self._gap:
            return found
        arriving = super().at(start) if count > 1 else position
        return (arriving if isinstance(arriving, Position) else position).after(utc - start)


def _place(point: Any) -> Position | None:
    if point is None:
        return None
    coordinates = point.get("coordinates") if isinstance(point, dict) else None
    if not isinstance(coordinates, list) or len(coordinates) < 2 or point.get("type") != "Point":
        raise InputError('it must be like {"type": "Point", "coordinates": [LONGITUDE, LATITUDE]}')
    place = parse_coordinates(str(coordinates[1]), str(coordinates[0]))
    return Position(*place) if is_on_earth(*place) else None


def _fixes(captures: list[dict[str, Any]], rate: Any) -> Iterator[Fix]:
    """A capture without a time of its own counts its samples from the last one that had one."""
    dated = None
    for capture in captures:
        index = capture.get("core:global_index", capture.get("core:sample_start", 0))
        index = check_number("a capture's first sample", index, 0, 2**64)
        if stamp := capture.get("core:datetime"):
            dated = (utc := parse_utc(str(stamp))), index
        elif dated:
            utc = dated[0] + (index - dated[1]) / check_number("core:sample_rate", rate, 1, 1e12)
        else:
            raise InputError("it differs between the captures, so the first of them needs a core:datetime")
        if place := _place(capture.get(_KEY)):
            yield utc, place


def geolocation_of(metadata: dict[str, Any], name: str, gap: float) -> Source | None:
    """None if the metadata does not say. A single place is taken to hold throughout."""
    info, captures = metadata.get("global"), metadata.get("captures") or []
    try:
        if not isinstance(captures, list) or not all(isinstance(part, dict) for part in (info, *captures)):
            raise InputError("the metadata is not SigMF's")
        places = {place for capture in captures if (place := _place(capture.get(_KEY)))}
        if len(places) > 1:
            return _Captures(
                name, _fixes(captures, metadata["global"].get("core:sample_rate")), gap, Remarks()
            )
        place = places.pop() if places else _place(metadata["global"].get(_KEY))
    except InputError as error:
        raise InputError(f"the {_KEY} of {name}: {error}") from None
    return place and Fixed(place._replace(speed_mps=0.0), name)
