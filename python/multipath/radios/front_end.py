"""Turns any radio's samples into those that the sounder takes."""

import math
from typing import Any

import numpy as np
import pmt

from ..blocks.core.streams import StreamBlock, Tags
from ..blocks.core.timeline import stamp_ns, tag_groups, time_tag
from ..io.recordings.describe import ENDLESS
from ..io.recordings.resampler import Resampler
from .clock import Break, RadioClock
from .level_meter import LevelMeter

_BATCH = 2**16
_BUFFER_SECONDS = 0.1  # of input, so that a radio does not overflow while Python pauses
# A driver may report its rate a hertz or two off. Resampling for that would cost much of a core.
_RATE_ROUNDING = 2.5e-7


class front_end(StreamBlock):
    """Measures a radio's level, shifts the channel to the centre, and resamples it to the bandwidth.

    It has an input and an output for each of the radio's channels, which stay in step and in phase. Whatever
    the radio, the outputs are tagged as a USRP with the right time would tag them: at the start, and after
    each loss or retune. There the resampler starts afresh, so that the tagged sample has exactly that time.

    offset: the channel's distance from the centre of the input. limit: the output samples after which to end.
    """

    def __init__(
        self,
        sample_rate: float,
        bandwidth: float,
        offset: float = 0.0,
        channels: int = 1,
        limit: int = ENDLESS,
    ) -> None:
        super().__init__([np.complex64] * channels, [np.complex64] * channels, _BATCH)
        # GNU Radio sizes the input buffers as 2 * output multiple / relative rate.
        self.set_relative_rate(1, int(np.ceil(_BUFFER_SECONDS * sample_rate / (2 * _BATCH))))
        self._sample_rate, self._bandwidth, self._offset, self._limit = sample_rate, bandwidth, offset, limit
        whole = round(sample_rate / bandwidth) * bandwidth
        nominal = whole if math.isclose(sample_rate, whole, rel_tol=_RATE_ROUNDING) else sample_rate
        self._resampler, self._channels = Resampler(nominal, bandwidth, offset), channels
        # The first block loads SciPy's FFT, which takes longer than the input buffer lasts.
        self._resampler.stream().push(np.zeros(self._resampler.size_in, np.complex64))
        self.meter = LevelMeter()
        self.reset()

    def reset(self) -> None:
        self.clock = RadioClock(self._sample_rate)
        self.samples = 0  # that were put out
        self._frequency: float | None = None
        self._tags: Tags = ()  # for the next sample that is put out
        self._start_streams()

    def end(self) -> None:
        """Ends the stream. What was put out still runs through the flowgraph."""
        self._limit = 0

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # To end needs no further sample, which a radio may never send.
        return [0] * ninputs if self.samples >= self._limit else super().forecast(noutput_items, ninputs)

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if self.samples >= self._limit and not self._queue:
            return -1
        return super().general_work(input_items, output_items)

    def take(self, inputs: list[np.ndarray]) -> int:
        count, done = min(map(len, inputs)), 0
        received = self.items_taken + count
        for samples in inputs:
            self.meter.add(samples[:count])
        for index, tags in tag_groups(self, count):
            self._convert([samples[done:index] for samples in inputs])
            done = index
            self._mark(self.items_taken + index, tags, received)
        self._convert([samples[done:count] for samples in inputs])
        if loss := self.clock.arrived(received):
            self._restart(loss)
        self.gather(count)
        return count

    def _mark(self, sample: int, tags: dict[str, Any], received: int) -> None:
        before, stamp = self._frequency, stamp_ns(tags)
        if "rx_freq" in tags:
            self._frequency = float(tags["rx_freq"]) + self._offset
        found = self.clock.tagged(sample, stamp, received)
        if found or self._frequency != before:
            self._restart(found or Break(self.clock.time_of(sample)))

    def _start_streams(self) -> None:
        self._streams = [self._resampler.stream() for _ in range(self._channels)]

    def _restart(self, at: Break) -> None:
        self._put_out([stream.flush() for stream in self._streams])
        self._start_streams()
        values = {"rx_rate": pmt.from_double(self._bandwidth)}
        if self._frequency is not None:
            values["rx_freq"] = pmt.from_double(self._frequency)
        if at.utc_ns is not None:
            values["rx_time"] = time_tag(at.utc_ns)
        self._tags = [(pmt.intern(key), value) for key, value in values.items()]

    def _convert(self, inputs: list[np.ndarray]) -> None:
        self._put_out([stream.push(samples) for stream, samples in zip(self._streams, inputs, strict=True)])

    def _put_out(self, outputs: list[np.ndarray]) -> None:
        if (count := min(len(outputs[0]), self._limit - self.samples)) > 0:
            self.emit([samples[:count] for samples in outputs], self._tags)
            self.samples, self._tags = self.samples + count, ()
