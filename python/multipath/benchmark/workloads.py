"""The benchmark's inputs, and the check of what comes out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from ..phy import frame_samples
from ..phy.rates import SYMBOL_SAMPLES
from ..records import Record
from ..simulation import MODELS, Antennas, Radios, Scene, simulate
from ..simulation.interpolation import REACH
from ..simulation.traffic import Burst, random_psdu, render

SAMPLE_RATE = 10e6
CARRIER_HZ, ANTENNA_SPACING = 5.9e9, 0.0254
_MODEL = "highway-los"
_DISTINCT_SAMPLES, _STREET_MOMENTS = 2_000_000, 100  # longer inputs repeat these
_FRAMES_OF_A_SENDER, _MOST_DISTINCT_FRAMES = 16, 2000
_FIRST_ROW = REACH + 192  # in the samples of a burst
_SNR_DB, _PPM = 25, 8
# A fit that has followed the street leaves little but the noise, which is at -26 dB on the used subcarriers.
_WORST_RESIDUAL_DB = -23


@dataclass(frozen=True)
class Workload:
    """Frames `gap` samples apart at 25 dB and 8 ppm, over highway-los or the street.

    With no length there is only noise. On the street each frame has the channel of another moment, and the
    senders take turns. With `real_radios` each has a filter, a clock and phase noise of its own, and an
    oscillator that settles after key-up. The receiver then has a filter too.
    """

    length: int = 400
    mcs: int = 2
    gap: int = 580
    street: bool = False
    senders: int = 1
    antennas: int = 1
    real_radios: bool = False

    def __str__(self) -> str:
        if not self.length:
            return "Noise only"
        parts = ["Street" if self.street else "Four steady paths", f"{self.length} B", f"MCS {self.mcs}"]
        parts += [f"{self.senders} senders"] * (self.senders > 1)
        parts += ["real radios"] * self.real_radios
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


@dataclass(frozen=True)
class _SettlingBurst(Burst):
    """In real recordings the phase starts 0.2 to 0.65 rad off, and has settled after some 20 symbols."""

    radians: float = 0.0

    def samples(self, bandwidth: float, rng: np.random.Generator) -> np.ndarray:
        samples = super().samples(bandwidth, rng)
        elapsed = (np.arange(samples.shape[-1]) - _FIRST_ROW) / (7 * SYMBOL_SAMPLES)
        return samples * np.exp(1j * self.radians * np.exp(-elapsed))


def _real_radios(ideal: Radios, rng: np.random.Generator) -> Radios:
    """All share a droop and a ripple, as from the receiver. Each departs from that by about -26 dB."""
    own = 0.025 * rng.standard_normal(4).view(complex)
    taps, ppm = np.convolve([1, 0, 0.1j], [own[0], 1, own[1]]), rng.uniform(-_PPM, _PPM)
    offsets = {"clock_ppm": ppm, "cfo_hz": ppm * 1e-6 * CARRIER_HZ}
    return replace(ideal, linewidth_hz=5, droop_db=3, filter_taps=tuple(taps), **offsets)


def _street_frames(workload: Workload) -> int:
    return min(max(_STREET_MOMENTS, _FRAMES_OF_A_SENDER * workload.senders), _MOST_DISTINCT_FRAMES)


def _street_traffic(workload: Workload, radios: Radios, rng: np.random.Generator) -> Iterator[Burst]:
    """The second car's frames need 13 components at 300 bytes, as those of a ray-traced square do."""
    scene, count, is_real = Scene.load("street"), workload.senders, workload.real_radios
    times = np.linspace(0, scene.duration, _STREET_MOMENTS)
    moments = [scene.rays(scene.vehicles[1], time).normalised() for time in times]
    own = [_real_radios(radios, rng) if is_real else radios for _ in range(count)]
    settling = rng.uniform(0.2, 0.65, count) * is_real
    for index in range(_street_frames(workload)):
        turn, sender = divmod(index, count)
        psdu = random_psdu(workload.length, rng, f"02:00:00:00:{sender >> 8:02x}:{sender & 255:02x}", turn)
        rays, start = moments[(turn + 37 * sender) % len(moments)], workload.gap + index * workload.period
        seed = int(rng.integers(1, 128))
        burst = Burst.over_rays(start, psdu, workload.mcs, seed, rays, own[sender], SAMPLE_RATE)
        yield _SettlingBurst(**vars(burst), radians=settling[sender])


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
        antennas=antennas,
    )
    if workload.street:
        chunks = render(_street_traffic(workload, radios, rng), radios, SAMPLE_RATE, rng)
        frames, samples = _street_frames(workload), np.concatenate([each for _, each in chunks], axis=-1)
    else:
        frames = _DISTINCT_SAMPLES // workload.period
        samples, _ = simulate(
            _MODEL, frames, radios, length=workload.length, mcs=workload.mcs, gap=workload.gap, seed=0
        )
    return np.ascontiguousarray(samples.T[: frames * workload.period], np.complex64)


def require(right: int, total: int, what: str, share: float = 0.95) -> None:
    if not share * total <= right <= total:
        raise RuntimeError(f"wrong results, so the speed means nothing: {right} of {total} {what}")
