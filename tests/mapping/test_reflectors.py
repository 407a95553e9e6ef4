"""What is mapped, and what is not."""

import numpy as np
import pytest
from gnuradio.multipath import InputError, map_reflectors
from gnuradio.multipath.mapping import collector
from sites import SQUARE, distance_to_truth, metres_of, records_of, scene_of

ROAD = {
    "receiver": {"position_m": [0, 0], "velocity_mps": [14, 0]},
    "vehicles": [{"position_m": [25, 0], "velocity_mps": [16, 0]}],
    "walls": [{"corners_m": [[-50, 40], [200, 40]]}],
    "reflectors": [],
}


def sure(found):
    return [each for each in found.reflectors if not each.is_ambiguous]


def check_true(found, scene, metres=3.0):
    assert [each.name for each in sure(found) if distance_to_truth(each.coordinates, scene) > metres] == []


def true_share(maps, scene, metres):
    """Of the length that is drawn, in which a point counts for a metre."""
    drawn = [each for found in maps for each in sure(found)]
    is_true = [distance_to_truth(each.coordinates, scene) < metres for each in drawn]
    return np.average(is_true, weights=[max(each.length_m, 1) for each in drawn])


@pytest.mark.parametrize(("gps_m", "seed"), [(0, 0), (1.5, 1), (3, 2)])
def test_a_square_has_its_walls_and_its_monument_and_no_double_bounce(gps_m, seed):
    found = map_reflectors(records_of(scene := scene_of(), gps_m, seed))
    check_true(found, scene, 1.5 + gps_m / 2)
    walls = [each for each in sure(found) if each.kind == "wall"]
    middles = np.array([metres_of(each.coordinates).mean(axis=0) for each in walls])
    assert set(np.round(np.arctan2(*middles.T) / (np.pi / 2)) % 4) == {0, 1, 2, 3}
    assert (
        sum(each.length_m for each in walls) > 170 and [each.kind for each in sure(found)].count("point") == 1
    )
    assert np.median([each.reflection_loss_db for each in walls]) == pytest.approx(6, abs=0.5)
    assert all(1 < each.position_std_m < 4 and each.echoes >= 3 for each in found.reflectors)
    assert found.predicted_share > 0.6 > 0.35 > found.chance_share


def test_poor_gps_still_gives_true_walls():
    maps = [map_reflectors(records_of(scene_of(), 5, seed)) for seed in range(6)]
    assert true_share(maps, scene_of(), 5) > 0.9


def test_the_check_uses_frames_that_the_map_did_not():
    records = records_of(scene_of())
    for sender in range(4):
        for record in records[sender::4][2::5]:
            for path in record["paths"][1:]:
                path["delay_ns"] += 500
    found = map_reflectors(records)
    assert len(found.reflectors) >= 5 and found.predicted_share < 0.2


def test_a_moving_receiver():
    scene = scene_of(receiver={"position_m": [-20, -20], "velocity_mps": [6, 5]}, reflectors=[])
    check_true(found := map_reflectors(records_of(scene)), scene)
    assert sum(each.length_m for each in sure(found)) > 150


def test_a_straight_drive_cannot_tell_left_from_right():
    found = map_reflectors(records_of(scene_of(**ROAD)))
    (wall,) = found.reflectors
    sides = sorted(metres_of(line)[:, 1].mean() for line in (wall.coordinates, *wall.rivals))
    assert sides == pytest.approx([-40, 40], abs=2) and "ambiguous" in " ".join(found.summary())
    assert {each["properties"]["kind"] for each in found.geojson()["features"]} == {"ambiguous", "route"}


@pytest.mark.parametrize("side", [1, -1])
def test_angles_can(side):
    scene = scene_of(**ROAD | {"walls": [{"corners_m": [[-50, 40 * side], [200, 40 * side]]}]})
    check_true(found := map_reflectors(records_of(scene, angles=True), array_heading_deg=-90), scene)
    assert sum(each.length_m for each in sure(found)) > 80 and not found.notes


@pytest.mark.parametrize(
    ("angles", "heading", "note"), [(True, 0, ""), (True, 100, "do not point at"), (False, 0, "no angles")]
)
def test_a_wrong_heading_is_noticed(angles, heading, note):
    found = map_reflectors(records_of(scene := scene_of(), angles=angles), array_heading_deg=heading)
    check_true(found, scene)
    assert len(found.reflectors) >= 5 and (note in found.notes[0] if note else not found.notes)


@pytest.mark.parametrize("seed", range(12))
def test_a_moving_car_is_no_building(seed):
    rng = np.random.default_rng(seed)
    speed, heading = rng.uniform(5, 15), rng.uniform(0, 2 * np.pi)
    velocity = speed * np.array([np.cos(heading), np.sin(heading)])
    van = {
        "position_m": (rng.uniform(-50, 50, 2) - 3.5 * velocity).tolist(),
        "velocity_mps": velocity.tolist(),
    }
    scene = scene_of(
        walls=SQUARE["walls"][: seed % 3], reflectors=[van], vehicles=SQUARE["vehicles"][: 2 + seed % 2]
    )
    check_true(map_reflectors(records_of(scene, seed=seed)), scene, 5)


@pytest.mark.parametrize("until_s", [2, 3, 4])
def test_echoes_do_not_count_from_a_first_path_that_is_a_bounce(until_s):
    scene = scene_of(vehicles=[each | {"blocked_s": [[0, until_s], [6, 7]]} for each in SQUARE["vehicles"]])
    maps = [map_reflectors(records_of(scene, seed=seed)) for seed in range(4)]
    assert true_share(maps, scene, 4) > 0.9
    clear, blocked = 40 * (6 - until_s), 40 * (1 + until_s)
    assert 0.8 * clear < np.mean([each.direct_frames for each in maps]) < clear + 0.2 * blocked


def test_a_narrow_street_draws_no_false_wall():
    walls = [{"corners_m": [[-200, north], [200, north]], "loss_db": 3} for north in (12, -14)]
    vehicles = [
        {"position_m": [-45, -3], "velocity_mps": [13, 0]},
        {"position_m": [40, 3], "velocity_mps": [-11, 0]},
    ]
    scene = scene_of(walls=walls, vehicles=vehicles, reflectors=[], receiver={"position_m": [0, 8]})
    for seed in range(12):
        check_true(map_reflectors(records_of(scene, seed=seed)), scene, 5)


def test_runs_at_one_place_are_taken_together():
    runs = [
        records_of(scene_of(vehicles=[each], reflectors=[]), seed=n)
        for n, each in enumerate(SQUARE["vehicles"])
    ]
    check_true(together := map_reflectors([record for run in runs for record in run]), scene_of(), 4)
    assert len(sure(together)) >= 4 > len(sure(map_reflectors(runs[0])))


def test_a_long_drive_is_mapped_place_by_place_and_joined():
    scene = scene_of(**ROAD | {"duration_s": 60, "walls": [{"corners_m": [[-50, 40], [1200, 40]]}]})
    check_true(found := map_reflectors(records_of(scene, angles=True), array_heading_deg=-90), scene)
    assert len(found.reflectors) <= 2 and sum(each.length_m for each in found.reflectors) > 850


def test_a_busy_place_keeps_a_bounded_sample(monkeypatch):
    monkeypatch.setattr(collector, "_MOST_IN_TILE", 600)
    records = records_of(scene_of())
    found = map_reflectors(
        [record | {"time_s": record["time_s"] + 20 * lap} for lap in range(8) for record in records]
    )
    assert 200 < found.frames <= 600 and len(sure(found)) >= 4


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"sender_position": None}, "280 lack the sender's position, which --positions"),
        ({"receiver_position": None}, "280 lack the receiver's position, which --gps"),
        ({"sender_position": {"latitude_deg": 48, "longitude_deg": 11}}, "280 lack a speed"),
        ({"sender_position": [48, 11]}, "record 1 is broken"),
        ({"paths": []}, "needs frames with paths"),
    ],
)
def test_what_is_missing_is_named(changes, cause):
    with pytest.raises(InputError, match=cause):
        map_reflectors([record | changes for record in records_of(scene_of(walls=[]))])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"vehicles": [{"position_m": [30, 0]}]}, "needs one end to move"),
        ({"walls": [], "reflectors": []}, "list only 0 echoes"),
        ({"duration_s": 0.3}, "No echo could be placed"),
    ],
)
def test_too_little_gives_an_empty_map_and_the_reason(changes, cause):
    found = map_reflectors(records_of(scene_of(**changes)))
    assert not found.reflectors and cause in found.notes[0] and found.geojson()["notes"] == found.notes
