"""Where a recording's samples lie and what they mean, whatever its container."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ...errors import InputError
from .formats import SampleFormat
from .sources import Source

ENDLESS = 2**62  # the size of a pipe
# The year 2000. A radio with an earlier time was never told the date, and counts from when it was started.
EARLIEST_UTC_NS = 946_684_800 * 10**9


@dataclass(frozen=True, slots=True)
class Segment:
    """Samples that lie together in the file, with one frequency and an unbroken time.

    lost: seconds that passed unrecorded just before it; None where it follows without a break.
    undated: its time stamp is unusable, so the UTC of the segments before it does not carry on.
    """

    byte_offset: int
    byte_count: int
    utc_ns: int | None = None
    frequency: float | None = None
    lost: float | None = None
    undated: bool = False


@dataclass(frozen=True)
class Hint:
    """What can be inferred from `where`. It counts only where neither a flag nor the metadata says."""

    where: str
    format: SampleFormat | None = None
    sample_rate: float | None = None
    frequency: float | None = None
    utc_ns: int | None = None


@dataclass(frozen=True)
class Recording:
    """source: the bytes in which the segments lie. Without one they come from `pipe`, or standard input.
    scale: multiplies the samples. polar: they are magnitudes and phases, not I and Q.
    files: all that belong to it. notes: assumptions and damage that the user should hear of.
    sigmf_metadata: has one capture for each segment. Its annotations can only be iterated over.

    From `name` on, the fields hold the user's choices.
    antennas: 1 reads only the channel channel_index; more reads all channels.
    offset: the wanted channel's distance from the centre, in hertz.
    """

    source: Source | None
    format: SampleFormat | None
    segments: tuple[Segment, ...]
    sample_rate: float = 0.0
    channels: int = 1
    scale: float = 1.0
    polar: bool = False
    pipe: Path | None = None
    files: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()
    hints: tuple[Hint, ...] = ()
    sigmf_metadata: dict | None = field(default=None, repr=False)

    name: str = ""
    antennas: int = 1
    channel_index: int = 0
    bandwidth: float = 10e6
    offset: float = 0.0
    channel_freq: float | None = None
    swap_iq: bool = False
    rate_is_assumed: bool = False

    @property
    def stride(self) -> int:
        """Bytes from one sample to the next."""
        assert self.format
        return 2 * self.format.size * self.channels

    @property
    def is_stream(self) -> bool:
        return self.source is None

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


@dataclass(frozen=True)
class Contents:
    """The recordings in a file, by name; each is described only when it is called.

    collection: the names of those that a SigMF collection lists as belonging together.
    """

    recordings: Mapping[str, Callable[[], Recording]]
    collection: tuple[str, ...] = ()

    def only(self, name: str | None) -> "Contents":
        if name is None:
            return self
        if name not in self.recordings:
            held = "one without a name" if "" in self.recordings else listed(self.recordings)
            raise InputError(f"it holds no recording named {name!r} to select, only {held}")
        return Contents({name: self.recordings[name]})


def listed(names: Iterable[str]) -> str:
    """For a message."""
    every = [repr(name[:64])[1:-1] for name in names]
    return ", ".join(every[:8]) + f" and {len(every) - 8} more" * (len(every) > 8) or "none"


def size_note(stated: int, held: int) -> tuple[str, ...]:
    """The warning for a header that disagrees with the file, where all that the file holds is read."""
    if stated == held:
        return ()
    return (f"warning: its header gives {stated} bytes of samples, but it holds {held}, and those are read",)


def plausible_utc(utc_ns: int) -> int | None:
    """None for a time that was left at zero, or that 64 bits of nanoseconds cannot hold."""
    return utc_ns if 0 < utc_ns < 2**63 else None


def lost_time(elapsed_ns: int, samples: int, sample_rate: float, tolerance: float = 0.0) -> float | None:
    """Segment.lost, from two time stamps and the samples recorded between them."""
    surplus = elapsed_ns * 1e-9 - samples / sample_rate
    return max(surplus, 0.0) if abs(surplus) > max(tolerance, 0.5 / sample_rate) else None
