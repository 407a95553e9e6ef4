"""Names a DC blocker's notch, senders on the next channel, and the ranges that a run's echoes needed."""

import math
from collections import Counter
from dataclasses import dataclass

from ...estimation.grid import OfdmGrid
from ...records import Record
from ...text import plural

# A range is advised in steps of about a twentieth of its width, with one step to spare.
_STEPS = 20


@dataclass
class _Needed:
    """The least range that holds the echoes of all frames. Its values repeat with `period`."""

    name: str
    unit: str
    period: float
    frames: int = 0
    low: float = math.inf
    high: float = -math.inf

    def add(self, record: Record) -> None:
        if limits := record.get(f"needed_{self.name.lower()}_range"):
            self.frames += 1
            self.low = min(self.low, limits[f"low_{self.unit.lower()}"])
            self.high = max(self.high, limits[f"high_{self.unit.lower()}"])

    def text(self) -> str:
        step = 10 ** round(math.log10((self.high - self.low) / _STEPS))
        spare = min(step, (self.period - (self.high - self.low)) / 2 - step)
        low = math.floor((self.low - max(spare, 0)) / step) * step
        high = min(math.ceil((self.high + max(spare, 0)) / step) * step, low + self.period)
        return (
            f"In {plural(self.frames, 'frame')} an echo lay outside the {self.name} range of the search. "
            "The fit followed it there, but that\nis slow, and misses weak echoes. "
            f"Add `--{self.name.lower()}-range {low:g} {high:g}` (in {self.unit})."
        )


class FitLimits:
    """Its memory does not grow with the length of the run."""

    def __init__(self, grid: OfdmGrid) -> None:
        self._ranges = (
            _Needed("delay", "ns", grid.symbol_time * 1e9),
            _Needed("Doppler", "Hz", 1 / grid.symbol_period),
        )
        self._notched, self._subcarriers, self._gain_db = 0, 0, 0.0
        self._folded: Counter[float] = Counter()

    def add(self, record: Record) -> None:
        for needed in self._ranges:
            needed.add(record)
        if neighbour_hz := record.get("neighbour_hz"):
            self._folded[neighbour_hz] += 1
        if notch := record.get("dc_notch"):
            self._notched += 1
            self._subcarriers += notch["subcarriers"]
            self._gain_db += notch["gain_db"]

    def paragraphs(self) -> list[str]:
        parts = [needed.text() for needed in self._ranges if needed.frames]
        parts += [
            f"{plural(count, 'frame')} probably came from the neighbouring channel, {abs(hz) / 1e6:g} MHz "
            f"{'above' if hz > 0 else 'below'} this one, and folded in\nthrough the skirt of the receiver's "
            "filter. Such frames get no paths. To measure that sender, tune to its\nchannel. To keep it out, "
            "record at twice the sample rate."
            for hz, count in self._folded.items()
        ]
        if count := self._notched:
            parts.append(
                f"{plural(count, 'frame')} had a notch at the receiver's DC, as from a DC blocker, with "
                f"{self._gain_db / count:.1f} dB on the weakest\nsubcarrier. The fit left out about "
                f"{plural(round(self._subcarriers / count), 'subcarrier')}, which costs accuracy. "
                "DC is removed here anyway,\nso record without the blocker, or make it longer."
            )
        return parts
