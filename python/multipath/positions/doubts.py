"""Keeps back the positions and distances that cannot be right, and says why."""

import random
from collections import Counter
from collections.abc import Callable, Sequence

from .causes import FARTHEST_M, Cause, Sighting, explanations, shown_by_power
from .geodesy import Position, separation
from .times import gps_lead
from .track import Missing, Source

_ENDS = ("receiver", "sender")
_LEAST_LAG_S = 600.0  # A log that misses the frames by less was more likely just started late.
_ZONE_STEP_S = 900  # All time zones are multiples of this, and so is a week rollover.
_MOST_KEPT = 500  # frames, whose power is held against their distance in the end


class Findings:
    """What the user should know. Each is told once, and kept for the summary while it stands."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn = warn
        self._told: set[object] = set()
        self.standing: dict[object, str] = {}

    def __contains__(self, key: object) -> bool:
        return key in self._told

    def tell(self, key: object, text: str) -> None:
        self.standing[key] = text
        if key not in self._told:
            self._told.add(key)
            self._warn(text)


class Doubts:
    """sources: all that the user gave. offset: the GPS offset, which the frames' times already include."""

    def __init__(self, sources: Sequence[Source], offset: float, findings: Findings) -> None:
        self._moving = [source for source in sources if source.moves]
        self._offset, self._findings = offset, findings
        self._suspected: Cause | None = None
        self._sound: Sighting | None = None  # the last frame that got a distance
        self._overlapping: set[Source] = set()
        self._counts: Counter[str] = Counter()
        self._kept: list[Sighting] = []
        self._random = random.Random(0)

    def _cure(self, cause: Cause) -> str:
        if cause.misplacing:
            return "give the latitude first, with north and east positive"
        if set(self._moving) <= set(cause.sources):
            return f"give --gps-offset {self._offset + cause.ahead:.12g}"
        return f"give it as {cause.sources[0].name}@{cause.sources[0].ahead + cause.ahead:.12g}"

    def _advice(self, causes: Sequence[Cause], utc: float | None) -> str:
        others = " Other offsets fit as well." if len(causes) > 1 and causes[0].ahead else ""
        return f"Most likely {causes[0].text(utc)}; if so, {self._cure(causes[0])}.{others}"

    def _tell_missing(self, frame: Sighting, end: str, source: Source, missing: Missing) -> None:
        if (key := (end, source.name, missing.kind)) in self._findings:
            return
        text = f"{missing.explanation}. Such frames get no {end} position."
        if missing.lag and source not in self._overlapping:
            causes = (
                explanations(frame, [source], misplaced=False, sound=None)
                if missing.lag > _LEAST_LAG_S
                else []
            )
            advice = self._advice(causes, frame.utc) if causes else "--gps-offset makes up for a wrong clock."
            self._findings.tell(key, f"{text} {advice}")
        else:
            self._findings.tell(key, text)

    def _may_be_gps_time(self, source: Source, utc: float | None) -> bool:
        if not (source.remarks and (column := source.remarks.gps_time_column)):
            return False
        lead = gps_lead(utc or 0)
        if abs(self._offset % _ZONE_STEP_S - lead) < lead / 2:
            return False
        if (key := ("gps time", source)) not in self._findings:
            self._findings.tell(
                key,
                f"{source.name} gives no position, since its column {column!r} may hold GPS time, which is "
                f"{lead} s ahead of UTC. If it does, {self._cure(Cause((source,), lead))}. If it holds UTC, "
                "name it utc.",
            )
        return True

    def _look_up(self, frame: Sighting, end: str, source: Source | None) -> Position | None:
        if not source:
            return None
        found = source.at(None if frame.utc is None else frame.utc + source.ahead)
        if isinstance(found, Missing):
            self._tell_missing(frame, end, source, found)
            return None
        if source.moves:
            self._overlapping.add(source)
        return found

    def _out_of_range(self, frame: Sighting, distance: float) -> None:
        count = self._counts["far"] = self._counts["far"] + 1
        if self._suspected or count & (
            count - 1
        ):  # A search takes milliseconds, so it is made ever more rarely.
            return
        text = (
            f"sender and receiver would be {distance / 1e3:.0f} km apart, which is beyond these radios' range"
        )
        given = [source for source in frame.ends if source and source.name]
        if causes := explanations(frame, given, misplaced=True, sound=self._sound):
            self._suspected = causes[0]
            earlier = " The distances of the frames before are then wrong too." if self._sound else ""
            self._findings.standing.pop("far", None)
            self._findings.tell(
                "mistake", f"{text}, so there is no distance. {self._advice(causes, frame.utc)}{earlier}"
            )
        else:
            self._findings.tell(
                "far",
                f"{text}. Such frames get no distance. Check that the positions are those of this drive; a "
                f"sender, here {frame.transmitter or 'one without an address'}, may also claim a wrong one.",
            )

    def _keep(self, frame: Sighting) -> None:
        """Keeps a fair sample of all frames."""
        self._counts["offered"] += 1
        if len(self._kept) < _MOST_KEPT:
            self._kept.append(frame)
        elif (index := self._random.randrange(self._counts["offered"])) < _MOST_KEPT:
            self._kept[index] = frame

    def judge(self, frame: Sighting) -> tuple[list[Position | None], tuple[float | None, float | None]]:
        """The positions of receiver and sender, and their distance and closing speed."""
        places = [self._look_up(frame, *each) for each in zip(_ENDS, frame.ends, strict=True)]
        wrong = [
            source
            for source, place in zip(frame.ends, places, strict=True)
            if source and place and self._may_be_gps_time(source, frame.utc)
        ]
        apart = separation(places[0], places[1]) if places[0] and places[1] else None
        if apart and apart[0] > FARTHEST_M:
            self._out_of_range(frame, apart[0])
            apart = None
        elif apart:
            # A wrong log may well pass near the sender. Only a frame that its cure would spoil clears it.
            if self._suspected and FARTHEST_M < self._suspected.distance(frame) < float("inf"):
                self._suspected = None
                self._findings.standing.pop("mistake", None)
            if frame.power_dbfs is not None and self._moving:
                self._keep(frame)
        wrong += self._suspected.sources if self._suspected else ()
        places = [
            None if source in wrong else place for source, place in zip(frame.ends, places, strict=True)
        ]
        if not (apart and all(places)):
            return places, (None, None)
        self._sound = frame
        return places, apart

    @property
    def frames_out_of_range(self) -> int:
        return self._counts["far"]

    def conclude(self, logs: Sequence[Source]) -> None:
        """logs: the sources that still know the times of all frames."""
        if logs and self._kept and not self._suspected and (cause := shown_by_power(self._kept, logs)):
            verdict = (
                "does not follow these distances, so do not trust them" if self._sound else "gives a hint"
            )
            self._findings.tell(
                "power", f"the received power {verdict}. {self._advice([cause], self._kept[0].utc)}"
            )
