"""Frames on the air: what was sent, over which paths, and the samples that result."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import check_whole
from ..phy import data_frame, frame_samples, transmit, with_fcs
from ..phy.mac import DATA_FRAME_OVERHEAD, DEFAULT_ADDRESS, FCS_BYTES, transmitter_of
from ..phy.rates import MAX_LENGTH
from ..records import RECORD_FORMAT, Record
from .interpolation import REACH
from .models import Tap, draw_paths
from .multipath import Path, apply_paths
from .radio import Radios, receive, send

_CHUNK = 2**18


@dataclass(frozen=True)
class Burst:
    """One frame, whose first path arrives at sample `start`. Of `radios`, the sender's errors apply."""

    start: int
    psdu: bytes
    mcs: int
    seed: int
    paths: Sequence[Path]
    radios: Radios
    labels: Sequence[str] = ()  # what each path is, where that is known

    def samples(self, bandwidth: float, rng: np.random.Generator) -> np.ndarray:
        """From REACH samples before `start`, since band-limited echoes ring ahead of themselves."""
        frame = np.concatenate([np.zeros(REACH), transmit(self.psdu, self.mcs, self.seed), np.zeros(REACH)])
        return apply_paths(send(frame, self.radios, bandwidth, rng), self.paths, bandwidth)

    def truth(self, bandwidth: float) -> Record:
        """The record that a perfect sounder would write. A fading tap gives its mean Doppler and power."""
        powers = [np.abs(np.atleast_1d(path.gain)) ** 2 for path in self.paths]
        dopplers = [
            float(np.average(np.atleast_1d(p.doppler), weights=w))
            for p, w in zip(self.paths, powers, strict=True)
        ]
        order = sorted(range(len(self.paths)), key=lambda index: self.paths[index].delay)
        strongest = max(power.sum() for power in powers)
        paths = [
            {
                "delay_ns": round((self.paths[index].delay - self.paths[order[0]].delay) * 1e9, 4),
                "doppler_hz": round(dopplers[index] - dopplers[order[0]], 4),
                "power_db": round(10 * math.log10(powers[index].sum() / strongest), 4),
            }
            | ({"label": self.labels[index]} if self.labels else {})
            for index in order
        ]
        return {
            "format": RECORD_FORMAT,
            "start_sample": self.start,
            "time_s": self.start / bandwidth,
            "mcs": self.mcs,
            "length": len(self.psdu),
            "fcs_ok": True,
            "transmitter": transmitter_of(self.psdu),
            "psdu": self.psdu,
            "snr_db": self.radios.snr_db,
            "cfo_hz": self.radios.cfo_hz + dopplers[order[0]],
            "clock_ppm": self.radios.clock_ppm,
            "paths": paths,
        }


def random_psdu(
    length: int, rng: np.random.Generator, transmitter: str = DEFAULT_ADDRESS, sequence: int = 0
) -> bytes:
    """A data frame of this many bytes, FCS included; bare random bytes where a header does not fit."""
    if check_whole("the frame length in bytes", length, FCS_BYTES + 1, MAX_LENGTH) < DATA_FRAME_OVERHEAD:
        return with_fcs(rng.bytes(length - FCS_BYTES))
    return data_frame(rng.bytes(length - DATA_FRAME_OVERHEAD), transmitter, sequence)


def model_traffic(
    model: str | Sequence[Tap],
    frames: int,
    rng: np.random.Generator,
    *,
    length: int = 400,
    mcs: int = 2,
    gap: int = 580,
    fading: bool = False,
    radios: Radios | None = None,
) -> Iterator[Burst]:
    """Frames `gap` samples apart, each over a new draw of the channel model."""
    period = frame_samples(mcs, length) + check_whole("gap", gap, 0, 2**40)
    for index in range(frames):
        psdu, seed = random_psdu(length, rng, sequence=index), int(rng.integers(1, 128))
        yield Burst(gap + index * period, psdu, mcs, seed, draw_paths(model, rng, fading), radios or Radios())


def render(
    bursts: Iterable[Burst],
    receiver: Radios,
    bandwidth: float,
    rng: np.random.Generator,
    margin: int = 580,
    skip_silence: bool = False,
) -> Iterator[tuple[int, np.ndarray]]:
    """The received stream, as (sample number, samples) in order. Bursts must come in order of start.

    It ends `margin` samples after the last frame. skip_silence leaves out what is further than that from
    any frame and from the start.
    """
    position, air, busy_until = 0, np.zeros(0, np.complex64), margin

    def emit(end: int) -> Iterator[tuple[int, np.ndarray]]:
        nonlocal position, air
        while position < end:
            count = min(end - position, _CHUNK)
            samples, air = np.pad(air[:count], (0, max(0, count - len(air)))), air[count:]
            yield position, receive(samples, receiver, rng)
            position += count

    for burst in bursts:
        first = burst.start - REACH
        if skip_silence and first - margin > max(busy_until, position + len(air)):
            yield from emit(max(busy_until, position + len(air)))
            position = first - margin
        yield from emit(first)
        samples = burst.samples(bandwidth, rng)[position - first :]
        air = np.pad(air, (0, max(0, len(samples) - len(air))))
        air[: len(samples)] += samples
        busy_until = max(busy_until, burst.start + frame_samples(burst.mcs, len(burst.psdu)) + margin)
    yield from emit(busy_until)


def simulate(
    model: str | Sequence[Tap] = "highway-los",
    frames: int = 1,
    radios: Radios | None = None,
    *,
    length: int = 400,
    mcs: int = 2,
    gap: int = 580,
    fading: bool = False,
    bandwidth: float = 10e6,
    seed: int | None = None,
) -> tuple[np.ndarray, list[Burst]]:
    """The samples of some frames over a channel model, and what was sent."""
    rng = np.random.default_rng(seed)
    frames = check_whole("frames", frames, 1, 10**6)
    bursts = list(
        model_traffic(model, frames, rng, length=length, mcs=mcs, gap=gap, fading=fading, radios=radios)
    )
    chunks = render(bursts, radios or Radios(), bandwidth, rng, margin=max(gap, 2 * REACH))
    return np.concatenate([samples for _, samples in chunks]), bursts
