import json
import os
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from chains import values
from commands import ROOT, lines_of, run
from gnuradio import multipath
from gnuradio.multipath.simulation import Scene

EXAMPLES = sorted((ROOT / "examples").glob("*.grc"))
BLOCKS = {
    path.name.removesuffix(".block.yml"): yaml.safe_load(path.read_text())
    for path in (ROOT / "grc").iterdir()
}


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    done = run("grcc", "-o", folder, *EXAMPLES, env=os.environ | {"HOME": str(folder)})
    assert "rror" not in done.stdout + done.stderr
    for recording in (ROOT / "examples").glob("highway.*"):
        shutil.copy(recording, folder)
    return folder


def drive(compiled, screen, name, steps):
    done = run(
        sys.executable,
        Path(__file__).with_name("drive_example.py"),
        name,
        json.dumps(steps),
        cwd=compiled,
        env=os.environ | {"DISPLAY": screen, "HOME": str(compiled)},
    )
    assert ": fault" not in done.stderr
    for markers, step in zip(json.loads(done.stdout.splitlines()[-1]), steps, strict=True):
        assert np.all(np.abs(np.array(markers) - step["expect"]) < [5, 30]) if "expect" in step else markers


def test_every_example_compiles(compiled):
    assert len(EXAMPLES) == 8
    for example in EXAMPLES:
        compile((compiled / f"{example.stem}.py").read_text(), example.stem, "exec")
    receiver = (compiled / "usrp_receiver.py").read_text()
    assert "live=True" in receiver
    assert "set_rx_agc" not in receiver  # it throws on the X3x0, the N3x0 and the X410


def test_every_block_is_in_grc_documented_and_used_by_an_example():
    made = {re.match(r"multipath\.(\w+)", block["templates"]["make"])[1] for block in BLOCKS.values()}
    assert made == {*multipath._BLOCKS, *multipath._DISPLAYS}
    assert all(
        block["category"] == "[Multipath]" and len(block["documentation"]) > 80 for block in BLOCKS.values()
    )
    assert set(BLOCKS) <= {
        block["id"] for path in EXAMPLES for block in yaml.safe_load(path.read_text())["blocks"]
    }


def test_the_maps_markers_follow_the_scene(compiled, screen):
    steps = [
        {"expect": [[0, 0], [300, 600], [700, -500]]},
        {"set": {"delay_ns": 900, "doppler_hz": -1100}, "expect": [[0, 0], [700, -500], [900, -1100]]},
        {"set": {"delay_ns": 120, "power_db": -3}, "expect": [[0, 0], [120, -1100], [700, -500]]},
    ]
    drive(compiled, screen, "simulated_road", steps)


def test_the_angle_display_follows_the_scene(compiled, screen):
    steps = [
        {"plot": "angles", "expect": [[10, 0], [-35, 300], [55, 700]]},
        {"plot": "angles", "set": {"angle_deg": 40}, "expect": [[10, 0], [40, 300], [55, 700]]},
    ]
    drive(compiled, screen, "two_antennas", steps)


def test_replay_example(compiled, screen):
    scene = Scene.load()

    def truth(time):
        paths, _ = scene.paths(scene.vehicles[0], time)
        return sorted([path.delay * 1e9, path.doppler - paths[0].doppler] for path in paths)

    drive(compiled, screen, "replay_stages", [{"wait_for_frames": 20}])
    records = lines_of(compiled / "replay_stages.jsonl")[:20:2]
    assert len(records) == 10
    for record in records:
        assert np.all(np.abs(values(record)[:, :2] - truth(record["time_s"])) < [5, 80])


def test_other_ofdm_example(compiled, screen):
    drive(compiled, screen, "other_ofdm", [{"expect": [[0, 0], [600, 150], [1500, -90]]}])


def test_own_estimator_example(compiled, screen):
    steps = [
        {"expect": [[0, 0], [400, 800], [800, -700]]},
        {"set": {"doppler_hz": -1200}, "expect": [[0, 0], [400, -1200], [800, -700]]},
    ]
    assert "method=(mine.estimate) or" in (compiled / "own_estimator.py").read_text()
    drive(compiled, screen, "own_estimator", steps)


def test_python_blocks_example(compiled):
    printed = run(sys.executable, "python_blocks.py", cwd=compiled).stdout
    found = [
        [json.loads(part) for part in line]
        for line in re.findall(r"delays (\[.*?\]) ns, Dopplers (\[.*?\])", printed)
    ]
    np.testing.assert_allclose(found, [[[0, 100, 167, 500], [0, 689, -492, 886]]] * 10, atol=5)
    assert len(re.findall(r"alarm: the echo at (499|50[01]) ns closes at 45 m/s", printed)) == 10


def test_all_but_the_displays_runs_without_qt(simulated):
    program = f"""
import sys
sys.modules["PyQt5"] = sys.modules["pyqtgraph"] = None
from gnuradio.multipath import *
from gnuradio.multipath.cli.main import main
assert main(["replay", {str(simulated[0])!r}]) == 0
try:
    delay_doppler_map()
except InputError as error:
    print(error)"""
    printed = run(sys.executable, "-c", program).stdout
    assert "12 with paths" in printed and "need PyQt5" in printed
