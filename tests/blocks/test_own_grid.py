"""The estimator behind a user's own OFDM receiver, and behind stages at another bandwidth."""

import numpy as np
import pmt
import pytest
from chains import has_paths, tag, uhd_tags
from gnuradio import blocks, gr, multipath
from gnuradio.multipath.blocks.file_sink import record_sink
from gnuradio.multipath.simulation import Radios, simulate

LTE = multipath.OfdmGrid(range(-36, 36), 1 / 15e3, 1e-3 / 14)
ROWS, FRAMES = 28, 3


def run_own(grid, tags=(), delays=(700e-9, 2900e-9), most_items=1000, **settings):
    """The records, and the tags on H."""
    rng, width = np.random.default_rng(0), len(grid.subcarriers)
    X = np.exp(0.5j * np.pi * rng.integers(0, 4, (FRAMES * ROWS, width)))
    H = np.tile(grid.channel(delays, [20, -60], [1, 0.4j], ROWS), (FRAMES, 1))
    Y = X * H + 0.003 * rng.standard_normal((FRAMES * ROWS, 2 * width)).view(complex)
    if "symbols" not in settings:
        tags = [*(tag(n * ROWS, "packet_len", pmt.from_long(ROWS)) for n in range(FRAMES)), *tags]
    graph, records = gr.top_block(), []
    estimator, sink = multipath.multipath_estimator(grid, **settings), record_sink(records.extend)
    received, channel = blocks.vector_source_c(Y.ravel(), False, width, tags), blocks.vector_sink_c(width)
    cutter = blocks.copy(8 * width)
    cutter.set_max_noutput_items(most_items)
    graph.connect(received, cutter, estimator, channel)
    graph.connect(blocks.vector_source_c(X.ravel(), False, width), (estimator, 1))
    graph.msg_connect(estimator, "paths", sink, "paths")
    graph.run()
    return records, channel.tags()


FRAMING = pytest.mark.parametrize("framing", [{}, {"symbols": ROWS}, {"most_items": 5}], ids=str)


@FRAMING
def test_the_radios_tags_give_each_record_its_time_and_frequency(framing):
    tags = uhd_tags(0, 1.7e9, 2.6e9) + uhd_tags(2 * ROWS, 1.7e9 + 0.5, 3.5e9)
    records, _ = run_own(LTE, tags, **framing)
    assert [record["time_s"] for record in records] == pytest.approx([0, 0.002, 0.5])
    assert [record["utc"] - 1.7e9 for record in records] == pytest.approx([0, 0.002, 0.5], abs=1e-6)
    assert [record["center_freq_hz"] for record in records] == [2.6e9, 2.6e9, 3.5e9]


@FRAMING
def test_a_users_tags_stay_on_their_rows(framing):
    rows = [0, ROWS - 1, ROWS + 9, ROWS + 9, 3 * ROWS - 1]
    _, tags = run_own(LTE, [tag(row, "mine", pmt.from_long(row)) for row in rows], **framing)
    mine = [(each.offset, pmt.to_long(each.value)) for each in tags if str(each.key) == "mine"]
    assert mine == list(zip(rows, rows, strict=True))
    assert [each.offset for each in tags if str(each.key) == "packet_len"] == [0, ROWS, 2 * ROWS]
    assert [str(each.value) for each in tags if str(each.key) == "summary"] == ["2 paths"] * FRAMES


def test_a_record_has_the_first_paths_own_delay():
    records, _ = run_own(LTE)
    assert [record["first_delay_ns"] for record in records] == pytest.approx([700] * FRAMES, abs=3)
    assert records[0]["bandwidth_hz"] == 1.92e6 and records[0]["utc"] is None


def test_a_time_tag_of_the_wrong_form_is_named_and_costs_no_frame(capfd):
    records, _ = run_own(LTE, [tag(0, "rx_time", pmt.from_double(3.0))])
    assert len(records) == FRAMES
    assert "the rx_time tag must be a tuple" in capfd.readouterr().err


@pytest.mark.parametrize(
    ("symbol_time", "symbol_period"), [(64e-6, 64e-6), (896e-6, 1120e-6), (20e-6, 60e-6)], ids=str
)
def test_the_default_ranges_suit_any_grid(symbol_time, symbol_period):
    """One has no prefix, one has symbols too slow for 3000 Hz, and one has long gaps between its rows."""
    grid = multipath.OfdmGrid(range(-32, 32), symbol_time, symbol_period)
    records, _ = run_own(grid, delays=(0, symbol_time / 8), radio_errors=False)
    assert [path["delay_ns"] * 1e-9 / symbol_time for path in records[0]["paths"]] == pytest.approx(
        [0, 1 / 8], abs=1e-3
    )


@pytest.mark.parametrize(("grid", "warns"), [(None, False), (multipath.OfdmGrid.ieee80211(5e6), True)])
def test_frames_bring_their_grid(grid, warns, capfd):
    taps = [(0, 0, 0), (300, 800, -6)]
    samples, _ = simulate(taps, 3, Radios(snr_db=35), length=1500, bandwidth=20e6, seed=0)
    stages = [multipath.frame_sync(20e6), multipath.ofdm_demodulator(), multipath.frame_decoder(20e6)]
    stages += [multipath.symbol_reencoder(), estimator := multipath.multipath_estimator(grid)]
    graph, records = gr.top_block(), []
    graph.connect(blocks.vector_source_c(samples), *stages)
    graph.connect((stages[-2], 1), (estimator, 1))
    graph.msg_connect(estimator, "paths", sink := record_sink(records.extend), "paths")
    graph.run()
    assert [has_paths(record, taps) for record in records] == [True] * 3 and not sink.guard.faults
    assert records[0]["bandwidth_hz"] == estimator.provenance()["settings"]["bandwidth"] == 20e6
    assert capfd.readouterr().err.count("802.11 at 20 MHz") == warns
