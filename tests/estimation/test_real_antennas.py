"""Antennas and receive chains that differ: in gain by direction, by a ripple, and by a skew."""

from itertools import islice

import numpy as np
import pytest
from frames import K, noise, qpsk
from gnuradio.multipath import OfdmGrid, phy
from gnuradio.multipath.analysis.summary.antennas import AntennaAccount
from gnuradio.multipath.calibration.cable import learn_calibration
from gnuradio.multipath.calibration.responses import Responses
from gnuradio.multipath.estimation.describe import add_fit
from gnuradio.multipath.estimation.joint import JointEstimator, job_for
from gnuradio.multipath.estimation.settings import FitSettings
from gnuradio.multipath.records import new_record
from gnuradio.multipath.simulation import Antennas, Radios, Rays, ray_frames, scene_frames
from plane_waves import CARRIER, PATHS, ROWS, SPACING, VARIANCE, estimate, frame, received

TWO = Rays([0, 500e-9], [0, -600], [1, 0.35j], angle_deg=[25, -40])
SPLITTER = Rays([0], [0], [1], angle_deg=[0])


def room(rng, rice_db):
    """A direct path, and still rays from all around whose power falls with their delay."""
    spread = rng.uniform(20e-9, 70e-9)
    delays = rng.uniform(0, 6 * spread, 40)
    gains = np.exp(-delays / spread / 2) * noise(rng, 40, 1)
    gains *= 10 ** (-rice_db / 20) / np.linalg.norm(gains)
    angles = np.r_[rng.uniform(-55, 55), np.degrees(np.arcsin(np.sin(rng.uniform(0, 2 * np.pi, 40))))]
    return Rays(np.r_[0, delays], np.zeros(41), np.r_[1, gains], angle_deg=angles)


def ripple(peak_db, period, phase=0.0):
    """On each subcarrier, with the period in subcarriers. Its mean has no phase."""
    factors = np.exp(peak_db / 8.686 * np.exp(1j * (2 * np.pi * K / period + phase)))
    return factors * np.exp(-1j * np.angle(factors.mean()))


def late(samples, skews):
    turns = np.outer(skews, np.fft.fftfreq(samples.shape[1]))
    return np.fft.ifft(np.fft.fft(samples) * np.exp(-2j * np.pi * turns)).astype(np.complex64)


def decoded(snapshots, skews, cfo_hz=0.0, snr_db=28):
    radios = Radios(snr_db, cfo_hz=cfo_hz, antennas=Antennas(len(skews)))
    sent = ray_frames(snapshots, radios, length=300, seed=1)
    return [heard for each in sent for heard in phy.receive(late(each.samples, skews))]


def records_of(frames, calibration=None, **settings):
    estimator, records = JointEstimator(OfdmGrid(), FitSettings(**settings)), []
    for each in frames:
        job = job_for(each.Y, each.X, each.header)
        job = Responses(OfdmGrid(), calibration, antennas=len(each.Y)).apply(job, each.header).job
        known = {"angles_calibrated": True, "bandwidth_hz": 10e6, "center_freq_hz": CARRIER}
        records.append(new_record(each.header) | known)
        add_fit(records[-1], estimator.fit([job])[0], 52 / 64, np.pi)
    return records


def skews_of(record):
    return {skew["antenna"]: skew["delay_ns"] for skew in record.get("skews", ())}


def summary_of(records):
    account = AntennaAccount(SPACING)
    for record in records:
        account.add(record)
    return " ".join(" ".join(account.paragraphs()).split())


def assert_two_paths(record):
    assert [path["delay_ns"] for path in record["paths"]] == pytest.approx([0, 500], abs=3)
    assert [path["angle_deg"] for path in record["paths"]] == pytest.approx([25, -40], abs=0.7)


@pytest.mark.parametrize("chain_db", [-6, 0, 5])
@pytest.mark.parametrize("slope_db", [-4, 4])
@pytest.mark.parametrize("antennas", [2, 3])
def test_gains_that_differ_by_direction_cost_no_angle(chain_db, slope_db, antennas):
    Y, X = frame(antennas=antennas)
    for path in PATHS:
        level = 10 ** ((chain_db + slope_db * np.sin(np.radians(path[3]))) / 20)
        Y[1] += (level - 1) * received([path], X)[1]
    found = estimate(Y, X)
    assert found.angle_deg == pytest.approx([20, -45, 5], abs=1) and np.all(found.angle_std_deg < 4)


def test_a_mismatch_widens_the_deviation_and_the_tolerance_sets_its_limit():
    def angle(level_db, **options):
        Y, X = frame(PATHS[:2])
        Y[1] += (10 ** (level_db / 20) - 1) * received(PATHS[1:2], X)[1]
        found = estimate(Y, X, **options)
        return found.angle_deg[1], found.angle_std_deg[1]

    assert angle(0)[1] < angle(2)[1] / 2 < angle(6)[1] / 4
    assert np.isnan(angle(-14)[0]) and angle(-14, antenna_tolerance_db=6)[0] == pytest.approx(-45, abs=1)


@pytest.mark.parametrize(("gain_db", "ripple_db"), [(0, 0), (-4, 1), (3, 2)])
def test_the_direct_path_in_a_room_has_an_angle_with_an_honest_deviation(gain_db, ripple_db):
    rng, errors, deviations = np.random.default_rng(2), [], []
    for _ in range(60):
        rays, X = room(rng, rng.uniform(4, 15)), qpsk(rng, (ROWS, 52))
        Y = received(list(zip(rays.delay, rays.doppler, rays.gain, rays.angle_deg, strict=True)), X)
        Y *= np.array([ripple(ripple_db, period, rng.uniform(0, 6)) for period in (60, -40)])[:, None]
        Y[1] *= 10 ** (gain_db / 20)
        found = estimate(Y + noise(rng, Y.shape, VARIANCE), X, radio_errors=True)
        direct = np.argmax(np.sum(np.abs(found.gains) ** 2, axis=1))
        errors.append(abs(found.angle_deg[direct] - rays.angle_deg[0]))
        deviations.append(found.angle_std_deg[direct])
    ratios = np.divide(errors, deviations)
    assert np.isfinite(errors).mean() >= 0.95 and np.nanmedian(errors) < 4
    assert np.mean(ratios < 1.96) >= 0.85 and np.nanmedian(ratios) > 0.3


@pytest.mark.parametrize("antenna", [0, 1])
@pytest.mark.parametrize(("peak_db", "period"), [(1, 64), (2, -40), (3, 50)])
def test_one_antennas_ripple_costs_no_echo_and_adds_no_scatter(antenna, peak_db, period):
    rng = np.random.default_rng(3)
    X = qpsk(rng, (ROWS, 52))
    Y = received(PATHS, X)
    Y[antenna] *= ripple(peak_db, period, 1)
    Y += noise(rng, Y.shape, VARIANCE)
    found = estimate(Y, X, radio_errors=True)
    assert found.delay == pytest.approx([path[0] for path in PATHS], abs=3e-9)
    assert found.angle_deg == pytest.approx([20, -45, 5], abs=1.5) and (found.scatter_db or -99) < -40
    assert np.mean(np.abs(Y - X * found.channel) ** 2) < 1.1 * VARIANCE


@pytest.mark.parametrize("skew", [-0.4, -0.1, 0.2, 0.3])
def test_a_fraction_of_a_sample_between_the_chains_splits_no_path(skew):
    (record,) = records_of(decoded([TWO], (0, skew)))
    assert_two_paths(record)


@pytest.mark.parametrize("dead", [0, 1])
def test_an_antenna_that_gives_only_noise_gives_no_path_an_angle(dead):
    Y, X = frame()
    Y[dead] = noise(np.random.default_rng(1), X.shape, VARIANCE)
    assert np.isnan(estimate(Y, X, radio_errors=True).angle_deg).tolist() == [True] * 3


@pytest.mark.parametrize("skews", [(0, 1), (0, -1), (0, 3), (0, -4), (0, 1.5), (0, 0, 1), (0, 2, -1, 0)])
@pytest.mark.parametrize("cfo_hz", [0, 200e3])
def test_a_skew_is_corrected_and_named(skews, cfo_hz):
    records = records_of(decoded([TWO] * 2, skews, cfo_hz))
    assert len(records) == 2
    for record in records:
        assert_two_paths(record)
        assert skews_of(record) == {m: 100 * skew for m, skew in enumerate(skews) if skew}


@pytest.mark.parametrize("settings", [{"paths": 2}, {"coarse_db": -20}])
def test_a_skew_is_found_without_a_whole_fit(settings):
    (record,) = records_of(decoded([TWO], (0, 1)), **settings)
    assert_two_paths(record)
    assert skews_of(record) == {1: 100}


@pytest.mark.parametrize(("on_cable", "on_air"), [(0, 1), (2, 2), (1, 0), (-1, 2)])
def test_a_calibration_may_have_another_skew_and_another_carrier(on_cable, on_air):
    jobs = [job_for(f.Y, f.X, f.header) for f in decoded([SPLITTER] * 6, (0, on_cable), -100e3, 40)]
    calibration, warnings = learn_calibration(jobs, OfdmGrid())
    assert ["holds this skew" in warning for warning in warnings] == [True] * bool(on_cable)
    (record,) = records_of(decoded([TWO], (0, on_air), 100e3), calibration)
    assert_two_paths(record)
    assert skews_of(record).get(1, 0) == 100 * (on_air - on_cable)


@pytest.mark.parametrize("skew", [0, 1, -2])
def test_a_street_shows_its_skew(skew):
    sent = islice(scene_frames("street", Radios(25, antennas=Antennas()), seed=4), 0, 40, 4)
    records = records_of(heard for each in sent for heard in phy.receive(late(each.samples, (0, skew))))
    assert [skews_of(record).get(1, 0) for record in records] == [100 * skew] * 10


@pytest.mark.parametrize("rice_db", [-20, 3, 12])
def test_a_room_without_a_skew_is_not_corrected(rice_db):
    rng = np.random.default_rng(5)
    records = records_of(decoded([room(rng, rice_db) for _ in range(40)], (0, 0)))
    assert len(records) == 40 and not any(map(skews_of, records))


def test_the_summary_names_a_skew_and_gives_only_advice_that_can_help():
    skewed, plain = (records_of(decoded([TWO], (0, skew))) for skew in (-1, 0))
    said = summary_of(skewed * 3)
    assert "Channel 1 is 1 sample (100 ns) early" in said and "3 of 3 frames" in said and "`" not in said
    assert "shift that channel" in summary_of(skewed + plain)
    assert summary_of(skewed + plain * 50) == ""

    without = plain[0] | {"paths": [path | {"angle_deg": None} for path in plain[0]["paths"]]}
    assert "--antenna-spacing" in summary_of([without]) and "tolerance" not in summary_of([without])
    unequal = without | {"paths": [path | {"gains": [[1, 0], [0.2, 0]]} for path in without["paths"]]}
    assert "--antenna-tolerance" in summary_of([unequal])
