"""A sender's response from its own frames."""

import subprocess
import sys
import threading
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from filters import butterworth, chebyshev_with_tilt, distance_db, mismatch, received
from frames import K, by_hand, measure, noise, qpsk, self_calibrated
from gnuradio.multipath import Calibration, OfdmGrid
from gnuradio.multipath.calibration import learner as learners
from gnuradio.multipath.calibration.self_calibration import Declined, calibration_of, learn_response
from gnuradio.multipath.calibration.snapshots import Snapshot
from gnuradio.multipath.fitting.fitter import Symbols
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
    assert error_db < learnt.uncertainty_db + 3 and learnt.uncertainty_db < -28
    assert learnt.method == "self"


@pytest.mark.parametrize("count", [32, 64])
def test_without_a_filter_nothing_is_corrected(count):
    assert np.array_equal(learn_response(snapshots(drive()[:count]), GRID).response, np.ones(52))


def test_too_few_frames_are_declined():
    assert "too few frames" in learn_response(snapshots(drive()[::10], butterworth), GRID).reason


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


def cars(count, frames, response_of, seed=0):
    """Each has a direct path and three echoes that change from frame to frame."""
    rng = np.random.default_rng(seed)
    for number in range(count):
        cfo_hz = rng.uniform(-150e3, 150e3)
        for _ in range(frames):
            echoes = zip(
                rng.uniform(60e-9, 1e-6, 3), rng.uniform(-900, 900, 3), noise(rng, 3, 0.1), strict=True
            )
            H, X = (
                by_hand([(0, 0, 1), *echoes], 54) * response_of(number, cfo_hz)(K / 6.4e-6),
                qpsk(rng, (54, 52)),
            )
            header = {"transmitter": address(number), "fcs_ok": True, "cfo_hz": cfo_hz}
            yield Symbols(header, X * H + noise(rng, H.shape, 1e-3 * np.mean(np.abs(H) ** 2)), X)


RESPONSES = {
    "corners that differ a little": lambda number, _: lambda hz: butterworth(
        hz * (0.94 + 0.02 * (number % 7))
    ),
    "the receiver's filter": lambda _, cfo_hz: lambda hz: butterworth(hz + cfo_hz),
    "one of another make": lambda number, _: mismatch if number == 3 else butterworth,
}


@pytest.mark.parametrize("name", RESPONSES)
@pytest.mark.parametrize("pooled", [48, 3])
def test_each_car_gets_its_own_departure_from_what_all_have_in_common(name, pooled, monkeypatch):
    monkeypatch.setattr(learners, "_POOLED_SENDERS", pooled)
    _, learnt = self_calibrated(list(cars(8, 8, RESPONSES[name])))
    for number in range(8):
        own = learnt[address(number), None]
        error_db = distance_db(own.response, RESPONSES[name](number, own.cfo_hz))
        assert error_db < min(-30, own.uncertainty_db + 3), number


def test_the_receivers_share_follows_the_carrier_of_a_car_that_is_heard_once():
    response_of = RESPONSES["the receiver's filter"]
    common = self_calibrated(list(cars(12, 8, response_of)))[1].common[None]
    for cfo_hz in (-200e3, 200e3):
        stranger = calibration_of(common.expected(cfo_hz), GRID, 0, cfo_hz)
        assert distance_db(butterworth(K / 6.4e-6), response_of(0, cfo_hz)) > -30
        assert distance_db(stranger.response, response_of(0, cfo_hz)) < -36


@pytest.mark.parametrize("seed", range(4))
def test_the_stated_error_holds_where_the_rays_are_too_dense_for_a_sparse_fit(seed):
    """A room: sixty rays within a cell or so, without Doppler, at another place in each frame."""
    rng, frames = np.random.default_rng(seed), []
    for _ in range(60):
        H = GRID.channel(rng.exponential(40e-9, 60), np.zeros(60), noise(rng, 60, 1), 54) * butterworth(
            K / 6.4e-6
        )
        H, X = H / np.sqrt(np.mean(np.abs(H) ** 2)), qpsk(rng, H.shape)
        frames.append(Symbols({}, X * H + noise(rng, H.shape, 3e-3), X))
    learnt = self_calibrated(frames)[1][None, None]
    assert distance_db(learnt.response, butterworth) < learnt.uncertainty_db + 3 < -24


@pytest.mark.parametrize("subcarriers", [[0], [-1, 1], range(-30, 30, 6), [5, -3, 0, 9, 1, 2]], ids=str)
def test_any_grid_gives_a_response_or_a_reason(subcarriers):
    grid, rng = OfdmGrid(subcarriers), np.random.default_rng(0)
    waves = rng.uniform(-1, 1, (16, 3, 3)) * [1e-6, 1e3, 1]
    learner = learners.Learner(grid)
    for each in waves:
        paths = [{"delay_ns": delay * 1e9, "doppler_hz": hz, "gain": [gain, 0]} for delay, hz, gain in each]
        learner.add(record_of(address(1)) | {"paths": paths}, 54)
    (outcome,) = learner.finish().values()
    assert isinstance(outcome, Declined) or np.isfinite(outcome.response).all()


def stand_in(monkeypatch, learn):
    """Learns each sender alone with this function, and guesses nothing."""
    monkeypatch.setattr(learners, "learn_response", lambda snapshots, *_: learn(snapshots))
    monkeypatch.setattr(learners, "learn_together", lambda groups, _: (None, list(map(learn, groups))))
    monkeypatch.setattr(learners, "guess_response", lambda *_: None)


@pytest.fixture
def learns_at_once(monkeypatch):
    """The snapshots of each call that would learn something."""
    calls = []

    def learn(snapshots):
        if len(snapshots) < 16:
            return Declined("too few", len(snapshots))
        calls.append(list(snapshots))
        return Calibration(GRID, np.ones(52), method="self")

    stand_in(monkeypatch, learn)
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
    assert len(learner._collected) <= 50
    outcomes = learner.finish()
    assert len(outcomes) <= 201 and isinstance(outcomes[address(0), None], Calibration)


def test_a_live_receiver_does_not_wait_for_the_learning(monkeypatch):
    started, release = threading.Event(), threading.Event()

    def learn(snapshots):
        started.set()
        assert release.wait(60)
        return Calibration(GRID, np.ones(52), method="self")

    stand_in(monkeypatch, learn)
    learner = learners.BackgroundLearner(GRID)
    for _ in range(100):
        learner.add(record_of(address(1)), 54)
    assert started.wait(60) and not learner.learnt
    release.set()
    for thread in threading.enumerate():
        if thread.name == "self-calibration":
            thread.join(60)
    assert learner.learnt[address(1), None].frames == 64


def test_a_program_may_end_while_it_learns_in_the_background():
    program = """
import time, numpy as np
from gnuradio.multipath import OfdmGrid
from gnuradio.multipath.calibration import learner, pacing
pacing._SHARE, rng, own = 1, np.random.default_rng(0), learner.BackgroundLearner(OfdmGrid())
for index in range(1024):
    paths = [{"delay_ns": 900 * a, "doppler_hz": 900 * b, "gain": [a, b]} for a, b in rng.random((12, 2))]
    own.add({"transmitter": f"02:00:00:00:00:{index % 32:02x}", "paths": paths, "scatter": [],
             "residual_db": -25, "cfo_hz": 0}, 250)
time.sleep(0.1)
"""
    for _ in range(3):
        assert subprocess.run([sys.executable, "-c", program], capture_output=True).stderr == b""
