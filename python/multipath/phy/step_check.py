"""Checks gain steps once a frame has decoded. The search for them knew no bits, and can take for a step a
level that changes quickly, as it does under a fast echo at the first path's delay."""

import numpy as np

from .rates import SYMBOL_SAMPLES

# Over this many symbols an echo of 3 kHz turns by 3 rad, which a cubic follows to -40 dB.
_ROWS, _DEGREE = 20, 3
_FIRST_ROW_SAMPLE = 176  # where the first long training symbol's row has its phase reference


def _roughness(Y: np.ndarray, X: np.ndarray) -> float:
    """The share of the power of Y / X that a cubic in time leaves on each subcarrier."""
    ratio = Y / X
    cubics, _ = np.linalg.qr(np.vander(np.linspace(-1, 1, len(Y)), _DEGREE + 1))
    rest = ratio - cubics @ (cubics.T @ ratio)
    return float(np.sum(np.abs(rest * X) ** 2) / np.sum(np.abs(Y) ** 2))


def undoing_smooths(received: np.ndarray, undone: np.ndarray, X: np.ndarray, samples: list[int]) -> bool:
    """Whether the channel is smoother around steps at these samples once they are undone."""
    change = 0.0
    for sample in samples:
        row = (sample - _FIRST_ROW_SAMPLE) // SYMBOL_SAMPLES
        first = max(0, min(row - _ROWS // 2, len(X) - _ROWS))
        near = slice(first, first + _ROWS)
        change += _roughness(undone[near], X[near]) - _roughness(received[near], X[near])
    return change <= 0
