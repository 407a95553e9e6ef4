"""lock() and unlock(), or stop() and start(), in the middle of a stream."""

import json
import time
from fractions import Fraction

import numpy as np
import pmt
import pytest
from chains import has_paths, messages_in, sound, tag, uhd_tags
from containers import save_sigmf
from gnuradio import blocks, gr, multipath
from gnuradio.multipath.blocks.file_sink import record_sink
from gnuradio.multipath.radios.iq_recorder import iq_recorder
from gnuradio.multipath.simulation import Radios, simulate

EPOCH = 1_704_067_200  # 2024-01-01


@pytest.fixture(params=["lock", "stop"])
def interrupt(request):
    def act(graph):
        for step in (
            (graph.lock, graph.unlock) if request.param == "lock" else (graph.stop, graph.wait, graph.start)
        ):
            step()

    return act


@pytest.fixture(scope="module")
def traffic():
    """Sixty frames, long enough apart that the buffers cannot hold them all."""
    return simulate("highway-los", 60, Radios(snr_db=30), gap=20_000, seed=2)


class Gate(gr.basic_block):
    """Passes `count` items and then holds the rest back, so that a test decides where the stream is cut.

    At its next start it opens. Like a radio, it tags its first item at each start: with `tags`, then `retag`.
    """

    def __init__(self, count, item=np.complex64, tags=(), retag=()):
        gr.basic_block.__init__(self, "gate", [item], [item])
        self.left, self.tags, self.starts = count, [tags, retag], 0

    def start(self):
        for each in self.tags[self.starts]:
            self.add_item_tag(0, each)
        self.left = 2**62 if self.starts else self.left
        self.starts += 1
        return True

    def forecast(self, noutput_items, ninputs):
        return [1]

    def general_work(self, inputs, outputs):
        count = min(len(inputs[0]), len(outputs[0]), self.left)
        outputs[0][:count] = inputs[0][:count]
        self.left -= count
        self.consume_each(count)
        time.sleep(0 if count else 0.005)
        return count


def run_interrupted(graph, interrupt, has_reached_gate):
    graph.start()
    while not has_reached_gate():
        time.sleep(0.005)
    interrupt(graph)
    graph.wait()


def sound_interrupted(source, bursts, interrupt, **tags):
    """Cuts the stream in the middle of frame 20. Returns the records and the status messages."""
    cut, records = bursts[20].start + 3000, []
    graph, gate, chain = gr.top_block(), Gate(cut, **tags), multipath.sounder()
    sink, status = record_sink(records.extend), blocks.message_debug()
    graph.connect(source, gate, chain)
    graph.msg_connect(chain, "paths", sink, "paths")
    graph.msg_connect(chain, "status", status, "store")
    run_interrupted(graph, interrupt, lambda: len(records) == 20 and chain.sync.nitems_read(0) == cut)

    sequence, times = ([record[name] for record in records] for name in ("sequence", "time_s"))
    assert sequence[:20] == list(range(20)) and sequence[-1] == 59
    assert np.all(np.diff(sequence) > 0) and np.all(np.diff(times) > 0)
    assert np.all(np.diff([record["start_sample"] for record in records]) > 0)
    assert all(map(has_paths, records))
    assert {record["center_freq_hz"] for record in records} == {5.9e9}
    assert [record["paths"][0]["track_age"] for record in records] == list(range(1, len(records) + 1))
    assert messages_in(status) == [{"overflows": 0, "retunes": 0, "frames_cut": 1, "interruptions": 1}]
    return records


def test_a_recording_goes_on_with_its_own_times(traffic, interrupt, tmp_path, capfd):
    samples, bursts = traffic
    capture = {"core:sample_start": 0, "core:frequency": 5.9e9, "core:datetime": "2024-01-01T00:00:00Z"}
    source = multipath.recording_source(save_sigmf(tmp_path / "in", samples, captures=[capture]))
    for record in sound_interrupted(source, bursts, interrupt):
        start = bursts[record["sequence"]].start
        assert record["start_sample"] == start
        assert (record["time_s"], record["utc"] - EPOCH) == pytest.approx((start / 1e7,) * 2, abs=3e-7)
    assert "fault" not in capfd.readouterr().err


def test_utc_is_not_guessed_where_nothing_says_how_much_was_dropped(traffic, interrupt):
    samples, bursts = traffic
    records = sound_interrupted(blocks.vector_source_c(samples), bursts, interrupt, tags=uhd_tags(0, EPOCH))
    assert [record["utc"] is None for record in records] == [index >= 20 for index in range(len(records))]


def test_a_radios_next_time_stamp_gives_the_time_back(traffic, interrupt):
    samples, bursts = traffic
    source, later = blocks.vector_source_c(samples), EPOCH + Fraction(1, 2)
    records = sound_interrupted(source, bursts, interrupt, tags=uhd_tags(0, EPOCH), retag=uhd_tags(0, later))
    assert 0.5 <= records[20]["time_s"] < 0.51
    assert [record["utc"] - EPOCH for record in records] == pytest.approx(
        [record["time_s"] for record in records], abs=3e-7
    )


def test_a_clockless_radios_tags_at_a_restart_are_no_overflow(traffic, interrupt):
    tuned = [tag(0, "rx_freq", pmt.from_double(5.9e9))]
    sound_interrupted(blocks.vector_source_c(traffic[0]), traffic[1], interrupt, tags=tuned, retag=tuned)


def test_utc_is_not_guessed_after_an_overflow_of_unknown_length(simulated):
    _, samples, bursts = simulated
    tags = [*uhd_tags(0, EPOCH), tag(bursts[2].start - 99, "rx_freq", pmt.from_double(5.9e9))]
    records = sound(blocks.vector_source_c(samples, tags=tags))
    assert [record["utc"] is None for record in records] == [False] * 2 + [True] * 10


def test_a_recording_that_has_ended_is_not_played_again_by_unlock(simulated):
    graph, source, chain, records = (
        gr.top_block(),
        multipath.recording_source(simulated[0]),
        multipath.sounder(),
        [],
    )
    sink = record_sink(records.extend)
    graph.connect(source, chain)
    graph.msg_connect(chain, "paths", sink, "paths")
    graph.start()
    while len(records) < 12:
        time.sleep(0.005)
    graph.lock()
    graph.unlock()
    graph.wait()
    assert [record["sequence"] for record in records] == list(range(12))


def test_a_run_that_has_ended_is_followed_by_a_fresh_one():
    records, graph, chain = [], gr.top_block(), multipath.sounder()
    parts = [
        multipath.transmitter(length=400, frames=3),
        multipath.channel(snr_db=30),
        record_sink(records.extend),
    ]
    graph.connect(*parts[:2], chain)
    graph.msg_connect(chain, "paths", parts[2], "paths")
    graph.run()
    graph.run()
    seen = [
        (each["sequence"], each["time_s"], each["paths"][0]["track_age"], each["snr_db"]) for each in records
    ]
    assert len(seen) == 6
    np.testing.assert_allclose(seen[:3], seen[3:], rtol=1e-4)  # the same SNR shows that the noise is the same
    assert chain.sync.status()["interruptions"] == 0


def test_the_transmitter_sends_no_frame_twice(interrupt):
    sender, gate = multipath.transmitter(length=100, frames=80), Gate(30_000)
    graph, out = gr.top_block(), blocks.vector_sink_c()
    graph.connect(sender, gate, out)
    run_interrupted(graph, interrupt, lambda: out.nitems_read(0) == 30_000)
    frames = multipath.phy.receive(np.array(out.data(), np.complex64))
    sequence = [frame.header["sequence"] for frame in frames if frame.header["fcs_ok"]]
    assert np.all(np.diff(sequence) > 0) and sequence[-1] == 79


def test_the_channel_does_not_repeat_its_noise_and_phase(interrupt):
    def through_channel(gate_at):
        graph, gate, out = gr.top_block(), Gate(gate_at), blocks.vector_sink_c()
        air = multipath.channel([(0, 700, 0)], snr_db=20, cfo_hz=1e3)
        graph.connect(blocks.vector_source_c(np.ones(200_000)), gate, air, out)
        if gate_at < 200_000:
            run_interrupted(graph, interrupt, lambda: gate_at - 40 < out.nitems_read(0))
        else:
            graph.run()
        return np.array(out.data()[:50_000])

    # The input is constant, so what GNU Radio drops of it makes no difference.
    np.testing.assert_allclose(through_channel(10_000), through_channel(200_000), atol=1e-4)


@pytest.mark.parametrize("marking", ["tags", "fixed"])
def test_the_estimators_own_time_goes_on(interrupt, marking, capfd):
    graph, gate, records = gr.top_block(), Gate(310, (np.complex64, 52)), []
    estimator = multipath.multipath_estimator(paths=1, symbols=30 * (marking == "fixed"))
    sink = record_sink(records.extend)
    tagger = [blocks.stream_to_tagged_stream(8, 52, 30, "packet_len")] * (marking == "tags")
    graph.connect(blocks.vector_source_c(np.ones(3000 * 52), False, 52), *tagger, gate, estimator)
    graph.connect(gate, (estimator, 1))
    graph.msg_connect(estimator, "paths", sink, "paths")
    run_interrupted(graph, interrupt, lambda: len(records) == 10 and estimator.nitems_read(0) == 310)
    assert len(records) > 20 and np.all(np.diff([record["time_s"] for record in records]) > 0)
    assert "fault" not in capfd.readouterr().err


@pytest.mark.parametrize("retag", [False, True])
def test_the_iq_recorder_starts_a_capture(interrupt, tmp_path, retag):
    graph, gate = gr.top_block(), Gate(5000, tags=uhd_tags(0, EPOCH), retag=uhd_tags(0, EPOCH + 2) * retag)
    recorder = iq_recorder(tmp_path / "iq", 10e6)
    graph.connect(blocks.vector_source_c(np.ones(200_000)), gate, recorder)
    run_interrupted(graph, interrupt, lambda: recorder.recorder.samples == 5000)
    _, second = json.loads((tmp_path / "iq.sigmf-meta").read_text())["captures"]
    assert second == {
        "core:sample_start": 5000,
        "core:frequency": 5.9e9,
        "core:global_index": 20_000_000 if retag else 5001,
        **({"core:datetime": "2024-01-01T00:00:02.000000000Z"} if retag else {}),
    }


def test_the_link_status_keeps_its_counts(traffic, interrupt, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    samples, bursts = traffic
    graph, gate, chain, records = gr.top_block(), Gate(bursts[20].start), multipath.sounder(), []
    # A block ends with the first of its senders, so each of these listens to only one.
    of_frames, of_status, sink = multipath.link_status(), multipath.link_status(), record_sink(records.extend)
    graph.connect(blocks.vector_source_c(samples), gate, chain)
    graph.msg_connect(chain, "status", of_status, "status")
    for listener in (of_frames, sink):
        graph.msg_connect(chain, "paths", listener, "paths")
    run_interrupted(graph, interrupt, lambda: of_frames.frames == 20)
    assert (of_frames.figures()["Frames"], of_status.figures()["Interruptions"]) == (str(len(records)), "1")
