import numpy as np
import pytest
from gnuradio.multipath.estimation.tracks import Tracker
from scipy.integrate import cumulative_trapezoid
from tracking import CONVOY, follow_scene, follow_street


def record(time, paths, transmitter="a", std=(1.0, 10.0), oscillator=None):
    """paths: absolute (delay_ns, doppler_hz, power_db). The record has a cfo_hz if `oscillator` is given."""
    paths = sorted(paths)
    strongest = max(power for *_, power in paths)
    return {
        "time_s": time,
        "transmitter": transmitter,
        "fcs_ok": True,
        "cfo_hz": None if oscillator is None else oscillator + paths[0][1],
        "paths": [
            {
                "delay_ns": delay - paths[0][0],
                "doppler_hz": doppler - paths[0][1],
                "power_db": power - strongest,
                "gain": [10 ** (power / 20), 0],
                "delay_std_ns": std[0] if index else 0.0,
                "doppler_std_hz": std[1] if index else 0.0,
                "track": None,
            }
            for index, (delay, doppler, power) in enumerate(paths)
        ],
    }


def tracks(tracker, *arguments, **keywords):
    return [path["track"] for path in tracker.follow(record(*arguments, **keywords))["paths"]]


def last_tracks(scenes, **keywords):
    """Returns the tracks in the last of some frames, which come a millisecond apart."""
    tracker = Tracker()
    return [tracks(tracker, 0.001 * n, paths, **keywords) for n, paths in enumerate(scenes)][-1]


def smoothing_gain(delay, doppler, noise, std=None):
    """Returns an echo's RMS errors in delay and Doppler over those of one frame, at ten frames a second.

    `noise` is the true standard deviation, and `std` is the reported one if that differs.
    """
    tracker, truth = Tracker(), np.column_stack([delay, doppler])
    measured = truth + np.random.default_rng(0).normal(size=truth.shape) * noise
    echoes = [
        tracker.follow(record(0.1 * n, [DIRECT, (*echo, -8)], std=std or noise))["paths"][1]
        for n, echo in enumerate(measured)
    ]
    smoothed = [(echo["smoothed_delay_ns"], echo["smoothed_doppler_hz"]) for echo in echoes]
    return np.linalg.norm(smoothed - truth, axis=0) / np.linalg.norm(measured - truth, axis=0)


def on_a_road(doppler):
    """Returns the delays that go with these Doppler shifts at 5.9 GHz, and the shifts."""
    return 2000 - cumulative_trapezoid(doppler, dx=0.1, initial=0) / 5.9, doppler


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


def test_the_strong_echoes_of_the_street_are_followed():
    scores = [follow_street(snr_db=25, seed=seed) for seed in range(4)]
    for score in scores:
        assert score.listed >= 0.75 * score.strong > 0
        assert score.followed >= 0.85 * score.listed
        assert score.hops <= 0.07 * score.listed
        assert score.breaks <= 0.1 * score.listed
    # Few frames of a run have two strong echoes, so the errors are judged over all runs together.
    assert all(
        sum(score.smoothed_error for score in scores) <= 1.5 * sum(score.single_error for score in scores)
    )


def test_the_nearest_pair_yields_to_the_best_assignment():
    strong = [DIRECT, NEAR, FAR]
    before, after = ([*strong, (delay, 0, -20), (delay + 25, 0, -20)] for delay in (800, 820))
    assert last_tracks([before, after], std=(7, 10)) == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(("jump", "track"), [(15, 1), (40, 2)])
def test_an_echo_outside_the_gate_starts_a_track(jump, track):
    assert last_tracks([[DIRECT, NEAR]] * 8 + [[DIRECT, (200 + jump, 300, -8)]], std=(7, 10)) == [0, track]


@pytest.mark.parametrize(("jump", "track"), [(90, 1), (2000, 2)])
def test_an_outlier_in_doppler_keeps_its_track_but_another_echo_does_not_take_it(jump, track):
    assert last_tracks([[DIRECT, NEAR]] * 8 + [[DIRECT, (200, 300 + jump, -8)]]) == [0, track]


def test_frames_too_short_to_measure_doppler_are_tracked():
    assert last_tracks([[DIRECT, NEAR, FAR]] * 2, std=(1, np.inf)) == [0, 1, 2]


def test_a_regular_track_is_preferred_to_a_nearer_one_that_was_seen_once():
    usual = [[DIRECT, (200, 0, -20)]] * 5
    scenes = [*usual, [DIRECT, (200, 0, -20), (215, 0, -20)], *usual, [DIRECT, (210, 0, -20)]]
    assert last_tracks(scenes, std=(7, 10)) == [0, 1]


def test_the_strongest_path_may_be_new():
    assert last_tracks([[NEAR, FAR]] * 3 + [[DIRECT, NEAR, FAR]]) == [2, 0, 1]


@pytest.mark.parametrize("left", [0, 1])
def test_the_frequency_offset_tells_which_of_two_equal_paths_is_left(left):
    both = [DIRECT, (200, 300, 0)]
    assert last_tracks([both] * 3 + [[both[left]]], oscillator=20e3) == [left]


def test_an_unsteady_oscillator_breaks_no_track():
    tracker, offsets = Tracker(), np.random.default_rng(0).normal(0, 2000, 50)
    for n, offset in enumerate(offsets):
        assert tracks(tracker, 0.01 * n, [DIRECT, NEAR, FAR], oscillator=offset) == [0, 1, 2]


def test_an_unsteady_oscillator_does_not_overrule_the_power():
    tracker, offsets = Tracker(), np.random.default_rng(0).normal(0, 2000, 30)
    for n, offset in enumerate(offsets):
        tracks(tracker, 0.001 * n, [DIRECT, (200, 1000, -10)], oscillator=offset)
    assert tracks(tracker, 0.03, [DIRECT], oscillator=offsets[-1] + 1000) == [0]


def test_a_single_path_does_not_favour_the_track_that_is_known_best():
    """With an unknown offset its position says nothing, so its power must decide."""
    tracker = Tracker()
    for n in range(5):
        frame = record(0.001 * n, [DIRECT, (200, 0, -1), (500, 0, -6)])
        frame["paths"][2].update(delay_std_ns=30, doppler_std_hz=500)
        tracker.follow(frame)
    assert tracks(tracker, 0.005, [(500, 0, -6)]) == [2]


def test_a_path_that_was_alone_for_long_keeps_its_track_when_an_echo_comes():
    tracker = Tracker()
    for n in range(300):
        tracks(tracker, 0.1 * n, [DIRECT])
    assert [tracks(tracker, 30 + 0.1 * n, [DIRECT, (200, 0, -8)]) for n in range(4)] == [[0, 1]] * 4


def test_a_weak_first_path_does_not_blur_the_strong_ones():
    tracker, rng = Tracker(), np.random.default_rng(0)
    for n in range(5):
        scene = [(rng.normal(0, 5), 0, -25), (200, 0, 0), (500, 0, 0)]
        assert tracks(tracker, 0.001 * n, scene, std=(8, 10)) == [0, 1, 2]
    # The deviations against the first path would allow this jump, but they are nearly all that path's own.
    assert tracks(tracker, 0.005, [(0, 0, -25), (200, 0, 0), (515, 0, 0)], std=(8, 10)).count(3) == 1


TIME = 0.1 * np.arange(200)
STEADY = np.full(len(TIME), 300.0)
WANDERING = np.cumsum(np.random.default_rng(1).normal(size=(2, len(TIME))), axis=1) * [[8], [25]]


@pytest.mark.parametrize(
    ("motion", "most"),
    [
        pytest.param(on_a_road(STEADY), (0.6, 0.5), id="a distant reflector"),
        pytest.param(
            on_a_road(-500 * np.tanh((TIME - 10) / 4)), (0.6, 0.55), id="a reflector beside the road"
        ),
        pytest.param(on_a_road(-900 * np.tanh((TIME - 10) / 0.4)), (0.55, 0.8), id="a close pass"),
        pytest.param(np.add(on_a_road(WANDERING[1]), [WANDERING[0], 0 * TIME]), (1.15, 0.95), id="a cluster"),
        pytest.param((STEADY, STEADY), (0.6, 0.55), id="an emulator's tap"),
        pytest.param(on_a_road(np.minimum(40 * TIME, 120)), (0.6, 0.55), id="a change of motion"),
    ],
)
def test_each_kind_of_motion_is_smoothed(motion, most):
    assert all(smoothing_gain(*motion, noise=(3, 20)) < most)


def test_deviations_that_are_too_wide_for_the_street_are_scaled_down():
    assert all(smoothing_gain(*on_a_road(WANDERING[1] * 2), noise=(8, 40), std=(25, 500)) < (0.55, 1.35))


def test_deviations_that_are_wide_and_true_are_believed():
    assert all(smoothing_gain(*on_a_road(STEADY), noise=(25, 500)) < (0.9, 0.55))


def test_deviations_are_believed_again_soon_after_a_quiet_spell():
    tracker, rng = Tracker(), np.random.default_rng(0)
    echoes = [(200, rng.normal(0, 500) * (n >= 1000), -8) for n in range(1100)]
    seen = [tracks(tracker, 0.001 * n, [DIRECT, echo], std=(1, 500))[1] for n, echo in enumerate(echoes)]
    assert len(set(seen[-50:])) == 1


def test_wild_frames_do_not_widen_the_gate():
    scenes = [[DIRECT, (200 + 45 * (-1) ** n * (n > 0), 0, -20)] for n in range(100)]
    assert last_tracks([*scenes, [DIRECT, (290, 0, -20)]], std=(20, 10)) == [0, 2]


def test_power_is_averaged_and_follows_a_change():
    tracker, powers = Tracker(), []
    for n, power in enumerate([-10, -14] + [-12] * 20 + [-6] * 10):
        powers.append(
            tracker.follow(record(0.001 * n, [DIRECT, (200, 0, power)]))["paths"][1]["smoothed_power_db"]
        )
    assert [powers[n] for n in (0, 1, 22, -1)] == pytest.approx([-10, -12, -10.5, -6.3], abs=0.1)


def test_time_that_runs_backwards_ends_the_tracks():
    tracker = Tracker()
    tracks(tracker, 0.5, [DIRECT, NEAR])
    assert sorted(tracker.follow(record(0.4, [DIRECT, NEAR]))["tracks_ended"]) == [0, 1]


def test_the_tracks_unseen_for_longest_end_when_there_are_too_many():
    tracker = Tracker()
    frames = [tracker.follow(record(0.001 * n, [DIRECT, (100 + 50 * n, 0, -30)])) for n in range(51)]
    assert [track for frame in frames for track in frame["tracks_ended"]] == [1, 2, 3]


@pytest.mark.parametrize("period", [0, 0.1, 3000])
@pytest.mark.parametrize("std", [(0, 0), (1, 10), (np.inf, np.inf)])
def test_smoothed_values_stay_finite_and_tracks_distinct(period, std):
    tracker, rng = Tracker(max_age=3600), np.random.default_rng(0)
    for n in range(50):
        scene = np.add([DIRECT, NEAR, FAR], rng.normal(size=(3, 3)) * (1, 50, 1))
        paths = tracker.follow(record(period * n, scene.tolist(), std=std))["paths"]
        assert np.isfinite([(path["smoothed_delay_ns"], path["smoothed_doppler_hz"]) for path in paths]).all()
        assert len({path["track"] for path in paths}) == 3


def test_a_frame_may_be_repeated_after_a_motion_model_was_ruled_out():
    tracker = Tracker()
    for time in np.repeat(0.1 * np.arange(10), 2):
        scene = [DIRECT, (200, 0, 0), (400, 0, 0), (2000 - 1000 * time, 5900, -8)]
        assert tracks(tracker, time, scene, std=(0.1, 1)) == [0, 1, 2, 3]


def test_a_filter_starts_again_at_a_measurement_that_no_model_explains():
    tracker = Tracker()
    for doppler in (300, 300, 300, 306):
        scene = [DIRECT, (200, doppler, -20), *((delay, 0, 0) for delay in (400, 600, 800))]
        echo = tracker.follow(record(0, scene, std=(0.01, 0.1)))["paths"][1]
    assert (echo["track"], echo["smoothed_doppler_hz"]) == pytest.approx((1, 306), abs=0.1)


def test_an_impossible_frequency_offset_is_refused_and_an_unknown_one_is_not():
    assert tracks(Tracker(), 0, [DIRECT], oscillator=np.nan) == [0]
    with pytest.raises(ValueError, match="cfo_hz"):
        tracks(Tracker(), 0, [DIRECT], oscillator=1e300)
