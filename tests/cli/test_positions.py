import csv
import json
from pathlib import Path

import numpy as np
import pytest
from commands import ROOT, gr_multipath, lines_of
from containers import save_sigmf
from gnuradio.multipath import InputError, read_results
from gnuradio.multipath.cli.main import main
from gnuradio.multipath.simulation import Scene
from scipy.io import loadmat

SCENE = ROOT / "examples" / "passing.json"
FIELDS = ("sender_position", "receiver_position", "distance_m", "closing_speed_mps")


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    """The arguments of a replay with both positions."""
    name = tmp_path_factory.mktemp("drive") / "drive"
    gr_multipath("simulate", "--scene", SCENE, "-o", name)
    return "replay", f"{name}.sigmf-meta", "--positions", "--gps", f"{name}.gps.csv"


@pytest.mark.parametrize("flags", [(), ("--decode-only",), ("--jobs", 2)])
def test_a_drives_distances_come_back(drive, tmp_path, flags):
    done = gr_multipath(*drive, *flags, "-o", tmp_path / "out.jsonl")
    assert "sender's position is known in 80 of 80" in done.stdout and not done.stderr
    scene, records = Scene.load(SCENE), list(read_results(tmp_path / "out.jsonl"))
    vehicles = {vehicle.address: vehicle for vehicle in scene.vehicles}
    for record in records:
        distance, growth = vehicles[record["transmitter"]].distance(scene.receiver, record["time_s"])
        assert (record["distance_m"], record["closing_speed_mps"]) == pytest.approx(
            (distance, -growth), abs=0.1
        )
        assert "psdu" not in record
    assert records[0]["provenance"]["settings"]["gps"] == drive[-1]


def test_all_formats_hold_the_positions_and_only_pcap_the_psdu(drive, tmp_path):
    outputs = [f"-oout.{kind}" for kind in ("jsonl", "csv", "npz", "mat", "pcap", "sigmf-meta")]
    done = gr_multipath(*drive, "--decode-only", "--gps-offset", -1, *outputs, cwd=tmp_path)
    assert "do not overlap" in done.stderr
    records = lines_of(tmp_path / "out.jsonl")
    expected = {name: [record[name] for record in records] for name in FIELDS[2:]}
    for end in ("sender", "receiver"):
        for name in records[-1]["sender_position"]:
            expected[f"{end}_{name}"] = [(record[f"{end}_position"] or {}).get(name) for record in records]
    assert expected["distance_m"].count(None) == 20
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    table = {name: [float(row[name] or "nan") for row in rows] for name in expected}
    for data in (table, np.load(tmp_path / "out.npz"), loadmat(tmp_path / "out.mat", squeeze_me=True)):
        for name, column in expected.items():
            np.testing.assert_array_equal(data[name], np.array(column, float))
        assert "psdu" not in data
    assert not any(row["psdu"] for row in rows) and "psdu" not in records[0]
    assert (
        json.loads((tmp_path / "out.sigmf-meta").read_text())["annotations"][-1]["multipath:record"]
        == records[-1]
    )


def test_positions_and_the_psdu_come_only_on_request(drive, tmp_path):
    for flags, wanted in (((), set()), (("--positions", "--psdu"), {"sender_position", "psdu"})):
        gr_multipath(*drive[:2], "--decode-only", *flags, "-o", tmp_path / "out.jsonl")
        assert lines_of(tmp_path / "out.jsonl")[0].keys() & {*FIELDS, "psdu"} == wanted


def test_the_log_is_never_overwritten(drive):
    assert "also an input" in gr_multipath(*drive, "-o", drive[-1], status=2).stderr


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"cam"', '"denm"', "message must be"),
        ('"signed": true', '"length": 60', "at least 121"),
        ('"origin_deg"', '"comment"', "needs the scene's origin_deg"),
        ('"start_utc"', '"comment"', "start_utc is missing"),
    ],
)
def test_a_bad_scene_is_refused(tmp_path, old, new, cause):
    (tmp_path / "scene.json").write_text(SCENE.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        Scene.load(tmp_path / "scene.json")


def test_locate_adds_a_late_log_as_replay_would_have(drive, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    replay, log = [*map(str, drive[:3]), "--decode-only"], drive[-1]
    assert (
        main([*replay, "--gps", log, "-o", "both.jsonl"])
        == main([*replay, "--label", "x", "-o", "early.jsonl"])
        == 0
    )
    for _ in range(2):
        assert main(["locate", "early.jsonl", "--gps", log, "-o", "late.jsonl", "-o", "late.npz"]) == 0
    assert lines_of("late.jsonl") == lines_of("both.jsonl") and len(np.load("late.npz")["distance_m"]) == 80
    provenance = next(read_results("late.jsonl"))["provenance"]
    assert (provenance["label"], provenance["settings"]["gps"]) == ("x", log)
    for flags, cause in (
        (["-o", "x.jsonl"], "nothing to add"),
        (["--gps", log, "-o", "early.jsonl"], "also an input"),
    ):
        assert main(["locate", "early.jsonl", *flags]) == 2 and cause in capsys.readouterr().err


def test_a_raw_recording_is_dated_and_a_silent_sender_placed(simulated, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("own.csv").write_text("utc,lat,lon\n1715938199,48,11\n1715938201,48,11\n")
    flags = ["--start-time", "2024-05-17T11:30:00.25+02:00", "--gps", "own.csv", "--sender-gps", "48.001,11"]
    replay = ["replay", str(simulated[0]), "--decode-only"]
    assert main([*replay, *flags, "-o", "now.jsonl"]) == main([*replay, "-o", "bare.jsonl"]) == 0
    assert main(["locate", "bare.jsonl", *flags, "-o", "later.jsonl"]) == 0
    for record in lines_of("now.jsonl") + lines_of("later.jsonl"):
        assert record["utc"] - record["time_s"] == pytest.approx(1715938200.25, abs=1e-6, rel=0)
        assert record["distance_m"] == pytest.approx(111.2, abs=0.1)


def test_a_recording_says_where_it_was_made(simulated, tmp_path):
    file = save_sigmf(tmp_path / "a", simulated[1])
    metadata = json.loads(file.read_text())
    metadata["global"]["core:geolocation"] = {"type": "Point", "coordinates": [11, 48]}
    file.write_text(json.dumps(metadata))
    assert (
        main(
            [
                "replay",
                str(file),
                "--decode-only",
                "--sender-gps",
                "48.001,11",
                "-o",
                str(tmp_path / "a.jsonl"),
            ]
        )
        == 0
    )
    assert lines_of(tmp_path / "a.jsonl")[0]["distance_m"] == pytest.approx(111.2, abs=0.1)
