"""Several antennas, from the simulator to the result files."""

import csv
import json

import numpy as np
import pytest
from commands import gr_multipath, lines_of
from scipy.io import loadmat

SPACING = ("--antenna-spacing", 0.0254)
ANGLES = [10, -40, 55, -5]
CHAINS = ("--antenna-phase", 0, 70, "--antenna-gain", 0, -2, "--antenna-droop", 0, 2, "--droop", 6)


def said(done):
    return " ".join((done.stdout + done.stderr).split())


def angles_in(path):
    return np.array([[each["angle_deg"] for each in record["paths"]] for record in lines_of(path)], float)


def simulate(name, *options):
    gr_multipath("simulate", *SPACING, "--frames", 10, "--length", 800, "-o", name, *options)
    return name.with_suffix(".sigmf-meta")


@pytest.fixture(scope="module")
def road(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("antennas") / "road", "--angle", *ANGLES)


def test_every_result_file_has_the_gains_and_the_angles(road, tmp_path):
    outputs = [word for kind in ("jsonl", "csv", "npz", "mat") for word in ("-o", tmp_path / f"out.{kind}")]
    printed = said(gr_multipath("replay", road, *SPACING, "--arrays", *outputs))
    assert "Angle (degrees)" in printed and "unknown offset" in printed and "wavelengths" not in printed
    assert angles_in(tmp_path / "out.jsonl") == pytest.approx(np.tile(ANGLES, (10, 1)), abs=2)
    records = lines_of(tmp_path / "out.jsonl")
    paths = [path for record in records for path in record["paths"]]
    assert all(path["gain"] == path["gains"][0] for path in paths) and not records[0]["angles_calibrated"]
    for stored in (np.load(tmp_path / "out.npz"), loadmat(tmp_path / "out.mat", squeeze_me=True)):
        assert stored["path_gains"].tolist() == [[complex(*gain) for gain in path["gains"]] for path in paths]
        assert stored["path_angle_deg"].tolist() == [path["angle_deg"] for path in paths]
        Y, X, H = (stored[name] for name in "YXH")
        assert Y.shape == (2, *X.shape) and np.mean(np.abs(Y - X * H) ** 2) < 0.01 * np.mean(np.abs(Y) ** 2)
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [json.loads(row["gains"]) for row in rows] == [path["gains"] for path in paths]

    gr_multipath("replay", road, *SPACING, "--jobs", 2, "-o", tmp_path / "jobs.jsonl")
    assert lines_of(tmp_path / "jobs.jsonl") == records


def test_without_the_flag_only_one_channel_is_used(road, tmp_path):
    assert "ngle" not in gr_multipath("replay", road, "-o", tmp_path / "one.jsonl").stdout
    record = lines_of(tmp_path / "one.jsonl")[0]
    assert "angles_calibrated" not in record and not {"gains", "angle_deg"} & record["paths"][0].keys()


def test_a_splitter_calibrates_the_angles_at_its_own_frequency(tmp_path):
    cable = simulate(tmp_path / "cable", "--splitter", "--snr", 35, *CHAINS)
    air = simulate(tmp_path / "air", "--angle", *ANGLES, *CHAINS)
    printed = said(gr_multipath("calibrate", cable, *SPACING, "-o", tmp_path / "cal.json"))
    assert "+70.0 degrees" in printed and "retune" in printed and "warning" not in printed
    assert json.loads((tmp_path / "cal.json").read_text())["format"] == 3

    replay = ("replay", air, *SPACING, "--calibration", tmp_path / "cal.json", "-o", tmp_path / "out.jsonl")
    assert "unknown offset" not in said(gr_multipath(*replay))
    assert angles_in(tmp_path / "out.jsonl") == pytest.approx(np.tile(ANGLES, (10, 1)), abs=2)
    assert all(record["angles_calibrated"] for record in lines_of(tmp_path / "out.jsonl"))
    assert "unknown offset" in said(gr_multipath(*replay, "--center-freq", 5.86e9))
    assert "10 with paths" in gr_multipath("replay", air, "--calibration", tmp_path / "cal.json").stdout


def test_an_open_port_is_named(tmp_path):
    cable = simulate(tmp_path / "cable", "--splitter", "--antenna-gain", 0, -30)
    refused = gr_multipath("calibrate", cable, *SPACING, "-o", tmp_path / "cal.json", status=2)
    assert "channel 1 is over 10 dB weaker" in refused.stderr
    assert "Antenna 1 is over 15 dB weaker" in said(gr_multipath("replay", cable, *SPACING))


def test_a_wide_spacing_is_pointed_out(road):
    assert "from beyond 31 degrees" in said(gr_multipath("replay", road, "--antenna-spacing", 0.05))


def test_a_missing_frequency_and_a_single_channel_are_refused(road, simulated, tmp_path):
    np.save(tmp_path / "two.npy", np.fromfile(road.with_suffix(".sigmf-data"), np.complex64).reshape(-1, 2))
    assert "give --center-freq" in gr_multipath("replay", tmp_path / "two.npy", *SPACING, status=2).stderr
    assert (
        "10 with paths"
        in gr_multipath("replay", tmp_path / "two.npy", *SPACING, "--center-freq", 5.9e9).stdout
    )
    assert "one channel" in gr_multipath("replay", simulated[0], *SPACING, status=2).stderr
