"""Reads a recording's own samples, a chunk at a time, so that memory does not grow with the file."""

import os
import select
import sys
from collections.abc import Iterator

import numpy as np

from ...errors import InputError
from .describe import Recording, Segment

CHUNK = 2**17  # samples
_PATIENCE = 0.05  # seconds
_HEAD_BYTES = 2**23


def _file_bytes(recording: Recording, start: int, end: int) -> Iterator[np.ndarray]:
    size = max(1, CHUNK // recording.channels) * recording.stride
    if recording.content is not None:
        content = np.frombuffer(recording.content, np.uint8)
        yield from (content[first : min(first + size, end)] for first in range(start, end, size))
        return
    assert recording.data
    try:
        with recording.data.open("rb", buffering=0) as file:
            for first in range(start, end, size):
                raw = np.empty(min(size, end - first), np.uint8)
                if os.preadv(file.fileno(), [raw], first) < len(raw):
                    raise InputError(f"{recording.name}: it became shorter while it was read")
                yield raw
    except OSError as error:
        raise InputError(f"{recording.name}: cannot read it: {error.strerror}") from None


def _stream_bytes(recording: Recording, start: int, end: int, head: bytearray | None) -> Iterator[np.ndarray]:
    """Gives empty chunks while the pipe is idle, so that the reader can be stopped."""
    descriptor = (
        os.open(recording.data, os.O_RDONLY | os.O_NONBLOCK) if recording.data else os.dup(sys.stdin.fileno())
    )
    position, held = 0, bytearray()  # position: that of held[0]
    try:
        while position < end:
            ready = select.select([descriptor], [], [], _PATIENCE)[0]
            data = os.read(descriptor, 2**20) if ready else b""
            if head is not None and len(head) < _HEAD_BYTES:
                head += data
            held += data
            if data and len(held) < 2**19 and select.select([descriptor], [], [], 0.001)[0]:
                continue
            whole = len(held) - len(held) % recording.stride
            yield np.frombuffer(
                held[max(0, min(start - position, whole)) : min(whole, end - position)], np.uint8
            )
            del held[:whole]
            position += whole
            if ready and not data:
                return
    finally:
        os.close(descriptor)


def read_samples(
    recording: Recording, segment: Segment, start: int, end: int, head: bytearray | None = None
) -> Iterator[np.ndarray]:
    """Samples start to end of a segment.

    `head` collects the first bytes of a stream, which has no other copy.
    """
    assert recording.format
    stride = recording.stride
    first, last = start * stride, min(end, segment.byte_count // stride) * stride
    if recording.is_stream:
        chunks = _stream_bytes(recording, first, last, head)
    else:
        chunks = _file_bytes(recording, segment.byte_offset + first, segment.byte_offset + last)
    for raw in chunks:
        samples = recording.format.convert(raw)[recording.channel_index :: recording.channels]
        if recording.swap_iq:
            samples = np.column_stack([samples.imag, samples.real]).view(np.complex64).ravel()
        yield samples
