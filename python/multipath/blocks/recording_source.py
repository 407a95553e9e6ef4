"""Plays a recording."""

import sys
import time
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pmt

from ..errors import InputError, check_flag, check_number, check_whole
from ..io.recordings import Anchor, Recording, Span, open_recording, read_blocks
from ..io.recordings.antennas import MOST_ANTENNAS
from ..io.recordings.blocks import Block
from ..io.recordings.raw import CHUNK
from .core.base import forgiving
from .core.messages import to_pmt
from .core.origins import origin_of
from .core.streams import SourceBlock, StreamBlock, Tags
from .core.timeline import INPUT_END, INPUT_ORIGIN, INPUT_POSITION, advance


class recording_source(SourceBlock):
    """Puts out a recording's samples, resampled to the bandwidth.

    Wherever the time or the frequency changes, it adds the tags that a USRP would. It also adds three tags
    for frame_sync: `input_position` gives the position in the recording's own samples, `input_origin` names
    the recording, and `input_end` marks the last sample, so that a frame which the end cuts is reported.

    recording: a Recording, or a file that is opened with `options`, the arguments of open_recording.
    antennas: with 2 to 4, the recording must have so many channels, and each gets an output. The first
        output has the tags.
    start, duration: the part to play, in seconds. The option start_time dates the file's first sample.
    speed: 1 plays in real time, including any gaps; 0 plays as fast as the flowgraph takes the samples.
    """

    add_item_tag: Callable[..., None]

    def __init__(
        self,
        recording: str | Path | Recording,
        *,
        start: float = 0.0,
        duration: float | None = None,
        repeat: bool = False,
        speed: float = 0.0,
        span: Span | None = None,
        antennas: int = 1,
        **options: Any,
    ) -> None:
        antennas = check_whole("antennas", antennas, 1, MOST_ANTENNAS)
        repeat = check_flag("repeat", repeat)
        for name in options.keys() & {"swap_iq", "all_channels"}:
            options[name] = check_flag(name, options[name])
        if not isinstance(recording, Recording):
            recording = open_recording(recording, **{"all_channels": antennas > 1} | options)
            for note in recording.notes:
                print(f"recording_source: {recording.name}: {note}", file=sys.stderr)
        if recording.antennas != antennas:
            raise InputError(
                f"{recording.name} gives {recording.antennas} antenna(s), but antennas is {antennas}"
            )
        self.recording = recording
        self.span = span or Span.of(self.recording, start, duration)
        if repeat and self.recording.is_stream:
            raise InputError(f"{self.recording.name} is a pipe, which cannot be repeated")
        StreamBlock.__init__(self, None, [np.complex64] * antennas, CHUNK)  # a SourceBlock has one output
        self.exhausted = False
        add_tag = self.add_item_tag
        self.add_item_tag = lambda port, *tag: None if port else add_tag(port, *tag)
        # When a source has produced nothing, the scheduler waits this many milliseconds to call it again.
        self.set_blkd_input_timer_value(1)
        self.repeat, self.input_files = repeat, self.recording.files
        self._origin = origin_of(self.recording)
        self.set_speed(speed)
        self.head = bytearray()  # the first bytes of a pipe, kept to diagnose one in which nothing decodes
        self.position = 0.0  # how far reading has come, in the recording's samples

    @forgiving
    def set_speed(self, speed: float) -> None:
        self.speed = check_number("speed", speed, 0, 1000)

    def reset(self) -> None:
        # The generators must not hold the block, or a source that stops early would keep its buffer.
        source: Any = weakref.proxy(self)
        self._blocks = recording_source._paced(source, recording_source._read(source))
        self._anchor, self._since_anchor = Anchor(), 0  # the newest anchor, and the samples read since
        self._after_gap = False
        self._last = np.zeros(0, np.complex64)
        self._last_tags: Tags = ()

    def resume(self) -> None:
        # Samples and tags have been dropped, so the next sample must say again where it lies.
        self._after_gap = True
        self._last, self._last_tags = self._last[:0], ()

    def end(self) -> None:
        """Ends the stream early. What was read still runs through the flowgraph."""
        self.exhausted = True

    def _read(self) -> Iterator[Block]:
        yield from read_blocks(self.recording, self.span, self.head)
        while self.repeat and self.position:
            yield from read_blocks(self.recording, self.span)

    def _paced(self, blocks: Iterator[Block]) -> Iterator[Block]:
        """Holds each block back until it is due. After a stall it catches up by at most 0.1 s."""
        due, time_s = time.monotonic(), None
        for anchor, samples in blocks:
            gap = max(0.0, anchor.time_s - time_s) if anchor and time_s is not None else 0.0
            length = len(samples) / self.recording.bandwidth
            time_s = (anchor.time_s if anchor else time_s or 0.0) + length
            speed = self.speed
            due = max(due, time.monotonic() - 0.1) + (gap + length) / speed if speed else time.monotonic()
            while (wait := due - time.monotonic()) > 0:
                time.sleep(min(wait, 0.02))
                yield None, samples[:0]  # returns to the scheduler, so that the flowgraph can be stopped
                if self.speed != speed:  # a slider that passed near zero must not leave a long wait behind
                    due = time.monotonic()
            yield anchor, samples

    def _tags(self, anchor: Anchor) -> Tags:
        values = {
            INPUT_POSITION: to_pmt(list(anchor)),
            INPUT_ORIGIN: to_pmt(self._origin.number),
            "rx_rate": pmt.from_double(self.recording.bandwidth),
        }
        if anchor.utc_ns is not None and anchor.utc_ns >= 0:
            seconds, nanoseconds = divmod(anchor.utc_ns, 10**9)
            values["rx_time"] = pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(nanoseconds * 1e-9))
        if anchor.frequency is not None:
            values["rx_freq"] = pmt.from_double(anchor.frequency)
        return [(pmt.intern(key), value) for key, value in values.items()]

    def _put_out(self, samples: np.ndarray, tags: Tags) -> None:
        self.emit(samples.reshape(-1, self.recording.antennas).T, tags)

    def take(self, inputs: list) -> int:
        anchor, samples = next(self._blocks, (None, None))
        if samples is None:
            self.exhausted = True
            self._put_out(self._last, [*self._last_tags, (pmt.intern(INPUT_END), pmt.PMT_T)])
        if samples is None or not len(samples):
            return 0
        if self._after_gap:
            anchor = anchor or advance(self._anchor, self._since_anchor, self.recording.bandwidth)
            anchor, self._after_gap = anchor._replace(broken=True), False
        if anchor:
            self._anchor, self._since_anchor = anchor, 0
        self._since_anchor += len(samples)
        self.position = self._anchor.sample + self._since_anchor * self._anchor.step
        # One sample is held back, because only the next read shows whether it needs the `input_end` tag.
        tags = self._tags(anchor) if anchor else ()
        self._put_out(self._last, self._last_tags)
        self._put_out(samples[:-1], tags)
        self._last, self._last_tags = samples[-1:], () if len(samples) > 1 else tags
        return 0
