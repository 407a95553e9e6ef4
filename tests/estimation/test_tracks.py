import numpy as np
import pytest
from gnuradio.multipath.estimation.tracks import Tracker
from tracking import CONVOY, follow_scene


def record(time, paths, transmitter="a"):
    """paths: absolute (delay_ns, doppler_hz, power_db)."""
    paths = sorted(paths)
    strongest = max(power for *_, power in paths)
    return {
        "time_s": time,
        "transmitter": transmitter,
        "fcs_ok": True,
        "paths": [
            {
                "delay_ns": delay - paths[0][0],
                "doppler_hz": doppler - paths[0][1],
                "power_db": power - strongest,
                "gain": [10 ** (power / 20), 0],
                "delay_std_ns": 1.0 * bool(index),
                "doppler_std_hz": 10.0 * bool(index),
                "track": None,
            }
            for index, (delay, doppler, power) in enumerate(paths)
        ],
    }


def tracks(tracker, *arguments):
    return [path["track"] for path in tracker.follow(record(*arguments))["paths"]]


DIRECT, NEAR, FAR = (0, 0, 0), (200, 300, -8), (500, -400, -15)


def test_tracks_survive_the_loss_and_return_of_the_first_path():
    tracker = Tracker()
    scenes = [[DIRECT, NEAR, FAR]] * 3 + [[NEAR, FAR]] * 2 + [[FAR], [DIRECT, NEAR, FAR]]
    assert [tracks(tracker, 0.01 * n, paths) for n, paths in enumerate(scenes)] == [[0, 1, 2]] * 3 + [
        [1, 2]
    ] * 2 + [[2], [0, 1, 2]]


def test_smoothed_values_are_relative_to_the_frames_own_first_path():
    tracker = Tracker()
    for n in range(5):
        followed = tracker.follow(record(0.001 * n, [DIRECT, NEAR, FAR][n > 2 :]))
    smoothed = [
        [path[f"smoothed_{name}"] for name in ("delay_ns", "doppler_hz", "power_db")]
        for path in followed["paths"]
    ]
    np.testing.assert_allclose(smoothed, [[0, 0, 0], [300, -700, -7]], atol=0.5)


def test_births_and_deaths():
    tracker = Tracker(max_age=0.25)
    seen = [tracker.follow(record(0.1 * n, [DIRECT, NEAR] if n < 2 else [DIRECT, FAR])) for n in range(6)]
    assert [(each["paths"][1]["track"], each["paths"][1]["track_age"]) for each in seen] == [
        (1, 1),
        (1, 2),
        (2, 1),
        (2, 2),
        (2, 3),
        (2, 4),
    ]
    assert [each["tracks_ended"] for each in seen] == [[], [], [], [], [1], []]


def test_transmitters_never_mix_and_silent_ones_are_forgotten():
    tracker = Tracker()
    assert [tracks(tracker, 0.0, [DIRECT, NEAR], name) for name in ("a", "b", "a", None)] == [
        [0, 1],
        [2, 3],
        [0, 1],
        [None, None],
    ]
    for n in range(3000):
        tracker.follow(record(0.01 * n, [DIRECT], str(n)))
    assert len(tracker) <= 102
    assert min(tracks(tracker, 30.0, [DIRECT, NEAR], "a")) > 3000


def test_a_constant_delay_with_doppler_is_not_biased():
    tracker = Tracker()
    for n in range(40):
        echo = tracker.follow(record(0.1 * n, [DIRECT, NEAR]))["paths"][1]
    assert (echo["track"], echo["smoothed_delay_ns"], echo["smoothed_doppler_hz"]) == pytest.approx(
        (1, 200, 300), abs=1
    )


def test_two_vehicles_with_crossing_reflectors():
    score = follow_scene(CONVOY, snr_db=20, seed=0)
    assert score.kept >= 0.95
    assert score.smoothed_error <= 0.5 * score.single_error
