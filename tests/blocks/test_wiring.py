"""Single stages that are left out, misplaced, or set to another bandwidth than the frames."""

import numpy as np
import pmt
import pytest
from chains import staged, tag
from gnuradio import blocks, gr, multipath
from gnuradio.multipath.blocks.file_sink import record_sink
from gnuradio.multipath.simulation import Radios, simulate


class Bench:
    """The whole chain of single stages, from which a test takes a wrong branch."""

    def __init__(self, samples):
        self.graph, self.samples = gr.top_block(), blocks.vector_source_c(samples)
        self.stages = staged(self.graph, self.samples)
        self.sync, self.demodulator, self.decoder, reencoder, self.estimator = self.stages
        self.Y, self.X, self.H = (reencoder, 0), (reencoder, 1), (self.estimator, 0)

    def feed(self, block, *streams, outputs=0):
        for port, stream in enumerate(streams):
            self.graph.connect(stream, (block, port))
        for port in range(outputs):
            self.graph.connect((block, port), blocks.null_sink(52 * 8))
        self.stages.append(block)
        return block

    def send(self, sender, port, block):
        self.graph.msg_connect(sender, port, self.feed(block), "paths")

    def without_sync(self, tags=()):
        windows = blocks.vector_source_c(np.ones(64 * 40), False, 64, tags)
        self.feed(multipath.frame_decoder(), self.feed(multipath.ofdm_demodulator(), windows))


LENGTHS = [tag(row, "packet_len", pmt.from_long(20)) for row in (0, 20)]
MISTAKES = {
    "no decoder": (
        lambda b: b.feed(multipath.symbol_reencoder(), b.demodulator, outputs=2),
        "output of a Frame Decoder",
    ),
    "no sync": (lambda b: b.without_sync(), "come from Frame Sync"),
    "length tags for sync": (lambda b: b.without_sync(LENGTHS), "come from Frame Sync"),
    "no re-encoder": (
        lambda b: b.feed(multipath.multipath_estimator(), b.decoder, b.decoder),
        "take both from a Symbol Re-encoder",
    ),
    "X for Y": (lambda b: b.feed(multipath.multipath_estimator(), b.X, b.Y), "seem to be exchanged"),
    "Y for H": (lambda b: b.feed(multipath.qt_adapter(), b.Y, b.H), "connect it to H"),
    "H for Y": (lambda b: b.feed(multipath.qt_adapter(), b.H, b.H), "both inputs are H"),
    "PDUs to track": (lambda b: b.send(b.decoder, "psdu", multipath.path_tracker()), "a PDU"),
    "PDUs to write": (lambda b: b.send(b.decoder, "psdu", multipath.file_sink("out.csv")), "a PDU"),
    "no estimator": (lambda b: b.send(b.decoder, "records", multipath.path_tracker()), "Multipath Estimator"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_gives_one_message_that_says_what_to_do(mistake, simulated, capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (connect, advice), bench = MISTAKES[mistake], Bench(simulated[1])
    connect(bench)
    bench.graph.run()
    (line,) = capfd.readouterr().err.splitlines()
    assert line.startswith(type(bench.stages[-1]).__name__)
    assert advice in line and "Error" not in line


def test_the_status_is_not_taken_for_a_record():
    with pytest.raises(multipath.InputError, match="comes from `status`"):
        multipath.record_from_pmt(multipath.to_pmt(multipath.frame_sync().status()))


def test_stages_at_their_default_follow_the_frames_bandwidth(capfd):
    samples, _ = simulate([(0, 0, 0), (300, 800, -6)], 2, Radios(snr_db=35), bandwidth=20e6, seed=0)

    def outputs(bandwidth):
        stages = [multipath.frame_sync(20e6), multipath.ofdm_demodulator()]
        stages += [multipath.frame_decoder(bandwidth), reencoder := multipath.symbol_reencoder()]
        stages += [estimator := multipath.multipath_estimator(), multipath.qt_adapter(bandwidth, 0, 0)]
        graph, records, decoded, profile = gr.top_block(), [], [], blocks.vector_sink_f(256)
        sinks = record_sink(records.extend), record_sink(decoded.extend)
        graph.connect(blocks.vector_source_c(samples), *stages, profile)
        graph.connect((reencoder, 1), (estimator, 1))
        graph.connect(reencoder, (stages[-1], 1))
        graph.msg_connect(estimator, "paths", sinks[0], "paths")
        graph.msg_connect(stages[2], "records", sinks[1], "paths")
        graph.run()
        return records, decoded, stages[2].provenance(), profile.data()

    right = outputs(20e6)
    assert len(right[0]) == 2 and not capfd.readouterr().err
    assert outputs(10e6) == right
    assert capfd.readouterr().err.count("start at -400 ns, in steps of 6.25 ns") == 1
