"""Takes the senders' positions from their messages, frame after frame."""

import statistics
from collections import Counter, OrderedDict, deque

from ..records import Record
from .geodesy import Position
from .quality import POOR, UNREACHABLE
from .reach import Gate
from .sender import read_report

_CLOCK_SAMPLES = 1000  # of the latest signed messages, whose median a few wrong clocks do not move
_CLOCK_TOLERANCE_S = 0.2  # This is 6 m at 30 m/s, and more than a message waits for the channel.
_LEAST_LOG_OFFSET_S = 10.0  # A GPS offset below this is no time scale's or zone's, so it is the clock's.
_MOST_SENDERS = 4096  # Addresses change every few minutes, so only those heard last are remembered.


class Broadcasts:
    """offset: the GPS offset. It makes up either for the receiver's clock, or for a log's time scale."""

    def __init__(self, offset: float) -> None:
        self._offset = offset
        self.dropped: Counter[str] = Counter()
        self.of_unknown_age = 0
        self._gates: OrderedDict[str, Gate] = OrderedDict()
        self._clock_errors: deque[float] = deque(maxlen=_CLOCK_SAMPLES)

    def __contains__(self, address: str | None) -> bool:
        """Whether this sender has said where it is."""
        return address in self._gates

    def heard(self, address: str | None) -> Gate:
        """Notes that this sender says where it is."""
        if address is None:
            return Gate()
        gate = self._gates[address] = self._gates.pop(address) if address in self._gates else Gate()
        if len(self._gates) > _MOST_SENDERS:
            self._gates.popitem(last=False)
        return gate

    def read(self, record: Record, utc: float | None) -> Position | None:
        """Takes a record with a PSDU, and its `utc` with the offset added."""
        psdu = record["psdu"]
        if not (report := read_report(bytes.fromhex(psdu) if isinstance(psdu, str) else bytes(psdu))):
            return None
        gate = self.heard(record.get("transmitter"))
        if utc is not None and report.signed_utc is not None:
            self._clock_errors.append(report.signed_utc - utc)
        if report.is_poor:
            self.dropped[POOR] += 1
            return None
        age = report.age(utc)
        if age is None and utc is not None and abs(self._offset) >= _LEAST_LOG_OFFSET_S:
            age = report.age(utc - self._offset)
        if not (position := report.after(age)):
            return None
        # time_s begins anew in each of several recordings.
        time = utc if utc is not None or "source" in record else record.get("time_s")
        if time is not None and not gate.admits(time, position):
            self.dropped[UNREACHABLE] += 1
            return None
        self.of_unknown_age += age is None and position.speed_mps != 0
        return position

    def wrong_clock(self) -> str:
        """What the signed messages say against the frames' `utc`, if anything."""
        error = statistics.median(self._clock_errors or [0.0])
        if abs(self._offset) >= _LEAST_LOG_OFFSET_S:
            error = min(error, error + self._offset, key=abs)
        if abs(error) <= _CLOCK_TOLERANCE_S:
            return ""
        return (
            f"the frames' utc is {abs(error):.2f} s {'behind' if error > 0 else 'ahead of'} the senders' "
            f"signed times; if theirs are right, give a GPS offset of {self._offset + error:.2f}"
        )
