"""A step of the receiver's gain inside a frame must cost no frame and add no path."""

import numpy as np
import pytest
from chains import sound
from frames import measure, noise
from gnuradio.multipath import phy
from gnuradio.multipath.analysis.summary.run import Summary
from gnuradio.multipath.kernels import kernels
from gnuradio.multipath.phy.step_check import may_hold_step
from gnuradio.multipath.simulation import Radios, simulate


def stepped(samples, bursts, places, gain_db):
    """Each frame's gain steps at its place, and returns before the next frame."""
    samples = samples.copy()
    for burst, after, place in zip(bursts, [*bursts[1:], None], places, strict=True):
        samples[burst.start + place : after and after.start - 50] *= 10 ** (gain_db / 20)
    return samples


@pytest.mark.parametrize("mcs", range(8))
@pytest.mark.parametrize("gain_db", [-6, -2, -0.5, 1, 3, 6])
def test_a_step_anywhere_is_undone(mcs, gain_db):
    length = 60 * (mcs + 1)
    end = phy.frame_samples(mcs, length)
    # In each training field, in SIGNAL, in a prefix, in mid-symbol, and in the last two symbols.
    places = [90, 215, 290, 360, 803, 845, 1111, end - 110, end - 40]
    radios = Radios(snr_db=33, cfo_hz=30e3)
    samples, bursts = simulate("urban-los", len(places), radios, length=length, mcs=mcs, seed=mcs)
    records, clean = measure(stepped(samples, bursts, places, gain_db)), measure(samples)
    assert len(records) == len(places)
    for record, other, place in zip(records, clean, places, strict=True):
        assert len(record["paths"]) <= max(len(other["paths"]), 4)
        if abs(gain_db) < 1:  # Such a step may be left to the estimator's walk of the level.
            continue
        assert record["residual_db"] < other["residual_db"] + 1
        if 300 < place < end - 80:
            (step,) = record["gain_steps"]
            assert step["gain_db"] == pytest.approx(gain_db, abs=0.2)
            assert step["time_us"] * 10 == pytest.approx(place, abs=20)


@pytest.mark.parametrize("gain_db", [-6, 6])
def test_every_place_in_the_last_symbol_of_64_qam(gain_db):
    places = phy.frame_samples(7, 267) - np.arange(8, 72, 3)
    samples, bursts = simulate("urban-los", len(places), Radios(snr_db=38), length=267, mcs=7, seed=0)
    assert sum(
        frame.X is not None for frame in phy.receive(stepped(samples, bursts, places, gain_db))
    ) == len(places)


@pytest.mark.parametrize("gain_db", [-2.5, 2.5])
def test_64_qam_near_its_threshold(gain_db):
    places = range(500, 2500, 53)
    samples, bursts = simulate("awgn", len(places), Radios(snr_db=20.5), length=1000, mcs=7, seed=0)
    assert all(frame.X is not None for frame in phy.receive(stepped(samples, bursts, places, gain_db)))


@pytest.mark.parametrize(
    ("snr_db", "mcs", "places", "gain_db"),
    [(20, 2, range(500, 2500, 67), -0.8), (30, 7, range(172, 320, 5), 6)],
    ids=["small", "in the long training field"],
)
def test_steps_that_would_cost_no_frame_are_found_too(snr_db, mcs, places, gain_db):
    samples, bursts = simulate("urban-los", len(places), Radios(snr_db=snr_db), length=300, mcs=mcs, seed=0)
    frames = phy.receive(stepped(samples, bursts, places, gain_db))
    assert sum("gain_steps" in frame.header for frame in frames) >= 0.9 * len(places)


def test_two_steps_in_a_frame_reach_the_estimator_and_the_summary(simulated):
    _, samples, bursts = simulated
    records = sound(stepped(stepped(samples, bursts, [1000] * 12, -6), bursts, [2020] * 12, 3))
    gains = [[step["gain_db"] for step in record["gain_steps"]] for record in records]
    np.testing.assert_allclose(gains, [[-6, 3]] * 12, atol=0.15)
    assert max(record["residual_db"] for record in records) < -28
    summary = Summary()
    summary.add(records)
    assert f"{np.min(gains):+.1f} to {np.max(gains):+.1f} dB were undone in 12 of" in summary.text()


@pytest.mark.parametrize(("snr_db", "mcs", "most"), [(6, 2, 3), (14, 4, 0), (24, 6, 1), (35, 7, 0)])
def test_fades_are_no_steps(snr_db, mcs, most):
    samples, _ = simulate("highway-nlos", 100, Radios(snr_db=snr_db), length=1500, mcs=mcs, seed=1)
    assert sum("gain_steps" in frame.header for frame in phy.receive(samples)) <= most


def test_ordinary_frames_seldom_cost_a_search():
    samples, _ = simulate("highway-los", 200, Radios(snr_db=25, clock_ppm=8, cfo_hz=47e3), seed=0)
    results = kernels.decode([(frame.Y, 2, 400, 0.0) for frame in phy.receive(samples)], 0.035)
    assert sum(result[5] for result in results) <= 1


def test_a_step_is_reported_only_with_a_good_fcs(simulated):
    _, samples, bursts = simulated
    samples = stepped(samples, bursts, [1000] * 12, 6)
    samples[bursts[0].start + 2000 : bursts[0].start + 2400] = 0
    headers = [frame.header for frame in phy.receive(samples)]
    assert [("gain_steps" in header, header["fcs_ok"]) for header in headers[:2]] == [
        (False,) * 2,
        (True,) * 2,
    ]


@pytest.mark.parametrize("value", [0, np.nan, np.inf, 1e30])
@pytest.mark.parametrize("rows", [3, 4, 12])
def test_the_kernel_takes_any_values(value, rows):
    Y = phy.encode(bytes(100), 2)[:rows]
    Y[rows - 1 :] = value
    level, steps = kernels.without_gain_steps((Y, 2, 100, 0.0), 0.03, 4)
    assert level.shape == Y.shape
    assert np.isfinite(steps).all()
    with pytest.raises(ValueError, match="lead"):
        kernels.without_gain_steps((Y, 2, 100, 0.0), 0.03, 17)


def test_the_beat_of_a_fast_echo_is_no_step():
    samples = simulate([(0, 0, 0), (0, 1500, -6)], 40, Radios(snr_db=30), length=600, seed=0)[0]
    assert not any("gain_steps" in frame.header for frame in phy.receive(samples))


def test_a_frame_that_has_decoded_is_searched_only_if_it_shows_a_step():
    rng, X = np.random.default_rng(0), phy.encode(bytes(300), 2)
    fade = np.linspace(1, 0.6, len(X))[:, None]
    noisy = noise(rng, X.shape, 0.003) * np.where(np.arange(len(X)) % 20 == 13, 1.7, 1)[:, None]
    assert not may_hold_step(fade * X + noisy, X)
    assert may_hold_step(fade * X * np.where(np.arange(len(X)) < 30, 1, 1.08)[:, None] + noisy, X)
