"""Decodes a bounded sample of a recording's frames, for self-calibration.

A response is learnt best from several frames each of several senders, at places that differ. So the sample
comes from stretches that are spread over the recording, and in each it follows a few senders.
"""

from collections.abc import Callable, Collection, Iterator
from itertools import islice, pairwise

import numpy as np

from ..estimation.settings import FitSettings
from ..io.recordings import Anchor, Recording, Span, read_blocks
from ..phy.receiver import Frame, Receiver

# The fewest shares are what the senders' common response is learnt from. A further share takes about 0.1 s,
# so a long recording can afford one for every few seconds, and more of its senders get their own response.
_SHARE, _FEWEST_SHARES, _MOST_SHARES, _SECONDS_OF_A_SHARE = 32, 6, 256, 5.0
_SHORTEST_STRETCH = 2**18  # samples at the bandwidth, which is a few times the margin that it is read with
_FRAMES_OF_A_SENDER = 8  # that a stretch aims at
_MOST_DECODED = 16  # times its quota, after which a stretch makes do with other senders


def _frames_in(
    recording: Recording, span: Span, retries: int, settings: FitSettings, should_stop: Callable[[], object]
) -> Iterator[Frame]:
    """Those with a good FCS."""
    receiver, start = Receiver(recording.bandwidth, retries, recording.antennas, settings=settings), Anchor()

    def wanted(frames: list[Frame]) -> Iterator[Frame]:
        for frame in frames:
            sample = round(start.sample + frame.header["start_sample"] * start.step)
            if frame.X is not None and span.first <= sample < span.last:
                frame.header["center_freq_hz"] = start.frequency
                yield frame

    for anchor, samples in read_blocks(recording, span):
        if should_stop():
            return
        if anchor and anchor.broken:
            yield from wanted(receiver.flush())
            start = anchor
        yield from wanted(receiver.push(samples.T))
    yield from wanted(receiver.flush())


def _chosen(frames: Iterator[Frame], quota: int, favoured: Collection[str]) -> list[Frame]:
    """The frames of the senders that are heard first, and others only if those fall short."""
    followed, most, places = set(favoured), len(favoured) + quota // _FRAMES_OF_A_SENDER, []
    spare: list[tuple[int, Frame]] = []
    for place, frame in enumerate(islice(frames, _MOST_DECODED * quota)):
        # A frame's arrays are views of all that came with it.
        own = place, Frame(frame.header, frame.Y.copy(), np.array(frame.X))
        if (address := frame.header["transmitter"]) in followed or len(followed) < most:
            followed.add(address)
            places.append(own)
        elif len(spare) < quota:
            spare.append(own)
        if len(places) == quota:
            break
    return [frame for _, frame in sorted((places + spare)[:quota], key=lambda pair: pair[0])]


def sample_of(
    recording: Recording,
    span: Span,
    retries: int,
    settings: FitSettings,
    should_stop: Callable[[], object],
    favoured: Collection[str] = (),
) -> Iterator[list[Frame]]:
    """Yields the frames of each stretch, in order. What one leaves of its quota goes to the later ones.

    favoured: senders that are followed wherever they are heard.
    """
    seconds = (span.last - span.first) / recording.sample_rate
    shares = min(max(round(seconds / _SECONDS_OF_A_SHARE), _FEWEST_SHARES), _MOST_SHARES)
    count = max(1, min(shares, int(seconds * recording.bandwidth / _SHORTEST_STRETCH)))
    if recording.source and recording.source.sequential:  # Each stretch decompresses all that lies before it.
        count = min(count, _FEWEST_SHARES // 2)
    edges = [span.first + (span.last - span.first) * index // count for index in range(count + 1)]
    left = _SHARE * shares
    for index, (first, last) in enumerate(pairwise(edges)):
        frames = _frames_in(recording, Span(first, last), retries, settings, should_stop)
        quota = min(left // (count - index), _SHARE * _FEWEST_SHARES)
        left -= len(chosen := _chosen(frames, quota, favoured))
        yield chosen
