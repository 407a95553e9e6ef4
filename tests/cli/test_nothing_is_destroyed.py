"""An output replaces only its own kind, and a result that is not whole says so."""

import gzip
import json
import lzma
import os
import shutil
import signal
import subprocess
from pathlib import Path

import containers as forms
import pytest
import zstandard
from commands import COMMAND, ROOT, lines_of, run
from gnuradio.multipath import read_results
from gnuradio.multipath.batch import measuring
from gnuradio.multipath.cli.main import main
from reports import page_of
from scipy.io import loadmat

REPLAY = "replay in.cf32 --sample-rate 10e6 --no-self-calibrate"


@pytest.fixture(autouse=True)
def here(simulated, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(simulated[0], "in.cf32")
    assert main(f"{REPLAY} -o a.jsonl -o b.jsonl".split()) == 0
    return tmp_path


def contents():
    return {file: file.read_bytes() for file in Path().rglob("*") if file.is_file()}


@pytest.mark.parametrize(
    "command",
    [
        "statistics a.jsonl -o drive.gps.csv",
        "statistics a.jsonl --delay-profile b.jsonl",
        f"{REPLAY} -o real.sigmf-meta",
        f"{REPLAY} -o drive.gps.csv",
        f"{REPLAY} -o real.mat",
        "simulate -o real",
        f"simulate --scene {ROOT / 'examples/passing.json'} -o drive",
        "report -o a.jsonl b.jsonl",
        "model a.jsonl -o b.jsonl",
        "calibrate in.cf32 -o a.jsonl",
        "locate a.jsonl --gps 48,11 -o drive.gps.csv",
    ],
)
def test_another_kind_of_file_is_refused(simulated, capsys, command):
    Path("drive.gps.csv").write_text(
        "utc,latitude_deg,longitude_deg,speed_mps,heading_deg\n1715938200,48,11,0,0\n"
    )
    forms.save_sigmf(Path("real"), simulated[1])
    forms.save_mat(Path("real.mat"), iq=simulated[1])
    before = contents()
    assert main(command.split()) == 2 and "choose another name" in capsys.readouterr().err
    assert contents() == before


@pytest.mark.parametrize(
    "command",
    [
        f"{REPLAY} -o x.jsonl -o x.csv -o x.npz -o x.mat -o x.pcap -o x.sigmf-meta",
        f"{REPLAY} --start 0.0076 -o x.jsonl -o x.csv -o x.npz -o x.mat -o x.pcap -o x.sigmf-meta",
        f"{REPLAY} --start-time 1715938200 --rotate 0.004 -o x.jsonl",
        "statistics a.jsonl -o x.csv --delay-profile y.csv",
        "report a.jsonl --pool",
        "model a.jsonl -o x.json",
        "calibrate in.cf32 -o x.json",
        f"simulate --scene {ROOT / 'examples/passing.json'} -o drive",
    ],
)
def test_a_command_runs_twice(command):
    names = []
    for _ in range(2):
        assert main(command.split()) == 0
        names.append(set(contents()))
    assert names[0] == names[1] and not any(
        name.name.startswith(".") or "partial" in name.name for name in names[0]
    )


def test_rotation_loses_and_doubles_no_record():
    assert (
        main(f"{REPLAY} --start-time 2024-05-17T09:59:59.996Z --rotate 3600 -o %d/%H.jsonl -o x.npz".split())
        == 0
    )
    parts = [[record["time_s"] for record in lines_of(f"17/{hour}.jsonl")] for hour in ("09", "10")]
    assert (
        parts[0] + parts[1] == [record["time_s"] for record in lines_of("a.jsonl")]
        and parts[0][-1] < 0.004 < parts[1][0]
    )
    assert Path("x.2024-05-17T090000Z.npz").exists() and Path("x.2024-05-17T100000Z.npz").exists()


def test_a_rescue_file_of_another_run_is_kept():
    rescue = Path("a.jsonl").read_bytes()
    Path("x.npz.partial.jsonl").write_bytes(rescue)
    assert main(f"{REPLAY} -o x.npz".split()) == 0
    assert [file.read_bytes() for file in Path().glob("x.*partial.jsonl")] == [rescue]


def test_an_interrupted_result_says_so_and_the_report_repeats_it(monkeypatch, capsys):
    consume = measuring._Run._consume

    def interrupted(*arguments):
        consume(*arguments)
        os.kill(os.getpid(), signal.SIGINT)
        monkeypatch.setattr(measuring._Run, "_consume", consume)

    monkeypatch.setattr(measuring._Run, "_consume", interrupted)
    assert main(f"{REPLAY} -o x.jsonl -o x.mat".split()) == 130
    assert json.loads(loadmat("x.mat")["provenance"][0])["interrupted"] is True
    assert "x.jsonl was interrupted" in page_of(Path("x.jsonl"), pool=True)
    assert "interrupted" not in page_of(Path("a.jsonl"), pool=True)
    assert main(["statistics", "x.jsonl"]) == 0 and "was interrupted" in capsys.readouterr().err


@pytest.mark.parametrize(("cut", "whole"), [(0, 12), (300, 11)])
def test_nul_bytes_after_a_power_cut(cut, whole):
    content, told = Path("a.jsonl").read_bytes(), []
    Path("x.jsonl").write_bytes(content[: len(content) - cut] + bytes(5 * 2**20))
    assert len(list(read_results("x.jsonl", told.append))) == whole and "power cut" in told[0]


@pytest.mark.parametrize("pack", [gzip.compress, lzma.compress, zstandard.compress])
def test_compressed_results_open(pack):
    Path("x").write_bytes(pack(Path("a.jsonl").read_bytes()))
    assert list(read_results("x")) == list(read_results("a.jsonl"))


@pytest.mark.parametrize(
    "command",
    [
        f"{REPLAY} -o b.jsonl -o full.csv",
        f"{REPLAY} -o full.npz",
        "statistics a.jsonl -o ok.csv --delay-profile full.csv",
    ],
)
def test_a_full_disk_names_its_file(capsys, command):
    Path(name := command.split()[-1]).symlink_to("/dev/full")
    assert main(command.split()) == 1 and f"cannot write {name}: No space left" in capsys.readouterr().err
    assert not list(Path().glob(".*"))


@pytest.mark.parametrize(
    ("command", "status"),
    [
        (f"{REPLAY} -o x.jsonl >&-", 0),
        (f"{REPLAY} -o x.jsonl >&- 2>&-", 0),
        (f"{REPLAY} -o - >&-", 2),
        ("statistics a.jsonl >&-", 2),
    ],
)
def test_a_closed_standard_output(command, status):
    done = run("sh", "-c", f"{' '.join(COMMAND)} {command}", status=status)
    assert (
        "standard output is closed" in done.stderr if status else lines_of("x.jsonl") == lines_of("a.jsonl")
    )


def test_a_cut_frames_annotation_ends_with_the_data():
    os.truncate("in.cf32", 8 * (samples := lines_of("a.jsonl")[-1]["start_sample"] + 2000))
    assert main(f"{REPLAY} -o x.sigmf-meta".split()) == 0
    last = json.loads(Path("x.sigmf-meta").read_text())["annotations"][-1]
    assert (
        last["core:sample_start"] + last["core:sample_count"] == samples and last["core:label"] == "bad FCS"
    )


def test_text_in_a_mat_file_has_one_unit_for_each_character():
    names = ["Straße.cf32", "道路.cf32"]
    for name in names:
        shutil.copy("in.cf32", name)
    assert main(["replay", *names, "--decode-only", "-o", "x.mat"]) == 0
    assert [each[0][0] for each in loadmat("x.mat")["source"][::12]] == names
    assert names[0].encode("utf-16-le") in Path("x.mat").read_bytes()
    if shutil.which("octave-cli"):
        script = "r = load('x.mat'); printf('%s|%s', r.source{1}, r.source{end})"
        assert subprocess.run(
            ["octave-cli", "--eval", script], capture_output=True, text=True
        ).stdout == "|".join(names)
