"""The usual mistakes in a position that a user gives, and how well each explains what was heard."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .geodesy import Position, is_on_earth, separation
from .times import GPS_EPOCH, ROLLOVER_S, gps_lead
from .track import Source

# Free space at 5.9 GHz takes 128 dB over this distance, which is all there is from 33 dBm, the most that may
# be sent, down to a receiver's noise of -95 dBm.
FARTHEST_M = 10_000.0
_USUAL_M = 3000.0  # The same for a car's 23 dBm. A mistake explains a frame only if it leaves less than this.
_HOUR_S, _WIDEST_ZONE_S = 3600, 14 * 3600

_EXPONENTS = 1.5, 4.0  # of the path loss, from a street canyon to the far side of a ground reflection
_NEAREST_M = 5.0  # Below this, the positions' errors decide the distance.
_FEWEST_FRAMES = 30
_CLEARLY_BETTER = 4.0  # in variance. A round number, which shadowing alone rarely reaches.

_MISPLACINGS: dict[str, Callable[[float, float], tuple[float, float]]] = {
    "latitude and longitude are exchanged": lambda north, east: (east, north),
    "the longitude has the wrong sign": lambda north, east: (north, -east),
    "the latitude has the wrong sign": lambda north, east: (-north, east),
}


class Sighting(NamedTuple):
    """A frame. ends: what knows the receiver's position and the sender's. power_dbfs: None if clipped."""

    utc: float | None
    ends: tuple[Source | None, Source | None]
    transmitter: str | None = None
    power_dbfs: float | None = None


class Cause(NamedTuple):
    """These sources' times are `ahead` by so many more seconds, or one of them has a `misplacing`."""

    sources: tuple[Source, ...] = ()
    ahead: float = 0.0
    misplacing: str = ""

    def _position(self, source: Source | None, utc: float | None) -> Position | None:
        if not source:
            return None
        ahead = source.ahead + self.ahead * (source in self.sources)
        if not isinstance(found := source.at(None if utc is None else utc + ahead), Position):
            return None
        if self.misplacing and source is self.sources[0]:
            place = _MISPLACINGS[self.misplacing](found.latitude_deg, found.longitude_deg)
            return Position(*place) if is_on_earth(*place) else None
        return found

    def distance(self, frame: Sighting) -> float:
        """After the cure. It is infinite if that leaves no position, and NaN if the other end has none."""
        receiver, sender = places = [self._position(source, frame.utc) for source in frame.ends]
        if receiver and sender:
            return separation(receiver, sender)[0]
        lost = any(not place and end in self.sources for end, place in zip(frame.ends, places, strict=True))
        return math.inf if lost else math.nan

    def text(self, utc: float | None) -> str:
        names = [source.name for source in self.sources]
        if self.misplacing:
            return f"{self.misplacing} in {' or in '.join(names)}"
        times, side = f"the times of {' and '.join(names)}", "ahead of" if self.ahead > 0 else "behind"
        if abs(self.ahead) == ROLLOVER_S:
            return f"{times} are 1024 weeks {side} the frames', as after a GPS week rollover"
        if abs(self.ahead) > _WIDEST_ZONE_S:
            return f"{times} are GPS time, counted from 1980"
        if self.ahead == gps_lead(utc or 0):
            return f"{times} are GPS time, which is {self.ahead:g} s ahead of UTC"
        if self.ahead == -gps_lead(utc or 0):
            return f"the frames' times are GPS time, which is {-self.ahead:g} s ahead of UTC"
        return f"{times} are {abs(self.ahead) / _HOUR_S:g} h {side} the frames', as if one were local time"


def _zones(step: int) -> list[int]:
    return [zone for zone in range(-_WIDEST_ZONE_S, _WIDEST_ZONE_S + 1, step) if zone]


def _suspects(frame: Sighting, sources: Sequence[Source], misplaced: bool) -> Iterator[list[Cause]]:
    """In groups, from the likeliest kind to the least likely."""
    if misplaced and sources:
        # Mending either of two ends brings them together, so neither can be cleared.
        yield [Cause(tuple(sources), misplacing=name) for name in _MISPLACINGS]
    if frame.utc is not None:
        scales = [-ROLLOVER_S, ROLLOVER_S, gps_lead(frame.utc) - GPS_EPOCH]
        for shifts in (scales + _zones(_HOUR_S), _zones(_HOUR_S // 2), _zones(_HOUR_S // 4)):
            yield [Cause((source,), ahead) for source in sources if source.moves for ahead in shifts]


def explanations(
    frame: Sighting, sources: Sequence[Source], *, misplaced: bool, sound: Sighting | None
) -> list[Cause]:
    """The likeliest mistakes in these sources whose cure brings the frame's ends together, the best first.

    misplaced: consider the places too, and not only the times.
    sound: a frame whose ends were in range as they were given. The cure must not part them.
    """
    for causes in _suspects(frame, sources, misplaced):
        left = [(float(np.nan_to_num(cause.distance(frame))), cause) for cause in causes]
        if fitting := [
            cause
            for distance, cause in sorted(left, key=lambda pair: pair[0])
            if distance < _USUAL_M and not (sound and cause.distance(sound) > FARTHEST_M)
        ]:
            return fitting
    return []


def _misfit(power: np.ndarray, distance: np.ndarray, senders: np.ndarray) -> tuple[float, float]:
    """The variance of the power about a path-loss law, and about nothing but each sender's own level."""
    loss = -10 * np.log10(np.maximum(distance, _NEAREST_M))
    sizes = np.maximum(np.bincount(senders), 1)
    power, loss = (values - (np.bincount(senders, values) / sizes)[senders] for values in (power, loss))
    exponent = np.clip(power @ loss / max(loss @ loss, 1e-9), *_EXPONENTS)
    return float(np.mean((power - exponent * loss) ** 2)), float(np.mean(power**2))


def shown_by_power(frames: Sequence[Sighting], logs: Sequence[Source]) -> Cause | None:
    """The shift of the logs' times under which the power follows the distance, if as given it does not.

    This finds what leaves the radios in range: GPS time, and local time on a drive that stays in one place.
    """
    given = np.array([Cause().distance(frame) for frame in frames])
    power = np.array([frame.power_dbfs for frame in frames])
    senders = np.unique([str(frame.transmitter) for frame in frames], return_inverse=True)[1]
    lead, best, most = gps_lead(frames[0].utc or 0), None, _CLEARLY_BETTER
    for sources in dict.fromkeys([*((log,) for log in logs), tuple(logs)]):
        for ahead in (lead, -lead, *_zones(_HOUR_S)):
            cause = Cause(sources, ahead)
            if not any(cause.distance(frame) < _USUAL_M for frame in frames[:: len(frames) // 8 + 1]):
                continue
            mended = np.array([cause.distance(frame) for frame in frames])
            both = (given < FARTHEST_M) & (mended < FARTHEST_M)
            if both.sum() - len(set(senders[both])) < max(_FEWEST_FRAMES, len(frames) / 4):
                continue
            before = min(_misfit(power[both], given[both], senders[both]))
            after = _misfit(power[both], mended[both], senders[both])[0]
            if before > most * after:
                best, most = cause, before / max(after, 1e-9)
    return best
