"""Measures how a radio's samples fill the range of its converter."""

import threading

import numpy as np

from ..analysis.summary.levels import Reading

_FULL_SCALE = 0.98  # an 8-bit converter ends at 127 / 128
_PROBE = 256  # values of each call in which the converter's step is looked for


class LevelMeter:
    """One thread adds samples, and another reads."""

    def __init__(self) -> None:
        self._lock, self._reading = threading.Lock(), Reading()

    def add(self, samples: np.ndarray) -> None:
        parts = samples.view(np.float32)
        peak = float(max(parts.max(), -parts.min()))
        clipped = int(np.count_nonzero(np.abs(parts) >= _FULL_SCALE)) if peak >= _FULL_SCALE else 0
        probe = np.abs(parts[:_PROBE])
        step = float(probe[probe > 0].min(initial=np.inf))
        with self._lock:
            old = self._reading
            self._reading = Reading(
                old.values + len(parts), old.clipped + clipped, max(old.peak, peak), min(old.step, step)
            )

    def read(self) -> Reading:
        with self._lock:
            reading, self._reading = self._reading, Reading()
        return reading
