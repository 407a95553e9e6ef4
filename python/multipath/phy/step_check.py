"""Checks gain steps once a frame has decoded. The search for them knew no bits, and can take for a step a
level that changes quickly, as it does under a fast echo at the first path's delay."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .rates import SYMBOL_SAMPLES

# Over this many symbols an echo of 3 kHz turns by 3 rad, which a cubic follows to -40 dB.
_ROWS, _DEGREE = 20, 3
_TREND_ROWS = 9
# The least step that is undone, 0.3 dB, is a jump of 0.035, and the search asks for 5.6 deviations.
_LEAST_JUMP, _JUMP_DEVIATIONS = 0.028, 5.0
_MIXED = 4.0  # times a row's usual misfit. A real sender's ramp gives its last row up to 3.6.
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


def may_hold_step(Y: np.ndarray, X: np.ndarray) -> bool:
    """Whether a frame that has decoded shows a jump in its level, or mixed subcarriers in its first or last
    row, where a step makes only a part of its jump.

    The decoder's suspicion is raised by one street frame in ten, and a search costs forty decodings.
    """
    later, earlier = Y[1:] * X[:-1], Y[:-1] * X[1:]
    weights = 1 / (np.abs(X[1:]) ** 2 + np.abs(X[:-1]) ** 2)
    before, after = ((np.abs(each) ** 2 * weights).sum(axis=1) + 1e-30 for each in (earlier, later))
    misfits = before + after - 2 * np.abs((later * earlier.conj() * weights).sum(axis=1))
    rises, noise = np.log(after / before) / 2, np.median(misfits)
    # A fade rises alike from row to row, and a step may be shared between two rises.
    trend = np.median(sliding_window_view(np.pad(rises, _TREND_ROWS // 2, "reflect"), _TREND_ROWS), axis=1)
    jump = np.abs(np.convolve(rises - trend, [1, 1])).max()
    deviation = np.sqrt(noise / (2 * X.shape[1] * np.median(before)))
    return bool(
        jump > max(_LEAST_JUMP, _JUMP_DEVIATIONS * deviation) or max(misfits[[0, -1]]) > _MIXED * noise
    )
