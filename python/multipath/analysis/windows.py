"""What each sender's channel was like, window by window. Memory does not grow with the results' length."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np

from ..errors import check_number
from ..estimation.grid import OfdmGrid
from . import measures
from .alignment import aligned
from .frames import Frame, Results, SenderKey, read_frames
from .sample import EvenSample

_MOST_FRAMES = 2000  # So many give a Rayleigh tap's power within 0.1 dB.
_ALIKE = 0.9  # This is the collinearity down to which two windows count as one stationarity region.
_LONGEST_REGION = 100  # windows
_LONGEST_SILENCE = 10  # After so many windows without a sender's paths, its region ends.


@dataclass(frozen=True, eq=False)
class WindowStatistics:
    """One sender's channel in one window. docs/statistics.md defines each value. An unknown one is NaN."""

    source: str
    transmitter: str
    start_s: float
    end_s: float
    utc: float
    frames: int
    frames_with_paths: int
    power_dbfs: float
    distance_m: float
    closing_speed_mps: float
    mean_delay_ns: float = math.nan
    delay_spread_ns: float = math.nan
    mean_doppler_hz: float = math.nan
    doppler_spread_hz: float = math.nan
    rice_factor_db: float = math.nan
    coherence_time_90_s: float = math.nan
    coherence_time_50_s: float = math.nan
    stationarity_time_s: float = math.nan
    delay_ns: np.ndarray = field(default_factory=lambda: np.zeros(0), repr=False)
    delay_profile: np.ndarray = field(default_factory=lambda: np.zeros(0), repr=False)
    doppler_hz: np.ndarray = field(default_factory=lambda: np.zeros(0), repr=False)
    doppler_spectrum: np.ndarray = field(default_factory=lambda: np.zeros(0), repr=False)


class _Region:
    """The latest windows of a sender, back as far as each is like every other."""

    def __init__(self) -> None:
        self.windows: deque[tuple[int, np.ndarray]] = deque(maxlen=_LONGEST_REGION)

    def add(self, index: int, signature: np.ndarray) -> int:
        """Returns how many windows the region spans with this one."""
        unlike = [count for count, (_, each) in enumerate(self.windows, 1) if each @ signature < _ALIKE]
        for _ in range(max(unlike, default=0)):
            self.windows.popleft()
        self.windows.append((index, signature))
        return index - self.windows[0][0] + 1


class _Window:
    """Gathers one sender's frames."""

    def __init__(self, index: int, length: float) -> None:
        self._index, self._length = index, length
        self._all, self._fitted = EvenSample[Frame](_MOST_FRAMES), EvenSample[Frame](_MOST_FRAMES)

    def add(self, frame: Frame) -> None:
        self._all.add(frame)
        if frame.channel:
            self._fitted.add(frame)

    def statistics(self, region: _Region) -> WindowStatistics:
        frames, start = self._all.items, self._index * self._length
        power = _mean([10 ** (min(frame.power_dbfs, 300) / 10) for frame in frames])
        return WindowStatistics(
            *frames[0].sender,
            start_s=start,
            end_s=start + self._length,
            utc=start + _mean([frame.utc - frame.time_s for frame in frames]),
            frames=self._all.count,
            frames_with_paths=self._fitted.count,
            power_dbfs=10 * math.log10(power) if power else math.nan,
            distance_m=_mean([frame.distance_m for frame in frames]),
            closing_speed_mps=_mean([frame.closing_speed_mps for frame in frames]),
            **(self._of_channel(region) if self._fitted.count else {}),
        )

    def _of_channel(self, region: _Region) -> dict[str, Any]:
        channels = aligned(self._fitted.items)
        grid: OfdmGrid = channels[0].grid
        powers = np.array([channel.powers.total for channel in channels])
        weights = np.array([channel.powers.each.sum() for channel in channels])
        delay = measures.pooled([channel.powers.delay for channel in channels], weights)
        doppler = measures.pooled([channel.powers.doppler for channel in channels], weights)
        components = measures.Components.of(channels)
        plane = components.scattering_function(grid)
        level = measures.local_mean_power(np.array([frame.time_s for frame in self._fitted.items]), powers)
        squares = np.array([np.mean(np.abs(channel.response()) ** 4) for channel in channels])
        coherence_90, coherence_50 = components.coherence_times([0.9, 0.5])
        return {
            "mean_delay_ns": 1e9 * delay.mean,
            "delay_spread_ns": 1e9 * math.sqrt(delay.variance),
            "mean_doppler_hz": doppler.mean,
            "doppler_spread_hz": math.sqrt(doppler.variance),
            "rice_factor_db": measures.rice_factor_db(measures.steady_share(1, np.mean(squares / level**2))),
            "coherence_time_90_s": coherence_90,
            "coherence_time_50_s": coherence_50,
            "stationarity_time_s": self._length * region.add(self._index, measures.signature(plane)),
            "delay_ns": measures.delay_axis(grid),
            "delay_profile": plane.sum(axis=1),
            "doppler_hz": measures.doppler_axis(grid),
            "doppler_spectrum": plane.sum(axis=0),
        }


def _mean(values: Sequence[float]) -> float:
    known = [value for value in values if not math.isnan(value)]
    return sum(known) / len(known) if known else math.nan


def statistics_of(frames: Iterable[Frame], length: float) -> Iterator[WindowStatistics]:
    """Takes frames in order of time. The windows start at whole multiples of `length`."""

    def place(frame: Frame) -> tuple[str, int]:
        # The rounding keeps a frame at 0.3 s out of the window that ends at 3 * 0.1 s.
        return frame.sender.source, math.floor(round(frame.time_s / length, 9))

    regions: dict[SenderKey, _Region] = {}
    for (source, index), together in groupby(frames, place):
        regions = {
            sender: region
            for sender, region in regions.items()
            if sender.source == source
            and region.windows
            and 0 < index - region.windows[-1][0] <= _LONGEST_SILENCE
        }
        windows: dict[SenderKey, _Window] = {}
        for frame in together:
            if frame.sender not in windows:
                windows[frame.sender] = _Window(index, length)
            windows[frame.sender].add(frame)
        for sender, window in windows.items():
            yield window.statistics(regions.setdefault(sender, _Region()))


def channel_statistics(
    results: Results, window: float = 1.0, transmitter: str | None = None, *, progress: bool = False
) -> Iterator[WindowStatistics]:
    """Yields the statistics of each sender in each window of `window` seconds that holds a frame of it.

    results: a JSON Lines file, a list of such files, or records in order of time.
    """
    length = check_number("the window", window, 1e-6, 1e9, "s")
    return statistics_of(read_frames(results, transmitter, progress), length)
