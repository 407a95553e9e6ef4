"""Gives a radio's samples their UTC, and finds the losses among them, whatever clock the radio has."""

import math
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

from ..io.recordings.describe import EARLIEST_UTC_NS

_JITTER = 8  # samples. A driver's stamps are rounded by less than this, and its packets are longer.
_WINDOW_NS = 500_000_000  # in which the computer is expected to catch up with the radio at least once
# A smaller step in the lag is not taken for a loss. A HackRF or a Pluto sends every 13 or 26 ms at 10 MS/s,
# but the least lag of a whole window varies by much less than that.
LEAST_LOSS_NS = 20_000_000
_DRIFT = 2e-4  # how far two crystals of 100 ppm can differ


class Break(NamedTuple):
    """The next sample does not follow from the last. utc_ns: its time, or None while that is not known."""

    utc_ns: int | None


class RadioClock:
    """A radio's own time stamps are exact. If they do not count from 1970, the computer gives their origin.

    Without stamps there is only the lag, the computer's time less the duration of the samples so far. A
    backlog raises the lag for a moment, but a loss raises it for good. So a loss is a step in the least lag
    of successive windows. It is found up to two windows late, and several may count as one.
    """

    def __init__(self, sample_rate: float, now_ns: Callable[[], int] = time.monotonic_ns) -> None:
        self._rate, self._now_ns = sample_rate, now_ns
        self._wall_ns = time.time_ns() - now_ns()
        self.has_stamps = False  # whether the radio has a clock that can be believed
        self._known: tuple[int, int] | None = None  # a sample, and its UTC
        self._origin_ns = 0  # of the stamps
        self._window_end, self._least_lag, self._settled_lag = 0, math.inf, 0.0
        self._after_overflow = False

    def _duration_ns(self, samples: int) -> int:
        return round(samples / self._rate * 1e9)

    def _lag_ns(self, received: int) -> int:
        """The UTC of sample zero, if nothing was lost and the newest sample has only just been taken."""
        return self._now_ns() + self._wall_ns - self._duration_ns(received)

    def time_of(self, sample: int) -> int:
        assert self._known
        return self._known[1] + self._duration_ns(sample - self._known[0])

    def _break_at(self, sample: int, utc_ns: int) -> Break:
        self._known = (sample, utc_ns)
        return Break(utc_ns)

    def _open_window(self) -> None:
        self._window_end, self._least_lag = self._now_ns() + _WINDOW_NS, math.inf

    def tagged(self, sample: int, stamp_ns: int | None, received: int) -> Break | None:
        """Takes in the tags of a sample, of `received` so far. Without a stamp they report an overflow."""
        if self._known is None:
            self._settled_lag = start_ns = self._lag_ns(received - sample)
            self._open_window()
            if stamp_ns is None:
                return self._break_at(sample, start_ns)
            self.has_stamps = True
            self._origin_ns = 0 if stamp_ns >= EARLIEST_UTC_NS else start_ns - stamp_ns
            return self._break_at(sample, stamp_ns + self._origin_ns)
        if self.has_stamps and stamp_ns is not None:
            utc_ns, jitter_ns = stamp_ns + self._origin_ns, self._duration_ns(_JITTER)
            if (lost_ns := utc_ns - self.time_of(sample)) > -jitter_ns:
                found = self._break_at(sample, utc_ns)
                return found if lost_ns > jitter_ns else None
            if not self._origin_ns:
                print(
                    f"multipath: warning: the radio's time steps back by {-lost_ns * 1e-9:.6g} s, so from "
                    "here on utc follows the computer's clock",
                    file=sys.stderr,
                )
        # Stamps that stand still or go back are of no more use than none.
        self.has_stamps, self._after_overflow = False, True
        self._open_window()
        return Break(None)

    def arrived(self, received: int) -> Break | None:
        """Notes that so many samples have come, and says whether a loss is to be put behind them."""
        if self.has_stamps or self._known is None:
            return None
        self._least_lag = least = min(self._least_lag, self._lag_ns(received))
        if self._now_ns() < self._window_end:
            return None
        self._open_window()
        if not self._after_overflow and least < self._settled_lag + LEAST_LOSS_NS:
            self._settled_lag = min(least, self._settled_lag + _DRIFT * _WINDOW_NS)
            return None
        self._settled_lag, self._after_overflow = least, False
        # Time must move on, even if an earlier loss was overrated.
        earliest_ns = self.time_of(received + _JITTER)
        return self._break_at(received, max(int(least) + self._duration_ns(received), earliest_ns))
