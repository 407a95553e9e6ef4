import time
from fractions import Fraction

import numpy as np
import pmt
import pytest
from chains import has_paths, messages_in, sound, tag, uhd_tags
from gnuradio import blocks, gr, multipath
from gnuradio.multipath import phy
from gnuradio.multipath.blocks.file_sink import record_sink
from gnuradio.multipath.fitting import lateness
from gnuradio.multipath.records import FRAME_FIELDS, PATH_FIELDS


def test_stages_give_what_the_sounder_gives_in_messages_and_tags(simulated):
    _, samples, bursts = simulated
    graph, store, pdus, H = (
        gr.top_block(),
        blocks.message_debug(),
        blocks.message_debug(),
        blocks.vector_sink_c(52),
    )
    stages = [
        blocks.vector_source_c(samples),
        multipath.frame_sync(),
        multipath.ofdm_demodulator(),
        multipath.frame_decoder(),
        multipath.symbol_reencoder(),
        multipath.multipath_estimator(),
    ]
    tracker, Y, X = multipath.path_tracker(), blocks.vector_sink_c(52), blocks.vector_sink_c(52)
    graph.connect(*stages, H)
    graph.connect((stages[4], 1), (stages[5], 1))
    graph.connect(stages[4], Y)
    graph.connect((stages[4], 1), X)
    graph.msg_connect(stages[5], "paths", tracker, "paths")
    graph.msg_connect(tracker, "paths", store, "store")
    graph.msg_connect(stages[3], "psdu", pdus, "store")
    graph.run()

    records = messages_in(store)
    assert records == sound(samples)
    assert [record["start_sample"] for record in records] == [burst.start for burst in bursts]
    assert all(map(has_paths, records))
    assert list(records[0]) == [
        *(field.name for field in FRAME_FIELDS if not field.optional),
        "origin",
        "tracks_ended",
    ]
    assert list(records[0]["paths"][0]) == [
        field.name for field in PATH_FIELDS[:-3]
    ]  # The last three need several antennas.
    assert [bytes(data) for _, data in messages_in(pdus)] == [burst.psdu for burst in bursts]
    assert pmt.to_long(pmt.dict_ref(store.get_message(0), pmt.intern("mcs"), pmt.PMT_NIL)) == 2

    received, sent, channel = (np.array(sink.data()).reshape(12, -1, 52) for sink in (Y, X, H))
    np.testing.assert_allclose(sent[3], phy.encode(bursts[3].psdu, 2, bursts[3].seed))
    assert np.mean(np.abs(received - sent * channel) ** 2) < 1e-3
    tags = {str(each.key): pmt.to_python(each.value) for each in H.tags() if each.offset == 3 * 71}
    assert tags["packet_len"] == 71
    np.testing.assert_allclose((tags["delay"] - tags["delay"][0]) * 1e9, [0, 100, 167, 500], atol=3)
    np.testing.assert_allclose(tags["doppler"] - tags["doppler"][0], [0, 689, -492, 886], atol=30)
    gains = [complex(*path["gain"]) for path in records[3]["paths"]]
    np.testing.assert_allclose(tags["gain"], gains, rtol=1e-5)  # A record has six digits.


@pytest.mark.parametrize("items", [7, 333, 5000])
def test_the_scheduler_changes_nothing(simulated, items):
    samples, records = simulated[1], []
    graph, source, chain = gr.top_block(), blocks.vector_source_c(samples), multipath.sounder()
    sink = record_sink(records.extend)
    graph.connect(source, blocks.throttle(gr.sizeof_gr_complex, 1e6), chain)
    graph.msg_connect(chain, "paths", sink, "paths")
    graph.run(items)
    assert records == sound(samples)


def test_overflows_and_retunes_cut_one_frame_each_and_leave_times_right(simulated):
    _, samples, bursts = simulated
    start, lost = Fraction(1_700_000_000) + Fraction(1, 4), 2000
    gap, retune = bursts[3].start + 1000, bursts[8].start + 1000
    tags = uhd_tags(0, start) + uhd_tags(gap, start + Fraction(gap + lost, 10**7))
    tags += uhd_tags(retune - lost, start + Fraction(retune, 10**7), 5.86e9)
    # A change of gain brings tags too, but no gap.
    tags += uhd_tags(bursts[1].start + 900, start + Fraction(bursts[1].start + 900, 10**7))
    chain = multipath.sounder()
    records = sound(blocks.vector_source_c(np.delete(samples, slice(gap, gap + lost)), tags=tags), chain)
    whole = [burst for index, burst in enumerate(bursts) if index not in (3, 8)]
    assert [record["time_s"] for record in records] == pytest.approx(
        [burst.start / 1e7 for burst in whole], abs=1e-9
    )
    assert [record["utc"] - 1_700_000_000.25 for record in records] == pytest.approx(
        [b.start / 1e7 for b in whole], abs=3e-7
    )
    assert [record["start_sample"] for record in records] == [b.start - lost * (b.start > gap) for b in whole]
    assert [record["center_freq_hz"] for record in records] == [5.9e9] * 7 + [5.86e9] * 3
    assert chain.sync.status() == {"overflows": 1, "retunes": 1, "frames_cut": 2, "interruptions": 0}


def test_an_overflow_without_a_time_stamp_is_counted(simulated):
    _, samples, bursts = simulated
    tags = [tag(offset, "rx_freq", pmt.from_double(5.9e9)) for offset in (0, bursts[2].start + 999)]
    chain = multipath.sounder()
    records = sound(blocks.vector_source_c(samples, tags=tags), chain)
    assert (len(records), records[0]["utc"], chain.sync.status()["overflows"]) == (11, None, 1)


def test_a_wrong_sample_rate_is_reported(simulated, capfd):
    sound(blocks.vector_source_c(simulated[1], tags=[tag(0, "rx_rate", pmt.from_double(20e6))]))
    assert "2e+07 samples a second" in capfd.readouterr().err


@pytest.mark.parametrize("live", [False, True])
def test_only_a_live_receiver_skips_frames(simulated, monkeypatch, live):
    monkeypatch.setattr(lateness, "MOST_LAG", -1.0)
    chain = multipath.sounder(live=live)
    records = sound(simulated[1], chain)
    assert [(record["skipped"], bool(record["paths"]), record["fcs_ok"]) for record in records] == [
        (live, not live, True)
    ] * 12
    assert chain.estimator.frames_skipped == 12 * live


def test_a_slow_sink_holds_the_receiver_back():
    frame = np.r_[phy.transmit(phy.data_frame(b""), 7), np.zeros(79, np.complex64)]
    chain, batches = multipath.sounder(), []
    sink = record_sink(lambda records: (batches.append(len(records)), time.sleep(0.5)))
    graph = gr.top_block()
    graph.connect(
        blocks.vector_source_c(frame, True), blocks.head(gr.sizeof_gr_complex, 6000 * len(frame)), chain
    )
    graph.msg_connect(chain, "paths", sink, "paths")
    graph.run()
    assert sum(batches) == 6000
    assert max(batches) < 2000


@pytest.mark.parametrize("stage", ["decoder", "reencoder", "estimator", "tracker"])
def test_an_exception_is_logged_and_costs_only_its_frame(simulated, capfd, stage):
    _, samples, bursts = simulated
    chain = multipath.sounder()
    target, name = (
        (chain.tracker._tracker, "follow") if stage == "tracker" else (getattr(chain, stage), "compute")
    )
    original = getattr(target, name)

    def faulty(given):
        headers = [given] if stage == "tracker" else [frame.header for frame in given]
        if any(header["start_sample"] == bursts[5].start for header in headers):
            raise ZeroDivisionError("planted")
        return original(given)

    setattr(target, name, faulty)
    chain.tracker.reset = lambda: None
    assert [record["start_sample"] for record in sound(samples, chain)] == [
        b.start for b in bursts[:5] + bursts[6:]
    ]
    assert "ZeroDivisionError: planted" in capfd.readouterr().err


@pytest.mark.parametrize("extension", ["jsonl", "npz"])
def test_start_stop_and_restart(simulated, tmp_path, extension):
    path = tmp_path / f"out.{extension}"
    graph, source, chain, sink = (
        gr.top_block(),
        multipath.recording_source(simulated[0]),
        multipath.sounder(),
        multipath.file_sink(path),
    )
    graph.connect(source, chain)
    graph.msg_connect(chain, "paths", sink, "paths")
    graph.run()
    graph.run()
    starts = (
        np.load(path)["start_sample"].tolist()
        if extension == "npz"
        else [r["start_sample"] for r in multipath.read_results(path)]
    )
    assert starts == [burst.start for burst in simulated[2]] * 2


@pytest.mark.parametrize("pause", ["stop", "lock"])
def test_stopping_in_mid_stream_and_going_on(simulated, capfd, pause):
    records = []
    graph, chain, sink = gr.top_block(), multipath.sounder(), record_sink(records.extend)
    graph.connect(blocks.vector_source_c(simulated[1], True), chain)
    graph.msg_connect(chain, "paths", sink, "paths")
    graph.start()
    for round_ in range(1, 5):
        wanted = len(records) + 100 * round_
        while len(records) < wanted:
            time.sleep(0.01)
        for action in (
            (graph.stop, graph.wait, graph.start) if pause == "stop" else (graph.lock, graph.unlock)
        ):
            action()
    graph.stop()
    graph.wait()
    assert sum(map(has_paths, records)) >= 0.97 * len(records)
    assert "fault" not in capfd.readouterr().err


def test_two_sounders_in_one_flowgraph(simulated):
    samples, results, graph = simulated[1], ([], []), gr.top_block()
    parts = [
        (blocks.vector_source_c(samples[:end]), multipath.sounder(), record_sink(out.extend))
        for end, out in zip((None, 40_000), results, strict=True)
    ]
    for source, chain, sink in parts:
        graph.connect(source, chain)
        graph.msg_connect(chain, "paths", sink, "paths")
    graph.run()
    assert results == (sound(samples), sound(samples[:40_000]))


def test_settings_change_and_a_refused_change_alters_nothing(simulated):
    chain = multipath.sounder()
    chain.configure(max_paths=2)
    with pytest.raises(multipath.InputError, match="max_paths"):
        chain.configure(max_paths=0)
    assert max(len(record["paths"]) for record in sound(simulated[1], chain)) == 2


def test_the_papers_method_in_the_chain(simulated):
    (record,) = sound(simulated[1][:6600], method="paper", paths=4)
    assert has_paths(record, ns=30, hz=300, db=3)


def test_a_refused_calibration_leaves_the_protected_inputs_as_they_were(tmp_path):
    estimator = multipath.multipath_estimator()
    with pytest.raises(multipath.InputError):
        estimator.configure(calibration=tmp_path / "missing.json")
    assert not estimator.input_files
