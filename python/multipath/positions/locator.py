"""Adds the positions of sender and receiver to records."""

import math
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError, check_number
from ..records import Record
from ..text import plural
from .broadcasts import Broadcasts
from .causes import FARTHEST_M, Sighting
from .doubts import Doubts, Findings
from .geodesy import Position
from .geolocation import geolocation_of
from .gpsd import Gpsd
from .quality import tally
from .sources import Gps, SenderGps, sender_entries, source_of
from .times import is_date
from .track import DEFAULT_GAP_S, Fixed, Source, Track


@dataclass
class Counts:
    """Of the frames: all, those with each position, and those whose sender's position has no known age.

    out_of_range: the frames whose two ends lay too far apart. dropped: the fixes of all logs and messages.
    """

    frames: int = 0
    senders: int = 0
    receivers: int = 0
    of_unknown_age: int = 0
    nearest_m: float = math.inf
    farthest_m: float = -math.inf
    out_of_range: int = 0
    dropped: int = 0


def _stored(record: Record, name: str) -> Fixed | None:
    if (position := record.get(name)) is None:
        return None
    if not isinstance(position, dict):
        raise InputError(f"a record's {name} must be a dictionary or null")
    limits = {"latitude_deg": 90, "longitude_deg": 180}
    latitude, longitude = (check_number(key, position.get(key), -most, most) for key, most in limits.items())
    speed, heading = (
        None if position.get(key) is None else check_number(key, position[key], 0, 1e12)
        for key in ("speed_mps", "heading_deg")
    )
    return Fixed(Position(latitude, longitude, speed, heading))


class Locator:
    """Use it in a `with` statement, which connects to gpsd if that is asked for, and ends with a last check.

    positions: read the sender's position from each record's `psdu`.
    gps: the receiver's position, as a log, "LAT,LON" or such a pair, "gpsd" or "gpsd:PORT".
    sender_gps: the same for senders, as "[MAC=]SOURCE", a list of such, or a dictionary by MAC address.
    gps_offset: the seconds to add to a record's `utc` to get the time of the fixes.
    gps_gap: the longest time between two fixes that is bridged, in seconds.
    psdu: leave `psdu` in the records.
    warn: is told, once for each cause, why positions are missing or in doubt.

    Where none of these gives a position, the one that a record already has is used.
    """

    def __init__(
        self,
        positions: bool = True,
        gps: Gps | None = None,
        *,
        sender_gps: SenderGps | None = None,
        gps_offset: float = 0.0,
        gps_gap: float = DEFAULT_GAP_S,
        psdu: bool = False,
        warn: Callable[[str], None] = warnings.warn,
    ) -> None:
        self.positions, self._psdu, self._warn = bool(positions), psdu, warn
        self._offset = check_number("the GPS offset", gps_offset, -4e9, 4e9, "s")
        self._gap = gap = check_number("the GPS gap", gps_gap, 0.01, 86400, "s")
        self._gps = None if gps is None or (isinstance(gps, str) and not gps) else source_of(gps, gap)
        entries = sender_entries(sender_gps)
        self._senders = {address: source_of(entry, gap) for address, entry in entries.items()}
        self._given = [*filter(None, [self._gps]), *self._senders.values()]
        self.files = [
            Path(source.name)
            for source in self._given
            if not isinstance(source, Gpsd) and Path(source.name).is_file()
        ]
        self.settings: dict[str, Any] = {
            "positions": self.positions,
            "gps": str(gps) if self._gps else None,
            "sender_gps": [
                f"{address}={entry}" if address else str(entry) for address, entry in entries.items()
            ],
            "gps_offset": self._offset,
            "gps_gap": gap,
        }
        self.reset()

    @property
    def uses_gpsd(self) -> bool:
        return any(isinstance(source, Gpsd) for source in self._given)

    @property
    def findings(self) -> list[str]:
        """The warnings that still stand."""
        return list(self._findings.standing.values())

    def reset(self) -> None:
        """Forgets the counts, and which warnings were given."""
        self.counts, self._findings = Counts(), Findings(self._warn)
        self._broadcasts = Broadcasts(self._offset)
        self._doubts = Doubts(self._given, self._offset, self._findings)
        self._receiver, self._sources = self._gps, list(self._given)
        self._fields: set[str] = set()  # the positions that any record was given
        self._unheard = set(self._senders) - {None}
        self._unnamed: set[str | None] = set()  # the first senders that took the position without an address

    def use_recording(self, metadata: dict[str, Any] | None, name: str) -> None:
        """Without `gps`, the next records get the receiver's position from this SigMF metadata."""
        if self._gps:
            return
        self._receiver = None
        try:
            self._receiver = geolocation_of(metadata, name, self._gap) if metadata else None
        except InputError as error:
            self._findings.tell("geolocation", f"{error}. It is not used.")
        if self._receiver:
            self._fields.add("geolocation" if self._receiver.moves else "fixed geolocation")
            self._sources += [self._receiver] * self._receiver.moves

    def _tell_dropped(self, name: str, dropped: Counter[str]) -> int:
        if dropped.total():
            self._findings.tell(("dropped", name), f"dropped from the fixes of {name}: {tally(dropped)}")
        return dropped.total()

    def open(self) -> None:
        try:
            for source in self._given:
                for note in source.remarks.notes if source.remarks else ():
                    self._findings.tell((source, note), f"the GPS file {source.name}: {note}")
                source.open()
        except InputError:
            for source in self._given:
                source.close()
            raise

    def close(self) -> None:
        for source in self._given:
            source.close()
        tallies = {source.name: source.remarks.dropped for source in self._sources if source.remarks}
        tallies["the senders' messages"] = self._broadcasts.dropped
        self.counts.dropped = sum(self._tell_dropped(*each) for each in tallies.items())
        if self.counts.frames and self._unheard:
            unheard = ", ".join(sorted(map(str, self._unheard)))
            self._findings.tell("unheard", f"no frame came from {unheard}, whose position was given")
        # Only what moves is put in the wrong place by a wrong clock.
        if any(source.moves for source in self._sources) and (text := self._broadcasts.wrong_clock()):
            self._findings.tell("clock", text)
        self._doubts.conclude([source for source in self._given if isinstance(source, Track)])

    def __enter__(self) -> "Locator":
        self.open()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _own_word(self, record: Record, utc: float | None) -> Source | None:
        """Where the frame's message puts its sender, or else the record."""
        if self.positions and record.get("psdu") is not None:
            if record.get("fcs_ok") and (position := self._broadcasts.read(record, utc)):
                return Fixed(position)
            if record.get("transmitter") in self._broadcasts:
                return None
        elif self.positions and "sender_position" not in record and not self._senders:
            self._findings.tell(
                "psdu",
                "a sender's position needs the PSDU; switch on the sounder's psdu option, or give --psdu",
            )
        if stored := _stored(record, "sender_position"):
            self._broadcasts.heard(record.get("transmitter"))
        return stored

    def _sender(self, record: Record, utc: float | None) -> Source | None:
        address = record.get("transmitter")
        if address and (named := self._senders.get(address)):
            self._unheard.discard(address)
            return named
        if own := self._own_word(record, utc):
            return own
        if record.get("fcs_ok") is False or address in self._broadcasts or None not in self._senders:
            return None
        if "unnamed" not in self._findings:
            self._unnamed.add(address)
            if len(self._unnamed) > 1:
                names = " and ".join(sorted(each or "one without an address" for each in self._unnamed))
                self._findings.tell(
                    "unnamed",
                    f"{self._senders[None].name} is taken for the position of several senders, such as "
                    f"{names}; if it is that of one, write MAC=SOURCE",
                )
        return self._senders[None]

    def locate(self, record: Record) -> Record:
        """A copy of the record, with the fields that were asked for. Those that are not known are None."""
        located, counts, utc = record.copy(), self.counts, record.get("utc")
        utc = (
            utc + self._offset if utc is not None and (is_date(utc) or is_date(utc + self._offset)) else None
        )
        ends = self._receiver or _stored(record, "receiver_position"), self._sender(record, utc)
        power = None if record.get("clipped") else record.get("power_dbfs")
        (receiver, sender), (distance, closing) = self._doubts.judge(
            Sighting(utc, ends, record.get("transmitter"), power)
        )
        for name, position, asked in (
            ("sender_position", sender, self.positions or self._senders),
            ("receiver_position", receiver, self._receiver),
        ):
            if asked or name in record:
                located[name] = position and position._asdict()
                self._fields.add(name)
        if "sender_position" in located and "receiver_position" in located:
            located["distance_m"], located["closing_speed_mps"] = distance, closing
        if not self._psdu:
            located.pop("psdu", None)
        counts.frames += 1
        counts.senders += sender is not None
        counts.receivers += receiver is not None
        counts.of_unknown_age = self._broadcasts.of_unknown_age
        counts.out_of_range = self._doubts.frames_out_of_range
        if distance is not None:
            counts.nearest_m, counts.farthest_m = (
                min(counts.nearest_m, distance),
                max(counts.farthest_m, distance),
            )
        return located

    def account(self) -> list[str]:
        """The sentences for a run's summary."""
        counts, lines = self.counts, []
        frames = plural(counts.frames, "frame")
        if "sender_position" in self._fields:
            lines.append(f"The sender's position is known in {counts.senders} of {frames}.")
        if counts.of_unknown_age:
            lines.append(
                f"In {counts.of_unknown_age} of them it is as it was sent, since no clock tells its age."
            )
        if "receiver_position" in self._fields:
            lines.append(f"The receiver's position is known in {counts.receivers} of {frames}.")
        if "fixed geolocation" in self._fields:
            lines.append("It is the recording's core:geolocation, and the receiver is taken to stand still.")
        elif "geolocation" in self._fields:
            lines.append("It is the core:geolocation of the recording's captures.")
        if counts.nearest_m <= counts.farthest_m:
            lines.append(f"The distance runs from {counts.nearest_m:.0f} to {counts.farthest_m:.0f} m.")
        if counts.out_of_range:
            lines.append(
                f"In {plural(counts.out_of_range, 'frame')} they would be over {FARTHEST_M / 1e3:g} km apart."
            )
        return lines + [f"Warning: {text.removesuffix('.')}." for text in self.findings]
