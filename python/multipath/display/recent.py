"""What the live displays remember: a little of each transmitter, at a cost that does not grow with
traffic."""

import threading
from collections import OrderedDict, deque

from ..records import Record

NO_ADDRESS = "no address"
_MOST_SENDERS = 64


class Recent:
    """Up to `depth` records of each transmitter, at least `spacing` seconds apart, and always its newest."""

    def __init__(self, depth: int, spacing: float = 0.0) -> None:
        self._depth, self.spacing = depth, spacing
        self._senders: OrderedDict[str, deque[Record]] = OrderedDict()
        self._lock = threading.Lock()

    def add(self, record: Record) -> None:
        if not record.get("paths"):
            return
        name, time = record.get("transmitter") or NO_ADDRESS, record["time_s"]
        with self._lock:
            records = self._senders.pop(name, None) or deque(maxlen=self._depth)
            if records and time < records[-1]["time_s"]:  # a recording began again
                records.clear()
            if len(records) > 1 and records[-1]["time_s"] - records[-2]["time_s"] < self.spacing:
                records.pop()
            records.append(
                {"time_s": time, "paths": record["paths"], "center_freq_hz": record.get("center_freq_hz")}
            )
            self._senders[name] = records
            if len(self._senders) > _MOST_SENDERS:
                self._senders.popitem(last=False)

    def names(self) -> list[str]:
        with self._lock:
            return sorted(self._senders)

    def of(self, name: str) -> list[Record]:
        with self._lock:
            return list(self._senders.get(name, ()))
