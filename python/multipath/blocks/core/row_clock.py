"""Gives the rows of a user's own OFDM stream their time and frequency, from its rx_time and rx_freq tags."""

from typing import Any

from ...errors import InputError
from ...records import Record
from .messages import from_pmt
from .timeline import EARLIEST_UTC_NS, stamp_ns


class RowClock:
    """A tag gives the time of its own row, and later rows follow at the symbol period. So a stream of bursts
    needs an rx_time on each. Tags and questions must come in order of row."""

    def __init__(self, symbol_period: float) -> None:
        self._period = symbol_period
        self._row, self._time_s = 0, 0.0  # of the latest rx_time
        self._stamp_ns: int | None = None
        self._epoch_ns: int | None = None  # the radio's time at which time_s was zero
        self._frequency: float | None = None

    def interrupt(self) -> None:
        """Notes that an unknown number of rows has been dropped."""
        self._stamp_ns = None

    def mark(self, row: int, key: str, value: Any) -> None:
        try:
            if key == "rx_freq":
                self._frequency = float(from_pmt(value))
            elif key == "rx_time" and (stamp := stamp_ns({key: from_pmt(value)})) is not None:
                if self._epoch_ns is None:
                    self._epoch_ns = stamp - round(row * self._period * 1e9)
                self._row, self._time_s, self._stamp_ns = row, (stamp - self._epoch_ns) / 1e9, stamp
        except (TypeError, ValueError, OverflowError):
            form = "a number" if key == "rx_freq" else "a tuple of whole seconds and their fraction"
            raise InputError(f"the {key} tag must be {form}, as UHD sends it") from None

    def at(self, row: int) -> Record:
        elapsed = (row - self._row) * self._period
        is_dated = self._stamp_ns is not None and self._stamp_ns >= EARLIEST_UTC_NS
        return {
            "time_s": self._time_s + elapsed,
            "utc": ((self._stamp_ns or 0) + round(elapsed * 1e9)) / 10**9 if is_dated else None,
            "center_freq_hz": self._frequency,
        }
