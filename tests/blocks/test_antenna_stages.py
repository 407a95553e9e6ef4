import numpy as np
import pytest
from chains import uhd_tags
from gnuradio import blocks, gr, multipath
from gnuradio.multipath import phy
from gnuradio.multipath.blocks.file_sink import record_sink
from gnuradio.multipath.simulation import Antennas, Radios, simulate


def feed(graph, samples, block):
    for antenna, own in enumerate(samples):
        tags = uhd_tags(0, 1_700_000_000.0, 5.86e9 + antenna)
        graph.connect(blocks.vector_source_c(own, tags=tags), (block, antenna))


@pytest.mark.parametrize("antennas", [2, 4])
def test_the_stages_put_the_antennas_side_by_side(antennas):
    samples, bursts = simulate("urban-los", 8, Radios(25, antennas=Antennas(antennas)), seed=0)
    samples[1, bursts[2].start + 1000 : bursts[3].start - 50] *= 2  # The decoder hands on a mended copy.
    samples[:, bursts[5].start + 1000 :][:, :1000] = 0
    graph, sinks = gr.top_block(), [blocks.vector_sink_c(52 * antennas), blocks.vector_sink_c(52)]
    names = ("frame_sync", "ofdm_demodulator", "frame_decoder", "symbol_reencoder")
    stages = [getattr(multipath, name)(antennas=antennas) for name in names]
    feed(graph, samples, stages[0])
    graph.connect(*stages, sinks[0])
    graph.connect((stages[-1], 1), sinks[1])
    graph.run()

    frames = phy.receive(samples)
    assert "gain_steps" in frames[2].header and frames[5].X is None
    Y, X = (np.array(sink.data(), np.complex64) for sink in sinks)
    np.testing.assert_array_equal(Y, np.vstack([np.hstack(frame.Y) for frame in frames]).ravel())
    sent = [0 * frame.Y[0] if frame.X is None else frame.X for frame in frames]
    np.testing.assert_array_equal(X, np.ravel(sent))


def test_the_sounder_reads_tags_on_its_first_input():
    samples, bursts = simulate("urban-los", 10, Radios(25, antennas=Antennas()), seed=0)
    samples[0], records = 0, []
    graph, chain = gr.top_block(), multipath.sounder(antennas=2, decode_only=True, psdu=True)
    sink = record_sink(records.extend)
    feed(graph, samples, chain)
    graph.msg_connect(chain, "paths", sink, "paths")
    graph.run()
    assert [record["psdu"] for record in records] == [burst.psdu for burst in bursts]
    assert {(record["center_freq_hz"], round(record["utc"])) for record in records} == {
        (5.86e9, 1_700_000_000)
    }
