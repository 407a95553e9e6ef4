"""Tells whether a receiver's gain was too high or too low, for the status line and the summary."""

import math
import textwrap
import time
from typing import NamedTuple

from ...records import Record

# OFDM samples are nearly Gaussian. At this power their clipping leaves errors of about -43 dB, which is where
# the fit begins to feel them. A USRP filters what its converter clipped, so only the power shows it there.
_CLIPPING_DBFS = -8.0
_LOW_MARGIN_DB = 24.0  # a level is too low if it is less than four bits above the converter's rounding noise
_RADIO_STEP = 2.0**-11  # most radios have 12 bits, however fine their samples are after decimation
_PEAK_DB = 9.0  # the largest I or Q of many Gaussian samples is about four deviations: 4^2 / 2 of their power
_HELD_SECONDS = 2.0  # for which the status line remembers; V2X units send at least once a second


class Reading(NamedTuple):
    """Of the I and Q values since the last reading: their number, how many were at full scale, the largest
    magnitude, and the smallest that was not zero."""

    values: int = 0
    clipped: int = 0
    peak: float = 0.0
    step: float = math.inf


def _dbfs(amplitude: float) -> float:
    return 20 * math.log10(amplitude) if amplitude > 0 else -math.inf


class Levels:
    """step: that of the converter, with full scale at one. Until it is set, or a radio's readings arrive, the
    samples may have any scale, and only frames that are marked as clipped are named.
    """

    def __init__(self) -> None:
        self.step: float | None = None
        self._values = self._clipped = self._loud_frames = self._clipped_frames = 0
        self._strongest_frame = self._strongest_peak = -math.inf
        self._clipped_at, self._enough_at = -math.inf, time.monotonic()

    def _least_dbfs(self) -> float:
        assert self.step
        return _dbfs(self.step / math.sqrt(6)) + _LOW_MARGIN_DB

    def add(self, record: Record) -> None:
        if (power := record.get("power_dbfs")) is None:
            return
        self._strongest_frame = max(self._strongest_frame, power)
        self._loud_frames += power > _CLIPPING_DBFS
        self._clipped_frames += bool(record.get("clipped"))
        if power > _CLIPPING_DBFS or record.get("clipped"):
            self._clipped_at = time.monotonic()

    def add_reading(self, reading: Reading) -> None:
        if not reading.values:
            return
        # Samples that are all zero or all clipped show no step, and no radio has fewer than 8 bits.
        self.step = max(_RADIO_STEP, min(reading.step, self.step or 2.0**-7))
        self._values, self._clipped = self._values + reading.values, self._clipped + reading.clipped
        self._strongest_peak = max(self._strongest_peak, level := _dbfs(reading.peak) - _PEAK_DB)
        if reading.clipped:
            self._clipped_at = time.monotonic()
        if level >= self._least_dbfs():
            self._enough_at = time.monotonic()

    @property
    def is_clipping(self) -> bool:
        return time.monotonic() - self._clipped_at < _HELD_SECONDS

    def warning(self) -> str:
        """A few words on the last seconds, or nothing."""
        now = time.monotonic()
        if self.is_clipping:
            return "CLIPPING: lower the gain"
        return "LEVEL LOW: raise the gain" if self._values and now - self._enough_at > _HELD_SECONDS else ""

    def paragraphs(self) -> list[str]:
        text = self._clipping() or (self._too_low() if self.step else "")
        return [textwrap.fill(text, 100)] if text else []

    def _clipping(self) -> str:
        signs = []
        if self._clipped:
            signs.append(f"{100 * self._clipped / self._values:.2g}% of the values were at full scale")
        if self._clipped_frames:
            signs.append(f"{self._clipped_frames} of the frames are marked as clipped")
        elif self._loud_frames and self.step:
            signs.append(f"{self._loud_frames} of the frames were above {_CLIPPING_DBFS:g} dBFS")
        advice = "That distorts the paths. Lower the gain, or add attenuation."
        return f"The receiver was clipping: {', and '.join(signs)}. {advice}" if signs else ""

    def _too_low(self) -> str:
        heard = self._strongest_frame > -math.inf
        level = self._strongest_frame if heard else self._strongest_peak
        if not (heard or self._values) or level >= self._least_dbfs():
            return ""
        if level == -math.inf:
            return "The level is too low: every sample was zero. Raise the gain, and check the antenna port."
        return (
            f"The level is too low: the strongest {'frame' if heard else 'signal'} had {level:.0f} dBFS, and "
            f"this receiver needs at least {self._least_dbfs():.0f}. "
            + ("Raise the gain." if heard else "If a sender is on, raise the gain and check the antenna.")
        )
