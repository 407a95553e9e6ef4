"""Finds frames in a stream of samples, and cuts out their FFT windows."""

import math
from collections.abc import Sequence

import numpy as np

from ..kernels import kernels
from ..records import Record
from .rates import CARRIERS, check_antennas, check_bandwidth
from .tones import describe_tones, merged

Synced = tuple[Record, np.ndarray]


class Synchronizer:
    """Takes samples at the bandwidth, in pieces of any size, and gives each frame's header and windows.

    The windows have no DC, steady tones or carrier offset. Their shape is (rows, antennas * 64), with the
    antennas side by side. In the header, start_sample counts from the first sample since the last flush, and
    lead_s is how far into the prefix the windows begin. wandering_hz, if present, lists for each antenna the
    tones whose amplitude or phase did not hold still. overtaken, if present, says that another frame began
    before this one had ended.

    demodulates: give the rows of Y in place of the windows, as demodulate() would make them.
    """

    def __init__(self, bandwidth: float = 10e6, antennas: int = 1, demodulates: bool = False) -> None:
        self.bandwidth = check_bandwidth(bandwidth)
        self._kernel = kernels.Synchronizer(check_antennas(antennas), demodulates)

    def push(self, samples: Sequence[np.ndarray]) -> list[Synced]:
        """The frames that these samples complete. It takes an array for each antenna."""
        return self._describe(*self._kernel.push(samples))

    def flush(self) -> list[Synced]:
        """Ends the stream. A frame under way comes out with the rows that it has."""
        return self._describe(*self._kernel.flush())

    def _describe(self, windows: np.ndarray, frames: list[tuple]) -> list[Synced]:
        synced, row = [], 0
        for start, mcs, length, rows, carrier, lead, clock_ppm, power, clipped, overtaken, tones in frames:
            header = {
                "start_sample": max(start, 0),
                "mcs": mcs,
                "length": length,
                "power_dbfs": 10 * math.log10(power + 1e-40),
                "clipped": clipped,
                "cfo_hz": carrier * self.bandwidth / (2 * math.pi),
                "clock_ppm": clock_ppm,
                "lead_s": lead / self.bandwidth,
            }
            if overtaken:
                header["overtaken"] = True
            if tones:
                header["tones"] = describe_tones(merged(tones), self.bandwidth)
                wandering = [
                    [turn * self.bandwidth / (2 * math.pi) for turn, _, wanders in own if wanders]
                    for own in tones
                ]
                if any(wandering):
                    header["wandering_hz"] = wandering
            synced.append((header, windows[row : row + rows]))
            row += rows
        return synced


def demodulate(windows: np.ndarray) -> np.ndarray:
    """Y, of shape (rows, 52). A frame of unit power on a flat channel gives Y = X."""
    symbols = np.empty((len(windows), CARRIERS), np.complex64)
    kernels.demodulate(windows, symbols)
    return symbols
