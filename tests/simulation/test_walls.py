"""Scenes with walls, against values worked out by hand."""

import json
from dataclasses import replace

import numpy as np
import pytest
from commands import gr_multipath, lines_of
from gnuradio.multipath import InputError, phy
from gnuradio.multipath.simulation import Scene, scene_frames

LIGHT = 299_792_458
WAVELENGTH = LIGHT / 5.9e9


def wall(name, *corners, **keys):
    return {"name": name, "corners_m": corners, "loss_db": 0, "scattering": 0} | keys


@pytest.fixture
def scene_of(tmp_path):
    """Makes a scene whose receiver is at the origin, and whose sender is 80 m east unless it is told."""

    def make(*walls, position=(80, 0), velocity=(0, 0), **keys):
        vehicles = [{"position_m": position, "velocity_mps": velocity}]
        content = {"format": 2, "duration_s": 1, "vehicles": vehicles, "walls": walls} | keys
        (tmp_path / "scene.json").write_text(json.dumps(content))
        return Scene.load(tmp_path / "scene.json")

    return make


def rays_of(scene, time=0.0):
    return scene.rays(scene.vehicles[0], time)


def test_one_bounce(scene_of):
    # The image is at (80, 60), which is 100 m away, and it moves at (10, -5) m/s.
    rays = rays_of(scene_of(wall("w", (0, 30), (80, 30), loss_db=6), velocity=(10, 5)))
    assert rays.labels == ("direct", "w")
    assert rays.delay * LIGHT == pytest.approx([0, 20])
    assert rays.doppler * WAVELENGTH == pytest.approx([-10, -(0.8 * 10 - 0.6 * 5)])
    expected = -0.8 * 10 ** (-6 / 20) * np.exp(-2j * np.pi * 20 / WAVELENGTH)
    assert rays.gain[1] / rays.gain[0] == pytest.approx(expected)


def test_height_adds_to_the_length(scene_of):
    rays = rays_of(scene_of(wall("w", (0, 30), (80, 30)), position=(80, 0, 18)))
    assert rays.delay[1] * LIGHT == pytest.approx(np.hypot(100, 18) - 82)


@pytest.mark.parametrize("bounces", [0, 1, 2, 3])
def test_a_canyon_has_two_images_for_each_number_of_bounces(scene_of, bounces):
    canyon = wall("n", (-50, 10), (150, 10), loss_db=3), wall("s", (-50, -20), (150, -20), loss_db=5)
    rays = rays_of(scene_of(*canyon, bounces=bounces))
    # Each entry gives the image's distance from the road, and the loss.
    images = [("direct", 0, 0), ("n", 20, 3), ("s", 40, 5), ("n > s", 60, 8), ("s > n", 60, 8)]
    images += [("n > s > n", 80, 11), ("s > n > s", 100, 13)]
    labels, offsets, losses = zip(*images[: 1 + 2 * bounces], strict=True)
    lengths = np.hypot(80, offsets)
    assert rays.labels == labels
    assert rays.delay * LIGHT == pytest.approx(lengths - 80)
    assert np.abs(rays.gain / rays.gain[0]) == pytest.approx(80 / lengths * 10 ** (-np.array(losses) / 20))


@pytest.mark.parametrize(
    ("walls", "labels"),
    [
        ([wall("w", (0, 30), (39, 30))], ("direct",)),  # The bounce would be at x = 40.
        ([wall("w", (0, 30), (40, 30), (80, 30))], ("direct", "w 1")),
        ([wall("w", (0, 30), (80, 30)), wall("screen", (40, -5), (40, 5))], ("w",)),
        ([wall("w", (0, 30), (80, 30)), wall("screen", (20, 10), (20, 20))], ("direct",)),
        ([wall("w", (0, 30), (80, 30)), wall("screen", (60, 10), (60, 20))], ("direct",)),
        ([wall("box", (-5, -5), (5, -5), (5, 5), (-5, 5), (-5, -5), scattering=0.5)], ()),
    ],
)
def test_walls_end_and_block(scene_of, walls, labels):
    assert rays_of(scene_of(*walls)).labels == labels


def test_a_screen_blocks_the_leg_between_two_bounces(scene_of):
    # The route "n > s" runs from (66.7, 10) to (26.7, -20), through (33.3, -15).
    canyon = wall("n", (-50, 10), (150, 10)), wall("s", (-50, -20), (150, -20))
    labels = rays_of(scene_of(*canyon, wall("screen", (33.3, -15.5), (33.3, -14.5)), bounces=2)).labels
    assert labels == ("direct", "n", "s", "s > n")


def test_a_row_of_reflectors_runs_behind_a_wall(scene_of):
    row = {"name": "post", "position_m": [40, -30], "count": 3, "step_m": [0, -10]}
    rays = rays_of(scene_of(wall("w", (0, -45), (80, -45)), reflectors=[row], bounces=0))
    assert rays.labels == ("direct", "post 1", "post 2")
    assert rays.delay * LIGHT == pytest.approx([0, 20, 80 * 2**0.5 - 80])


def test_the_power_of_one_strip(scene_of):
    # Both legs are 50 m long, and both cosines are 0.6.
    strip = wall("w", (39.99, 30), (40.01, 30), loss_db=10, scattering=0.6)
    rays = rays_of(scene_of(strip))
    assert rays.diffuse.tolist() == [False, False, True]
    diffuse = 0.1 * 0.36 * 0.02 * 0.6**2 / (2 * 50 * 50 * 100)
    assert rays.power[1:] / rays.power[0] / 80**2 == pytest.approx([0.1 * 0.64 / 100**2, diffuse], rel=1e-3)


def test_the_diffuse_power_of_a_long_wall(scene_of):
    # With both ends h from the wall, the strips add up to the integral of h^2 / (4 r^5), or 1 / (3 h^2).
    scene = scene_of(wall("w", (-500, 30), (500, 30), scattering=1), position=(1, 0), scatter_spacing_m=0.5)
    rays = rays_of(scene)
    assert rays.power[rays.diffuse].sum() / rays.power[0] == pytest.approx(1 / (3 * 30**2), rel=0.01)


@pytest.mark.parametrize(("vehicle", "time"), [(0, 0.5), (1, 2.0)])
def test_doppler_is_the_rate_of_each_rays_phase_and_delay(vehicle, time):
    scene, step = Scene.load("street"), 1e-5
    before, after = (scene.rays(scene.vehicles[vehicle], time + offset) for offset in (0, step))
    assert before.labels == after.labels and before.diffuse.sum() > 100
    np.testing.assert_allclose(
        np.angle(after.gain / before.gain) / (2 * np.pi * step), before.doppler, atol=0.05
    )
    relative = before.doppler - before.doppler[before.delay.argmin()]
    np.testing.assert_allclose((before.delay - after.delay) / step * 5.9e9, relative, atol=0.05)


def test_the_street_is_as_the_manual_says():
    frames = list(scene_frames("street", seed=0))
    truths = [frame.truth for frame in frames]
    assert len(frames) == 80
    assert min(len(frame.rays) for frame in frames) > 150
    assert 8 <= sum("direct" not in frame.rays.labels for frame in frames) <= 20
    assert sum(frame.rays.power[frame.rays.delay > 1.6e-6].sum() > 10**-2.5 for frame in frames) >= 10
    assert 110 < np.median([truth["delay_spread_ns"] for truth in truths]) < 190
    assert 100 < np.median([truth["doppler_spread_hz"] for truth in truths]) < 170
    assert -23 < np.median([truth["scatter_db"] for truth in truths]) < -17
    for samples, _, truth in frames[:2]:
        (received,) = phy.receive(samples)
        assert received.header["start_sample"] == pytest.approx(truth["start_sample"], abs=2)
        assert bytes(received.header["psdu"]) == truth["psdu"]


def test_both_formats_give_a_scene_without_walls_the_same_truth():
    sparse = replace(Scene.load("highway"), duration=0.1)
    one, two = (next(scene_frames(scene, seed=0)).truth for scene in (sparse, replace(sparse, format=2)))
    for name in ("delay_ns", "doppler_hz", "power_db"):
        assert [path[name] for path in one["paths"]] == pytest.approx([path[name] for path in two["paths"]])


def test_a_file_comes_before_a_built_in_scene(scene_of, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "highway").mkdir()
    scene_of()
    (tmp_path / "scene.json").rename(tmp_path / "street")
    assert (Scene.load("street").duration, Scene.load("highway").duration) == (1, 4)
    with pytest.raises(InputError, match="built-in scenes are highway, street, square"):
        Scene.load("stret")


@pytest.mark.parametrize(
    ("walls", "keys", "cause"),
    [
        ([], {"format": 1}, "key 'walls' needs \"format\": 2"),
        ([wall("w", (0, 1))], {}, r"walls\[0\] corners_m needs at least two"),
        ([wall("w", (0, 1), (0, 1))], {}, "1 cm or more"),
        ([wall("w", (0, 1, 2), (5, 1))], {}, "list of 2 numbers"),
        ([wall("w", (0, 1), (5, 1), scattering=2)], {}, "scattering must be"),
        ([wall("w", (0, 1), (1e6, 1), scattering=0.3)], {}, "raise scatter_spacing_m"),
        ([wall("w", *((x, 1) for x in range(99)))], {}, "lower bounces"),
        ([], {"reflectors": [{"position_m": [1, 1], "count": 2}]}, "step_m is missing"),
    ],
)
def test_broken_walls_name_their_fault(scene_of, walls, keys, cause):
    with pytest.raises(InputError, match=cause):
        scene_of(*walls, **keys)


def test_the_demo_compares_the_street_as_a_whole(tmp_path):
    printed = gr_multipath("demo", "--scene", "street", cwd=tmp_path).stdout
    assert "of 80 frames measured" in printed and "distinct paths found" in printed
    assert float(printed.partition("median error is ")[2].split()[0]) < -12
    assert len(printed.splitlines()) < 30
    assert all(truth["scatter"] for truth in lines_of(tmp_path / "multipath-demo" / "scene.truth.jsonl"))
