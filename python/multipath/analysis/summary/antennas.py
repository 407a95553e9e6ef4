"""What the commands tell of a line of antennas."""

import math
import textwrap

import numpy as np

from ...estimation.describe import gains_of
from ...records import SPEED_OF_LIGHT, Record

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


class AntennaAccount:
    """Collects what a run's records show of the antennas. It says nothing if there is only one."""

    def __init__(self, spacing: float | None) -> None:
        self._spacing, self._wavelengths = spacing, 0.0
        self._uncalibrated, self._judged, self._shares = False, 0, np.zeros(1)
        self._paths = self._angles = 0

    def add(self, record: Record) -> None:
        if "angles_calibrated" not in record or not record["paths"]:
            return
        self._paths += len(record["paths"])
        self._angles += sum(path["angle_deg"] is not None for path in record["paths"])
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

    def paragraphs(self) -> list[str]:
        parts = [_UNCALIBRATED] * self._uncalibrated
        if self._wavelengths > _WIDEST:
            limit = math.degrees(math.asin(0.5 / self._wavelengths))
            parts.append(
                f"The antennas are {self._wavelengths:.2f} wavelengths apart, which is over half. A path "
                f"from beyond {limit:.0f} degrees is reported at a false angle within that limit."
            )
        weak = np.flatnonzero(self._shares < self._shares.max() * 10 ** (-_WEAK_DB / 10))
        if not len(weak) and 2 * self._angles < self._paths:
            parts.append(
                f"Only {self._angles} of {self._paths} paths look like one plane wave, and have an angle. "
                "If the antennas differ in gain, raise `--antenna-tolerance`."
            )
        for antenna in weak:
            parts.append(
                f"Antenna {antenna} is over {_WEAK_DB:g} dB weaker than the strongest, so most paths have "
                "no angle. Check its cable and its gain."
            )
        return [textwrap.fill(part, 100) for part in parts]
