"""What a message says of its sender, and where that puts the sender when the frame is sent."""

from typing import NamedTuple

from .geodesy import Position, is_on_earth
from .times import its_time
from .wire import require

UNITS_PER_DEGREE = 10**7  # of latitude and longitude, in all the messages
# A station renews its position at least once a second, and the rest is for delays and the clocks' errors.
_YOUNGEST_S, _OLDEST_S = -0.1, 1.2


class Stamp(NamedTuple):
    """When a position held: the milliseconds of ITS time or of UTC, which wrap around at `period_ms`."""

    milliseconds: int
    period_ms: int
    is_its_time: bool

    def age(self, utc: float) -> float:
        """In seconds, within half a period of zero."""
        now, half = its_time(utc) if self.is_its_time else utc, self.period_ms / 2
        return ((now * 1000 - self.milliseconds + half) % self.period_ms - half) / 1000


class Report(NamedTuple):
    """signed_utc: the sender's own clock as it signed the message, just before it sent it.
    is_poor: the message says that the position's error is beyond what it can state.
    """

    position: Position
    stamp: Stamp | None
    signed_utc: float | None = None
    is_poor: bool = False

    def age(self, utc: float | None) -> float | None:
        """The position's age in seconds in a frame that arrived at `utc`, or None if that cannot be told.

        The time of signing is on the same clock as the position's, so it comes first. An unlikely age by
        `utc` says more of the receiver's clock than of the position.
        """
        if self.stamp is None:
            return None
        if self.signed_utc is not None and (age := self.stamp.age(self.signed_utc)) >= _YOUNGEST_S:
            return age
        if utc is not None and _YOUNGEST_S <= (age := self.stamp.age(utc)) <= _OLDEST_S:
            return age
        return None

    def after(self, age: float | None) -> Position | None:
        """Where the sender is by now. It is None if the position is too old to tell."""
        if age is not None and age > _OLDEST_S and self.position.speed_mps != 0:
            return None
        return self.position.after(age or 0.0)


def position_of(latitude: int, longitude: int, speed: float | None, heading: float | None) -> Position:
    """Takes the coordinates in the messages' units, where "unavailable" is just out of range."""
    position = Position(latitude / UNITS_PER_DEGREE, longitude / UNITS_PER_DEGREE, speed, heading)
    require(is_on_earth(position.latitude_deg, position.longitude_deg))
    return position
