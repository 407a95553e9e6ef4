"""The map of all places together, as users get it."""

import warnings
from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..analysis.frames import FrameReader, SenderKey
from ..analysis.reading import Results, Warn, convert_records, progress_bar
from ..errors import check_number
from ..mirrors import dot
from ..records import Record
from ..text import plural
from .bounces import Shape
from .collector import Collector, Pass
from .merging import merged
from .place import PlaceMap, map_place
from .reflector import Reflector, line_of
from .sightings import Plane, Sightings, places_of, sightings_of

MAP_FORMAT = 1
_RECEIVERS_MINUTES_S = 120.0  # for which the receiver's GPS is taken to keep its error
_ROUTE_STEP_M = 5.0
_FEWEST_OF_TRACK = 3  # echoes
_LEAST_DRIVE_M = 20.0  # Over less, no echo changes enough to be placed.
_LEAST_AGREEMENT = 0.7  # of the first paths' angles with the positions, as the length of their mean phasor


class Traces(NamedTuple):
    """A value for each echo that was looked at. reflector: its maker's index in `reflectors`, or -1."""

    sender: np.ndarray  # an index in `senders`
    time_s: np.ndarray
    delay_ns: np.ndarray
    track: np.ndarray
    reflector: np.ndarray


@dataclass
class ReflectorMap:
    """routes: for "receiver" and "sender", lines with a row of longitude and latitude for each point.
    predicted_share: of the echoes in the frames that were not used; chance_share is that in the wrong frames.
    frames, direct_frames: those looked at, and those among them whose first path seems to be the direct one.
    notes: what the user should know, such as why there is no reflector.
    """

    reflectors: list[Reflector]
    routes: dict[str, list[np.ndarray]]
    frames: int
    direct_frames: int
    checked_echoes: int
    predicted_share: float | None
    chance_share: float | None
    notes: list[str]
    senders: list[SenderKey] = field(repr=False)
    traces: Traces = field(repr=False)

    def geojson(self) -> dict[str, Any]:
        """A FeatureCollection of RFC 7946."""
        features = [feature for each in self.reflectors for feature in each.features()]
        for role, lines in self.routes.items():
            moving, standing = (
                [each for each in lines if (len(each) > 1) == wanted] for wanted in (True, False)
            )
            for kind, parts in (("MultiLineString", moving), ("MultiPoint", [each[0] for each in standing])):
                geometry = {"type": kind, "coordinates": [np.round(each, 7).tolist() for each in parts]}
                properties = {"kind": "route", "name": role}
                features += [{"type": "Feature", "geometry": geometry, "properties": properties}] * bool(
                    parts
                )
        names = ("frames", "direct_frames", "checked_echoes", "predicted_share", "chance_share", "notes")
        head = {"type": "FeatureCollection", "generator": "gr-multipath", "format": MAP_FORMAT}
        return head | {name: getattr(self, name) for name in names} | {"features": features}

    def tracks_of(self, reflector: Reflector) -> list[tuple[SenderKey, int]]:
        """The tracks of which it made most echoes, as their sender and their `track`, the longest first."""
        traces = self.traces
        keys = traces.sender * 2.0**32 + traces.track
        own, counts = np.unique(
            keys[(traces.reflector == reflector.number - 1) & ~np.isnan(keys)], return_counts=True
        )
        longest = own[np.argsort(-counts, kind="stable")][: np.sum(counts >= _FEWEST_OF_TRACK)]
        mostly = (
            key for key in longest if np.mean(traces.reflector[keys == key] == reflector.number - 1) > 0.5
        )
        return [(self.senders[int(key // 2**32)], int(key % 2**32)) for key in mostly]

    def table(self, most: int) -> tuple[list[str], list[list[Any]], list[Reflector]]:
        """The header and the rows of so many reflectors with the most echoes, and those reflectors."""
        shown = sorted(
            sorted(self.reflectors, key=lambda each: -each.echoes)[:most], key=lambda each: each.number
        )
        rows = [
            [
                each.name,
                f"{each.length_m:.0f}" if each.kind == "wall" else "-",
                f"{each.position_std_m:.1f}",
                each.echoes,
                "-" if each.reflection_loss_db is None else round(each.reflection_loss_db),
            ]
            for each in shown
        ]
        return ["Reflector", "Length (m)", "Deviation (m)", "Echoes", "Loss (dB)"], rows, shown

    def summary(self) -> list[str]:
        """Some sentences."""
        sure = [each for each in self.reflectors if not each.is_ambiguous]
        walls = [each.length_m for each in sure if each.kind == "wall"]
        points = plural(len(sure) - len(walls), "point")
        lines = [
            f"{plural(len(walls), 'wall')} of {sum(walls):.0f} m in all and {points}, from "
            f"{plural(self.frames, 'frame')}, of which {self.direct_frames} seem to have the direct path."
        ]
        if count := len(self.reflectors) - len(sure):
            lines.append(
                f"Another {count} {'is' if count == 1 else 'are'} ambiguous: two places fit alike, as left "
                "and right do on a straight drive. A turn, another street or angles would settle it."
            )
        if self.reflectors and self.predicted_share is not None:
            lines.append(
                f"The map predicts {self.predicted_share:.0%} of the {self.checked_echoes} echoes in frames "
                f"that it did not use. By chance it would predict {self.chance_share:.0%}."
            )
        return lines + self.notes


def _reflectors(place: PlaceMap, plane: Plane) -> list[Reflector]:
    made = []
    for each in place.found:
        shapes: list[Shape] = [each.shape, *each.rivals]
        own, *rivals = (line_of(plane.degrees(shape.ends), shape.is_wall) for shape in shapes)
        loss_db = place.sightings.loss_db(each.echoes)
        made.append(Reflector(own, each.std_m, len(each.echoes), loss_db, tuple(rivals)))
    return made


def _routes(sightings: Sightings, plane: Plane) -> dict[str, list[np.ndarray]]:
    """The receiver's is drawn only where no other pass has drawn it."""
    looks, routes, drawn = sightings.looks, {"receiver": [], "sender": []}, set()  # type: ignore[var-annotated]
    cuts = np.flatnonzero(np.diff(looks.owner)) + 1
    for role, lines in routes.items():
        for degrees in np.split(getattr(looks, role), cuts):
            metres = plane.metres(degrees)
            travel = np.cumsum(np.hypot(*np.diff(metres, axis=0, prepend=metres[:1]).T)) // _ROUTE_STEP_M
            rows = np.flatnonzero(np.diff(travel, prepend=-1))
            cells = {(role, *cell) for cell in (metres[rows] // _ROUTE_STEP_M).tolist()}
            if len(cells - drawn) > len(cells) / 4:
                lines.append(degrees[np.unique(np.r_[rows, len(degrees) - 1]) if len(rows) > 1 else rows])
                drawn |= cells
    return routes


def _angles_doubt(sightings: Sightings, plane: Plane) -> str:
    """The first path's angle must follow the sender, but for a constant."""
    looks = sightings.on(plane).looks
    if not (usable := looks.axis.any(axis=1) & ~np.isnan(looks.first_sine)).any():
        return "The array's heading is not used, since these results have no angles."
    off = looks.first_sine - dot(looks.axis, looks.sender - looks.receiver) / looks.direct[0]
    if abs(np.mean(np.exp(2j * np.pi * off / looks.period)[usable])) < _LEAST_AGREEMENT:
        return "The angles are not used: with this heading, the first paths do not point at the senders."
    return ""


def _why_empty(sightings: Sightings, plane: Plane, direct_frames: int) -> str:
    looks = sightings.on(plane).looks
    if max(np.ptp(each, axis=0).max() for each in (looks.sender, looks.receiver)) < _LEAST_DRIVE_M:
        return f"A map needs one end to move by {_LEAST_DRIVE_M:g} m or more, so that the echoes change."
    if len(sightings.echoes) < len(looks) / 10:
        return f"The frames list only {len(sightings.echoes)} echoes. In a narrow street most come too early."
    if direct_frames < len(looks) / 4:
        return "Few frames seem to have the direct path, from which the echoes must count."
    return "No echo could be placed. A longer drive, or routes in more directions, would help."


def _receivers(passes: list[Pass]) -> np.ndarray:
    numbers: dict[Any, int] = defaultdict(lambda: len(numbers))
    return np.array([numbers[each.run, each.start_s // _RECEIVERS_MINUTES_S] for each in passes])


def map_collected(
    collector: Collector, array_heading_deg: float | None = None, progress: bool = False
) -> ReflectorMap:
    collector.check()
    passes, notes = collector.passes, []
    sightings, receivers = sightings_of(passes, array_heading_deg), _receivers(passes)
    whole = Plane(sightings.looks.receiver[len(sightings.looks) // 2])
    if array_heading_deg is not None and (doubt := _angles_doubt(sightings, whole)):
        sightings, notes = sightings_of(passes, None), [doubt]
    senders = {
        key: n
        for n, key in enumerate(dict.fromkeys(SenderKey(each.label, each.transmitter) for each in passes))
    }
    sender_of = np.array([senders[SenderKey(each.label, each.transmitter)] for each in passes])
    reflectors: list[Reflector] = []
    traces, counts = [], np.zeros(4, int)
    with progress_bar(len(sightings.looks), "frames", progress) as bar:
        for rows in places_of(whole.metres(sightings.looks.receiver)):
            plane = Plane(sightings.looks.receiver[rows[len(rows) // 2]])
            place = map_place(sightings.of_looks(rows).on(plane), receivers)
            looks, echoes, held = place.sightings.looks, place.sightings.echoes, place.is_held_out
            counts += (
                len(looks),
                held.sum(),
                place.is_predicted[held].sum(),
                place.is_predicted_by_chance[held].sum(),
            )
            makers = np.where(place.maker < 0, -1, place.maker + len(reflectors))
            traces.append(
                (
                    sender_of[looks.owner[echoes.look]],
                    looks.time_s[echoes.look],
                    echoes.delay_ns,
                    echoes.track,
                    makers,
                )
            )
            reflectors += _reflectors(place, plane)
            bar.update(len(rows))
    reflectors, numbers = merged(reflectors, whole)
    every = Traces(*map(np.concatenate, zip(*traces, strict=True)))
    direct_frames, checked, *predicted = counts.tolist()
    share, chance = (round(each / checked, 3) if checked else None for each in predicted)
    return ReflectorMap(
        [replace(each, number=number) for number, each in enumerate(reflectors, 1)],
        _routes(sightings, whole),
        len(sightings.looks),
        direct_frames,
        checked,
        share,
        chance,
        notes if reflectors else [*notes, _why_empty(sightings, whole, direct_frames)],
        list(senders),
        every._replace(reflector=np.r_[numbers, -1].astype(int)[every.reflector]),
    )


def check_heading(heading_deg: float | None) -> float | None:
    return (
        None
        if heading_deg is None
        else check_number("the array's heading", heading_deg, -360, 360, "degrees")
    )


def map_reflectors(
    results: Results,
    *,
    array_heading_deg: float | None = None,
    progress: bool = False,
    warn: Warn = warnings.warn,
) -> ReflectorMap:
    """Maps the walls and points around the routes. Raises InputError if the records lack positions.

    results: a JSON Lines file, a list of such files, or records in order of time.
    array_heading_deg: the direction from the receiver's first antenna to its last, clockwise from north, or
        from straight ahead if it moves. Without it, angles are not used.
    warn: is told of files whose run was interrupted.
    """
    heading, collector, reader = check_heading(array_heading_deg), Collector(), FrameReader()

    def add(record: Record, file: str, is_first: bool) -> None:
        collector.add(record, reader, reader.follow(record, file, is_first))

    for _ in convert_records(results, add, progress, warn):
        pass
    return map_collected(collector, heading, progress)
