"""estimate_paths says when power lies outside its ranges, and only then."""

import numpy as np
import pytest
from gnuradio.multipath import OfdmGrid, estimate_paths
from gnuradio.multipath.simulation import MODELS

LTE = OfdmGrid(range(-150, 150), 1 / 15e3, 1e-3 / 14)


def frame(taps, grid=None, rows=100, seed=0, noise=0.03, every=1):
    grid, rng = grid or OfdmGrid(), np.random.default_rng(seed)
    ns, hz, db = np.array(taps, float).T
    gain = 10 ** (db / 20) * np.exp(2j * np.pi * rng.random(len(db)))
    X = np.exp(0.5j * np.pi * rng.integers(0, 4, (rows, len(grid.subcarriers))))
    X[:, np.arange(X.shape[1]) % every > 0] = 0
    return X * grid.channel(ns * 1e-9, hz, gain, rows) + noise * rng.normal(size=(*X.shape, 2)) @ [1, 1j], X


@pytest.mark.parametrize("method", ["joint", "paper"])
def test_the_highway_model_is_too_wide_for_the_defaults(method):
    with pytest.warns(UserWarning, match=r"outside delay_range=\(-5e-08, 2.5e-07\) and doppler_range"):
        result = estimate_paths(*frame(MODELS["highway-los"], rows=250), method=method)
    assert result.outside.ranges == ("delay_range", "doppler_range")


@pytest.mark.parametrize(
    ("echo", "name"),
    [
        ((300, 0, -10), "delay_range"),
        ((2000, 100, -25), "delay_range"),
        ((-900, 0, -10), "delay_range"),
        ((150, 800, -10), "doppler_range"),
        ((150, -20000, -20), "doppler_range"),
    ],
)
def test_the_missing_path_is_placed(echo, name):
    with pytest.warns(UserWarning, match=name):
        outside = estimate_paths(*frame([(0, 0, 0), echo])).outside
    assert outside.ranges == (name,)
    assert np.all(np.abs(np.subtract((outside.delay * 1e9, *outside[1:3]), echo)) < [5, 50, 1])


@pytest.mark.parametrize("every", [1, 6])
def test_an_lte_channel_that_lies_wholly_outside(every):
    with pytest.warns(UserWarning, match="delay_range"):
        result = estimate_paths(*frame([(1000, 50, 0), (2500, -80, -5)], LTE, 28, every=every), grid=LTE)
    assert result.outside.delay == pytest.approx(1e-6, abs=5e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("paths", [None, 1])
def test_paths_at_the_very_edge_or_left_unfitted_are_not_outside(seed, paths):
    Y, X = frame([(-50, 0, 0), (250, 600, -8), (100, -300, -12)], seed=seed)
    assert estimate_paths(Y, X, paths).outside is None


def test_the_default_ranges_shrink_to_a_grid_that_cannot_hold_them():
    grid = OfdmGrid(range(-32, 32), 194e-9, 242e-9)
    assert estimate_paths(*frame([(20, 0, 0)], grid), grid=grid).delay == pytest.approx([20e-9], abs=1e-10)
