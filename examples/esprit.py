"""Two-dimensional ESPRIT, as an example of an estimator of your own.

    gr_multipath compare --method examples/esprit.py:esprit
    gr_multipath replay examples/highway.sigmf-meta --method examples/esprit.py:esprit

A path turns H by one fixed angle from row to row, and by another from subcarrier to subcarrier. So all
windows of H lie in a subspace with one dimension for each path, and a shift of the window rotates that
subspace by those angles. This needs a grid without holes, so the holes are filled from the last estimate.
"""

import numpy as np
from gnuradio.multipath import OfdmGrid
from numpy.lib.stride_tricks import sliding_window_view

Range = tuple[float, float]
Paths = tuple[np.ndarray, np.ndarray, np.ndarray]

# These were chosen by trial, on the two experiments of `gr_multipath compare`.
ROUNDS = 2  # of filling the holes
BLOCKS = 10  # the rows are averaged down to about so many
WINDOW = (6, 32)  # at most, in blocks and subcarriers; the cost grows with the cube of its area
ABOVE_NOISE = 12  # a path's eigenvalue over the median one; noise alone seldom reaches it
FLOOR = 1e-4  # and over the largest, since weaker ones are mostly the radios' errors


def rotations(H: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each path's phase step in radians, down the rows and along the columns."""
    shape = np.minimum(WINDOW, np.array(H.shape) // 2 + 1)
    windows = sliding_window_view(H, shape).reshape(-1, shape.prod())
    windows = np.vstack([windows, windows[:, ::-1].conj()])  # a path looks the same backwards
    _, singular, vectors = np.linalg.svd(windows, full_matrices=False)
    power = singular**2
    order = np.sum(power > max(ABOVE_NOISE * np.median(power), FLOOR * power[0]))
    if not order:
        return np.zeros(0), np.zeros(0)
    basis = vectors[:order].T.reshape(*shape, order)
    down, along = (
        np.linalg.lstsq(before.reshape(-1, order), after.reshape(-1, order), rcond=None)[0]
        for before, after in ((basis[:-1], basis[1:]), (basis[:, :-1], basis[:, 1:]))
    )
    # Both have the same eigenvectors, which pairs each Doppler with its delay.
    paths = np.linalg.eig(along + 0.5 * down)[1]
    return tuple(np.angle(np.diag(np.linalg.solve(paths, shift @ paths))) for shift in (down, along))


def gains(Y: np.ndarray, X: np.ndarray, grid: OfdmGrid, delay: np.ndarray, doppler: np.ndarray) -> np.ndarray:
    """By least squares, in which a cell where X is zero has no weight."""
    waves = grid.doppler_steering(doppler, len(Y))[:, None] * grid.delay_steering(delay) * X[..., None]
    waves = waves.reshape(Y.size, len(delay))
    return np.linalg.lstsq(waves.conj().T @ waves, waves.conj().T @ Y.ravel(), rcond=FLOOR)[0]


def esprit(Y: np.ndarray, X: np.ndarray, grid: OfdmGrid, delay_range: Range, doppler_range: Range) -> Paths:
    """Returns the paths' delays in seconds, their Doppler shifts in hertz, and their complex gains."""
    if min(Y.shape) < 2:
        raise ValueError("ESPRIT needs at least two symbols and two subcarriers")
    k = np.array(grid.subcarriers)
    whole = OfdmGrid(range(k.min(), k.max() + 1), grid.symbol_time, grid.symbol_period)
    H, known = np.zeros((len(Y), whole.span), complex), np.zeros((len(Y), whole.span), bool)
    H[:, k - k.min()], known[:, k - k.min()] = Y / np.where(X == 0, np.inf, X), X != 0
    for row, has in zip(H, known, strict=True):
        if has.any():
            row[~has] = np.interp(np.flatnonzero(~has), np.flatnonzero(has), row[has])

    # Averaging keeps each path's form. A block stays so short that the fastest turns by a quarter circle.
    longest = 1 / (4 * max(map(abs, doppler_range)) * grid.symbol_period)
    block = max(1, int(min(len(Y) / BLOCKS, longest)))
    for _ in range(ROUNDS):
        down, along = rotations(H[: len(H) // block * block].reshape(-1, block, whole.span).mean(axis=1))
        doppler = down / (2 * np.pi * block * grid.symbol_period)
        delay = delay_range[0] + (-along / (2 * np.pi) * grid.symbol_time - delay_range[0]) % grid.symbol_time
        inside = (delay <= delay_range[1]) & (doppler_range[0] <= doppler) & (doppler <= doppler_range[1])
        delay, doppler = delay[inside], doppler[inside]
        gain = gains(Y, X, grid, delay, doppler)
        H = np.where(known, H, whole.channel(delay, doppler, gain, len(Y)))
    return delay, doppler, gain
