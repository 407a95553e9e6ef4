"""Measures how a radio's samples fill the range of its converter."""

import threading

import numpy as np

from ..analysis.summary.levels import Reading

_FULL_SCALE = 0.98  # an 8-bit converter ends at 127 / 128
_PROBE = 256  # values of each call in which the converter's step is looked for
_EXCERPT = 1024  # samples for a spectrum, which is about as long as the shortest frames


class LevelMeter:
    """One thread adds samples, and another reads."""

    keeps_excerpts = False

    def __init__(self) -> None:
        self._lock, self._reading = threading.Lock(), Reading()
        self._excerpts: dict[str, tuple[float, np.ndarray]] = {}

    def add(self, samples: np.ndarray) -> None:
        parts = samples.view(np.float32)
        peak = float(max(parts.max(), -parts.min()))
        clipped = int(np.count_nonzero(np.abs(parts) >= _FULL_SCALE)) if peak >= _FULL_SCALE else 0
        probe = np.abs(parts[:_PROBE])
        step = float(probe[probe > 0].min(initial=np.inf))
        if self.keeps_excerpts and len(samples) >= _EXCERPT:
            self._keep_excerpts(samples)
        with self._lock:
            old = self._reading
            self._reading = Reading(
                old.values + len(parts), old.clipped + clipped, max(old.peak, peak), min(old.step, step)
            )

    def _keep_excerpts(self, samples: np.ndarray) -> None:
        rows = samples[: len(samples) // _EXCERPT * _EXCERPT].reshape(-1, _EXCERPT)
        parts = rows.view(np.float32)
        powers = np.einsum("ij,ij->i", parts, parts)
        with self._lock:
            for name, scores in (("weakest", -powers), ("strongest", powers)):
                if scores[best := scores.argmax()] > self._excerpts.get(name, (-np.inf,))[0]:
                    self._excerpts[name] = scores[best], rows[best].copy()

    def excerpts(self) -> list[np.ndarray]:
        """The weakest and the strongest samples since the last call, if there were any."""
        with self._lock:
            kept, self._excerpts = self._excerpts, {}
        return [samples for _, samples in kept.values()]

    def read(self) -> Reading:
        with self._lock:
            reading, self._reading = self._reading, Reading()
        return reading
