"""Gives paths a stable identity across each transmitter's frames. The filters are in lib/estimation."""

import math
from collections import OrderedDict
from typing import Any

from ..errors import check_number
from ..kernels import kernels
from ..records import DEFAULT_CARRIER_HZ, DIGITS, Record

DEFAULT_MAX_AGE = 1.0
MOST_TRANSMITTERS = 1024


class Tracker:
    """max_age: a track, or a whole transmitter, is forgotten after this many seconds unseen."""

    def __init__(self, max_age: float = DEFAULT_MAX_AGE) -> None:
        self.max_age = check_number("max_age", max_age, 1e-6, 3600, "s")
        self._senders: OrderedDict[tuple, tuple[Any, float]] = OrderedDict()  # the longest silent first
        self._next_track = 0

    def __len__(self) -> int:
        return len(self._senders)

    def follow(self, record: Record) -> Record:
        """A copy of the record, with track, track_age and smoothed values in its paths, and tracks_ended."""
        paths = record["paths"]
        # An 802.11 frame without an address could be anybody's.
        if not paths or (record.get("transmitter") is None and record.get("fcs_ok") is not None):
            return {**record, "tracks_ended": []}
        time, carrier = record["time_s"], record.get("center_freq_hz")
        key = (record.get("transmitter"), carrier)
        tracks = self._senders.pop(key, (None,))[0] or kernels.TrackSet()
        self._forget(time)
        self._senders[key] = (tracks, time)

        carrier = carrier if carrier and carrier >= 1e6 else DEFAULT_CARRIER_HZ
        cfo = record.get("cfo_hz")
        cfo = cfo if cfo is not None and math.isfinite(cfo) else None
        followed, ended, self._next_track = tracks.update(
            time, carrier, self.max_age, paths, cfo, self._next_track, DIGITS["paths"]
        )
        return {**record, "paths": followed, "tracks_ended": ended}

    def _forget(self, time: float) -> None:
        senders = self._senders
        while senders and (
            len(senders) >= MOST_TRANSMITTERS or abs(time - next(iter(senders.values()))[1]) > self.max_age
        ):
            senders.popitem(last=False)
