"""Adds up the tones and gain steps that the receiver took out of a run's frames, for the summary."""

import math
from dataclasses import dataclass

from ...phy.tones import is_dc
from ...records import Record

_SAME_HZ = 5e3  # tones this close count as one that drifts; the receiver cannot follow them apart either
_MOST_KEPT, _MOST_SHOWN = 64, 8


@dataclass
class _Tone:
    """Means over the frames that had the tone."""

    frequency_hz: float
    power_dbfs: float = 0.0
    above_db: float = 0.0
    frames: int = 0

    def add(self, tone: Record, frame_dbfs: float) -> None:
        self.frames += 1
        self.frequency_hz += (tone["frequency_hz"] - self.frequency_hz) / self.frames
        self.power_dbfs += (tone["power_dbfs"] - self.power_dbfs) / self.frames
        self.above_db += (tone["power_dbfs"] - frame_dbfs - self.above_db) / self.frames

    def text(self) -> str:
        place = "DC" if is_dc({"frequency_hz": self.frequency_hz}) else f"{self.frequency_hz / 1e6:+.3f} MHz"
        return (
            f"  {place} at {self.power_dbfs:.1f} dBFS, {abs(self.above_db):.1f} dB "
            f"{'above' if self.above_db > 0 else 'below'} the frames, in {self.frames} of them"
        )


class Interference:
    """Its memory does not grow with the length of the run."""

    def __init__(self) -> None:
        self._tones: list[_Tone] = []
        self._stepped, self._lowest_db, self._highest_db = 0, math.inf, -math.inf

    def add(self, record: Record) -> None:
        for tone in record.get("tones", ()):
            self._tone_near(tone["frequency_hz"]).add(tone, record["power_dbfs"])
        if gains := [step["gain_db"] for step in record.get("gain_steps", ())]:
            self._stepped += 1
            self._lowest_db, self._highest_db = min(self._lowest_db, *gains), max(self._highest_db, *gains)

    def _tone_near(self, frequency_hz: float) -> _Tone:
        for known in self._tones:
            if abs(known.frequency_hz - frequency_hz) < _SAME_HZ:
                return known
        if len(self._tones) == _MOST_KEPT:
            self._tones.remove(min(self._tones, key=lambda tone: tone.frames))
        self._tones.append(_Tone(frequency_hz))
        return self._tones[-1]

    def paragraphs(self) -> list[str]:
        parts = []
        if self._tones:
            shown = sorted(self._tones, key=lambda tone: -tone.frames)[:_MOST_SHOWN]
            lines = [tone.text() for tone in sorted(shown, key=lambda tone: tone.frequency_hz)]
            more = ["  and others in fewer frames"] if len(self._tones) > len(shown) else []
            head = "Steady tones were taken out, at these offsets from the channel's centre:"
            parts.append("\n".join([head, *lines, *more]))
        if self._stepped:
            parts.append(
                f"Gain steps of {self._lowest_db:+.1f} to {self._highest_db:+.1f} dB were undone in "
                f"{self._stepped} of the frames. If the receiver's AGC is on, set a fixed gain."
            )
        return parts
