"""Reads a recording's channels, or the recordings of a SigMF collection, as antennas in a line."""

from dataclasses import replace
from itertools import accumulate, pairwise

from ...errors import InputError
from ...estimation.options import MOST_ANTENNAS
from .describe import Recording
from .sources import Interleaved, StoredColumns


def count_antennas(channels: int) -> int:
    if channels == 1:
        raise InputError(f"it has only one channel, but a line of antennas needs 2 to {MOST_ANTENNAS}")
    if channels > MOST_ANTENNAS:
        raise InputError(f"it has {channels} channels, but a line has at most {MOST_ANTENNAS} antennas")
    return channels


def _check_alike(streams: dict[str, Recording]) -> None:
    traits = {
        "of unequal length": lambda each: f"{each.samples} samples",
        "of different sample rates": lambda each: f"{each.sample_rate:.12g} Hz",
        "of different sample formats": lambda each: str(each.format),
        "on different scales": lambda each: f"{each.scale:g}" + " (polar)" * each.polar,
        "at different frequencies": lambda each: ", ".join(
            dict.fromkeys(f"{segment.frequency or 0:.12g} Hz" for segment in each.segments)
        ),
        "cut into different captures": lambda each: ", ".join(
            f"{segment.byte_count // each.stride} samples"
            + f" after {segment.lost or 0:g} s" * bool(segment.lost)
            for segment in each.segments
        ),
    }
    (first_name, first), *others = streams.items()
    for difference, trait in traits.items():
        for name, other in others:
            if trait(other) != trait(first):
                raise InputError(
                    f"its channels are {difference}: {first_name} has {trait(first):.80}, "
                    f"and {name} has {trait(other):.80}"
                )


def _start_notes(streams: list[Recording]) -> tuple[str, ...]:
    """A recorder may stamp each file from the computer's clock, so a small difference proves nothing."""
    starts = [start for each in streams if (start := each.segments[0].utc_ns) is not None]
    apart = (max(starts) - min(starts)) * 1e-9 if starts else 0
    if apart * streams[0].sample_rate > streams[0].samples:
        raise InputError(f"its recordings are not simultaneous: they start {apart:g} s apart")
    return (f"warning: its recordings are stamped {apart:g} s apart, but are read as aligned",) * (apart > 0)


def side_by_side(streams: dict[str, Recording]) -> Recording:
    """Simultaneous recordings as the channels of one."""
    channels, recordings = (
        count_antennas(sum(each.channels for each in streams.values())),
        [*streams.values()],
    )
    _check_alike(streams)
    first, parts = recordings[0], []
    assert first.format
    for name, each in streams.items():
        assert each.source
        if any(a.byte_offset + a.byte_count != b.byte_offset for a, b in pairwise(each.segments)):
            raise InputError(
                f"{name} has headers between its captures, so it cannot be one of several antennas"
            )
        parts.append(
            StoredColumns(each.source, each.segments[0].byte_offset, first.format.dtype, 2 * each.channels)
        )
    sizes = [
        segment.byte_count // first.stride * 2 * first.format.size * channels for segment in first.segments
    ]
    notes = [f"{name}: {note}" for name, each in streams.items() for note in each.notes]
    return Recording(
        Interleaved(tuple(parts), first.samples, channels, first.format),
        first.format,
        tuple(
            replace(segment, byte_offset=offset, byte_count=size)
            for segment, offset, size in zip(first.segments, accumulate([0, *sizes]), sizes, strict=False)
        ),
        first.sample_rate,
        channels,
        first.scale,
        first.polar,
        hints=first.hints,
        files=tuple(dict.fromkeys(path for each in recordings for path in each.files)),
        notes=(*notes, *_start_notes(recordings)),
    )
