"""What the commands tell of a line of antennas."""

import math
import textwrap
from collections import Counter

import numpy as np

from ...estimation.describe import gains_of
from ...estimation.skews import skew_text
from ...records import SPEED_OF_LIGHT, Record
from ...text import plural

RETUNING = (
    "The phase between the channels holds only at this frequency. On a B210, whose channels share an "
    "oscillator, it should survive a retune; on most other radios it is new after every retune or restart, "
    "so that a calibration must come from the same run. See docs/calibration.md."
)
_UNCALIBRATED = (
    "The angles have an unknown offset, since the phase between the channels is not calibrated at this "
    "frequency. Record a sender through a splitter, run `gr_multipath calibrate --antenna-spacing` on it, "
    "and add `--calibration`."
)
# Fading seldom keeps one antenna this far below another over the first frames of a run.
_WEAK_DB, _FRAMES_JUDGED = 15.0, 100
# A spacing of this many wavelengths confuses angles past 72 degrees, where a line is poor in any case.
_WIDEST = 0.513
# Fading imitates a skew in up to one frame of a hundred. A real one shows in most.
_LEAST_SKEWED = 0.1
# With the default tolerance, gains that differ by less seldom cost a path its angle.
_UNEQUAL_DB = 5.0


class AntennaAccount:
    """Collects what a run's records show of the antennas. It says nothing if there is only one."""

    def __init__(self, spacing: float | None) -> None:
        self._spacing, self._wavelengths = spacing, 0.0
        self._uncalibrated, self._judged, self._shares = False, 0, np.zeros(1)
        self._frames = self._paths = self._angles = self._unequal = 0
        self._skews: Counter[tuple[int, float, float]] = Counter()  # by antenna, nanoseconds and bandwidth

    def add(self, record: Record) -> None:
        if "angles_calibrated" not in record or not record["paths"]:
            return
        self._paths += len(record["paths"])
        self._angles += sum(path["angle_deg"] is not None for path in record["paths"])
        self._frames += 1
        for path in record["paths"]:
            if path["angle_deg"] is None:
                levels = [math.hypot(*gain) for gain in path["gains"]]
                self._unequal += max(levels) > min(levels) * 10 ** (_UNEQUAL_DB / 20)
        self._skews.update(
            (skew["antenna"], skew["delay_ns"], record["bandwidth_hz"]) for skew in record.get("skews") or ()
        )
        self._uncalibrated |= not record["angles_calibrated"]
        if self._spacing and record["center_freq_hz"]:
            self._wavelengths = max(
                self._wavelengths, self._spacing * record["center_freq_hz"] / SPEED_OF_LIGHT
            )
        if self._judged >= _FRAMES_JUDGED:
            return
        powers = np.sum(np.abs(gains_of(record["paths"])) ** 2, axis=1)
        if not self._judged or len(powers) == len(self._shares):
            self._judged, self._shares = self._judged + 1, self._shares + powers / powers.sum()

    def _of_skews(self) -> list[str]:
        """Each antenna's most frequent skew."""
        parts: dict[int, str] = {}
        for (antenna, delay_ns, bandwidth), count in self._skews.most_common():
            if antenna in parts or count < _LEAST_SKEWED * self._frames:
                continue
            parts[antenna] = (
                f"{skew_text(antenna, delay_ns * 1e-9, bandwidth)}. This skew was found and corrected in "
                f"{count} of {plural(self._frames, 'frame')}."
            )
            if count < self._frames:
                parts[antenna] += (
                    " The others may have doubled paths and wrong angles. If the skew is steady, shift that "
                    "channel's samples in the recording, or calibrate on a splitter with the same skew."
                )
        return [parts[antenna] for antenna in sorted(parts)]

    def _likely_cause(self) -> str:
        """The tolerance is named only where the records show gains that differ."""
        if self._unequal > (self._paths - self._angles) / 2:
            return (
                f"Most of the others differ by over {_UNEQUAL_DB:g} dB between the antennas. If the antennas "
                "or their chains do, raise `--antenna-tolerance`."
            )
        return (
            "The phases of the others fit no direction. Check `--antenna-spacing`, the order of the antennas "
            "and the phase between the channels."
        )

    def paragraphs(self) -> list[str]:
        parts = self._of_skews() + [_UNCALIBRATED] * self._uncalibrated
        if self._wavelengths > _WIDEST:
            limit = math.degrees(math.asin(0.5 / self._wavelengths))
            parts.append(
                f"The antennas are {self._wavelengths:.2f} wavelengths apart, which is over half. A path "
                f"from beyond {limit:.0f} degrees is reported at a false angle within that limit."
            )
        weak = np.flatnonzero(self._shares < self._shares.max() * 10 ** (-_WEAK_DB / 10))
        # Without the spacing or the carrier frequency no path has an angle, and the fitter has said why.
        if self._wavelengths and not len(weak) and 2 * self._angles < self._paths:
            parts.append(
                f"Only {self._angles} of {self._paths} paths look like one plane wave, and have an angle. "
                + self._likely_cause()
            )
        for antenna in weak:
            parts.append(
                f"Antenna {antenna} is over {_WEAK_DB:g} dB weaker than the strongest, so most paths have "
                "no angle. Check its cable and its gain."
            )
        return [textwrap.fill(part, 100) for part in parts]
