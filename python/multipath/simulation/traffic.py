"""Describes what was sent over which paths, and renders the samples that result."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..errors import check_whole
from ..phy import data_frame, frame_samples, transmit, with_fcs
from ..phy.mac import DATA_FRAME_OVERHEAD, DEFAULT_ADDRESS, FCS_BYTES, transmitter_of
from ..phy.rates import MAX_LENGTH
from ..records import RECORD_FORMAT, Record
from .interpolation import REACH
from .models import Model, draw_paths
from .multipath import Path, apply_paths
from .radio import Radios, receive, send
from .rays import Rays, apply_rays
from .truth import FIRST_ROW_SAMPLE, ray_fields, tap_fields

_CHUNK = 2**18  # Silence is rendered this many samples at a time, to bound the memory.


def _apply(samples: np.ndarray, paths: Sequence[Path] | Rays, bandwidth: float) -> np.ndarray:
    if isinstance(paths, Rays):
        return apply_rays(samples, paths, bandwidth)
    return apply_paths(samples, paths, bandwidth)


def _lengthened(samples: np.ndarray, count: int) -> np.ndarray:
    """Returns a copy, with zeros added where there are fewer than `count` samples on each antenna."""
    return np.pad(samples, [(0, 0)] * (samples.ndim - 1) + [(0, max(0, count - samples.shape[-1]))])


@dataclass(frozen=True)
class Burst:
    """One frame, whose earliest path arrives at sample `start`.

    Of `radios`, only the sender's errors, the filters and the antennas apply. The gains of `paths` hold at
    the first of samples(). `labels` names each path, where that is known.
    """

    start: int
    psdu: bytes
    mcs: int
    seed: int
    paths: Sequence[Path] | Rays
    radios: Radios
    labels: Sequence[str] = ()

    @classmethod
    def over_rays(
        cls, start: int, psdu: bytes, mcs: int, seed: int, rays: Rays, radios: Radios, bandwidth: float
    ) -> "Burst":
        """Makes a frame over rays whose gains hold at `start`."""
        return cls(start, psdu, mcs, seed, rays.after(-REACH / bandwidth), radios, rays.labels)

    def samples(self, bandwidth: float, rng: np.random.Generator) -> np.ndarray:
        """Returns the samples from REACH before `start`, since band-limited echoes ring ahead of time.

        With several antennas they have the shape (antennas, n).
        """
        frame = np.concatenate([np.zeros(REACH), transmit(self.psdu, self.mcs, self.seed), np.zeros(REACH)])
        sent = send(frame, self.radios, bandwidth, rng)
        if not (antennas := self.radios.antennas):
            return _apply(sent, self.paths, bandwidth)
        channels: list[Sequence[Path] | Rays] = (
            [replace(self.paths, gain=gain) for gain in antennas.gains(self.paths)]
            if isinstance(self.paths, Rays)
            else [antennas.paths_at(antenna, self.paths) for antenna in range(antennas.count)]
        )
        filtered = (np.convolve(sent, taps) for taps in antennas.filters())
        return np.array([_apply(*each, bandwidth) for each in zip(filtered, channels, strict=True)])

    def rays(self, bandwidth: float) -> Rays:
        """Returns the true rays, with the gains that a receiver sees at `start`.

        The sender's carrier offset is delayed with the signal, which turns each gain by -2 pi cfo delay.
        """
        rays = self.paths if isinstance(self.paths, Rays) else Rays.from_paths(self.paths, self.labels)
        turned = rays.gain * np.exp(-2j * np.pi * self.radios.cfo_hz * rays.delay)
        return replace(rays, gain=turned).after(REACH / bandwidth)

    def truth(self, bandwidth: float) -> Record:
        """Returns the record that a perfect sounder would write."""
        rays = self.rays(bandwidth).after(FIRST_ROW_SAMPLE / bandwidth)
        channel, first_doppler = (
            ray_fields(rays, self.radios.antennas)
            if isinstance(self.paths, Rays)
            else tap_fields(self.paths, self.labels, rays, self.radios.antennas)
        )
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
            "cfo_hz": self.radios.cfo_hz + first_doppler,
            "clock_ppm": self.radios.clock_ppm,
        } | channel


def random_psdu(
    length: int, rng: np.random.Generator, transmitter: str = DEFAULT_ADDRESS, sequence: int = 0
) -> bytes:
    """Returns a data frame of this many bytes with its FCS, or random bytes if a header does not fit."""
    if check_whole("the frame length in bytes", length, FCS_BYTES + 1, MAX_LENGTH) < DATA_FRAME_OVERHEAD:
        return with_fcs(rng.bytes(length - FCS_BYTES))
    return data_frame(rng.bytes(length - DATA_FRAME_OVERHEAD), transmitter, sequence)


def model_traffic(
    model: Model,
    frames: int,
    rng: np.random.Generator,
    *,
    length: int = 400,
    mcs: int = 2,
    gap: int = 580,
    fading: bool = False,
    radios: Radios | None = None,
    angles_deg: Sequence[float] | None = None,
) -> Iterator[Burst]:
    """Yields frames `gap` samples apart, each over a new draw of the channel model."""
    period = frame_samples(mcs, length) + check_whole("gap", gap, 0, 2**40)
    for index in range(frames):
        psdu, seed = random_psdu(length, rng, sequence=index), int(rng.integers(1, 128))
        paths = draw_paths(model, rng, fading, angles_deg)
        yield Burst(gap + index * period, psdu, mcs, seed, paths, radios or Radios())


def render(
    bursts: Iterable[Burst],
    receiver: Radios,
    bandwidth: float,
    rng: np.random.Generator,
    margin: int = 580,
    skip_silence: bool = False,
) -> Iterator[tuple[int, np.ndarray]]:
    """Yields the received stream as (sample number, samples). The bursts must come in order of start.

    The stream ends `margin` samples after the last frame. `skip_silence` leaves out what is further than
    that from any frame and from the start.
    """
    air = np.zeros((receiver.antennas.count, 0) if receiver.antennas else 0, np.complex64)
    position, busy_until = 0, margin

    def emit(end: int) -> Iterator[tuple[int, np.ndarray]]:
        nonlocal position, air
        while position < end:
            count = min(end - position, _CHUNK)
            samples, air = _lengthened(air[..., :count], count), air[..., count:]
            yield position, receive(samples, receiver, rng)
            position += count

    for burst in bursts:
        first = burst.start - REACH
        silent_from = max(busy_until, position + air.shape[-1])
        if skip_silence and first - margin > silent_from:
            yield from emit(silent_from)
            position = first - margin
        yield from emit(first)
        samples = burst.samples(bandwidth, rng)[..., position - first :]
        air = _lengthened(air, samples.shape[-1])
        air[..., : samples.shape[-1]] += samples
        busy_until = max(busy_until, burst.start + frame_samples(burst.mcs, len(burst.psdu)) + margin)
    yield from emit(busy_until)


def simulate(
    model: Model = "highway-los",
    frames: int = 1,
    radios: Radios | None = None,
    *,
    length: int = 400,
    mcs: int = 2,
    gap: int = 580,
    fading: bool = False,
    bandwidth: float = 10e6,
    seed: int | None = None,
    angles_deg: Sequence[float] | None = None,
) -> tuple[np.ndarray, list[Burst]]:
    """Returns the samples of some frames over a channel model, and what was sent.

    With several antennas in `radios` the samples are (antennas, n), and `angles_deg` has each tap's angle.
    """
    rng = np.random.default_rng(seed)
    frames = check_whole("frames", frames, 1, 10**6)
    bursts = list(
        model_traffic(
            model,
            frames,
            rng,
            length=length,
            mcs=mcs,
            gap=gap,
            fading=fading,
            radios=radios,
            angles_deg=angles_deg,
        )
    )
    chunks = render(bursts, radios or Radios(), bandwidth, rng, margin=max(gap, 2 * REACH))
    return np.concatenate([samples for _, samples in chunks], axis=-1), bursts
