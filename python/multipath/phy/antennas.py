"""The two layouts of several antennas' rows: side by side in a stream, and stacked in an array."""

import numpy as np

_LOUDEST = 1e8  # times the noise's amplitude, so that its fourth power still fits a float


def by_antenna(rows: np.ndarray, antennas: int) -> np.ndarray:
    """Views (symbols, antennas * n) as (antennas, symbols, n). One antenna's rows stay as they are."""
    return rows if antennas == 1 else rows.reshape(len(rows), antennas, -1).swapaxes(0, 1)


def side_by_side(Y: np.ndarray) -> np.ndarray:
    """The reverse of by_antenna."""
    return Y if Y.ndim == 2 else Y.swapaxes(0, 1).reshape(Y.shape[1], -1)


def each_antenna(Y: np.ndarray) -> np.ndarray:
    """Views Y as (antennas, symbols, n), also if it has only one antenna."""
    return Y[None] if Y.ndim == 2 else Y


def with_equal_noise(Y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the antennas that have samples, and the factors that give them the same noise, as a
    joint fit assumes. Y is (antennas, symbols, n), and its two long training symbols differ only by noise."""
    with np.errstate(all="ignore"):
        # The floor is 40 dB below the signal, where the fit's own error begins to count.
        noise = np.mean(np.abs(Y[:, 0] - Y[:, 1]) ** 2 / 2 + 1e-4 * np.abs(Y[:, 0]) ** 2, axis=1)
        factors = noise[:, None, None] ** -0.5
        usable = np.flatnonzero((np.abs(Y * factors) < _LOUDEST).all(axis=(1, 2)))
    return usable, factors[usable]
