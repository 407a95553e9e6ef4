"""--failed-frames, from a recording to the report."""

import csv
import time

import numpy as np
import pytest
from chains import has_paths, sound, values
from drives import gaussian
from gnuradio import blocks, gr, multipath
from gnuradio.multipath import OfdmGrid, channel_statistics, phy, read_results
from gnuradio.multipath.blocks.file_sink import record_sink
from gnuradio.multipath.cli.main import main
from gnuradio.multipath.estimation.settings import FitSettings
from gnuradio.multipath.fitting.fitter import Fitter, Input, Symbols
from gnuradio.multipath.simulation import Antennas, Radios, Tap, simulate
from losses import headers_of, heard, other_standard

TAPS = [Tap(0, 0, 0), Tap(500, 800, -7)]
ADDRESS = "02:00:00:00:00:01"


def drive(lost=30, antennas=None):
    """Ten good frames, and then some that are too weak."""
    parts = [
        simulate(TAPS, count, Radios(snr_db, cfo_hz=2e4, antennas=antennas), mcs=4, length=600, seed=count)[0]
        for count, snr_db in ((10, 25), (lost, 2 if antennas else 5))
    ]
    return 0.05 * np.concatenate(parts, axis=-1)


def check_lost(records, count):
    lost = [record for record in records if not record["fcs_ok"]]
    assert len(lost) == count and {record["failure"] for record in lost} == {"weak"}
    assert all(record["transmitter"] is record["residual_db"] is None for record in lost)
    assert np.median([values(record)[-1] for record in lost], axis=0) == pytest.approx(TAPS[1], rel=0.1)
    return lost


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lost")
    drive(120).tofile(folder / "drive.cf32")
    assert main(["replay", str(folder / "drive.cf32"), "--failed-frames", "-o", str(folder / "r.jsonl")]) == 0
    return folder / "r.jsonl"


def test_lost_frames_have_true_paths_with_honest_deviations(results):
    lost = check_lost(list(read_results(results)), 120)
    counts = [len(record["paths"]) for record in lost]
    assert max(counts) == 2 and counts.count(2) > 0.9 * len(lost)
    assert sum(record["probable_transmitter"] == ADDRESS for record in lost) > 70
    assert np.median([record["snr_db"] for record in lost]) == pytest.approx(5, abs=1)
    for name, unit, true in (("delay", "ns", 500), ("doppler", "hz", 800)):
        echoes = [path for record in lost for path in record["paths"][1:]]
        ratios = np.abs([(each[f"{name}_{unit}"] - true) / each[f"{name}_std_{unit}"] for each in echoes])
        assert np.mean(ratios < 2) > 0.85 and np.median(ratios) > 0.35


def test_jobs_give_the_same_and_the_summary_counts(results, tmp_path, capsys):
    flags = [
        "--failed-frames",
        "--jobs",
        "2",
        *(f"-o{tmp_path}/r.{kind}" for kind in ("jsonl", "csv", "npz")),
    ]
    assert main(["replay", str(results.with_name("drive.cf32")), *flags]) == 0
    assert list(read_results(tmp_path / "r.jsonl")) == list(read_results(results))
    assert "Of 120 frames with a wrong FCS, 120 got paths" in "".join(capsys.readouterr())
    assert "weak" in (tmp_path / "r.csv").read_text() and "weak" in np.load(tmp_path / "r.npz")["failure"]


def test_statistics_show_them_only_on_request(results, tmp_path):
    (good,) = channel_statistics(results)
    assert main(["statistics", str(results), "--failed-frames", "-o", str(tmp_path / "s.csv")]) == 0
    with (tmp_path / "s.csv").open() as file:
        rows = {(row["transmitter"], row["fcs_ok"]): row for row in csv.DictReader(file)}
    assert set(rows) == {(ADDRESS, "True"), (ADDRESS, "False"), ("unknown", "False")}
    for row in rows.values():
        assert float(row["delay_spread_ns"]) == pytest.approx(good.delay_spread_ns, rel=0.1)
    assert "several senders" in rows["unknown", "False"]["reasons"]
    pooled = channel_statistics(results, pool=True, failed_frames=True)
    assert [(row.fcs_ok, row.frames) for row in pooled] == [(True, 10), (False, 120)]


def test_the_report_lays_them_beside_the_others(results, tmp_path):
    assert main(["report", str(results), "-o", str(tmp_path / "r.html"), "--figures", str(tmp_path)]) == 0
    assert "Too weak" in (tmp_path / "r.html").read_text()
    with (tmp_path / "lost_snr.csv").open() as file:
        rows = list(csv.DictReader(file))
    for fate, true in (("delivered", 25), ("lost", 5)):
        own = [float(row["snr_db"]) for row in rows if row["group"] == fate]
        assert np.median(own) == pytest.approx(true, abs=1)


def test_without_the_flag_nothing_is_said():
    lost = [record for record in sound(drive(5)) if not record["fcs_ok"]]
    assert len(lost) == 5 and not any(record["paths"] or "failure" in record for record in lost)


def test_they_teach_nothing():
    chain = multipath.sounder(failed_frames=True, self_calibrate=True)
    check_lost(sound(drive(), chain), 30)
    assert [outcome.frames for outcome in chain.self_calibrations().values()] == [8]


def test_noise_and_other_standards_give_no_paths():
    rng = np.random.default_rng(0)
    parts = [*(other_standard(rng) for _ in range(10)), heard(rng, np.zeros(10**6), 0)]
    assert [record["paths"] for record in sound(np.concatenate(parts), failed_frames=True)] == [[]] * 10


def test_a_frame_that_stops_or_is_drowned_keeps_its_paths():
    samples = 1e-5 * simulate(TAPS, 2, Radios(30), length=600, seed=0)[0]
    samples[5000:9400] *= 1e-3
    samples[14000:14500] += 1e-3 * gaussian(np.random.default_rng(0), 500)
    records = sound(samples, failed_frames=True)
    assert [record["failure"] for record in records] == ["cut", "collision"]
    assert all(has_paths(record, TAPS, 10, 150, 1) for record in records)


def test_single_blocks_and_two_antennas():
    graph, records, sync = gr.top_block(), [], multipath.frame_sync(antennas=2)
    for port, samples in enumerate(drive(8, Antennas(2))):
        graph.connect(blocks.vector_source_c(samples), (sync, port))
    stages = [multipath.ofdm_demodulator(antennas=2), multipath.frame_decoder(antennas=2, failed_frames=True)]
    stages += [multipath.symbol_reencoder(antennas=2), multipath.multipath_estimator(antennas=2)]
    graph.connect(sync, *stages)
    graph.connect((stages[-2], 1), (stages[-1], 1))
    graph.msg_connect(stages[-1], "paths", record_sink(records.extend), "paths")
    graph.run()
    assert all(len(record["paths"][0]["gains"]) == 2 for record in check_lost(records, 8))


def test_an_own_method_gets_them_too():
    records = sound(drive(5), failed_frames=True, method="paper", paths=2, arrays=True)
    assert all(record["Y"].shape == record["X"].shape for record in check_lost(records, 5))


def test_a_live_receiver_that_is_behind_skips_them_first(monkeypatch):
    samples = drive(1)
    monkeypatch.setattr(time, "monotonic", lambda: 0.05)
    frames = [
        Symbols(
            header | {"found_at": 0.0, "rows": len(frame.Y)}, frame.Y, frame.Y if frame.X is None else frame.X
        )
        for header, frame in zip(headers_of(samples), phy.receive(samples), strict=True)
    ]
    fitter = Fitter(Input(OfdmGrid(), live=True), FitSettings())
    assert [each.record["skipped"] for part in fitter.fit(frames) for each in part] == [False] * 10 + [True]


def test_it_cannot_go_with_one_transmitter(results, capsys):
    assert (
        main(["replay", str(results.with_name("drive.cf32")), "--failed-frames", "--transmitter", ADDRESS])
        == 2
    )
    assert "no sure sender" in capsys.readouterr().err
