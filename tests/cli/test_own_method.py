"""A user's own estimator, through every command. It gives no deviations."""

import csv
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from commands import COMMAND, gr_multipath, lines_of, run, without_network
from gnuradio.multipath import Calibration, OfdmGrid
from scipy.io import loadmat

SOURCE = """
import itertools, pathlib, sys
import numpy as np

pathlib.Path(__file__).with_name("loaded").touch()
calls = itertools.count(1)

def peak(Y, X, grid, delay_range, doppler_range):
    delays = np.linspace(*delay_range, 500)
    gains = (Y * X.conj()).sum(axis=0) @ grid.delay_steering(-delays) / np.vdot(X, X)
    best = np.argmax(abs(gains))
    return [delays[best], delays[best] + 3e-7], [0, 100], [gains[best], gains[best] / 20]

class Own(Exception):
    def __init__(self, first, second):
        super().__init__(f"{first}\\n{second}")

def throw(error):
    raise error

def at_the_tenth(act):
    return lambda *given: act() if next(calls) == 10 else peak(*given)

raises = at_the_tenth(lambda: throw(Own("two", "lines")))
exits = at_the_tenth(sys.exit)
interrupts = at_the_tenth(lambda: throw(KeyboardInterrupt))
babbles = at_the_tenth(lambda: "nonsense")

def tires(*given):
    return peak(*given) if next(calls) < 10 else None

def never(*_):
    return 1 / 0
"""
FORMATS = ("jsonl", "csv", "npz", "mat", "pcap", "sigmf-meta")


@pytest.fixture
def here(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(SOURCE)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def replay(simulated, here):
    def measure(method, *flags, status=0):
        flags = ["--sample-rate", 10e6, "--method", method, "-o", "out.jsonl", *flags]
        return gr_multipath("replay", simulated[0], *flags, status=status, timeout=90)

    return measure


def only_line(done, method):
    (line,) = done.stderr.splitlines()
    assert line.startswith(f"gr_multipath: method '{method}' ")
    return line


def test_every_format_has_null_deviations_and_names_the_method(replay):
    said = replay("mine:peak", "--arrays", *(f"-oout.{kind}" for kind in FORMATS[1:])).stdout
    assert "12 with paths" in said and "300.0" in said and "+-" not in said
    paths = [path for record in lines_of("out.jsonl") for path in record["paths"]]
    assert {(path["delay_std_ns"], path["doppler_std_hz"]) for path in paths} == {(None, None)}
    assert len(paths) == 24 and paths[-1]["track_age"] == 12
    with open("out.csv") as file:
        assert {row["delay_std_ns"] for row in csv.DictReader(file)} == {""}
    for arrays in (np.load("out.npz"), loadmat("out.mat")):
        assert np.isnan(arrays["path_delay_std_ns"]).all() and "mine:peak" in str(arrays["provenance"])
    for kind in ("jsonl", "csv", "pcap", "sigmf-meta"):
        assert b"mine:peak" in Path(f"out.{kind}").read_bytes()
    json.loads(Path("out.sigmf-meta").read_text(), parse_constant=pytest.fail)


def test_its_results_can_be_used_and_load_no_code(simulated, here):
    shutil.copy(simulated[0], "in.cf32")
    flags = ["--sample-rate", 10e6, "--method", "mine:peak", "-o", "out.jsonl", "-o", "out.sigmf-meta"]
    gr_multipath("replay", "in.cf32", *flags)
    (here / "loaded").unlink()
    gr_multipath("report", "out.jsonl", "-o", "report.html")
    gr_multipath("statistics", "out.jsonl", "-o", "statistics.csv")
    gr_multipath("model", "out.jsonl", "-o", "model.json")
    gr_multipath("simulate", "--model", "model.json", "--frames", 2)
    gr_multipath("simulate", "--measured", "out.jsonl", "-o", "again")
    assert "+-" in gr_multipath("replay", "out.sigmf-meta").stdout
    assert "mine:peak" in (here / "report.html").read_text()
    assert len(lines_of("again.truth.jsonl")) == 12 and not (here / "loaded").exists()


def test_it_gets_a_calibration(replay):
    Calibration(OfdmGrid(), np.linspace(0.9, 1.1, 52)).save("cal.json")
    said = replay("mine:peak", "--calibration", "cal.json", "--self-calibrate").stdout
    assert "Self-calibration" in said
    assert [(record["calibrated"], len(record["paths"])) for record in lines_of("out.jsonl")] == [
        (True, 2)
    ] * 12


@pytest.mark.parametrize(
    ("name", "cause", "kept"),
    [
        ("raises", "raised Own: two lines (mine.py, line", 9),
        ("exits", "raised SystemExit (mine.py, line", 9),
        ("interrupts", "raised KeyboardInterrupt", 9),
        ("babbles", "not a str", 9),
        ("tires", "not None", 9),
        ("never", "ZeroDivisionError", 0),
    ],
)
def test_a_failure_is_one_line_and_loses_no_earlier_record(replay, here, name, cause, kept):
    (here / "out.jsonl").write_text('{"format": 1, "paths": [], "sequence": "of an earlier run"}\n')
    assert cause in only_line(replay(f"mine:{name}", "-o", "out.npz", status=2), f"mine:{name}")
    sequences = [record["sequence"] for record in lines_of("out.jsonl")]
    if kept:
        assert sequences[:kept] == list(range(kept)) == list(np.unique(np.load("out.npz")["sequence"])[:kept])
        assert kept not in sequences
    else:
        assert sequences == ["of an earlier run"]


def check_workers(replay, here, *flags):
    replay(f"{here}/mine.py:peak")
    alone = lines_of("out.jsonl")
    replay(f"{here}/mine.py:peak", *flags)
    assert lines_of("out.jsonl") == alone
    method = f"{here}/mine.py:raises"
    assert "two lines" in only_line(replay(method, *flags, status=2), method)


def test_it_runs_in_other_processes(replay, here):
    check_workers(replay, here, "--jobs", 2)


def test_it_runs_on_a_cluster(replay, here):
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, local_directory=here
    ) as cluster:
        check_workers(replay, here, "--scheduler", cluster.scheduler_address)


def test_it_runs_live(simulated, here):
    """A busy machine may skip any frame, so the limit on lateness is lifted."""
    prefix, source = without_network(), Path(__file__).with_name("file_radio.cc")
    run("g++", "-std=c++17", "-shared", "-fPIC", source, "-lSoapySDR", "-o", "file_radio.so")
    (0.12 * simulated[1]).astype(np.complex64).tofile("air.cf32")
    (here / "mine.py").write_text(
        f"{SOURCE}\nfrom gnuradio.multipath.fitting import fitter\nfitter.is_late = lambda header: False"
    )

    def live(method, status):
        device = "driver=file,file=air.cf32,log=settings.json,model=bladerf,speed=0.1"
        flags = ["--soapy", device, "--duration", 0.00775, "--method", method, "-o", "out.jsonl"]
        environment = os.environ | {"SOAPY_SDR_PLUGIN_PATH": str(here)}
        return run(*prefix, *COMMAND, "live", *flags, env=environment, status=status, timeout=90)

    assert "12 with paths" in live("mine:peak", 0).stdout
    assert lines_of("out.jsonl")[0]["paths"][1]["delay_std_ns"] is None
    os.remove("out.jsonl")
    only_line(live("mine:raises", 2), "mine:raises")
    assert [record["sequence"] for record in lines_of("out.jsonl")][:9] == list(range(9))
