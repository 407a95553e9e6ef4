"""The whole channel, and only the echoes that are there, on channels of many rays."""

from dataclasses import replace

import numpy as np
import pytest
from chains import has_paths, values
from filters import butterworth
from frames import by_hand, measure, noise, qpsk
from gnuradio.multipath import OfdmGrid, estimate_paths, phy
from gnuradio.multipath.benchmark.street_score import score
from gnuradio.multipath.estimation.joint import Job, JointEstimator, job_for
from gnuradio.multipath.estimation.settings import FitSettings
from gnuradio.multipath.simulation import Radios, Rays, Scene, align, ray_frames, scene_frames, simulate
from street_score import score_through_filter


def street(length, snr_db, every=1, **errors):
    scene = Scene.load("street")
    vehicles = tuple(replace(each, length=length, frames_per_second=10 / every) for each in scene.vehicles)
    return scene_frames(replace(scene, vehicles=vehicles), Radios(snr_db, **errors), seed=length)


@pytest.mark.parametrize(("length", "every"), [(220, 1), (1500, 2)])
def test_the_street_is_fitted_whole(length, every):
    found = score(street(length, 25, every))
    assert np.median(found.errors_db) < -35 and np.percentile(found.errors_db, 90) < -30
    assert found.invented <= 0.02 * found.listed
    assert found.found >= 0.95 * found.distinct > 10


@pytest.mark.parametrize(
    ("length", "every", "errors", "settings"),
    [(300, 1, {}, {}), (1500, 2, {}, {}), (300, 1, {"linewidth_hz": 5}, {}), (300, 1, {}, {"paths": 3})],
    ids=str,
)
def test_the_deviations_are_neither_narrow_nor_wide(length, every, errors, settings):
    hold, median = score(street(length, 25, every, **errors), **settings).honesty()
    assert min(hold) >= 0.9 and min(median) >= 0.4, (hold, median)


def test_no_more_is_invented_at_a_low_snr():
    found = score(street(300, 15))
    assert found.invented <= 0.02 * found.listed and found.listed > 200


@pytest.mark.parametrize("rename", [0, 8, 1])
def test_self_calibration_undoes_a_filter_however_briefly_a_car_keeps_its_address(rename):
    found, _ = score_through_filter(street(300, None), butterworth, True, rename)
    assert np.median(found.errors_db) < -28
    assert found.invented <= 0.03 * found.listed and found.found >= 0.9 * found.distinct


def clusters(seed, count=30):
    """A direct path, a lone echo at 600 ns, and a cluster of weak rays after each."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        delay = np.r_[0, 600, rng.uniform(20, 400, 40), rng.uniform(650, 900, 20)] * 1e-9
        doppler = np.r_[0, 500, rng.uniform(-600, 600, 60)]
        size = np.r_[1, 0.3, np.full(60, 0.012)]
        yield Rays(delay, doppler, size * np.exp(2j * np.pi * rng.random(62)))


@pytest.mark.parametrize("snr_db", [15, 25])
def test_deviations_allow_for_the_rays_around_an_echo(snr_db):
    held = []
    for frame in ray_frames(clusters(0), Radios(snr_db), length=300, seed=0):
        (record,) = measure(frame.samples)
        echo = min(record["paths"], key=lambda path: abs(path["delay_ns"] - 600))
        assert echo["delay_std_ns"] < 30
        held.append(abs(echo["delay_ns"] - 600) < 1.96 * echo["delay_std_ns"])
    assert np.mean(held) >= 0.9


def test_a_cluster_is_mostly_scatter_and_its_paths_stand_apart():
    records = [measure(frame.samples)[0] for frame in ray_frames(clusters(1), Radios(25), length=300, seed=0)]
    assert np.mean([len(record["paths"]) for record in records]) < 4
    assert np.mean([len(record["scatter"]) for record in records]) > 5
    for record in records:
        cells = values(record)[:, 0] / 120 + 1j * values(record)[:, 1] / 2315
        assert np.all(np.abs(cells - cells[:, None]) + np.eye(len(cells)) > 0.3)


def test_a_record_holds_the_whole_fit():
    frame = next(street(300, 25))
    (record,) = measure(frame.samples, max_paths=2)
    whole = record["paths"] + record["scatter"]
    power = np.array([abs(complex(*each["gain"])) ** 2 for each in whole])
    assert len(record["paths"]) == 2 and align(record, frame.truth).error_db < -35
    assert record["scatter_db"] == pytest.approx(
        10 * np.log10(power[2:].sum() / power.sum()), rel=5e-4
    )  # four digits
    assert record["residual_db"] == pytest.approx(-record["snr_db"] - 0.9, abs=0.2)
    for name, spread in (("delay_ns", "delay_spread_ns"), ("doppler_hz", "doppler_spread_hz")):
        place = np.array([each[name] for each in whole])
        assert record[spread] == pytest.approx(np.sqrt(np.cov(place, aweights=power, ddof=0)), rel=5e-5)


def test_estimate_paths_gives_scatter_that_completes_the_channel():
    rng, rays = np.random.default_rng(0), next(clusters(2))
    X, H = qpsk(rng, (100, 52)), OfdmGrid().channel(rays.delay, rays.doppler, rays.gain, 100)
    Y = X * H + noise(rng, X.shape, 1e-3)
    found = estimate_paths(Y, X, delay_range=(-200e-9, 1200e-9), doppler_range=(-1000, 1000))
    parts = (
        np.r_[getattr(found, name), getattr(found.scatter, name)] for name in ("delay", "doppler", "gain")
    )
    np.testing.assert_allclose(OfdmGrid().channel(*parts, 100), found.channel, atol=1e-4)
    assert np.mean(np.abs(found.channel - H) ** 2) < 3e-5
    assert -30 < found.scatter_db < -15

    exact = estimate_paths(Y, X, 2, delay_range=(-200e-9, 1200e-9))
    assert (len(exact.delay), len(exact.scatter), exact.scatter_db) == (2, 0, None)
    np.testing.assert_allclose(
        OfdmGrid().channel(exact.delay, exact.doppler, exact.gain, 100), exact.channel, atol=1e-4
    )


def test_fading_taps_are_fitted_down_to_the_noise_with_paths_only_at_their_delays():
    records = measure(simulate("highway-nlos", 10, Radios(snr_db=25), length=1500, fading=True, seed=0)[0])
    assert np.median([record["residual_db"] for record in records]) < -24.5
    delays = np.concatenate([values(record)[:, 0] for record in records])
    assert np.abs(delays[:, None] - [0, 200, 433, 700]).min(axis=1).max() < 20
    # Noise alone would give under 2 Hz, but each tap is spread over hundreds.
    assert np.median([path["doppler_std_hz"] for record in records for path in record["paths"][1:]]) > 10


@pytest.mark.parametrize("length", [400, 1500])
def test_diffuse_scatter_is_no_crowd_of_confident_paths(length):
    rng = np.random.default_rng(0)
    scatter = [(rng.uniform(30, 1200), rng.uniform(-1500, 1500), -32) for _ in range(100)]
    taps = [(0, 0, 0), (300, 500, -6), *scatter]
    records = measure(simulate(taps, 30, Radios(snr_db=25), length=length, seed=0)[0])
    assert np.median([record["residual_db"] for record in records]) < -24.5
    assert np.median([record["scatter_db"] for record in records]) == pytest.approx(-13.2, abs=3)
    echoes = [path for record in records for path in record["paths"][1:]]
    assert all(path["delay_std_ns"] > 5 for path in echoes if abs(path["delay_ns"] - 300) > 50)


def test_echoes_at_one_delay_are_told_apart_by_doppler():
    taps = [(0, 0, 0), (520, -900, -7), (520, 100, -9), (520, 1100, -8)]
    for record in measure(simulate(taps, 4, Radios(snr_db=30), length=1500, seed=0)[0]):
        record["paths"][1:] = sorted(record["paths"][1:], key=lambda path: path["doppler_hz"])
        assert has_paths(record, taps, hz=10)


def test_more_freedom_never_fits_worse():
    radios = Radios(snr_db=30, filter_taps=(-0.08, 0.25, 1, 0.4j, -0.15, 0.05j, 0.02))
    samples = simulate("awgn", 6, radios, seed=0)[0]
    one, two, free = ([record["residual_db"] for record in measure(samples, paths=n)] for n in (1, 2, None))
    assert np.all(np.array(free) < two) and np.all(np.array(two) < one)
    assert max(free) < -30


@pytest.mark.parametrize("antennas", [2, 4])
def test_antennas_share_each_components_place_and_have_their_own_gains(antennas):
    rng, places = np.random.default_rng(0), [(0, 0), (60e-9, 400), (500e-9, -700)]
    gains = np.array([[1], [0.4], [0.1]]) * np.exp(2j * np.pi * rng.random((3, antennas)))
    X = qpsk(rng, (80, 52))
    H = np.array(
        [by_hand([(*place, g) for place, g in zip(places, each, strict=True)], 80) for each in gains.T]
    )
    estimator = JointEstimator(OfdmGrid(), FitSettings(false_alarm=0.1))
    (fit,) = estimator.fit([Job(X * H + noise(rng, H.shape, 1e-3), X)])
    np.testing.assert_allclose([path["gains"] for path in fit.paths], gains, atol=0.02)
    np.testing.assert_allclose(fit.channel, H, atol=0.02)

    alarms = [bool(fit.paths) for fit in estimator.fit([Job(noise(rng, H.shape, 1), X) for _ in range(400)])]
    assert 0.05 < np.mean(alarms) < 0.14


def test_a_street_takes_few_steps():
    """The count does not depend on the machine. Without the short cuts for dense channels it is 29."""
    estimator, scene = JointEstimator(OfdmGrid(), FitSettings()), Scene.load("street")
    snapshots = [scene.rays(scene.vehicles[1], time) for time in np.linspace(0, 4, 40)]
    for sent in ray_frames(snapshots, Radios(25), length=300, seed=0):
        estimator.fit([job_for(frame.Y, frame.X, frame.header) for frame in phy.receive(sent.samples)])
    assert estimator._kernel.evaluations / 40 < 25
