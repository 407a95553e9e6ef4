"""The benchmark's inputs, and the check of what comes out."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from ..phy import frame_samples
from ..records import Record
from ..simulation import MODELS, Radios, simulate

SAMPLE_RATE = 10e6
_MODEL = "highway-los"
_DISTINCT_SAMPLES = 2_000_000  # longer inputs repeat these
_RADIOS = Radios(snr_db=25, clock_ppm=8, cfo_hz=47.2e3)


@dataclass(frozen=True)
class Workload:
    """Frames `gap` samples apart over highway-los at 25 dB and 8 ppm. With no length, noise only."""

    length: int = 400
    mcs: int = 2
    gap: int = 580

    def __str__(self) -> str:
        return f"{self.length}-byte MCS {self.mcs} frames" if self.length else "noise only"

    @property
    def period(self) -> int:
        return frame_samples(self.mcs, self.length) + self.gap

    @cached_property
    def loop(self) -> np.ndarray:
        """Samples that can be repeated. Frame n ends at sample (n + 1) * period."""
        if not self.length:
            return (
                np.random.default_rng(0).standard_normal(2 * _DISTINCT_SAMPLES, np.float32).view(np.complex64)
            )
        frames = _DISTINCT_SAMPLES // self.period
        samples, _ = simulate(_MODEL, frames, _RADIOS, length=self.length, mcs=self.mcs, gap=self.gap, seed=0)
        return samples[: frames * self.period]

    def repeats(self, seconds: float) -> int:
        return max(1, round(seconds * SAMPLE_RATE / len(self.loop)))

    def frames(self, repeats: int) -> int:
        return repeats * len(self.loop) // self.period if self.length else 0

    def write(self, path: Path, repeats: int) -> None:
        with path.open("wb") as file:
            for _ in range(repeats):
                self.loop.tofile(file)
            np.zeros(self.gap, np.complex64).tofile(file)


def has_true_paths(record: Record) -> bool:
    """Within five of its own deviations, so that short frames are judged as fairly as long ones."""
    taps = MODELS[_MODEL]
    return len(record["paths"]) == len(taps) and all(
        abs(path["delay_ns"] - tap.delay_ns) <= 1 + 5 * path["delay_std_ns"]
        and abs(path["doppler_hz"] - tap.doppler_hz) <= 1 + 5 * path["doppler_std_hz"]
        for path, tap in zip(record["paths"], taps, strict=True)
    )


def require(right: int, total: int, what: str, share: float = 0.95) -> None:
    if not share * total <= right <= total:
        raise RuntimeError(f"wrong results, so the speed means nothing: {right} of {total} {what}")
