"""The joint fit on several antennas, and the angles of arrival."""

import numpy as np
import pytest
from frames import noise, qam, qpsk
from gnuradio.multipath import Calibration, InputError, OfdmGrid, estimate_paths
from gnuradio.multipath.estimation.tracks import Tracker
from plane_waves import (
    PATHS,
    VARIANCE,
    WAVELENGTH,
    bound_deg,
    estimate,
    frame,
)


def test_a_wave_that_reaches_the_second_antenna_first_has_a_positive_angle():
    """From 30 degrees towards the second antenna, the wave has spacing * sin(30) less to go there. At half a
    wavelength's spacing that is a quarter of a period earlier, so the second antenna's phase leads by 90."""
    X = np.ones((20, 52))
    found = estimate(np.array([X, 1j * X]), X, spacing=WAVELENGTH / 2)
    assert found.angle_deg == pytest.approx([30], abs=1e-3)
    np.testing.assert_allclose(found.gains, [[1, 1j]], atol=1e-5)
    assert found.gain == pytest.approx(found.gains[:, 0])


@pytest.mark.parametrize(("antennas", "radio_errors"), [(2, False), (2, True), (3, True), (4, False)])
def test_angles_reach_their_bound_and_their_intervals_hold(antennas, radio_errors):
    found = [estimate(*frame(antennas=antennas, seed=seed), radio_errors=radio_errors) for seed in range(300)]
    found = [each for each in found if len(each.delay) == 3]
    errors = np.array([each.angle_deg for each in found]) - [path[3] for path in PATHS]
    assert len(found) >= 297
    assert np.all(np.sqrt(np.mean(errors**2, axis=0)) < 1.2 * bound_deg(PATHS, antennas))
    assert 0.92 < np.mean(np.abs(errors) < 1.96 * np.array([each.angle_std_deg for each in found])) < 0.98


def test_two_waves_in_one_place_have_no_angle():
    found = estimate(*frame([PATHS[0], (300e-9, 700, 0.3, 20), (300e-9, 700, 0.3, -20)]))
    assert found.angle_deg[0] == pytest.approx(20, abs=0.2) and np.isnan(found.angle_deg[1])


def test_antennas_that_differ_by_two_decibels_keep_their_angles():
    Y, X = frame()
    assert estimate(Y * np.array([1, 1.26])[:, None, None], X).angle_deg == pytest.approx([20, -45, 5], abs=1)


def test_in_a_dense_channel_unequal_gains_keep_their_angles():
    clutter = [(delay * 1e-9, -1500, 0.007, 0) for delay in (-300, 850, 1000, 1150)]
    Y, X = frame(PATHS + clutter)
    assert estimate(Y, X).angle_deg == pytest.approx([20, -45, 5], abs=1)
    Y[1] *= 1.26
    assert estimate(Y, X).angle_deg == pytest.approx([20, -45, 5], abs=1)
    assert estimate(Y, X, antenna_tolerance_db=3).angle_deg == pytest.approx([20, -45, 5], abs=1)


def test_a_phase_that_no_angle_gives_is_no_angle():
    X = np.ones((20, 52))
    found = [estimate(np.array([X, np.exp(1j * step) * X]), X, spacing=WAVELENGTH / 4) for step in (1.6, 2.5)]
    assert found[0].angle_deg == [90] and np.isnan(found[1].angle_deg).all()


def test_a_wide_spacing_gives_the_angle_nearest_to_broadside():
    found = estimate(*frame(spacing=WAVELENGTH), spacing=WAVELENGTH)
    alias = np.degrees(np.arcsin(np.sin(np.radians(-45)) + 1))
    assert found.angle_deg == pytest.approx([20, alias, 5], abs=0.5)


@pytest.mark.parametrize("symbols", [qpsk, qam])
@pytest.mark.parametrize("dead", [0, 1])
@pytest.mark.parametrize("noise_db", [None, 0, 40])
def test_a_dead_antenna_costs_only_the_angles(symbols, dead, noise_db):
    Y, X = frame(symbols=symbols)
    Y[dead] = (
        0 if noise_db is None else noise(np.random.default_rng(1), X.shape, VARIANCE * 10 ** (noise_db / 10))
    )
    found = estimate(Y, X)
    assert found.delay == pytest.approx([path[0] for path in PATHS], abs=2e-9)
    assert np.abs(found.gains[:, 1 - dead]) == pytest.approx([1, 0.4, 0.2], abs=0.01)
    assert np.isnan(found.angle_deg[0])
    assert np.mean(np.abs(Y - X * found.channel)[1 - dead] ** 2) < 1.1 * VARIANCE


def test_a_noisy_antenna_adds_no_paths_and_widens_the_deviations():
    found = []
    for seed in range(40):
        Y, X = frame(seed=seed)
        Y[1] += noise(np.random.default_rng(100 + seed), X.shape, 100 * VARIANCE)
        found.append(estimate(Y, X))
    assert all(len(each.delay) == 3 for each in found)
    errors = [(each.angle_deg - [20, -45, 5]) / each.angle_std_deg for each in found]
    assert 0.8 < np.std(errors) < 1.2
    assert np.std([each.delay[2] for each in found]) < 1e-9  # Equal weights would give 1.7 ns.


@pytest.mark.parametrize(("dead", "has_angles"), [(0, True), (1, False)])
def test_two_of_three_antennas_give_angles_if_they_are_neighbours(dead, has_angles):
    Y, X = frame(antennas=3)
    Y[dead] = 0
    assert estimate(Y, X).angle_deg == pytest.approx(
        [20, -45, 5] if has_angles else [np.nan] * 3, abs=1, nan_ok=True
    )


def test_a_calibration_takes_out_what_differs_between_the_channels(tmp_path):
    Y, X = frame()
    second = 0.6 * np.exp(1j * (2 + 0.02 * np.arange(52))) * np.linspace(0.9, 1.1, 52)
    Calibration(OfdmGrid(), np.ones(52), antennas=[np.ones(52), second]).save(tmp_path / "cal.json")
    Y[1] *= second
    found = estimate(Y, X, calibration=tmp_path / "cal.json")
    assert found.angle_deg == pytest.approx([20, -45, 5], abs=1) and not len(found.scatter)
    assert np.mean(np.abs(Y - X * found.channel) ** 2) < VARIANCE
    with pytest.raises(InputError, match="is for 2 antennas, not for 3"):
        estimate(*frame(antennas=3), calibration=tmp_path / "cal.json")


@pytest.mark.parametrize(
    ("Y", "options", "cause"),
    [
        (np.ones((2, 8, 52)), {"antenna_spacing": 0.025}, "needs center_freq"),
        (
            np.ones((8, 52)),
            {"antenna_spacing": 0.025, "center_freq": 5.9e9},
            "antennas, symbols, subcarriers",
        ),
        (np.ones((5, 8, 52)), {}, "at most 4 antennas"),
        ([np.ones((8, 52)), np.ones((7, 52))], {}, "differ in length"),
        (np.ones((2, 8, 52)), {"method": "paper"}, "for one antenna"),
    ],
)
def test_bad_input_names_its_cause(Y, options, cause):
    with pytest.raises(InputError, match=cause):
        estimate_paths(Y, np.ones((8, 52)), **options)


@pytest.mark.parametrize("angles", [(40, -30), (89, 0)])
def test_tracks_follow_the_angle_where_delay_and_doppler_cannot_tell(angles):
    """Two echoes swap places within their deviations. One at the line's end also jumps to the other end."""

    def record(time, order):
        paths = [(0, 10, 0), (400, order[0], 15), (405, order[1], 15)]
        fixed = {"doppler_hz": 0.0, "power_db": 0.0, "gain": [1, 0], "angle_std_deg": 2.0}
        entries = [
            fixed | {"delay_ns": ns, "angle_deg": angle, "delay_std_ns": std, "doppler_std_hz": 5 * std}
            for ns, angle, std in paths
        ]
        return {"time_s": time, "transmitter": "a", "paths": entries}

    tracker = Tracker()
    tracker.follow(record(0, angles))
    swapped = (angles[1], -89 if angles[0] == 89 else angles[0])
    assert [path["track"] for path in tracker.follow(record(0.1, swapped))["paths"]] == [0, 2, 1]
