"""Records samples as SigMF."""

from pathlib import Path

import numpy as np

from ..io.recordings.sigmf_output import SigmfRecorder
from .streams import StreamBlock
from .timeline import Timeline, tag_groups


class iq_recorder(StreamBlock):
    """In: samples with a radio's tags. Each overflow or retune starts a new capture."""

    def __init__(self, path: str | Path, sample_rate: float, format: str = "cf32") -> None:
        self.recorder = SigmfRecorder(path, sample_rate, "Received by gr_multipath live", format)
        super().__init__([np.complex64], None, 1)
        self._timeline = Timeline(sample_rate)

    def take(self, inputs: list[np.ndarray]) -> int:
        samples, first, done = inputs[0], self.nitems_read(0), 0
        for offset, tags in tag_groups(self.get_tags_in_range(0, first, first + len(samples))):
            self.recorder.write(samples[done : offset - first])
            done = offset - first
            anchor = self._timeline.mark(offset, tags)
            if anchor.broken or not offset:
                # An overflow of unknown length counts as one lost sample, so that it still shows as a break.
                index = round(anchor.time_s * self._timeline.sample_rate)
                self.recorder.start_capture(
                    anchor.frequency,
                    anchor.utc_ns,
                    index + self._timeline.overflows * (anchor.utc_ns is None),
                )
        self.recorder.write(samples[done:])
        self.gather(len(samples))
        return len(samples)

    def stop(self) -> bool:
        with self.guard:
            self.recorder.close()
        return super().stop()
