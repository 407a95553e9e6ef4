"""The map of the demo's square, from its samples to GeoJSON, pictures and the report."""

import json
from pathlib import Path

import numpy as np
import pytest
from commands import run
from gnuradio.multipath import map_reflectors, read_results
from gnuradio.multipath.cli.main import main
from gnuradio.multipath.display.map_figures import reflector_figure
from gnuradio.multipath.display.map_section import map_section
from gnuradio.multipath.simulation import Scene
from reports import rows_in
from sites import distance_to_truth


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("square")
    assert main(["demo", "--scene", "square", "-o", str(folder)]) == 0
    return folder


def test_the_demo_maps_its_square(demo):
    features, scene = json.loads((demo / "map.geojson").read_text())["features"], Scene.load("square")
    walls = [each for each in features if each["properties"]["kind"] == "wall"]
    assert len(walls) >= 4 and {each["geometry"]["type"] for each in walls} == {"LineString"}
    for wall, said in ((each["geometry"], each["properties"]) for each in walls):
        assert distance_to_truth(wall["coordinates"], scene) < 2 * said["position_std_m"] < 8
    losses = [each["properties"]["reflection_loss_db"] for each in walls]
    assert np.median(losses) == pytest.approx(6, abs=1)


def test_every_format_twice(demo, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    starts = {
        "m.geojson": b'{"type": "FeatureCollection"',
        "m.png": b"\x89PNG",
        "m.svg": b"<?xml",
        "m.pdf": b"%PDF",
    }
    for _ in range(2):
        assert main(["map", str(demo / "results.jsonl"), *(f"-o{name}" for name in starts)]) == 0
    assert all(Path(name).read_bytes().startswith(start) for name, start in starts.items())
    assert Path("m.geojson").read_bytes() == (demo / "map.geojson").read_bytes()
    assert "in frames that it did not use" in " ".join(capsys.readouterr().out.split())
    Path("mine.geojson").write_text('{"type": "FeatureCollection", "features": []}')
    for name, cause in (("mine.geojson", "choose another name"), ("m.shp", "the extension chooses")):
        assert (
            main(["map", str(demo / "results.jsonl"), "-o", name]) == 2 and cause in capsys.readouterr().err
        )


def test_the_picture_has_a_true_scale_and_north(demo):
    (axes,) = reflector_figure(map_reflectors(demo / "results.jsonl")).axes
    texts = {text.get_text(): text for text in axes.texts}
    assert np.ptp(axes.lines[-1].get_xdata()) == 20 and "20 m" in texts and axes.get_aspect() == 1
    assert texts["N"].xy[1] > texts["N"].xyann[1]


def test_the_report_names_the_tracks_that_a_wall_made(demo):
    found, scene = map_reflectors(demo / "results.jsonl"), Scene.load("square")
    wall = max(found.reflectors, key=lambda each: each.length_m)
    sender, track = found.tracks_of(wall)[0]
    assert rows_in("".join(map_section(found)))[wall.name][-1].startswith(str(track))
    vehicle, labels = next(each for each in scene.vehicles if each.address == sender.transmitter), []
    for record in read_results(demo / "results.jsonl"):
        for path in record["paths"] if record["transmitter"] == sender.transmitter else ():
            if path["track"] == track:
                rays = scene.rays(vehicle, record["time_s"])
                labels.append(
                    rays.labels[
                        np.argmax(np.abs(rays.gain) * (np.abs(rays.delay * 1e9 - path["delay_ns"]) < 30))
                    ]
                )
    true = next(each for each in scene.walls if each.name == max(labels, key=labels.count))
    assert distance_to_truth(wall.coordinates, type("One", (), {"walls": [true], "reflectors": []})) < 2


@pytest.mark.slow
def test_gdal_reads_the_map(demo):
    said = run("ogrinfo", "-al", demo / "map.geojson")
    assert not said.stderr and "WGS 84" in said.stdout and "kind (String) = wall" in said.stdout
    assert "position_std_m: Real" in said.stdout and "LINESTRING (11.57" in said.stdout
