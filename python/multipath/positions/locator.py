"""Adds the positions of sender and receiver to records."""

import math
import statistics
import warnings
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import check_number
from ..records import Record
from .geodesy import Position, separation
from .gpsd import Gpsd
from .receiver import Gps, source_of
from .sender import read_report
from .times import is_date
from .track import DEFAULT_GAP_S, Fixed, Missing, Track

_CLOCK_SAMPLES = 1000  # of the latest signed messages, whose median a few wrong clocks do not move
_CLOCK_TOLERANCE_S = 0.2  # This is 6 m at 30 m/s, and more than a message waits for the channel.


@dataclass
class Counts:
    """Of the frames: all, those with each position, and those whose sender's position has no known age."""

    frames: int = 0
    senders: int = 0
    receivers: int = 0
    of_unknown_age: int = 0
    nearest_m: float = math.inf
    farthest_m: float = -math.inf


class Locator:
    """Use it in a `with` statement, which connects to gpsd if that is asked for.

    positions: read the sender's position from each record's `psdu`.
    gps: the receiver's position, as a GPX, NMEA or CSV file, "LAT,LON" or such a pair, "gpsd" or "gpsd:PORT".
    gps_offset: the seconds to add to a record's `utc` to get the true time.
    gps_gap: the longest time between two fixes that is bridged, in seconds.
    psdu: leave `psdu` in the records.
    warn: is told, once for each cause, why positions are missing or in doubt.
    """

    def __init__(
        self,
        positions: bool = True,
        gps: Gps | None = None,
        *,
        gps_offset: float = 0.0,
        gps_gap: float = DEFAULT_GAP_S,
        psdu: bool = False,
        warn: Callable[[str], None] = warnings.warn,
    ) -> None:
        self.positions, self._psdu, self._warn = bool(positions), psdu, warn
        self._offset = check_number("the GPS offset", gps_offset, -4e9, 4e9, "s")
        gap = check_number("the GPS gap", gps_gap, 0.01, 86400, "s")
        self._source = None if gps is None or (isinstance(gps, str) and not gps) else source_of(gps, gap)
        self.files = [Path(str(gps))] if isinstance(self._source, Track) else []
        self.settings: dict[str, Any] = {
            "positions": self.positions,
            "gps": str(gps) if self._source else None,
            "gps_offset": self._offset,
            "gps_gap": gap,
        }
        self.reset()

    @property
    def uses_gpsd(self) -> bool:
        return isinstance(self._source, Gpsd)

    def reset(self) -> None:
        """Forgets the counts, and which warnings were given."""
        self.counts = Counts()
        self._warned: set[str] = set()
        self._clock_errors: deque[float] = deque(maxlen=_CLOCK_SAMPLES)

    def open(self) -> None:
        if self._source:
            for note in self._source.notes:
                self._warn_once(note, note)
            self._source.open()

    def close(self) -> None:
        if self._source:
            self._source.close()
        # Only a receiver that moves is put in the wrong place by a wrong clock.
        if self._clock_errors and self._source and not isinstance(self._source, Fixed):
            error = statistics.median(self._clock_errors)
            if abs(error) > _CLOCK_TOLERANCE_S:
                self._warn_once(
                    "clock",
                    f"the frames' utc is {abs(error):.2f} s {'behind' if error > 0 else 'ahead of'} the "
                    f"senders' signed times; if theirs are right, give a GPS offset of "
                    f"{self._offset + error:.2f}",
                )

    def __enter__(self) -> "Locator":
        self.open()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _warn_once(self, cause: str, text: str) -> None:
        if cause not in self._warned:
            self._warned.add(cause)
            self._warn(text)

    def _sender(self, record: Record, utc: float | None) -> Position | None:
        if (psdu := record.get("psdu")) is None:
            self._warn_once("psdu", "a sender's position needs the PSDU; switch on the sounder's psdu option")
            return None
        if not record.get("fcs_ok"):
            return None
        if not (report := read_report(bytes.fromhex(psdu) if isinstance(psdu, str) else bytes(psdu))):
            return None
        if utc is not None and report.signed_utc is not None:
            self._clock_errors.append(report.signed_utc - utc)
        position = report.after(age := report.age(utc))
        self.counts.senders += position is not None
        self.counts.of_unknown_age += age is None and report.position.speed_mps != 0
        return position

    def _receiver(self, found: Position | Missing) -> Position | None:
        if isinstance(found, Missing):
            self._warn_once(found.kind, f"{found.explanation}. Such frames get no receiver position.")
            return None
        self.counts.receivers += 1
        return found

    def locate(self, record: Record) -> Record:
        """A copy of the record, with the fields that were asked for. Those that are not known are None."""
        located, counts, utc = record.copy(), self.counts, record.get("utc")
        utc = utc + self._offset if utc is not None and is_date(utc + self._offset) else None
        sender = receiver = None
        if self.positions:
            sender = self._sender(record, utc)
            located["sender_position"] = sender and sender._asdict()
        if self._source:
            receiver = self._receiver(self._source.at(utc))
            located["receiver_position"] = receiver and receiver._asdict()
        if self.positions and self._source:
            distance, closing = separation(sender, receiver) if sender and receiver else (None, None)
            located["distance_m"], located["closing_speed_mps"] = distance, closing
            if distance is not None:
                counts.nearest_m = min(counts.nearest_m, distance)
                counts.farthest_m = max(counts.farthest_m, distance)
        if not self._psdu:
            located.pop("psdu", None)
        counts.frames += 1
        return located
