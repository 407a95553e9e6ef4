"""Fractional delay, and the look-ahead that streaming it needs."""

import numpy as np

# Taps on each side. With this window the error stays under -70 dB on the 52 used subcarriers.
REACH = 14
_KAISER_BETA = 8.0


def delay_taps(fraction: float | np.ndarray) -> np.ndarray:
    """Weights of the samples at -REACH..REACH that give the signal `fraction` (0 to 1) of a sample
    earlier."""
    distance = np.arange(-REACH, REACH + 1) + np.asarray(fraction)[..., None]
    window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(0, 1 - (distance / REACH) ** 2))) / np.i0(_KAISER_BETA)
    return (np.sinc(distance) * window * (np.abs(distance) < REACH)).astype(np.float32)


def weighted_sum(samples: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """out[n] = sum of taps[i] * samples[n + i], for real taps."""
    out = np.empty(len(samples) - len(taps) + 1, np.complex64)
    # NumPy is fastest on real arrays with at most 11 taps.
    for source, target in ((samples.real.copy(), out.real), (samples.imag.copy(), out.imag)):
        parts = ((first, taps[first : first + 10]) for first in range(0, len(taps), 10))
        target[:] = sum(
            np.correlate(source[first : first + len(out) + len(part) - 1], part) for first, part in parts
        )
    return out


class Backlog:
    """The recent past of a stream, addressed by sample number. Before the stream there are zeros."""

    def __init__(self, history: int) -> None:
        self._history = history
        self._samples = np.zeros(history, np.complex64)
        self.end = 0

    def append(self, samples: np.ndarray) -> None:
        self._samples = np.concatenate([self._samples[-self._history :], samples], dtype=np.complex64)
        self.end += len(samples)

    def between(self, start: int, end: int) -> np.ndarray:
        first = self.end - len(self._samples)
        return self._samples[start - first : end - first]
