"""The scatter reaches the tags, the messages and every result file."""

import csv
import json

import numpy as np
import pmt
import pytest
from chains import has_paths, messages_in, sound
from commands import gr_multipath, lines_of
from gnuradio import blocks, gr, multipath
from gnuradio.multipath.fitting import lateness
from gnuradio.multipath.simulation import Radios, simulate
from scipy.io import loadmat


@pytest.fixture(scope="module")
def samples():
    return simulate("highway-los", 3, Radios(snr_db=30), seed=0)[0]


def test_the_tags_make_up_the_channel_and_the_messages_carry_the_same(samples):
    graph, chain = gr.top_block(), multipath.sounder(streams=True, max_paths=2, radio_errors=False)
    H, store = blocks.vector_sink_c(52), blocks.message_debug()
    graph.connect(blocks.vector_source_c(samples), chain, H)
    graph.connect((chain, 1), blocks.null_sink(52 * gr.sizeof_gr_complex))
    graph.msg_connect(chain, "paths", store, "store")
    graph.run()
    tags = {str(each.key): pmt.to_python(each.value) for each in H.tags() if each.offset == 0}
    whole = (np.r_[tags[name], tags[f"scatter_{name}"]] for name in ("delay", "doppler", "gain"))
    channel = np.reshape(H.data(), (-1, 52))[:71]
    np.testing.assert_allclose(multipath.OfdmGrid().channel(*whole, 71), channel, atol=1e-4)
    scatter = messages_in(store)[0]["scatter"]
    assert [each["delay_ns"] for each in scatter] == pytest.approx([167, 500], abs=3)
    np.testing.assert_allclose(
        [complex(*each["gain"]) for each in scatter], tags["scatter_gain"], rtol=5e-6
    )  # six digits


def test_every_result_file_holds_it(samples, tmp_path):
    samples.tofile(tmp_path / "in.cf32")
    outputs = [f"--output=out.{kind}" for kind in ("jsonl", "csv", "npz", "mat", "sigmf-meta")]
    gr_multipath("replay", "in.cf32", "--max-paths", 2, *outputs, cwd=tmp_path)
    records = lines_of(tmp_path / "out.jsonl")
    scatter, share = ([record[name] for record in records] for name in ("scatter", "scatter_db"))
    assert share == pytest.approx([10 * np.log10(0.0416 / 1.1416)] * 3, abs=0.3)

    with open(tmp_path / "out.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["path"] == "0"]
    assert [json.loads(row["scatter"]) for row in rows] == scatter
    assert [float(row["scatter_db"]) for row in rows] == share
    for arrays in (np.load(tmp_path / "out.npz"), loadmat(tmp_path / "out.mat", squeeze_me=True)):
        assert list(arrays["scatter_frame"]) == [0, 0, 1, 1, 2, 2]
        assert list(arrays["scatter_gain"]) == [complex(*each["gain"]) for part in scatter for each in part]
        assert list(arrays["scatter_db"]) == share
    annotations = json.loads((tmp_path / "out.sigmf-meta").read_text())["annotations"]
    assert [each["multipath:record"]["scatter"] for each in annotations] == scatter


@pytest.mark.parametrize("live", [False, True])
def test_a_live_receiver_that_is_behind_fits_coarsely_and_says_so(monkeypatch, live):
    monkeypatch.setattr(lateness, "MOST_LAG", 1e9)
    monkeypatch.setattr(lateness, "COARSE_LAG", -1)
    taps = [(0, 0, 0), (400, 600, -8), (900, -500, -27)]
    records = sound(simulate(taps, 3, Radios(snr_db=30), seed=0)[0], live=live)
    assert [record.get("coarse", False) for record in records] == [live] * 3
    assert all(has_paths(record, taps[:2] if live else taps) for record in records)
