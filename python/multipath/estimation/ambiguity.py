"""The ambiguity function of an OFDM frame: how alike it is to a copy shifted in delay and Doppler.

    A(delay, doppler) = integral of x(t) conj(x(t - delay)) exp(+2j pi doppler t) dt

Both functions are scaled to about 1 at the origin and return shape (dopplers, delays). Time runs from the
start of the first symbol's prefix.
"""

import numpy as np
from numpy.typing import ArrayLike

from .grid import OfdmGrid
from .options import check_sent


def approximate_ambiguity(
    X: ArrayLike, delay: ArrayLike, doppler: ArrayLike, grid: OfdmGrid | None = None
) -> np.ndarray:
    """Without interference between symbols or subcarriers. This is what the estimators see, and it holds
    for delays well inside the prefix and Dopplers far below the subcarrier spacing."""
    grid = grid or OfdmGrid()
    weight = np.abs(check_sent(X, grid)) ** 2.0
    in_time = grid.doppler_steering(doppler, len(weight))
    return in_time.T @ weight @ grid.delay_steering(delay).conj() / weight.sum()


def ambiguity(X: ArrayLike, delay: ArrayLike, doppler: ArrayLike, grid: OfdmGrid | None = None) -> np.ndarray:
    """Exact for symbols with a rectangular window, at any delay and Doppler."""
    grid = grid or OfdmGrid()
    period, frequencies = grid.symbol_period, grid.frequencies
    # Each symbol as a sum of tones whose phase counts from the start of its prefix.
    tones = check_sent(X, grid) * np.exp(-2j * np.pi * frequencies * (period - grid.symbol_time))
    delays, dopplers = np.ravel(delay), np.ravel(doppler)
    symbols = len(tones)
    in_time = grid.doppler_steering(dopplers, symbols)
    beat = dopplers[:, None, None] + frequencies[:, None] - frequencies

    result = np.zeros((len(dopplers), len(delays)), complex)
    whole = np.floor(delays / period).astype(int)
    # A symbol overlaps two symbols of the delayed copy: those `whole` and `whole + 1` rows before it.
    for lag in np.unique([whole, whole + 1]):
        rows = np.arange(max(lag, 0), min(symbols, symbols + lag))
        pairs = np.stack([(tones[rows].T * turn[rows]) @ tones[rows - lag].conj() for turn in in_time.T])
        for index in np.flatnonzero((whole == lag) | (whole + 1 == lag)):
            shift = delays[index] - lag * period
            start, end = max(shift, 0.0), min(period + shift, period)
            window = (end - start) * np.sinc(beat * (end - start)) * np.exp(1j * np.pi * beat * (start + end))
            result[:, index] += (pairs * window).sum(axis=1) @ np.exp(2j * np.pi * frequencies * shift)
    return result / (period * np.sum(np.abs(tones) ** 2))
