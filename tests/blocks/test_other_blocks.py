import json

import numpy as np
import pmt
import pytest
from chains import has_paths, messages_in, tag
from gnuradio import blocks, gr, multipath
from gnuradio.multipath import phy
from gnuradio.multipath.kernels import kernels
from gnuradio.multipath.simulation import MODELS
from hypothesis import given
from hypothesis import strategies as st

PLAIN = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**63 - 1)
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.text(max_size=9),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=5), inner, max_size=4),
)


@given(PLAIN)
def test_values_survive_pmt_and_json(value):
    assert multipath.from_pmt(multipath.to_pmt(value)) == value
    assert json.loads(kernels.to_json(value)) == value


def test_messages_are_ordinary_pmts():
    value = {
        "a": 1,
        "b": [0.5, "x", True],
        "c": 1 - 2j,
        "d": np.complex64([1j, 2]),
        "e": (1, 2),
        "f": np.float32(2),
    }
    for read in (pmt.to_python(multipath.to_pmt(value)), multipath.from_pmt(pmt.to_pmt(value | {"f": 2.0}))):
        np.testing.assert_equal(read, value)
    assert kernels.to_json([float("nan"), float("inf"), 2.0]) == b"[null, null, 2.0]"


@pytest.mark.parametrize("marking", ["tags", "fixed"])
def test_estimator_on_another_grid_without_our_receiver(marking, capfd):
    grid, rng = multipath.OfdmGrid(range(-100, 100), 66.7e-6, 71.4e-6), np.random.default_rng(0)
    X = np.exp(2j * np.pi * rng.random((3, 600, 200)))
    Y = X * grid.channel([1e-6, 3e-6], [10, -40], [1, 0.1], 600) + 0.01 * rng.standard_normal(X.shape)
    Y[1, 5, 5] = np.nan
    tags = [tag(600 * n, "burst", pmt.from_long(600)) for n in range(3)] * (marking == "tags")
    estimator = multipath.multipath_estimator(
        grid,
        doppler_range=(-100, 100),
        radio_errors=False,
        length_tag="burst",
        symbols=600 * (marking == "fixed"),
    )
    graph, store = gr.top_block(), blocks.message_debug()
    graph.connect(blocks.vector_source_c(Y.ravel(), False, 200, tags), estimator)
    graph.connect(blocks.vector_source_c(X.ravel(), False, 200), (estimator, 1))
    graph.msg_connect(estimator, "paths", store, "store")
    graph.run()
    records = messages_in(store)
    assert [record["time_s"] for record in records] == pytest.approx([0, 1200 * 71.4e-6])
    assert all(has_paths(record, [(0, 0, 0), (2000, -50, -20)], 1, 0.1, 0.1) for record in records)
    assert "NaN" in capfd.readouterr().err


def test_transmitter_channel_sounder_and_adapter(capfd):
    sender = multipath.transmitter(mcs=4, length=1000, frames=3, add_fcs=True, address="aa:bb:cc:00:00:01")
    air, chain = (
        multipath.channel("urban-nlos", snr_db=30, cfo_hz=1e5, clock_ppm=-20),
        multipath.sounder(streams=True, psdu=True),
    )
    adapter, graph = multipath.qt_adapter(paths=2, updates_per_second=0), gr.top_block()
    sinks = [blocks.vector_sink_f(256), *(blocks.vector_sink_f() for _ in range(6))]
    store, points = blocks.message_debug(), blocks.message_debug()
    graph.connect(sender, air, chain, adapter)
    graph.connect((chain, 1), (adapter, 1))
    for port, sink in enumerate(sinks):
        graph.connect((adapter, port), sink)
    graph.msg_connect(chain, "paths", store, "store")
    graph.msg_connect(adapter, "constellation", points, "store")
    body = phy.data_frame(bytes(900))[:-4]
    for message in (pmt.intern("no PDU"), pmt.cons(pmt.PMT_NIL, multipath.to_pmt(body))):
        sender.to_basic_block()._post(pmt.intern("psdu"), message)
    graph.run()

    records = messages_in(store)
    assert "not a PDU" in capfd.readouterr().err
    assert bytes(records[0]["psdu"]) == phy.with_fcs(body)
    assert [record["transmitter"] for record in records[1:]] == ["aa:bb:cc:00:00:01"] * 3
    assert all(has_paths(record, "urban-nlos") and abs(record["clock_ppm"] + 20) < 1 for record in records)
    np.testing.assert_allclose(
        [sink.data()[-1] for sink in sinks[1:]], np.array(MODELS["urban-nlos"][:2]).T.ravel(), atol=8
    )
    profile = np.array(sinks[0].data()[-256:])
    assert abs(profile.argmax() - 64) <= 2 and profile[:30].max() < -30
    levels = np.abs(messages_in(points)[-1][1].real) * np.sqrt(10)
    assert np.mean(np.abs(levels - 2).round() == 1) > 0.9


def test_file_sink_records_what_made_the_file_and_spares_the_input(simulated, tmp_path):
    calibration = multipath.Calibration(multipath.OfdmGrid(), np.ones(52))
    graph, source = gr.top_block(), multipath.recording_source(simulated[0])
    chain = multipath.sounder(max_paths=5, calibration=calibration, psdu=True)
    sinks = [
        multipath.file_sink(tmp_path / f"out.{extension}") for extension in ("jsonl", "pcap", "sigmf-meta")
    ]
    graph.connect(source, chain)
    for sink in sinks:
        graph.msg_connect(chain, "paths", sink, "paths")
    graph.run()
    records = list(multipath.read_results(tmp_path / "out.jsonl"))
    assert [bytes.fromhex(record["psdu"]) for record in records] == [burst.psdu for burst in simulated[2]]
    assert records[0]["provenance"]["settings"]["max_paths"] == 5
    assert records[0]["provenance"]["calibration"] == calibration.as_dict()
    assert len(json.loads((tmp_path / "out.sigmf-meta").read_text())["annotations"]) == 12
    assert (tmp_path / "out.pcap").stat().st_size > 12 * 400

    (tmp_path / "link.jsonl").symlink_to(simulated[0])
    with pytest.raises(multipath.InputError, match="also an input"):
        multipath.file_sink(tmp_path / "link.jsonl")
