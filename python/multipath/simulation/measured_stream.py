"""Sends any stream through a measured drive, whose channel moves on between the records."""

import math
from collections.abc import Iterator
from itertools import count, pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..analysis.frames import Channel, Drive, aligned, stretches
from ..analysis.reading import Results
from ..errors import InputError, check_number
from ..phy.rates import FFT_SIZE
from .bridge import Bridge, Knot
from .interpolation import REACH, Backlog, delay_taps
from .measured import Levels
from .multipath import MOST_DELAY_SAMPLES
from .truth import FIRST_ROW_SAMPLE

# The filter is worked out this often, and a straight line joins each two. At 3 kHz that errs by -55 dB.
_STEP_S = 6.4e-6
_MOST_STEPS = 256  # So many are filtered at a time, which keeps the work in the processor's cache.


class MeasuredDrive:
    """A sender's records as one channel. It starts with the first record, and begins again after the last.

    results: a JSON Lines file, or records in order of time.
    transmitter: whose records to play. By default it is the sender with the most.
    keep_power: the median record gets unit power, and the others keep their ratio to it. Otherwise each does.

    The first path comes `delay` seconds after the input, which leaves room for earlier scatter. The records
    repeat every `period` seconds.
    """

    def __init__(self, results: Results, transmitter: str | None = None, keep_power: bool = False) -> None:
        drive = Drive(results, transmitter)
        times: list[float] = []
        self._channels: list[Channel] = []
        for stretch in stretches(drive):
            times += [frame.time_s for frame in stretch]
            self._channels += aligned(stretch)
        for earlier, later in pairwise(times):
            if later <= earlier:
                raise InputError(
                    f"the frames of {drive.name} are not in order of time: {later} s follows {earlier} s"
                )
        self.transmitter, self._times = drive.transmitter, np.subtract(times, times[0])
        self._levels = Levels(self._channels, keep_power)
        self.delay = abs(min(0.0, *(channel.delay.min() for channel in self._channels)))
        self.longest_delay = self.delay + max(channel.delay.max() for channel in self._channels)
        span = self._times[-1]
        self.period = span + max(span / max(len(times) - 1, 1), 2 * self._channels[-1].duration)

    def _knots(self) -> Iterator[Knot]:
        for lap in count():
            for start, channel in zip(self._times + lap * self.period, self._channels, strict=True):
                first_row = FIRST_ROW_SAMPLE * channel.band.symbol_time / FFT_SIZE
                yield Knot.of(channel, start, start + first_row, self.delay, self._levels.scale(channel))

    def bridges(self) -> Iterator[Bridge]:
        knots = self._knots()
        knot = next(knots)
        for following in knots:
            bridge = Bridge(knot, following)
            knot = bridge.second
            yield bridge


class MeasuredMultipath:
    """Applies a drive to a stream, as Multipath applies paths, and with the same lag of REACH samples."""

    def __init__(self, drive: MeasuredDrive, sample_rate: float) -> None:
        self._sample_rate = check_number("sample_rate", sample_rate, 1, 1e12, "Hz")
        if drive.longest_delay * sample_rate > MOST_DELAY_SAMPLES:
            raise InputError(
                f"the measured delays span {drive.longest_delay * 1e9:.6g} ns, and the limit is "
                f"{MOST_DELAY_SAMPLES} samples"
            )
        self._step = min(max(1, round(_STEP_S * sample_rate)), 1024)
        self._input = Backlog(MOST_DELAY_SAMPLES + 2 * REACH + 1)
        self._bridges, self._done, self._bridge_end = drive.bridges(), 0, 0

    def _next_bridge(self) -> None:
        """Makes the matrix that turns the bridge's gains into a filter, whose last tap is REACH ahead."""
        self._bridge = next(self._bridges)
        self._bridge_end = math.ceil(self._bridge.end * self._sample_rate)
        whole, fraction = np.divmod(self._bridge.delay * self._sample_rate, 1)
        columns = (whole.max() - whole).astype(int)[:, None] + np.arange(2 * REACH + 1)
        self._taps = np.zeros((len(whole), columns.max() + 1), np.complex64)
        self._taps[np.arange(len(whole))[:, None], columns] = delay_taps(fraction)
        self._behind = int(whole.max()) + REACH

    def _filtered(self, start: int, end: int) -> np.ndarray:
        # The steps lie at fixed sample numbers, so the output does not depend on how the input is cut up.
        step, width = self._step, self._taps.shape[1]
        edges = np.arange(start // step, -(-end // step) + 1) * step
        filters = self._bridge.gains(edges / self._sample_rate).astype(np.complex64) @ self._taps
        samples = self._input.between(start - self._behind, end - self._behind + width - 1)
        windows = sliding_window_view(np.pad(samples, (start - edges[0], edges[-1] - end)), width).copy()
        ends = windows.reshape(-1, step, width) @ np.stack([filters[:-1], np.diff(filters, axis=0)], axis=2)
        out = ends[..., 0] + ends[..., 1] * (np.arange(step, dtype=np.float32) / step)
        return out.ravel()[start - edges[0] : end - edges[0]]

    def process(self, samples: np.ndarray) -> np.ndarray:
        self._input.append(samples)
        pieces = [np.zeros(0, np.complex64)]
        while (start := self._done) < self._input.end - REACH:
            while self._bridge_end <= start:
                self._next_bridge()
            self._done = min(self._input.end - REACH, self._bridge_end, start + _MOST_STEPS * self._step)
            pieces.append(self._filtered(start, self._done))
        return np.concatenate(pieces)
