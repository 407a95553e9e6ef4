"""Which components are listed as paths. Each test stands for one rule, and fails without it."""

import numpy as np
import pytest
from chains import has_paths
from frames import K, fit, measure
from gnuradio.multipath import estimate_paths
from gnuradio.multipath.simulation import Radios, simulate
from gnuradio.multipath.simulation.experiment import draw_trial

# Weak enough to be barely detected in 100 symbols at 25 dB, which marks a channel as dense.
CLUTTER = [(delay * 1e-9, 700, 0.006) for delay in (1200, 1500, 1800)]


def delays(result):
    return np.round(result.delay * 1e9 / 20).astype(int) * 20


@pytest.mark.parametrize(
    ("precursor", "clutter", "is_first"),
    [
        ((-200e-9, 0, 0.15), CLUTTER, False),  # as a filter rings
        ((-600e-9, 0, 0.07), CLUTTER, False),  # too weak to trust
        ((-200e-9, 0, 0.4), CLUTTER, True),
        ((-200e-9, 500, 0.15), CLUTTER, True),  # no filter changes the Doppler
        ((-600e-9, 0, 0.15), CLUTTER, True),
        ((-200e-9, 0, 0.07), [], True),  # nothing in this frame casts doubt on it
    ],
)
def test_a_doubtful_precursor_is_scatter_and_not_the_reference(precursor, clutter, is_first):
    found = fit([precursor, (0, 0, 1), (400e-9, -300, 0.3), *clutter], radio_errors=True)
    early = round(precursor[0] * 1e9)
    assert list(delays(found)) == [early] * is_first + [0, 400]
    assert (early in delays(found.scatter)) != is_first


def test_of_two_paths_at_one_delay_the_stronger_is_the_reference():
    for seed in range(8):
        found = fit([(0, 0, 1), (0, 1500, 0.4)], seed=seed, radio_errors=True)
        np.testing.assert_allclose(found.doppler, [0, 1500], atol=50)
        assert found.delay[1] >= found.delay[0]


def test_one_weak_path_is_listed_but_not_in_a_dense_channel():
    paths = [(0, 0, 1), (500e-9, 0, 0.009)]
    assert list(delays(fit(paths, dynamic_range_db=60))) == [0, 500]
    assert list(delays(fit([*paths, *CLUTTER], dynamic_range_db=60))) == [0]


def test_even_one_barely_detected_component_widens_the_deviations():
    clean, doubtful = (fit([(0, 0, 1), (500e-9, 0, 0.1), *more]) for more in ([], CLUTTER[:1]))
    assert doubtful.delay_std[1] > 2 * clean.delay_std[1]


def test_close_paths_are_distinct_only_where_nothing_else_is_needed():
    pair = [(0, 0, 1), (40e-9, 0, 0.07j)]
    assert list(delays(fit(pair))) == [0, 40]
    assert list(delays(fit([*pair, *CLUTTER]))) == [0]


def test_the_strongest_of_a_dense_weak_channel_is_still_listed():
    found = fit([(delay * 1e-9, 0, size) for delay, size in ((0, 0.011), (400, 0.007), (900, 0.007))])
    assert list(delays(found)) == [0]


@pytest.mark.parametrize(
    "outside", [(700e-9, 0), (1500e-9, 0), (420e-9, 100), (100e-9, 4000), (100e-9, 1500), (-400e-9, -2500)]
)
def test_a_fit_that_explains_nothing_lists_no_path(outside):
    found = fit([(*outside, 1)], delay_range=(-50e-9, 250e-9), doppler_range=(-600, 600))
    assert len(found.delay) == 0 and found.residual > 0.1


def test_a_record_whose_fit_explains_nothing_has_neither_paths_nor_scatter():
    (record,) = measure(simulate("awgn", 1, Radios(snr_db=25), seed=0)[0], delay_range=(2000e-9, 3000e-9))
    assert (record["paths"], record["scatter"], record["fcs_ok"]) == ([], [], True)


@pytest.mark.parametrize(
    "outside", [(2600e-9, 0), (2200e-9, 0), (2050e-9, 0), (500e-9, 3500), (500e-9, 4700)]
)
def test_a_path_outside_the_ranges_leaves_no_false_ones_inside(outside):
    found = fit([(0, 0, 1), (300e-9, 500, 0.4), (*outside, 0.4)])
    assert list(delays(found)) == [0, 300]


@pytest.mark.parametrize("dynamic_range_db", [45, 55])
def test_a_wide_dynamic_range_is_honoured_with_radio_errors(dynamic_range_db):
    paths = [(0, 0, 1), (500e-9, 300, 10 ** (-(dynamic_range_db - 2) / 20))]
    assert list(delays(fit(paths, 1e-6, radio_errors=True, dynamic_range_db=dynamic_range_db))) == [0, 500]
    narrower = fit(paths, 1e-6, radio_errors=True, dynamic_range_db=dynamic_range_db - 4)
    assert (list(delays(narrower)), list(delays(narrower.scatter))) == ([0], [500])


@pytest.mark.parametrize("seed", range(3))
def test_a_slightly_wrong_calibration_does_not_split_a_path(seed):
    droop = 1 - 0.016 * (K / 26) ** 2  # -46 dB from flat, which two equal paths 14 ns apart would fit exactly
    found = fit([(0, 0, 1)], 1e-4, 250, seed, droop, radio_errors=True, dynamic_range_db=30)
    assert np.abs(found.gain) == pytest.approx([1], abs=0.1)
    assert found.residual < 1.05e-4


@pytest.mark.parametrize("power_db", [-14, -22])
@pytest.mark.parametrize("doppler", [-600, 600])
def test_an_echo_at_the_first_paths_delay_is_not_lost_to_the_walks(power_db, doppler):
    taps = [(0, 0, 0), (0, doppler, power_db)]
    radios = Radios(snr_db=25, linewidth_hz=5 if power_db == -14 else 0)
    records = measure(simulate(taps, 12, radios, length=1500, seed=0)[0])
    assert sum(has_paths(record, taps, hz=40, db=1) for record in records) >= 11


def test_what_lies_outside_the_ranges_widens_the_deviations():
    found = fit([(0, 0, 1), (300e-9, 500, 0.4), (3500e-9, 0, 0.5)])
    assert np.all(np.abs(found.delay - [0, 300e-9]) < 1.96 * found.delay_std)


def test_a_component_that_explains_less_than_the_radios_errors_is_no_path():
    paths = [(0, 0, 1), (20e-9, 0, 0.05)]  # the first can absorb all but -60 dB of the second
    assert len(fit(paths, 1e-5, 250, radio_errors=True, dynamic_range_db=30).delay) == 1
    assert list(delays(fit(paths, 1e-5, 250, dynamic_range_db=30))) == [0, 20]


def test_a_path_that_noise_splits_in_two_is_still_listed():
    rng = np.random.default_rng(4)
    for number in range(1758):  # The last is one of the two in 20,000 in which a false alarm falls on a path.
        trial = draw_trial(128, 60 + 10 * (number % 2), rng)
    found = estimate_paths(trial.Y, trial.X)
    assert len(found.scatter) == 1
    np.testing.assert_allclose(found.delay, trial.delay, atol=5e-9)
