"""--self-calibrate in the commands and the blocks."""

import subprocess

import numpy as np
import pytest
from chains import has_paths, sound
from commands import gr_multipath, lines_of
from filters import butterworth, distance_db, mismatch, received, through
from gnuradio import blocks, gr, multipath
from gnuradio.multipath import Calibration, read_results
from gnuradio.multipath.blocks.file_sink import record_sink
from gnuradio.multipath.fitting import lateness
from gnuradio.multipath.simulation import Radios, simulate

FIRST, SECOND, BRIEF = (f"02:00:00:00:00:0{number}" for number in (1, 2, 3))


def frames_of(address, count, response, seed):
    sender = multipath.transmitter(length=1000, frames=count, address=address)
    air, sink, graph = multipath.channel("urban-nlos", seed=seed), blocks.vector_sink_c(), gr.top_block()
    graph.connect(sender, air, sink)
    graph.run()
    return through(np.array(sink.data()), response)


@pytest.fixture(scope="module")
def road(tmp_path_factory):
    """Three senders with filters of their own, heard through one receiver's filter and through none."""
    folder = tmp_path_factory.mktemp("road")
    senders = ((FIRST, 40, butterworth), (SECOND, 24, mismatch), (BRIEF, 5, butterworth))
    air = np.concatenate([frames_of(*each, seed) for seed, each in enumerate(senders)])
    received(air, snr_db=30).tofile(folder / "road.cf32")
    received(air, None, receivers_filter, 60e3, 30).tofile(folder / "filtered.cf32")
    received(simulate("awgn", 10, Radios(), length=1500, seed=0)[0], None, receivers_filter, 0, 35).tofile(
        folder / "cable.cf32"
    )
    return folder


def receivers_filter(hz):
    return 1 + 0.35 * np.exp(-2j * np.pi * hz * 1e-7)


def kinds(records):
    return [(record["calibrated"], record["calibration_kind"]) for record in records]


SELF, CABLE, NONE = (True, "self"), (True, "cable"), (False, None)


def test_replay_learns_first_with_no_flag_and_jobs_change_nothing(road, tmp_path):
    said = gr_multipath("replay", road / "road.cf32", "-o", tmp_path / "one.jsonl").stdout
    records = lines_of(tmp_path / "one.jsonl")
    assert kinds(records) == [SELF] * 69
    assert all(has_paths(record, "urban-nlos") for record in records)
    assert "learnt the response of 3 senders" in said
    provenance = next(read_results(tmp_path / "one.jsonl"))["provenance"]
    assert [each["transmitter"] for each in provenance["self_calibrations"]] == [FIRST, SECOND, BRIEF]

    gr_multipath("replay", road / "road.cf32", "--self-calibrate", "--jobs", 2, "-o", tmp_path / "two.jsonl")
    assert lines_of(tmp_path / "two.jsonl") == records

    # The senders that are not wanted still teach.
    said = gr_multipath(
        "replay", road / "road.cf32", "--transmitter", BRIEF, "-o", tmp_path / "brief.jsonl"
    ).stdout
    assert all(has_paths(record, "urban-nlos") for record in lines_of(tmp_path / "brief.jsonl"))
    assert "learnt the response of 1 sender" in said and FIRST not in said


@pytest.mark.parametrize("jobs", [1, 2])
def test_each_recording_is_learnt_alone_since_it_may_be_another_receivers(road, tmp_path, jobs):
    files = [road / "road.cf32", road / "filtered.cf32"]
    gr_multipath("replay", *files, "--jobs", jobs, "-o", tmp_path / "both.jsonl")
    records = list(read_results(tmp_path / "both.jsonl"))
    assert [has_paths(record, "urban-nlos") for record in records] == [True] * 138
    assert {each["source"] for each in records[0]["provenance"]["self_calibrations"]} == set(map(str, files))


@pytest.mark.parametrize(
    ("flags", "piped", "learns"),
    [
        (["--no-self-calibrate"], False, False),
        (["--calibration", "flat.json"], False, False),
        (["--decode-only"], False, False),
        (["--paths", "4"], False, True),
        (["--paths", "4"], True, False),
        ([], True, True),
    ],
    ids=str,
)
def test_it_stands_aside_where_it_is_not_wanted_or_cannot_apply(road, tmp_path, flags, piped, learns):
    Calibration(multipath.OfdmGrid(), np.ones(52)).save(tmp_path / "flat.json")
    with subprocess.Popen(["cat", road / "road.cf32"], stdout=subprocess.PIPE) as cat:
        name = "-" if piped else road / "road.cf32"
        said = gr_multipath("replay", name, *flags, "-o", "out.jsonl", stdin=cat.stdout, cwd=tmp_path).stdout
    assert (SELF in kinds(lines_of(tmp_path / "out.jsonl"))) == ("Self-calibration" in said) == learns


def test_it_works_on_top_of_a_cable_calibration_and_can_be_saved(road, tmp_path):
    cable, own, out = (tmp_path / name for name in ("cable.json", "own.json", "out.jsonl"))
    gr_multipath("calibrate", road / "cable.cf32", "-o", cable)
    gr_multipath(
        "replay", road / "filtered.cf32", "--calibration", cable, "--self-calibrate", "--paths", 4, "-o", out
    )
    assert kinds(lines_of(out)) == [SELF] * 69
    assert all(has_paths(record, "urban-nlos") for record in lines_of(out)[:64])

    done = gr_multipath("calibrate", "--self", road / "filtered.cf32", "--calibration", cable, "-o", own)
    assert f"using {FIRST}, the busiest" in done.stderr and "applies to that sender only" in done.stdout
    assert (
        distance_db(Calibration.load(own).response, lambda hz: butterworth(hz) * receivers_filter(hz + 60e3))
        < -40
    )
    gr_multipath("replay", road / "filtered.cf32", "--calibration", own, "-o", out)
    assert kinds(lines_of(out)) == [SELF] * 40 + [NONE] * 29
    assert all(has_paths(record, "urban-nlos") for record in lines_of(out)[:40])


def test_a_pipe_and_a_block_learn_as_frames_come_whatever_the_scheduler_does(road, tmp_path):
    with open(road / "road.cf32", "rb") as pipe:
        cat = subprocess.Popen(["cat"], stdin=pipe, stdout=subprocess.PIPE)
        said = gr_multipath(
            "replay", "-", "--self-calibrate", "-o", tmp_path / "out.jsonl", stdin=cat.stdout
        ).stdout
        cat.communicate()
    expected = [NONE] * 8 + [SELF] * 61
    assert kinds(lines_of(tmp_path / "out.jsonl")) == expected
    assert "learnt the response of 2 senders" in said

    samples, chain = np.fromfile(road / "road.cf32", np.complex64), multipath.sounder(self_calibrate=True)
    records = sound(samples, chain)
    assert kinds(records) == expected and all(has_paths(each, "urban-nlos") for each in records[8:40])
    assert distance_db(chain.self_calibrations()[FIRST, None].response, butterworth) < -40

    slowly, graph = [], gr.top_block()
    source, again, sink = (
        blocks.vector_source_c(samples),
        multipath.sounder(self_calibrate=True),
        record_sink(slowly.extend),
    )
    graph.connect(source, blocks.throttle(gr.sizeof_gr_complex, 2e6), again)
    graph.msg_connect(again, "paths", sink, "paths")
    graph.run()
    assert slowly == records


def test_learning_as_frames_come_allows_for_a_calibration_that_followed_the_carrier(road, tmp_path):
    gr_multipath("calibrate", road / "cable.cf32", "-o", tmp_path / "cable.json")
    samples = np.fromfile(road / "filtered.cf32", np.complex64)
    records = sound(samples, self_calibrate=True, calibration=tmp_path / "cable.json")
    assert kinds(records[:40]) == [CABLE] * 8 + [SELF] * 32
    assert all(has_paths(record, "urban-nlos") for record in records[8:40])


def test_a_live_block_learns_in_the_background(road, monkeypatch):
    for name in ("COARSE_LAG", "MOST_LAG"):  # a busy computer would fit coarsely, and skip frames
        monkeypatch.setattr(lateness, name, np.inf)
    samples = np.fromfile(road / "road.cf32", np.complex64)[:400_000]
    graph, chain, records = gr.top_block(), multipath.sounder(live=True, self_calibrate=True), []
    gate = blocks.head(gr.sizeof_gr_complex, 10**8)

    def consume(more):
        records.extend(more)
        if any(record["calibrated"] and record["paths"] for record in more):
            gate.set_length(0)

    sink = record_sink(consume)
    graph.connect(
        blocks.vector_source_c(samples, True), blocks.throttle(gr.sizeof_gr_complex, 2e6), gate, chain
    )
    graph.msg_connect(chain, "paths", sink, "paths")
    graph.run()
    assert kinds(records[:8]) == [NONE] * 8
    assert has_paths(
        next(record for record in records if record["calibrated"] and record["paths"]), "urban-nlos"
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["calibrate", "--self", "cable.cf32", "-o", "no.json"], "does not change"),
        (["calibrate", "--self", "cable.cf32", "--duration", "0.005", "-o", "no.json"], "too few frames"),
        (["replay", "road.cf32", "--self-calibrate", "--no-self-calibrate"], "not both"),
        (["calibrate", "cable.cf32", "--calibration", "x.json", "-o", "no.json"], "only with --self"),
        (
            ["calibrate", "--self", "road.cf32", "--transmitter", "02:00:00:00:00:09", "-o", "no.json"],
            "no frame",
        ),
        (["replay", "road.cf32", "--self-calibrate", "--decode-only"], "cannot go with --decode-only"),
    ],
)
def test_what_cannot_be_learnt_is_refused_with_its_cause(road, arguments, cause):
    assert cause in gr_multipath(*arguments, status=2, cwd=road).stderr
    assert not (road / "no.json").exists()


def test_one_frame_and_a_fixed_number_of_paths_cannot_be_learnt_from():
    with pytest.raises(multipath.InputError, match="many frames"):
        multipath.estimate_paths(np.ones((4, 52)), np.ones((4, 52)), self_calibrate=True)
    with pytest.raises(multipath.InputError, match="whole channel"):
        multipath.sounder(self_calibrate=True, paths=3)


def test_a_calibration_from_another_frequency_is_pointed_out_once(simulated, tmp_path, capfd):
    calibration = Calibration(multipath.OfdmGrid(), np.ones(52), center_freq_hz=5.86e9)
    calibration.save(tmp_path / "cal.json")
    flags = ("replay", simulated[0], "--calibration", tmp_path / "cal.json", "--center-freq")
    warning = "made at 5860 MHz, but these frames are at 5900 MHz"
    assert gr_multipath(*flags, 5.9e9).stderr.count(warning) == 1
    assert "made at" not in gr_multipath(*flags, 5.86e9).stderr
    sound(multipath.recording_source(simulated[0], center_freq=5.9e9), calibration=calibration)
    assert capfd.readouterr().err.count(warning) == 1
