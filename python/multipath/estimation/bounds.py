"""Cramér-Rao bounds: the least standard deviations that an unbiased estimator can have."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, check_number, check_whole
from .grid import OfdmGrid
from .options import MOST_CELLS, check_sent


@dataclass(frozen=True)
class Bound:
    """For each path, in seconds and hertz; infinite where the frame holds no information.

    The relative ones bound the difference from the path of least delay, as records report it.
    """

    delay_std: np.ndarray
    doppler_std: np.ndarray
    relative_delay_std: np.ndarray
    relative_doppler_std: np.ndarray


def _weights(X: ArrayLike, grid: OfdmGrid) -> np.ndarray:
    if np.isscalar(X):
        return np.ones(
            (check_whole("symbols", X, 1, MOST_CELLS // len(grid.subcarriers)), len(grid.subcarriers))
        )
    return np.abs(check_sent(X, grid)) ** 2.0


def _fisher(
    weight: np.ndarray, delay: np.ndarray, doppler: np.ndarray, gain: np.ndarray, grid: OfdmGrid
) -> np.ndarray:
    """Re(J^H W J) for the unknowns: all real gains, imaginary gains, delays and Dopplers."""
    time = (np.arange(len(weight)) - (len(weight) - 1) / 2)[:, None] * grid.symbol_period
    u, v = grid.doppler_steering(doppler, len(weight)), grid.delay_steering(delay)
    # Counting time from the middle adds only a multiple of the gains' columns, and conditions the matrix.
    in_time = np.hstack([u, 1j * u, gain * u, 2j * np.pi * time * gain * u])
    in_frequency = np.hstack([v, v, -2j * np.pi * grid.frequencies[:, None] * v, v])
    columns = range(in_time.shape[1])
    by_row = (weight @ (in_frequency[:, [i]].conj() * in_frequency) for i in columns)
    return np.array(
        [(in_time[:, i].conj() @ (in_time * sums)).real for i, sums in zip(columns, by_row, strict=True)]
    )


def cramer_rao_bound(
    delay: ArrayLike,
    doppler: ArrayLike,
    gain: ArrayLike,
    X: ArrayLike,
    noise_variance: float,
    grid: OfdmGrid | None = None,
) -> Bound:
    """The exact bound for several paths (seconds, hertz, complex gains), with all their values unknown.

    X: the symbols sent, or a number of symbols of unit power. noise_variance: per cell of Y.
    """
    grid = grid or OfdmGrid()
    delays, dopplers, gains = (np.atleast_1d(np.asarray(values)) for values in (delay, doppler, gain))
    if delays.ndim != 1 or not delays.size or not delays.shape == dopplers.shape == gains.shape:
        raise InputError("delay, doppler and gain must each have one value for every path")
    if not np.isfinite([delays, dopplers, gains]).all():
        raise InputError("delay, doppler or gain holds NaN or infinity")
    check_number("noise_variance", noise_variance, 0, 1e300)

    fisher = _fisher(_weights(X, grid), delays, dopplers, gains, grid)
    scale = np.sqrt(np.diag(fisher))
    scale[scale == 0] = 1
    values, vectors = np.linalg.eigh(fisher / np.outer(scale, scale))
    informed = values > 1e-14 * values.max()

    def deviation(combinations: np.ndarray) -> np.ndarray:
        shares = ((combinations / scale) @ vectors) ** 2
        variance = noise_variance / 2 * (shares[:, informed] / values[informed]).sum(axis=1)
        return np.where(
            shares[:, ~informed].sum(axis=1) > 1e-6 * shares.sum(axis=1), np.inf, np.sqrt(variance)
        )

    _, _, of_delay, of_doppler = np.split(np.eye(len(fisher)), 4)
    first = np.argmin(delays)
    return Bound(
        deviation(of_delay),
        deviation(of_doppler),
        deviation(of_delay - of_delay[first]),
        deviation(of_doppler - of_doppler[first]),
    )


def single_path_bound(
    gain: complex, X: ArrayLike, noise_variance: float, grid: OfdmGrid | None = None
) -> tuple[float, float]:
    """(delay_std, doppler_std) of a path that is alone. For K adjacent subcarriers and L symbols of unit
    power, the squares are 6 noise / (|gain|^2 K L 4 pi^2) times T^2 / (K^2 - 1) and 1 / (Td^2 (L^2 - 1))."""
    bound = cramer_rao_bound(0.0, 0.0, gain, X, noise_variance, grid)
    return float(bound.delay_std[0]), float(bound.doppler_std[0])
