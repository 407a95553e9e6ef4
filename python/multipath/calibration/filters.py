"""Describes a filter's response by a polynomial for its logarithm, and moves it along the frequency axis."""

from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from ..estimation.grid import OfdmGrid

# This degree follows a fifth-order Chebyshev filter with 1 dB of ripple to -45 dB, where six
# reaches -25 dB. A higher one would also follow echoes that are over two resolution cells away.
DEGREE = 10


def _axis(grid: OfdmGrid, offset_hz: float = 0.0) -> np.ndarray:
    """Each subcarrier's frequency plus the offset, on a scale on which the band reaches from -1 to 1."""
    low, high = grid.frequencies.min(), grid.frequencies.max()
    return (2 * (grid.frequencies + offset_hz) - low - high) / ((high - low) or 1.0)


def _degree(grid: OfdmGrid) -> int:
    # Beyond about 1.5 sqrt(n), a polynomial through n evenly spaced points swings between the outer ones.
    return min(DEGREE, int(1.5 * np.sqrt(len(grid.subcarriers) - 1)))


@lru_cache(maxsize=256)
def shapes(grid: OfdmGrid, offset_hz: float = 0.0) -> np.ndarray:
    """The terms of the logarithm, of shape (subcarriers, terms), each of about unit power, for real factors.

    A gain, a phase and a delay belong to the channel, so the magnitude's constant is left out, and so are the
    phase's constant and slope.
    """
    degree = _degree(grid)
    terms = legendre.legvander(_axis(grid, offset_hz), degree) * np.sqrt(2 * np.arange(degree + 1) + 1)
    return np.hstack([terms[:, 1:], 1j * terms[:, 2:]])


@lru_cache(maxsize=16)
def smooth_variances(grid: OfdmGrid) -> np.ndarray:
    """How a filter's unit of power is expected to be shared among the terms: as one over the degree cubed,
    which is about how it falls in real radios' responses."""
    degrees = np.arange(_degree(grid) + 1.0)
    shares = np.r_[degrees[1:], degrees[2:]] ** -3
    return shares / (shares.sum() or 1)


def terms_of(logarithm: np.ndarray, grid: OfdmGrid) -> np.ndarray:
    """The factors of shapes() that come closest to a logarithm, or to each column of several."""
    line = legendre.legvander(_axis(grid), 1)
    basis = np.hstack([line[:, :1], 1j * line, shapes(grid)])
    parts = (np.concatenate([each.real, each.imag]) for each in (basis, logarithm))
    return np.linalg.lstsq(*parts, rcond=None)[0][3:]


def _without_gain_and_delay(logarithm: np.ndarray, grid: OfdmGrid) -> np.ndarray:
    line = legendre.legvander(_axis(grid), 1)
    return (
        logarithm - logarithm.real.mean() - 1j * line @ np.linalg.lstsq(line, logarithm.imag, rcond=None)[0]
    )


def change_with_offset(response: np.ndarray, grid: OfdmGrid, offset_hz: float) -> np.ndarray:
    """log(R(f + offset) / R(f)) on each subcarrier, without its gain and delay."""
    order = np.argsort(grid.subcarriers)
    logarithm = np.log(np.abs(response)) + 0j
    logarithm.imag[order] = np.unwrap(np.angle(response[order]))
    # A subcarrier's error in the logarithm grows as its magnitude falls.
    terms = legendre.legfit(_axis(grid), logarithm, _degree(grid), w=np.abs(response))
    moved = legendre.legval(_axis(grid, offset_hz), terms) - legendre.legval(_axis(grid), terms)
    return _without_gain_and_delay(moved, grid)
