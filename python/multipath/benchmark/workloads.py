"""The benchmark's inputs, and the check of what comes out."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from ..phy import frame_samples
from ..records import Record
from ..simulation import MODELS, Antennas, Radios, Scene, simulate
from ..simulation.traffic import Burst, random_psdu, render

SAMPLE_RATE = 10e6
CARRIER_HZ, ANTENNA_SPACING = 5.9e9, 0.0254
_MODEL = "highway-los"
_DISTINCT_SAMPLES, _DISTINCT_STREET_FRAMES = 2_000_000, 100  # longer inputs repeat these
_SNR_DB, _PPM = 25, 8
# A fit that has followed the street leaves little but the noise, which is at -26 dB on the used subcarriers.
_WORST_RESIDUAL_DB = -23


@dataclass(frozen=True)
class Workload:
    """Frames `gap` samples apart at 25 dB and 8 ppm, over highway-los or the street.

    With no length there is only noise. On the street each frame has the channel of another moment, and the
    senders take turns.
    """

    length: int = 400
    mcs: int = 2
    gap: int = 580
    street: bool = False
    senders: int = 1
    antennas: int = 1
    linewidth_hz: float = 0.0  # of the phase noise

    def __str__(self) -> str:
        if not self.length:
            return "Noise only"
        parts = ["Street" if self.street else "Four steady paths", f"{self.length} B", f"MCS {self.mcs}"]
        parts += [f"{self.senders} senders"] * (self.senders > 1)
        parts += ["phase noise"] * (self.linewidth_hz > 0)
        return ", ".join(parts + [f"{self.antennas} antennas"] * (self.antennas > 1))

    @property
    def period(self) -> int:
        return frame_samples(self.mcs, self.length) + self.gap

    @property
    def loop(self) -> np.ndarray:
        """Samples that can be repeated, with a column for each antenna if there are several.

        Frame n ends at sample (n + 1) * period.
        """
        return _loop(self)

    def repeats(self, seconds: float) -> int:
        return max(1, round(seconds * SAMPLE_RATE / len(self.loop)))

    def frames(self, repeats: int) -> int:
        return repeats * len(self.loop) // self.period if self.length else 0

    def write(self, name: Path, repeats: int) -> Path:
        """Writes a recording, and returns its path. Only several antennas need more than raw samples."""
        path = name.with_suffix(".npy" if self.antennas > 1 else ".cf32")
        with path.open("wb") as file:
            if self.antennas > 1:
                shape = (repeats * len(self.loop) + self.gap, self.antennas)
                np.lib.format.write_array_header_1_0(
                    file, {"descr": "<c8", "fortran_order": False, "shape": shape}
                )
            for _ in range(repeats):
                file.write(self.loop.data)
            file.write(np.zeros((self.gap, self.antennas), np.complex64).data)
        return path

    def is_right(self, record: Record) -> bool:
        """Steady paths must lie within five of their own deviations, which is fair to short frames."""
        if self.street:
            return bool(record["paths"]) and record["residual_db"] < _WORST_RESIDUAL_DB
        taps = MODELS[_MODEL]
        return len(record["paths"]) == len(taps) and all(
            abs(path["delay_ns"] - tap.delay_ns) <= 1 + 5 * path["delay_std_ns"]
            and abs(path["doppler_hz"] - tap.doppler_hz) <= 1 + 5 * path["doppler_std_hz"]
            for path, tap in zip(record["paths"], taps, strict=True)
        )


def _street_traffic(workload: Workload, radios: Radios, rng: np.random.Generator) -> Iterator[Burst]:
    """The second car's frames need 13 components at 300 bytes, as those of a ray-traced square do."""
    scene = Scene.load("street")
    for index, time in enumerate(np.linspace(0, scene.duration, _DISTINCT_STREET_FRAMES)):
        psdu = random_psdu(workload.length, rng, f"02:00:00:00:00:{index % workload.senders:02x}", index)
        rays, start = scene.rays(scene.vehicles[1], time).normalised(), workload.gap + index * workload.period
        yield Burst.over_rays(start, psdu, workload.mcs, int(rng.integers(1, 128)), rays, radios, SAMPLE_RATE)


@cache
def _loop(workload: Workload) -> np.ndarray:
    rng = np.random.default_rng(0)
    if not workload.length:
        return rng.standard_normal(2 * _DISTINCT_SAMPLES, np.float32).view(np.complex64)
    antennas = Antennas(workload.antennas, ANTENNA_SPACING, CARRIER_HZ) if workload.antennas > 1 else None
    radios = Radios(
        _SNR_DB,
        clock_ppm=_PPM,
        cfo_hz=_PPM * 1e-6 * CARRIER_HZ,
        linewidth_hz=workload.linewidth_hz,
        antennas=antennas,
    )
    if workload.street:
        chunks = render(_street_traffic(workload, radios, rng), radios, SAMPLE_RATE, rng)
        frames, samples = _DISTINCT_STREET_FRAMES, np.concatenate([each for _, each in chunks], axis=-1)
    else:
        frames = _DISTINCT_SAMPLES // workload.period
        samples, _ = simulate(
            _MODEL, frames, radios, length=workload.length, mcs=workload.mcs, gap=workload.gap, seed=0
        )
    return np.ascontiguousarray(samples.T[: frames * workload.period], np.complex64)


def require(right: int, total: int, what: str, share: float = 0.95) -> None:
    if not share * total <= right <= total:
        raise RuntimeError(f"wrong results, so the speed means nothing: {right} of {total} {what}")
