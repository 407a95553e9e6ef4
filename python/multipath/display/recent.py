"""The live displays remember a little of each transmitter, at a cost that does not grow with traffic."""

import threading
from collections import OrderedDict, deque

from ..records import Record

NO_ADDRESS = "no address"
_MOST_SENDERS = 64
_FIELDS = ("time_s", "paths", "center_freq_hz", "angles_calibrated")
_SCATTER_FIELDS = ("scatter", "bandwidth_hz", "mcs", "length")  # The last three give the resolution.


class Recent:
    """Keeps each transmitter's newest record with paths, and earlier ones up to `depth` in all.

    The earlier ones are at least `spacing` seconds apart. Scatter is bulky, so it is kept only on request.
    """

    def __init__(self, depth: int, spacing: float = 0.0, with_scatter: bool = False) -> None:
        self._fields = _FIELDS + _SCATTER_FIELDS if with_scatter else _FIELDS
        self._depth, self.spacing = depth, spacing
        self._senders: OrderedDict[str, deque[Record]] = OrderedDict()
        self._lock = threading.Lock()

    def add(self, record: Record) -> None:
        if not record.get("paths"):
            return
        nameless = "lost frames" if record.get("fcs_ok") is False else NO_ADDRESS
        name, time = record.get("transmitter") or nameless, record["time_s"]
        with self._lock:
            records = self._senders.pop(name, None) or deque(maxlen=self._depth)
            if records and time < records[-1]["time_s"]:  # A recording has begun again.
                records.clear()
            if len(records) > 1 and records[-1]["time_s"] - records[-2]["time_s"] < self.spacing:
                records.pop()
            records.append({field: record.get(field) for field in self._fields})
            self._senders[name] = records
            if len(self._senders) > _MOST_SENDERS:
                self._senders.popitem(last=False)

    def names(self) -> list[str]:
        with self._lock:
            return sorted(self._senders)

    def of(self, name: str) -> list[Record]:
        with self._lock:
            return list(self._senders.get(name, ()))
