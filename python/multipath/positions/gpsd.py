"""Follows the fixes of a gpsd that runs on this computer."""

import json
import socket
import threading
import time
from bisect import bisect_left
from contextlib import suppress
from operator import itemgetter

from ..errors import InputError, check_number
from .geodesy import Position, is_on_earth
from .quality import POOR, UNREACHABLE, WORST_HDOP, Remarks
from .reach import Gate
from .times import EARLIEST_IN_LOGS, parse_utc
from .track import Fix, Missing, Source, between, outside

DEFAULT_PORT = 2947
_WATCH = b'?WATCH={"enable":true,"json":true};\n'
_LONGEST_LINE = 2**16  # gpsd's own limit is about 10 kB
_MOST_FIXES = 600  # a minute at 10 Hz, which is longer than any frame waits
_PATIENCE_S = 2.0  # for a connection and for the first fix, which comes at least once a second
_RETRY_S = 0.5
_WORST_EPH_M = 19 * WORST_HDOP  # Unless the receiver states an error, gpsd takes 19 m for each unit of HDOP.
_DEAD_RECKONING = 5  # a report's status


def _fix_of(line: bytes) -> tuple[Fix, bool] | None:
    """The fix in one of gpsd's reports, if that is a "TPV" of mode 2 or 3, and whether it is poor."""
    with suppress(ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        report = json.loads(line)
        if report["class"] == "TPV" and report["mode"] >= 2 and is_on_earth(report["lat"], report["lon"]):
            speed, heading = (
                check_number(key, report[key], 0, most) if key in report else None
                for key, most in (("speed", 1e4), ("track", 360))
            )
            position = Position(report["lat"], report["lon"], speed, heading)
            is_poor = report.get("eph", 0) > _WORST_EPH_M or report.get("status") == _DEAD_RECKONING
            return (parse_utc(report["time"], EARLIEST_IN_LOGS), position), is_poor
    return None


class Gpsd(Source):
    """A thread collects the fixes, and connects again whenever gpsd has gone away."""

    remarks: Remarks

    def __init__(self, name: str, port: int, gap: float) -> None:
        self.name, self.port, self._gap, self.remarks = name, port, gap, Remarks()
        self._gate, self._last_dropped = Gate(), 0.0
        # The fixes, and when the newest came. The thread replaces the pair, so that readers need no lock.
        self._heard: tuple[list[Fix], float] = [], 0.0
        self._has_fix, self._closing = threading.Event(), threading.Event()
        self._thread: threading.Thread | None = None

    def _connect(self) -> socket.socket:
        return socket.create_connection(("127.0.0.1", self.port), _PATIENCE_S)

    def open(self) -> None:
        if self._thread:
            return
        try:
            connection = self._connect()
        except OSError as error:
            raise InputError(
                f"gpsd does not answer on port {self.port} of this computer ({error.strerror or error}); "
                "start it, or give a file or LAT,LON"
            ) from None
        self._closing.clear()
        self._thread = threading.Thread(target=self._follow, args=(connection,), name="gpsd", daemon=True)
        self._thread.start()
        self._has_fix.wait(_PATIENCE_S)

    def close(self) -> None:
        if self._thread:
            self._closing.set()
            self._thread.join()
            self._thread = None

    def _follow(self, connection: socket.socket) -> None:
        with suppress(OSError), connection:
            self._listen(connection)
        while not self._closing.wait(_RETRY_S):
            with suppress(OSError), self._connect() as connection:
                self._listen(connection)

    def _listen(self, connection: socket.socket) -> None:
        connection.sendall(_WATCH)
        connection.settimeout(0.1)  # so that close() need not wait for the next report
        unfinished = b""
        while not self._closing.is_set():
            with suppress(TimeoutError):
                if not (received := connection.recv(_LONGEST_LINE)):
                    return
                *lines, unfinished = (unfinished[-_LONGEST_LINE:] + received).split(b"\n")
                for fix, is_poor in filter(None, map(_fix_of, lines)):
                    if not is_poor and self._gate.admits(*fix):
                        self._add(fix)
                    elif fix[0] != self._last_dropped:
                        self._last_dropped = fix[0]
                        self.remarks.dropped[POOR if is_poor else UNREACHABLE] += 1

    def _add(self, fix: Fix) -> None:
        fixes, arrival = self._heard
        # gpsd may report one fix several times as its parts come in, and a receiver's clock may step back.
        is_repeat = fixes and fixes[-1][0] == fix[0]
        earlier = fixes[: bisect_left(fixes, fix[0], key=itemgetter(0))]
        self._heard = [*earlier[-_MOST_FIXES:], fix], arrival if is_repeat else time.monotonic()
        self._has_fix.set()

    def at(self, utc: float | None) -> Position | Missing:
        """A frame without `utc` is taken to have arrived just now."""
        fixes, arrival = self._heard
        if not fixes:
            return Missing("no fix", "gpsd has reported no fix yet that can be used")
        first, (last, newest) = fixes[0][0], fixes[-1]
        silence = time.monotonic() - arrival
        utc = last + silence if utc is None else utc
        if utc > last + self._gap and silence > self._gap:
            return Missing("gap", f"gpsd has reported no fix for more than {self._gap:g} s")
        if not first <= utc <= last + self._gap:
            return outside(utc, "gpsd", first, last)
        if utc < last:
            later = max(bisect_left(fixes, utc, key=itemgetter(0)), 1)
            return between(fixes[later - 1], fixes[later], utc, self._gap)
        # The next fix is yet to come, so the newest is carried forward.
        if not newest.velocity and len(fixes) > 1:
            stepped = between(fixes[-2], fixes[-1], last, self._gap)
            newest = stepped if isinstance(stepped, Position) else newest
        return newest.after(utc - last)
