"""The heartbeat on the `status` port, and the rotation of the file sink."""

import numpy as np
import pytest
from chains import messages_in, uhd_tags
from frames import noise
from gnuradio import blocks, gr, multipath
from gnuradio.multipath.blocks.core.health import Health


def states_of(*seconds):
    """Each second is the noise's level in dBFS on each antenna, and whether a frame comes."""
    health, rng, frames, states = Health(1e7), np.random.default_rng(0), 0, []
    for levels, heard in seconds:
        for _ in range(100):
            health.add([noise(rng, 128, 10 ** (level / 10)) for level in np.atleast_1d(levels)], 128)
            health._samples += 10**5 - 128  # The samples between two probes are not looked at.
        frames += heard
        states.append(health.beat(frames)["state"])
    return states


def test_a_fall_of_the_noise_is_a_dead_antenna_and_an_empty_road_is_not():
    seconds = [(-55, 1), *[(-55, 0)] * 3, (-56.5, 0), (-61, 0), (-55, 1)]
    assert states_of(*seconds) == ["receiving"] * 3 + ["quiet", "quiet", "dead", "receiving"]


def test_a_low_gain_at_which_frames_come_is_not_dead():
    assert states_of((-85, 0), (-85, 1), *[(-85, 0)] * 3) == ["dead", *["receiving"] * 3, "quiet"]


def test_one_dead_antenna_of_two_shows_while_frames_come():
    assert states_of(([-55, -55], 1), ([-55, -65], 1), ([-55, -65], 1)) == ["receiving", "dead", "dead"]


def test_the_port_beats_and_the_sink_rotates(simulated, tmp_path):
    second = np.concatenate(
        [simulated[1], noise(np.random.default_rng(0), 2_500_000 - len(simulated[1]), 1e-3)]
    )
    graph, store, chain = gr.top_block(), blocks.message_debug(), multipath.sounder(5e6)
    source = blocks.vector_source_c(second, repeat=True)
    tagger = blocks.vector_source_c(
        [0], tags=[each for each in uhd_tags(0, 1715938200.0) if "rx_time" in str(each.key)]
    )
    joined = blocks.stream_mux(gr.sizeof_gr_complex, [1, 12_500_000])
    graph.connect(tagger, joined, blocks.head(gr.sizeof_gr_complex, 12_400_000), chain)
    graph.connect(source, (joined, 1))
    graph.msg_connect(chain, "status", store, "store")
    graph.msg_connect(
        chain, "paths", multipath.file_sink(tmp_path / "%S.jsonl", rotate=1, label="pole"), "paths"
    )
    graph.run()
    beats = [each for each in messages_in(store) if each["state"] == "receiving"]
    assert (
        beats and 24 <= beats[-1]["frames"] <= 60 and beats[-1]["noise_dbfs"] == pytest.approx(-30, abs=1.5)
    )
    assert (beats[-1]["frames_skipped"], beats[-1]["overflows"]) == (0, 0) and beats[-1][
        "free_disk_bytes"
    ] > 0
    files = {file.name: list(multipath.read_results(file)) for file in sorted(tmp_path.iterdir())}
    assert {name: len(records) for name, records in files.items()} == {
        "00.jsonl": 24,
        "01.jsonl": 24,
        "02.jsonl": 12,
    }
    assert {records[0]["provenance"]["label"] for records in files.values()} == {"pole"}


def test_a_sink_moves_earlier_results_aside_unless_they_come_from_a_recording(simulated, tmp_path):
    for source, count in (("recording", 1), ("recording", 1), ("radio", 2)):
        graph, chain = gr.top_block(), multipath.sounder(decode_only=True)
        graph.connect(
            multipath.recording_source(simulated[0])
            if source == "recording"
            else blocks.vector_source_c(simulated[1]),
            chain,
        )
        graph.msg_connect(chain, "paths", multipath.file_sink(tmp_path / "paths.jsonl"), "paths")
        graph.run()
        assert [len(list(multipath.read_results(file))) for file in tmp_path.iterdir()] == [12] * count
