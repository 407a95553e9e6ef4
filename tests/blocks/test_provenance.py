"""The recording and the settings travel with the records, and end up in the result files."""

import csv
import itertools
import json

import numpy as np
import pmt
import pytest
from chains import staged
from containers import save_sigmf
from gnuradio import blocks, gr, multipath
from gnuradio.multipath.blocks.file_sink import record_sink
from scipy.io import loadmat


class Relay(gr.basic_block):
    """A user's block, which unpacks each record, drops the first, and sends the others on."""

    def __init__(self):
        gr.basic_block.__init__(self, "relay", None, None)
        self.port = pmt.intern("paths")
        self.message_port_register_in(self.port)
        self.message_port_register_out(self.port)
        self.set_msg_handler(self.port, self.handle)

    def handle(self, message):
        if (record := multipath.from_pmt(message))["sequence"]:
            self.message_port_pub(self.port, multipath.to_pmt(record))


@pytest.fixture
def two_recordings(simulated, tmp_path):
    return [save_sigmf(tmp_path / name, simulated[1][start:]) for name, start in (("a", 0), ("b", 100))]


@pytest.mark.parametrize("route", ["sounder", "stages", "relay"])
def test_each_of_two_chains_annotates_its_own_recording(two_recordings, tmp_path, route):
    graph, kept = gr.top_block(), []
    for index, recording in enumerate(two_recordings):
        source = multipath.recording_source(recording)
        sink = multipath.file_sink(tmp_path / f"out{index}.sigmf-meta")
        if route == "stages":
            chain = staged(graph, source, max_paths=4 + index)
        else:
            chain = [multipath.sounder(max_paths=4 + index)]
            graph.connect(source, chain[0])
        if route == "relay":
            chain.append(Relay())
            graph.msg_connect(chain[0], "paths", chain[1], "paths")
        graph.msg_connect(chain[-1], "paths", sink, "paths")
        kept += [source, chain, sink]
    graph.run()
    for index, name in enumerate("ab"):
        written = json.loads((tmp_path / f"out{index}.sigmf-meta").read_text())
        provenance = written["global"]["multipath:provenance"]
        assert (tmp_path / f"out{index}.sigmf-data").samefile(tmp_path / f"{name}.sigmf-data")
        assert (provenance["settings"]["max_paths"], provenance["settings"]["retries"]) == (4 + index, 4)
        assert provenance["input"] == {"files": [str(two_recordings[index])]}
        assert written["annotations"] and "origin" not in written["annotations"][0]["multipath:record"]


def test_one_annotation_file_refuses_a_second_recording(two_recordings, tmp_path, capfd):
    sink = multipath.file_sink(tmp_path / "out.sigmf-meta")
    for recording in two_recordings:
        graph, source, chain = gr.top_block(), multipath.recording_source(recording), multipath.sounder()
        graph.connect(source, chain)
        graph.msg_connect(chain, "paths", sink, "paths")
        graph.run()
    written = json.loads((tmp_path / "out.sigmf-meta").read_text())
    assert (tmp_path / "out.sigmf-data").samefile(tmp_path / "a.sigmf-data")
    assert len(written["annotations"]) == 12
    assert "describe one recording" in capfd.readouterr().err


def test_a_file_without_frames_still_names_its_recording_and_settings(tmp_path):
    source = multipath.recording_source(save_sigmf(tmp_path / "quiet", np.zeros(9000, np.complex64)))
    graph, chain, sink = (
        gr.top_block(),
        multipath.sounder(max_paths=3),
        multipath.file_sink(tmp_path / "out.sigmf-meta"),
    )
    graph.connect(source, chain)
    graph.msg_connect(chain, "paths", sink, "paths")
    graph.run()
    written = json.loads((tmp_path / "out.sigmf-meta").read_text())["global"]
    assert (tmp_path / "out.sigmf-data").samefile(tmp_path / "quiet.sigmf-data")
    assert written["multipath:provenance"]["settings"] == json.loads(
        json.dumps(chain.provenance()["settings"])
    )


def provenances_in(path):
    """Each provenance of a result file, by the index of the first frame to which it applies."""
    if path.suffix in (".npz", ".mat"):
        data = np.load(path) if path.suffix == ".npz" else loadmat(path, squeeze_me=True)
        changes = json.loads(str(data["provenance_changes"]))
        return {0: json.loads(str(data["provenance"]))} | {
            each["frame"]: each["provenance"] for each in changes
        }
    if path.suffix == ".pcap":
        content, found = path.read_bytes()[24:], []
        while content:
            end = 16 + int.from_bytes(content[8:12], "little")
            _, brace, rest = content[16:end].decode("latin-1").partition('{"program"')
            found.append(brace and json.JSONDecoder().raw_decode(brace + rest)[0])
            content = content[end:]
    elif path.suffix == ".csv":
        with path.open(newline="") as file:
            found = [
                json.loads(row["provenance"] or "null") for row in csv.DictReader(file) if row["path"] == "0"
            ]
    elif path.suffix == ".jsonl":
        found = [record.get("provenance") for record in multipath.read_results(path)]
    else:
        written = json.loads(path.read_text())
        found = [each["multipath:record"].get("provenance") for each in written["annotations"]]
        found[0] = written["global"]["multipath:provenance"]
    return {index: provenance for index, provenance in enumerate(found) if provenance}


@pytest.mark.parametrize("extension", ["jsonl", "csv", "npz", "mat", "pcap", "sigmf-meta"])
def test_the_provenance_follows_later_changes(simulated, tmp_path, extension):
    graph, source, chain = (
        gr.top_block(),
        multipath.recording_source(simulated[0]),
        multipath.sounder(psdu=True),
    )
    sink = multipath.file_sink(tmp_path / f"out.{extension}")
    graph.connect(source, chain)
    graph.msg_connect(chain, "paths", sink, "paths")
    graph.run()
    chain.configure(max_paths=2)
    graph.run()
    chain.configure(max_paths=2)  # which is no change
    graph.run()
    chain.tracker.set_max_age(5)
    chain.set_transmitters("02:00:00:00:00:01")
    graph.run()
    found = {
        index: [provenance["settings"][name] for name in ("max_paths", "max_age", "transmitters")]
        for index, provenance in provenances_in(tmp_path / f"out.{extension}").items()
    }
    assert found == {0: [8, 1, []], 12: [2, 1, []], 36: [2, 5, ["02:00:00:00:00:01"]]}


def test_a_change_while_running_is_recorded_at_the_first_frame_that_it_affects(simulated, tmp_path):
    graph, chain, sink = (
        gr.top_block(),
        multipath.sounder(paths=1),
        multipath.file_sink(tmp_path / "out.jsonl"),
    )
    counts = itertools.cycle([2, 3])
    meddler = record_sink(lambda _: chain.configure(paths=next(counts)))
    # More frames than may wait for a sink, so that the meddler has had its turn before the last are fitted.
    length = 100 * len(simulated[1])
    graph.connect(
        blocks.vector_source_c(simulated[1], True), blocks.head(gr.sizeof_gr_complex, length), chain
    )
    for listener in (sink, meddler):
        graph.msg_connect(chain, "paths", listener, "paths")
    graph.run()
    stated = []
    for record in multipath.read_results(tmp_path / "out.jsonl"):
        if "provenance" in record:
            stated.append(record["provenance"]["settings"]["paths"])
        assert len(record["paths"]) == stated[-1]
    assert len(stated) > 1
