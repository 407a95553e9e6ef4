"""A recording as a stream at the channel bandwidth, with what ties it to the recording's own time."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, tee
from operator import itemgetter
from typing import BinaryIO, NamedTuple

import numpy as np

from ...errors import InputError, check_number
from ...phy.rates import MAX_LENGTH, frame_samples
from ...phy.tones import SEARCH_HOP
from .describe import ENDLESS, Recording
from .raw import opened, read_samples
from .resampler import Resampler
from .timing import Placed, place

# Samples at the bandwidth that are read around a span, so that its frames come out as in the whole.
# A frame depends on the searches for tones before it: two, of which each reads two hops.
_BEFORE, _AFTER = 5 * SEARCH_HOP, frame_samples(0, MAX_LENGTH) + 1024


class Anchor(NamedTuple):
    """Says of one sample of a stream where it lies in the input, and when it arrived.

    step: input samples per sample of the stream. broken: the samples before it do not lead up to it.
    first, last: only frames that start in this range of input samples are wanted.
    """

    sample: float = 0.0
    step: float = 1.0
    time_s: float = 0.0
    utc_ns: int | None = None
    frequency: float | None = None
    broken: bool = False
    first: int = 0
    last: int = ENDLESS


def _runs(recording: Recording) -> Iterator[list[Placed]]:
    """Segments that follow each other without a gap or a retune."""
    run: list[Placed] = []
    for placed in place(recording):
        if run and (placed.segment.lost is not None or placed.segment.frequency != run[-1].segment.frequency):
            yield run
            run = []
        run.append(placed)
    yield run


@dataclass(frozen=True)
class Span:
    """The frames that start from input sample `first` up to, but not at, `last`."""

    first: int = 0
    last: int = ENDLESS

    @classmethod
    def of(cls, recording: Recording, start: float = 0.0, duration: float | None = None) -> "Span":
        """From seconds, counted like time_s."""
        check_number("the start", start, 0, 1e9, "s")
        if duration is not None:
            check_number("the duration", duration, 1e-9, 1e9, "s")
        placed = list(place(recording))

        def sample_at(time_s: float) -> int:
            part = next(part for part in reversed(placed) if part.time_s <= time_s or part is placed[0])
            return min(
                part.end,
                part.start + max(0, math.ceil((time_s - part.time_s) * recording.sample_rate - 1e-6)),
            )

        if start and sample_at(start) >= recording.samples:
            length = placed[-1].time_s + (placed[-1].end - placed[-1].start) / recording.sample_rate
            raise InputError(f"{recording.name}: the start of {start:g} s is past its end at {length:g} s")
        return cls(sample_at(start), recording.samples if duration is None else sample_at(start + duration))


Block = tuple[Anchor | None, np.ndarray]
_resampler = lru_cache(4)(Resampler)  # its tables take longer to make than a short capture takes to resample


def _resampled(
    resampler: Resampler, chunks: Iterator[np.ndarray], output: int, antennas: int
) -> Iterator[np.ndarray]:
    if antennas == 1 or resampler.passes_through:
        return resampler.run(chunks, output)
    # The shift's phase depends on the position alone, so the phases between the antennas are kept.
    columns = [
        resampler.run(map(itemgetter((slice(None), antenna)), copy), output)
        for antenna, copy in enumerate(tee(chunks, antennas))
    ]
    return map(np.column_stack, zip(*columns, strict=True))


def _read_run(
    recording: Recording, file: BinaryIO | None, run: list[Placed], span: Span, head: bytearray | None
) -> Iterator[Block]:
    offset, origin = recording.offset_in(run[0].segment), run[0].start
    resampler = _resampler(recording.sample_rate, recording.bandwidth, offset)
    step = resampler.step
    # Frames are found alike only if the receiver's blocks lie where they do in the whole run.
    output = max(0, int((span.first - origin) / step) - _BEFORE) // SEARCH_HOP * SEARCH_HOP
    unwanted = output % resampler.hop
    first = resampler.first_input(output - unwanted)
    last = min(run[-1].end, span.last + math.ceil((_AFTER + 2 * resampler.hop) * step))
    chunks = chain.from_iterable(
        read_samples(
            recording, file, part.segment, max(0, origin + first - part.start), last - part.start, head
        )
        for part in run
        if part.start < last and part.end > origin + first
    )

    def anchor(part: Placed, broken: bool) -> Anchor:
        # Each segment's anchor is the same wherever reading began, up to whole steps.
        late = (origin - part.start) / recording.sample_rate + output / recording.bandwidth
        utc_ns = None if part.utc_ns is None else part.utc_ns + round(late * 1e9)
        frequency = None if part.segment.frequency is None else part.segment.frequency + offset
        return Anchor(
            float(origin + output * step),
            float(step),
            part.time_s + late,
            utc_ns,
            frequency,
            broken,
            span.first,
            span.last,
        )

    # A segment that brings no time of its own needs no anchor. File Meta Sink starts one at every tag.
    timed = [run[0], *(part for part in run[1:] if part.segment.utc_ns is not None or part.segment.undated)]
    starts = [math.ceil((part.start - origin) / step) for part in timed] + [ENDLESS]
    index = bisect_right(starts, output) - 1
    pending: Anchor | None = anchor(timed[index], True)
    for samples in _resampled(resampler, chunks, output - unwanted, recording.antennas):
        samples, unwanted = samples[unwanted:], max(0, unwanted - len(samples))
        while (until := starts[index + 1] - output) < len(samples):
            if until:
                yield pending, samples[:until]
            samples, output, index = samples[until:], output + until, index + 1
            pending = anchor(timed[index], bool(pending and pending.broken and not until))
        yield (pending if len(samples) else None), samples
        output += len(samples)
        pending = None if len(samples) else pending


def read_blocks(
    recording: Recording, span: Span | None = None, head: bytearray | None = None
) -> Iterator[Block]:
    """Chunks of samples, each with the anchor of its first sample where the time or frequency may change.

    A chunk is empty where a pipe has nothing yet. With several antennas, it has a column for each.
    """
    span = span or Span()
    with opened(recording) as file:
        for run in _runs(recording):
            in_span = run[0].start < span.last and run[-1].end > span.first
            if in_span and recording.holds_channel(run[0].segment):
                yield from _read_run(recording, file, run, span, head)
