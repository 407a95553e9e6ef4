"""A sender's response from its own frames."""

import threading
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from filters import butterworth, chebyshev_with_tilt, distance_db, mismatch, received
from frames import measure
from gnuradio.multipath import Calibration, OfdmGrid
from gnuradio.multipath.calibration.self_calibration import Declined, Snapshot, learn_response
from gnuradio.multipath.estimation import learner as learners
from gnuradio.multipath.simulation import Radios, Rays, Scene, ray_frames, scene_frames
from hypothesis import given, settings
from hypothesis import strategies as st

GRID = OfdmGrid()


@cache
def drive():
    """One vehicle's noiseless frames in the street."""
    scene = Scene.load("street")
    vehicle = replace(scene.vehicles[0], frames_per_second=16)
    return [frame.samples for frame in scene_frames(replace(scene, vehicles=(vehicle,)), Radios(), seed=0)]


def snapshots(frames, response=None, snr_db=25):
    records = measure(received(np.concatenate(frames), response, snr_db=snr_db))
    return [Snapshot.of(record, 54, GRID) for record in records]


def room(echo_ns, echo, mover):
    """A direct path and an echo that never change, and a person who walks about."""
    rng = np.random.default_rng(0)
    rays = [
        Rays(
            np.array([0, echo_ns, rng.uniform(50, 400)]) * 1e-9,
            np.array([0, 0, rng.uniform(-60, 60)]),
            np.array([1, 1j * echo, mover * np.exp(2j * np.pi * rng.random())]),
        )
        for _ in range(40)
    ]
    return [frame.samples for frame in ray_frames(rays, length=300, seed=0)]


@pytest.mark.parametrize("response", [butterworth, chebyshev_with_tilt, mismatch])
def test_a_filter_is_learnt_about_as_well_as_it_says(response):
    learnt = learn_response(snapshots(drive(), response), GRID)
    error_db = distance_db(learnt.response, response)
    assert distance_db(np.ones(52), response) > -20 and error_db < -30
    assert error_db < learnt.uncertainty_db + 6 and learnt.uncertainty_db < -28
    assert learnt.method == "self"


@pytest.mark.parametrize("count", [32, 64])
def test_without_a_filter_nothing_is_corrected(count):
    assert np.array_equal(learn_response(snapshots(drive()[:count]), GRID).response, np.ones(52))


def test_too_few_frames_are_declined():
    assert "too few frames" in learn_response(snapshots(drive()[::5], butterworth), GRID).reason


@pytest.mark.parametrize(("mover", "snr_db"), [(0, 25), (0, 4), (0.08, 25)])
def test_a_channel_that_hardly_changes_is_declined(mover, snr_db):
    assert "does not change" in learn_response(snapshots(room(160, 0.12, mover), None, snr_db), GRID).reason


@pytest.mark.parametrize(("echo_ns", "echo"), [(70, 0.4), (130, 0.12), (250, 0.2), (200, 0.08)])
def test_a_still_echo_does_not_become_a_filter_when_something_else_moves(echo_ns, echo):
    assert distance_db(learn_response(snapshots(room(echo_ns, echo, 0.3)), GRID).response, None) < -45


def test_a_still_echo_is_left_out_of_a_true_filter():
    learnt = learn_response(snapshots(room(330, 0.2, 0.3), butterworth), GRID)
    assert distance_db(learnt.response, butterworth) < -40


@pytest.mark.parametrize("first", [0, 4, 8, 12, None])
def test_frames_that_disagree_are_declined(first):
    frames = drive() if first is None else room(0, 0, 0.3)[first : first + 24]
    tilts = [lambda hz, db=db: 10 ** (db * (hz / 4e6) ** 2 / 20) for db in (-6, 4)]
    half = len(frames) // 2
    mixed = snapshots(frames[:half], tilts[0]) + snapshots(frames[half:], tilts[1])
    assert "disagree" in learn_response(mixed, GRID).reason


@given(
    st.integers(0, 9999), st.sampled_from([1e-8, 3e-6]), st.sampled_from([0, 3e3, 6e4]), st.integers(1, 300)
)
@settings(max_examples=15)
def test_any_channels_give_a_response_or_a_reason(seed, delay, doppler, symbols):
    rng = np.random.default_rng(seed)
    waves = rng.uniform(-1, 1, (16, 3, 3)) * [delay, doppler, 1]
    outcome = learn_response([Snapshot(each.astype(np.complex64), symbols, 0, 0) for each in waves], GRID)
    assert isinstance(outcome, Declined) or np.isfinite(outcome.response).all()


def record_of(transmitter, cfo_hz=0.0):
    path = {"delay_ns": 0, "doppler_hz": 0, "gain": [1, 0]}
    return {
        "transmitter": transmitter,
        "fcs_ok": True,
        "paths": [path],
        "scatter": [],
        "residual_db": -25,
        "cfo_hz": cfo_hz,
    }


def address(number):
    return f"02:00:00:00:{number >> 8:02x}:{number & 255:02x}"


@pytest.fixture
def learns_at_once(monkeypatch):
    """The snapshots of each call that would learn something."""
    calls = []

    def learn(snapshots, grid):
        if len(snapshots) < 16:
            return Declined("too few", len(snapshots))
        calls.append(list(snapshots))
        return Calibration(grid, np.ones(52), method="self")

    monkeypatch.setattr(learners, "learn_response", learn)
    return calls


def test_a_long_drive_keeps_few_frames_spread_over_all_of_it(learns_at_once):
    learner = learners.Learner(GRID)
    for number in range(5000):
        learner.add(record_of(address(1), number), 54)
    assert learner.finish()[address(1), None].frames == 5000
    kept = [snapshot.cfo_hz for snapshot in learns_at_once[0]]
    assert 48 <= len(kept) <= 96 and kept[-1] > 4900 and len(set(np.diff(kept))) == 1


@pytest.mark.parametrize("kind", [learners.Learner, learners.RunningLearner])
def test_thousands_of_addresses_take_bounded_memory_and_push_out_nothing_learnt(
    kind, learns_at_once, monkeypatch
):
    monkeypatch.setattr(learners, "MOST_COLLECTING", 50)
    monkeypatch.setattr(learners, "MOST_OUTCOMES", 200)
    learner = kind(GRID)
    for number in [0] * 20 + list(range(1, 3000)):
        learner.add(record_of(address(number)), 54)
    learner.add(record_of(None), 54)
    assert len(learner._collected) == 50
    outcomes = learner.finish()
    assert len(outcomes) <= 201 and isinstance(outcomes[address(0), None], Calibration)


def test_a_live_receiver_does_not_wait_for_the_learning(monkeypatch):
    started, release = threading.Event(), threading.Event()

    def learn(snapshots, grid):
        started.set()
        assert release.wait(60)
        return Calibration(grid, np.ones(52), method="self")

    monkeypatch.setattr(learners, "learn_response", learn)
    learner = learners.BackgroundLearner(GRID)
    for _ in range(100):
        learner.add(record_of(address(1)), 54)
    assert started.wait(60) and not learner.learnt
    release.set()
    for thread in threading.enumerate():
        if thread.name == "self-calibration":
            thread.join(60)
    assert learner.learnt[address(1), None].frames == 64
