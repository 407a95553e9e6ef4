"""Records IQ samples as SigMF."""

from pathlib import Path

import numpy as np

from ..blocks.core.streams import StreamBlock
from ..blocks.core.timeline import Timeline, tag_groups
from ..io.recordings import Anchor
from ..io.recordings.sigmf_output import SigmfRecorder


class iq_recorder(StreamBlock):
    """Records samples that carry a radio's tags. Each overflow, retune or interruption starts a capture.

    It has an input for each channel, and interleaves them. The tags are those of the first.
    """

    def __init__(self, path: str | Path, sample_rate: float, format: str = "cf32", channels: int = 1) -> None:
        self.recorder = SigmfRecorder(path, sample_rate, "Received by gr_multipath live", format, channels)
        super().__init__([np.complex64] * channels, None, 1)
        self._sample_rate = sample_rate

    def reset(self) -> None:
        self._timeline = Timeline(self._sample_rate)

    def resume(self) -> None:
        self._start_capture(self._timeline.interrupt(self.items_taken))

    def take(self, inputs: list[np.ndarray]) -> int:
        count, done = min(map(len, inputs)), 0
        samples = inputs[0] if len(inputs) == 1 else np.stack([each[:count] for each in inputs], axis=1)
        for index, tags in tag_groups(self, count):
            self.recorder.write(samples[done:index])
            done, offset = index, self.items_taken + index
            anchor = self._timeline.mark(offset, tags)
            if anchor.broken or not offset:
                self._start_capture(anchor)
        self.recorder.write(samples[done:])
        self.gather(count)
        return count

    def _start_capture(self, anchor: Anchor) -> None:
        # A gap of unknown length counts as one lost sample, so that it still shows as a break.
        timeline = self._timeline
        gaps = 0 if timeline.is_timed else timeline.overflows + timeline.interruptions
        index = round(anchor.time_s * self._sample_rate) + gaps
        self.recorder.start_capture(anchor.frequency, anchor.utc_ns, index)

    def stop(self) -> bool:
        with self.guard:
            self.recorder.close()
        return super().stop()
