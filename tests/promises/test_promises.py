"""What was written against a release keeps working, and what was stored with it opens whole.

Each folder in releases/ was made by that release, with keep_release.py. Additions pass these tests, and so
do better measurements.
"""

import csv
import json
import os
import shutil
import sys
from pathlib import Path

import interface
import numpy as np
import pytest
from chains import has_paths
from commands import ROOT, gr_multipath, run
from gnuradio import multipath
from gnuradio.multipath.io.results import WriterOptions, open_writer
from scipy.io import loadmat

RELEASES = sorted(Path(__file__).with_name("releases").iterdir())
DECODED = (
    "start_sample",
    "mcs",
    "length",
    "fcs_ok",
    "transmitter",
    "sequence",
    "center_freq_hz",
    "calibrated",
)


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, tmp_path):
    """A copy of the release's folder."""
    return shutil.copytree(request.param, tmp_path / "release")


def kept(release, section):
    return json.loads((release / "interface.json").read_text())[section]


def records_in(path):
    return list(multipath.read_results(path))


def contains(new, old):
    """Whether `new` has all that `old` has. Dictionaries may have gained keys."""
    if isinstance(old, dict):
        return isinstance(new, dict) and all(key in new and contains(new[key], old[key]) for key in old)
    if isinstance(old, list):
        return isinstance(new, list) and len(new) == len(old) and all(map(contains, new, old))
    return new == old


def takes_the_same_calls(new, old):
    def positional(parameters):
        return [each.partition("=")[0] for each in parameters if each.startswith("POSITIONAL")]

    def by_name(parameters):
        """Each name's default, or "" without one. The name of *args or **kwargs does not matter."""
        split = (each.replace("=", " ", 1).split(" ", 2) for each in parameters)
        return {kind if kind.startswith("VAR") else name: "".join(rest) for kind, name, *rest in split}

    before, now = by_name(old), by_name(new)
    return (
        positional(new)[: len(positional(old))] == positional(old)
        and all(name in now and default in ("", now[name]) for name, default in before.items())
        and all(now[name] or name.startswith("VAR") for name in now.keys() - before.keys())
    )


def allows_the_same(new, old):
    """Of a flag, or of a GRC parameter or port. Its choices may have grown, and it may take more values."""
    lists = [key for key, value in old.items() if isinstance(value, list)]
    return all(new[key] is None or set(old[key]) <= set(new[key]) for key in lists) and all(
        new[key] == value
        or (key, value) == ("required", True)
        or (key, value, new[key]) == ("values", None, "+")
        for key, value in old.items()
        if key not in lists
    )


def broken(now, before, holds):
    return {
        name: (old, now.get(name, "gone"))
        for name, old in before.items()
        if name not in now or not holds(now[name], old)
    }


@pytest.mark.parametrize(
    ("new", "passes"),
    [
        (lambda a, b=1, c=2, *, d=3, **more: 0, True),
        (lambda a=0, b=1, d=3: 0, True),
        (lambda a, b=2, *, d=3: 0, False),
        (lambda a, c=2, b=1, *, d=3: 0, False),
        (lambda a, *, b=1, d=3: 0, False),
        (lambda a, b=1: 0, False),
        (lambda a, b=1, *, d=3, e: 0, False),
    ],
)
def test_the_comparison_tells_an_addition_from_a_break(new, passes):
    assert (
        takes_the_same_calls(interface.signature(new), interface.signature(lambda a, b=1, *, d=3: 0))
        == passes
    )


def test_names_arguments_and_defaults(release):
    assert broken(interface.names(), kept(release, "names"), takes_the_same_calls) == {}


def test_flags(release):
    now, before = interface.flags(), kept(release, "flags")
    assert broken(now, before, allows_the_same) == {}
    subcommands = {name.split()[0] for name in before}
    added = [name for name in now.keys() - before.keys() if name.split()[0] in subcommands]
    assert [name for name in added if now[name]["required"]] == []


def test_grc_blocks_parameters_and_ports(release):
    assert broken(interface.grc_blocks(ROOT / "grc"), kept(release, "grc"), allows_the_same) == {}


def test_messages_and_tags(release):
    assert broken(interface.messages(), kept(release, "messages"), lambda new, old: old in (None, new)) == {}


def test_the_flowgraph_compiles_and_runs(release):
    done = run("grcc", "flowgraph.grc", cwd=release, env=os.environ | {"HOME": str(release)})
    assert "rror" not in done.stdout + done.stderr
    assert "fault" not in run(sys.executable, "flowgraph.py", cwd=release).stderr
    stages, chain = (records_in(release / name) for name in ("stages.jsonl", "chain.jsonl"))
    stored = records_in(release / "results.jsonl")
    assert contains(stages, [{name: record[name] for name in DECODED} for record in stored])
    assert stages[0]["provenance"]["settings"]["max_paths"] == 5
    assert [has_paths(record, "urban-nlos") for record in chain] == [True] * 3
    assert chain[0]["provenance"]["settings"]["delay_range"] == pytest.approx([-200e-9, 900e-9])


def test_results_open_whole(release):
    lines = [json.loads(line) for line in (release / "results.jsonl").read_text().splitlines()]
    assert lines and contains(records_in(release / "results.jsonl"), lines)
    gr_multipath("report", "results.jsonl", cwd=release)
    assert lines[0]["transmitter"] in (release / "results.html").read_text()


@pytest.mark.parametrize("recording", ["recording.sigmf-meta", "results.sigmf-meta"])
def test_the_same_command_gives_the_same_fields_and_settings(release, recording):
    gr_multipath("replay", recording, "--calibration=calibration.json", "--psdu", "-onow.jsonl", cwd=release)
    now, before = (records_in(release / name) for name in ("now.jsonl", "results.jsonl"))
    assert contains(
        now, [{name: record[name] for name in (*DECODED, "time_s", "utc", "psdu")} for record in before]
    )
    types = [interface.types_in(records[0], "record") for records in (now, before)]
    assert broken(*types, lambda new, old: old in ("NoneType", new, "int" if new == "float" else new)) == {}

    settings = before[0]["provenance"]["settings"]
    del settings["delay_range"]  # by default the release chooses it
    assert contains(now[0]["provenance"]["settings"], settings)


def read_as_a_user_would(path):
    if path.suffix == ".csv":
        with path.open(newline="") as file:
            return list(csv.DictReader(file))
    if path.suffix == ".pcap":
        return path.read_bytes()
    if path.suffix == ".sigmf-meta":
        keys = ("core:sample_start", "core:sample_count", "core:label", "multipath:record")
        return [{key: each[key] for key in keys} for each in json.loads(path.read_text())["annotations"]]
    arrays = dict(np.load(path)) if path.suffix == ".npz" else loadmat(path)
    return {
        name: (array.dtype.kind, array.shape, repr(array.tolist()))
        for name, array in arrays.items()
        if not name.startswith("__")
    }


@pytest.mark.parametrize("extension", ["csv", "npz", "mat", "pcap", "sigmf-meta"])
def test_a_reader_of_the_releases_files_reads_todays(release, extension):
    """Other programs read these formats. So the same records must still give the same columns and values."""
    records, arrays = records_in(release / "results.jsonl"), np.load(release / "results.npz")
    for record, start, count in zip(records, arrays["row_start"], arrays["row_count"], strict=True):
        record |= {name: arrays[name][start : start + count] for name in "YXH"}
        record["psdu"] = bytes.fromhex(record["psdu"])
    writer = open_writer(release / f"now.{extension}", WriterOptions(records[0].pop("provenance")))
    writer.write(records)
    writer.close()
    now, before = (read_as_a_user_would(release / f"{name}.{extension}") for name in ("now", "results"))
    assert before and contains(now, before)


def stored(pattern):
    """Runs a test on each such file of each release."""
    files = [file for folder in RELEASES for file in sorted(folder.glob(pattern))]
    return pytest.mark.parametrize("file", files, ids=lambda file: f"{file.parent.name}/{file.name}")


@stored("calibration*.json")
def test_a_calibration_opens_whole(file):
    assert contains(multipath.Calibration.load(file).as_dict(), json.loads(file.read_text()))


@stored("scene*.json")
def test_a_scene_opens_whole(file, tmp_path):
    now, before = interface.scene_geometry(file), kept(file.parent, file.stem)
    assert now["texts"] == before["texts"]
    assert now["numbers"] == pytest.approx(before["numbers"])
    gr_multipath("simulate", "--scene", file, "-o", "now", cwd=tmp_path)
    results = file.with_name("results.jsonl" if file.stem == "scene" else "drive.jsonl")
    assert len(records_in(tmp_path / "now.truth.jsonl")) == len(records_in(results))


@stored("model.json")
def test_a_channel_model_opens_whole(file, tmp_path):
    assert contains(multipath.ChannelModel.load(file).as_dict(), json.loads(file.read_text()))
    gr_multipath("simulate", "--model", file, "--frames", "2", "-o", "now", cwd=tmp_path)
    assert len(records_in(tmp_path / "now.truth.jsonl")) == 2


@stored("drive.jsonl")
def test_a_drive_opens_whole_and_exports_as_it_did(file, tmp_path):
    lines, records = [json.loads(line) for line in file.read_text().splitlines()], records_in(file)
    assert contains(records, lines)
    gr_multipath("report", file, "-o", "now.html", cwd=tmp_path)
    assert lines[0]["transmitter"] in (tmp_path / "now.html").read_text()
    options = WriterOptions(records[0].pop("provenance"))
    for suffix in (".csv", ".npz"):
        writer = open_writer(tmp_path / f"now{suffix}", options)
        writer.write(records)
        writer.close()
        before = read_as_a_user_would(file.with_suffix(suffix))
        assert before and contains(read_as_a_user_would(tmp_path / f"now{suffix}"), before)
