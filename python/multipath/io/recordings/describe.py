"""Where a recording's samples lie and what they mean, whatever its container."""

from dataclasses import dataclass, field
from pathlib import Path

from .formats import SampleFormat

ENDLESS = 2**62  # the size of a pipe


@dataclass(frozen=True)
class Segment:
    """Samples that lie together in the file, with one frequency and an unbroken time.

    lost: seconds that passed unrecorded just before it; None where it follows without a break.
    """

    byte_offset: int
    byte_count: int
    utc_ns: int | None = None
    frequency: float | None = None
    lost: float | None = None


@dataclass(frozen=True)
class Recording:
    """name: as the user gave it. data: the file with the samples; None for standard input.
    files: all that belong to it. offset: the wanted channel's distance from the centre, in hertz.
    notes: assumptions that the user should hear of. content: the bytes, where they are not read from `data`.
    """

    name: str
    data: Path | None
    files: tuple[Path, ...]
    format: SampleFormat | None
    segments: tuple[Segment, ...]
    sample_rate: float = 0.0
    channels: int = 1
    channel_index: int = 0
    bandwidth: float = 10e6
    offset: float = 0.0
    channel_freq: float | None = None
    swap_iq: bool = False
    notes: tuple[str, ...] = ()
    sigmf_metadata: dict | None = field(default=None, repr=False)
    content: bytes | None = field(default=None, repr=False)

    @property
    def stride(self) -> int:
        """Bytes from one sample to the next."""
        assert self.format
        return 2 * self.format.size * self.channels

    @property
    def is_stream(self) -> bool:
        return self.segments[0].byte_count == ENDLESS

    @property
    def samples(self) -> int:
        return sum(segment.byte_count // self.stride for segment in self.segments)

    def offset_in(self, segment: Segment) -> float:
        if self.channel_freq is None or segment.frequency is None:
            return self.offset
        return self.channel_freq - segment.frequency

    def holds_channel(self, segment: Segment) -> bool:
        # The subcarriers reach to 0.41 of the bandwidth on each side.
        return abs(self.offset_in(segment)) + 0.42 * self.bandwidth <= self.sample_rate / 2


def lost_time(elapsed_ns: int, samples: int, sample_rate: float, tolerance: float = 0.0) -> float | None:
    """Segment.lost, from two time stamps and the samples recorded between them."""
    surplus = elapsed_ns * 1e-9 - samples / sample_rate
    return max(surplus, 0.0) if abs(surplus) > max(tolerance, 0.5 / sample_rate) else None
