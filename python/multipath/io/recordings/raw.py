"""Reads a recording's own samples, a chunk at a time, so that memory does not grow with the file."""

import os
import select
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import BinaryIO

import numpy as np

from ...errors import InputError
from .describe import Recording, Segment

CHUNK = 2**17  # samples
_PATIENCE = 0.05  # seconds
_HEAD_BYTES = 2**23


@contextmanager
def opened(recording: Recording) -> Iterator[BinaryIO | None]:
    """The open source, or None for a pipe. An error in reading it gets the recording's name."""
    try:
        with recording.source.open() if recording.source else nullcontext() as file:
            yield file
    except InputError as error:
        raise InputError(f"{recording.name}: {error}") from None
    except OSError as error:
        raise InputError(f"{recording.name}: cannot read it: {error.strerror}") from None


def _file_bytes(recording: Recording, file: BinaryIO, start: int, end: int) -> Iterator[np.ndarray]:
    size = max(1, CHUNK // recording.channels) * recording.stride
    for first in range(start, end, size):
        raw = np.empty(min(size, end - first), np.uint8)
        file.seek(first)
        if file.readinto(raw) < len(raw):  # type: ignore[attr-defined]
            raise InputError("it became shorter while it was read")
        yield raw


def _stream_bytes(recording: Recording, start: int, end: int, head: bytearray | None) -> Iterator[np.ndarray]:
    """Gives empty chunks while the pipe is idle, so that the reader can be stopped."""
    descriptor = (
        os.open(recording.pipe, os.O_RDONLY | os.O_NONBLOCK) if recording.pipe else os.dup(sys.stdin.fileno())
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


def _samples(recording: Recording, raw: np.ndarray) -> np.ndarray:
    assert recording.format
    samples = recording.format.convert(raw).reshape(-1, recording.channels)
    if recording.antennas == 1:
        samples = samples[:, recording.channel_index]
    with np.errstate(all="ignore"):
        if recording.polar:
            samples = samples.real * np.exp(np.complex64(1j) * samples.imag)
        if recording.scale != 1:
            samples = samples * np.float32(recording.scale)
    if recording.swap_iq:
        samples = np.stack([samples.imag, samples.real], axis=-1).view(np.complex64)[..., 0]
    return samples


def read_samples(
    recording: Recording,
    file: BinaryIO | None,
    segment: Segment,
    start: int,
    end: int,
    head: bytearray | None,
) -> Iterator[np.ndarray]:
    """Samples start to end of a segment, with a column for each antenna if there are several.

    file: from opened(). `head` collects the first bytes of a pipe, which has no other copy.
    """
    stride = recording.stride
    first, last = start * stride, min(end, segment.byte_count // stride) * stride
    if file:
        chunks = _file_bytes(recording, file, segment.byte_offset + first, segment.byte_offset + last)
    else:
        chunks = _stream_bytes(recording, first, last, head)
    return (_samples(recording, raw) for raw in chunks)
