"""A receiver's heartbeat, which tells a dead antenna or a stalled radio from an empty road."""

import math
import shutil
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

BEAT_SECONDS = 1.0
_STALLED_SECONDS = 2.0  # without a sample; a radio's buffers last a tenth of that
_QUIET_SECONDS = 3.0  # without a frame; V2X units send at least once a second
_PROBE, _PROBE_HOP = 128, 2**15  # samples; a probe fits into the gaps of a saturated channel
_MOST_PROBES = 1024  # over a second at 20 MHz
_NOISE_PERCENTILE = 3  # of the probes' powers, since the others may hold frames
# That percentile of the mean of 128 exponential variables is 1 - 1.88 / sqrt(128) of their mean.
_PERCENTILE_BIAS = 0.84
_ROUNDING_DBFS = -74.0  # the rounding noise of 12 bits, below which a receiver does not hear its antenna
_FALL_DB = 3.0  # A lost amplifier or a lower gain takes more than this from the noise, and the weather less.
_RISE_DB = 0.01  # in each beat, by which the usual noise may follow the weather upwards
_SILENCE_DBFS = -200.0  # stands for samples that do not change at all


def free_disk(files: Iterable[Path]) -> int | None:
    """The bytes that are left on the fullest of these files' disks. The files need not exist yet."""
    free = []
    for file in files:
        with suppress(OSError, StopIteration):
            folder = next(each for each in file.resolve().parents if each.is_dir())
            free.append(shutil.disk_usage(folder).free)
    return min(free, default=None)


def _dbfs(power: float) -> float:
    return (
        round(10 * math.log10(power), 1) if 10 ** (_SILENCE_DBFS / 10) < power < math.inf else _SILENCE_DBFS
    )


class Health:
    """One thread adds samples, and any may call beat(). With several antennas the weakest counts."""

    def __init__(self, sample_rate: float) -> None:
        self._rate, self._lock = sample_rate, threading.Lock()
        self._probes: deque[list[float]] = deque(maxlen=_MOST_PROBES)
        self._samples = self._next_probe = self._samples_at_beat = 0
        self._beat_at = self._sampled_at = time.monotonic()
        self._frames, self._heard_at = 0, 0  # the count, and the sample by which it last rose
        self._levels: tuple[float | None, float | None] = None, None
        self._usual_noise: np.ndarray | None = None  # of each antenna, while frames were heard
        self._is_dead = False

    def add(self, inputs: list[np.ndarray], count: int) -> None:
        start, self._samples = self._samples, self._samples + count
        if count:
            self._sampled_at = time.monotonic()
        while (at := max(0, self._next_probe - start)) + _PROBE <= count:
            with np.errstate(all="ignore"):
                self._probes.append([float(np.var(samples[at : at + _PROBE])) for samples in inputs])
            self._next_probe = start + at + _PROBE_HOP

    @property
    def is_due(self) -> bool:
        """After a second of samples or of the computer's time, whichever ends first."""
        sampled = (self._samples - self._samples_at_beat) / self._rate
        return sampled >= BEAT_SECONDS or time.monotonic() - self._beat_at >= BEAT_SECONDS

    def _judge_levels(self, is_heard: bool) -> None:
        probes = np.nan_to_num([self._probes.popleft() for _ in range(len(self._probes))], posinf=0)
        if not len(probes):
            return
        floors = np.percentile(probes, _NOISE_PERCENTILE, axis=0) / _PERCENTILE_BIAS
        noise, usual = np.array([_dbfs(each) for each in floors]), self._usual_noise
        self._levels = _dbfs(probes.mean(axis=0).min()), float(noise.min())
        if is_heard and (usual is None or np.ptp(noise - usual) < _FALL_DB):
            usual = self._usual_noise = noise if usual is None else np.minimum(noise, usual + _RISE_DB)
        least = _ROUNDING_DBFS if usual is None else usual - _FALL_DB
        self._is_dead = bool(np.any(noise < least) or noise.min() == _SILENCE_DBFS < noise.max())

    def beat(self, frames: int) -> dict[str, Any]:
        """frames: how many have been found in this run."""
        with self._lock:
            self._beat_at, self._samples_at_beat = time.monotonic(), self._samples
            if is_heard := frames > self._frames:
                self._frames, self._heard_at = frames, self._samples
            self._judge_levels(is_heard)
            silence = (self._samples - self._heard_at) / self._rate
            state = "receiving" if frames and silence < _QUIET_SECONDS else "quiet"
            is_stalled = self._beat_at - self._sampled_at >= _STALLED_SECONDS
            level, noise = (None, None) if is_stalled else self._levels
            return {
                "state": "stalled" if is_stalled else "dead" if self._is_dead else state,
                "level_dbfs": level,
                "noise_dbfs": noise,
                "frames": frames,
                "received_s": round(self._samples / self._rate, 3),
                "since_frame_s": round(silence, 1) if frames else None,
            }


class Pulse:
    """Calls a function in a thread of its own until stop(), since a stalled radio calls no block."""

    def __init__(self, call: Callable[[], None]) -> None:
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(call,), daemon=True)
        self._thread.start()

    def _run(self, call: Callable[[], None]) -> None:
        while not self._stopping.wait(BEAT_SECONDS / 4):
            call()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join()
