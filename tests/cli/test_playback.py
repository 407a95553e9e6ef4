"""A drive's records and its model, through the simulate command and the channel block."""

import os

import numpy as np
import pytest
import yaml
from commands import ROOT, run
from drives import gaussian, record_of, write_records
from gnuradio import blocks, gr, multipath
from gnuradio.multipath.cli.main import main

OTHER = "02:00:00:00:00:02"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """It holds results of two senders, and the model of the busier, whose echo fades."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    fields = {"length": 100, "mcs": 3, "center_freq_hz": 5.86e9}
    records = [
        record_of([(0, 0, 1), (600, 900, 0.3 * gaussian(rng))], 1 + n / 10, **fields) for n in range(40)
    ]
    records += [record_of([(0, 0, g)], 6 + n / 1000, transmitter=OTHER) for n, g in enumerate((1, 2, 4))]
    write_records(tmp_path / "drive.jsonl", records)
    multipath.distil_model("drive.jsonl").save("model.json")
    return tmp_path


def status(command):
    return main(command.split())


def through(model, count=30_000, **options):
    top, air, sink = gr.top_block(), multipath.channel(model, **options), blocks.vector_sink_c()
    top.connect(blocks.vector_source_c(np.ones(count)), air, sink)
    top.run()
    return np.array(sink.data())


def test_measured_frames_are_measured_again(folder):
    assert status("simulate --measured drive.jsonl --frames 3 --snr 35 -o again") == 0
    assert status("replay again -o again.jsonl") == 0
    records = list(multipath.read_results("again.jsonl"))
    assert [record["time_s"] for record in records] == pytest.approx([1, 1.1, 1.2], abs=1e-6)
    assert {(each["length"], each["mcs"], each["center_freq_hz"]) for each in records} == {(100, 3, 5.86e9)}
    assert records[0]["paths"][1]["delay_ns"] == pytest.approx(600, abs=10)


def test_a_model_file_is_simulated(folder):
    assert status("simulate --model model.json --frames 2 --antennas 2 --angle 0 40 -o alike") == 0
    first, second = (record["paths"][1] for record in multipath.read_results("alike.truth.jsonl"))
    assert (first["delay_ns"], first["doppler_hz"]) == pytest.approx((600, 900), abs=1)
    assert first["gain"] != second["gain"]


def test_the_block_plays_a_drive_and_a_model(folder):
    out = through(multipath.MeasuredDrive("drive.jsonl", OTHER, keep_power=True))
    assert abs(out[[3000, 13_000, 23_000]]) == pytest.approx([0.5, 1, 2], rel=0.01)
    for file in ("drive.jsonl", folder / "model.json"):
        out = through(file, 2000, sample_rate=1e5)[100:]
        beat = np.abs(np.fft.fft(out - out.mean(), 10_000)).argmax() * 10
        assert beat == pytest.approx(900, abs=20)
    with pytest.raises(multipath.InputError, match="one antenna"):
        multipath.channel("drive.jsonl", antennas=2)


def test_grc_writes_both_kinds(folder):
    flowgraph = yaml.safe_load((ROOT / "examples" / "simulated_road.grc").read_text())
    (block,) = (each for each in flowgraph["blocks"] if each["id"] == "multipath_channel")
    for parameters, code in (
        ({"model": "file", "model_file": "model.json"}, "'model.json',"),
        ({"model": "measured", "results_file": "drive.jsonl"}, "MeasuredDrive('drive.jsonl', '', False),"),
    ):
        block["parameters"] |= parameters
        (folder / "road.grc").write_text(yaml.safe_dump(flowgraph))
        run("grcc", "road.grc", cwd=folder, env=os.environ | {"HOME": str(folder)})
        assert code in next(folder.glob("*.py")).read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--model highway", "the models are awgn"),
        ("--model gone.json", "No such file"),
        ("--model drive.jsonl", "not valid JSON"),
        ("--measured model.json", "not a JSON record"),
        ("--measured drive.jsonl --fading", "do not go with --measured"),
        (f"--measured drive.jsonl --transmitter {OTHER} --length 4000", "before the frame ahead"),
        ("--keep-power", "only with --measured"),
    ],
)
def test_bad_input_writes_nothing(folder, capsys, arguments, cause):
    assert status(f"simulate {arguments}") == 2
    assert cause in capsys.readouterr().err and not list(folder.glob("simulated*"))
