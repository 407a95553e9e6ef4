"""Phase noise, gain drift and the clock, which must neither become paths nor swallow them."""

import numpy as np
import pytest
from frames import K, fit

ROWS = 250
TIME = np.linspace(-1, 1, ROWS)[:, None]


def fits(waves, count, phase_step=0.0, drift=1.0):
    for seed in range(count):
        walk = np.cumsum(np.random.default_rng([seed, 1]).normal(0, phase_step, ROWS))[:, None]
        yield fit(waves, 3e-3, ROWS, seed, np.exp(1j * walk) * drift, radio_errors=True, dynamic_range_db=30)


@pytest.mark.parametrize(
    ("doppler", "gain", "phase_step"),
    [
        (900, 0.3, 0.05),  # the phase follows the echo so well that only its prior tells the sign
        (300, 0.1, 0.0),  # the level follows the echo, and leaves no residual
    ],
)
def test_an_echo_at_the_first_paths_delay_is_found_with_its_sign(doppler, gain, phase_step):
    found = [np.diff(each.doppler) for each in fits([(0, 0, 1), (0, doppler, gain)], 40, phase_step)]
    assert sum(len(gap) == 1 and abs(gap[0] - doppler) < 100 for gap in found) >= 39


@pytest.mark.parametrize("drift", [1 - 0.1 * TIME**2, 1 + 0.06 * TIME, np.exp(0.1j * TIME**2)])
def test_a_slow_drift_is_no_path(drift):
    for found in fits([(0, 0, 1)], 6, drift=drift):
        assert len(found.delay) == 1
        assert found.residual == pytest.approx(3e-3, rel=0.15)


def test_fast_phase_noise_makes_little_scatter_beside_fast_echoes():
    waves = [(0, 0, 1), (200e-9, 2000, 0.8), (500e-9, -2500, 0.6)]
    found = list(fits(waves, 20, 0.02))
    assert all(len(each.delay) == 3 for each in found)
    assert np.mean([len(each.scatter) for each in found]) < 2.5


def test_a_clock_that_smears_the_paths_over_many_cells_is_found():
    clock = np.exp(2j * np.pi * K * 60e-6 * 1.25 * np.arange(1200)[:, None])
    waves = [(0, 0, 1), (200e-9, 0, 0.8), (450e-9, 0, 0.7)]
    ranges = {"delay_range": (-2e-6, 2e-6), "doppler_range": (-600, 600)}
    assert fit(waves, 1, 1200, 0, clock, paths=2, radio_errors=True, **ranges).clock_ppm == pytest.approx(
        60, abs=1
    )
