import hashlib
import json
import os
import shutil
from pathlib import Path

import containers as forms
import numpy as np
import pytest
from chains import has_paths, values
from commands import gr_multipath, lines_of
from gnuradio.multipath import Calibration, InputError, read_results
from gnuradio.multipath.batch.campaign import check_can_be_cut
from gnuradio.multipath.io.recordings import Span, open_recording
from gnuradio.multipath.simulation import Radios, simulate


def test_every_known_real_frame_decodes_and_has_paths(recordings, tmp_path):
    expected, records = json.loads((recordings / "expected.json").read_text()), []
    for bandwidth in (10e6, 20e6):
        names = [name for name, file in expected.items() if file["bandwidth"] == bandwidth]
        gr_multipath(
            "replay", *names, "--bandwidth", bandwidth, "--psdu", "-o", tmp_path / "out.jsonl", cwd=recordings
        )
        records += lines_of(tmp_path / "out.jsonl")
    known = [(name, frame) for name, file in expected.items() for frame in file["frames"]]
    assert len(known) == 194
    for name, frame in known:
        assert any(
            (record["source"], record["mcs"], record["length"]) == (name, frame["mcs"], frame["length"])
            and hashlib.sha256(bytes.fromhex(record["psdu"])).hexdigest()[:16] == frame["sha256"]
            and abs(record["start_sample"] - frame.get("start", record["start_sample"])) <= 4
            for record in records
        ), (name, frame)
    assert all(bool(record["paths"]) == record["fcs_ok"] for record in records)
    (wrong,) = (record for record in records if "bad_fcs" in record["source"])
    assert wrong["psdu"].endswith("da5799ed") and not wrong["fcs_ok"]
    assert sum(not record["fcs_ok"] for record in records if "11n" in record["source"]) >= 20


def test_a_calibrated_cable_is_one_path(recordings, tmp_path):
    cable, calibration = recordings / "real/cable", tmp_path / "cal.json"
    assert (
        "warning"
        not in gr_multipath("calibrate", f"{cable}_9mbps.ci16", "--bandwidth", 20e6, "-o", calibration).stderr
    )
    files = [f"{cable}_12mbps.ci16", f"{cable}_24mbps.ci16", "--bandwidth", 20e6]
    assert (
        "Not calibrated"
        not in gr_multipath(
            "replay", *files, "--calibration", calibration, "-o", tmp_path / "out.jsonl"
        ).stdout
    )
    counts = [len(record["paths"]) for record in lines_of(tmp_path / "out.jsonl") if record["length"] > 100]
    assert len(counts) == 20 and counts.count(1) >= 19
    assert "gr_multipath calibrate" in gr_multipath("replay", *files).stdout
    assert (
        "20 MHz, not 10 MHz"
        in gr_multipath("replay", files[0], "--calibration", calibration, status=2).stderr
    )


def test_simulate_then_replay_matches_the_truth(tmp_path):
    gr_multipath(
        "simulate",
        "--path",
        0,
        0,
        0,
        "--path",
        250,
        -400,
        -9,
        "--frames",
        5,
        "--cfo",
        "-1e5",
        "--clock-ppm",
        9,
        "--format",
        "ci16",
        cwd=tmp_path,
    )
    gr_multipath("replay", "simulated", "--psdu", "-o", "out.jsonl", cwd=tmp_path)
    for record, truth in zip(
        lines_of(tmp_path / "out.jsonl"), read_results(tmp_path / "simulated.truth.jsonl"), strict=True
    ):
        assert (record["start_sample"], record["psdu"]) == (truth["start_sample"], truth["psdu"])
        assert has_paths(record, values(truth), hz=20)
        assert (record["cfo_hz"], record["clock_ppm"] * 100) == pytest.approx((-1e5, 900), abs=150)


def test_demo(tmp_path):
    assert "80 of 80 frames measured" in gr_multipath("demo", cwd=tmp_path).stdout
    folder = tmp_path / "multipath-demo"
    pairs = list(zip(lines_of(folder / "results.jsonl"), lines_of(folder / "scene.truth.jsonl"), strict=True))
    assert sum(has_paths(record, values(truth), db=1) for record, truth in pairs) >= 72
    assert all(record["time_s"] == pytest.approx(truth["time_s"], abs=2e-7) for record, truth in pairs)
    assert (folder / "delay_doppler.png").read_bytes()[1:4] == b"PNG"
    chosen = gr_multipath(
        "replay",
        folder / "scene",
        "--transmitter",
        "02-00-00-00-00-0B",
        "--start",
        1,
        "--duration",
        0.5,
        "-o",
        "-",
    )
    assert [round(json.loads(line)["time_s"], 3) for line in chosen.stdout.splitlines()] == [
        1.075,
        1.175,
        1.275,
        1.375,
        1.475,
    ]


def test_standard_input_decode_only_and_the_portable_kernels(simulated, tmp_path):
    path = simulated[0]
    assert (
        "taken to be sampled at the bandwidth"
        in gr_multipath("replay", path, "-o", tmp_path / "file.jsonl").stderr
    )
    # A pipe is learnt as its frames come, and a file beforehand.
    gr_multipath("replay", path, "--no-self-calibrate", "-o", tmp_path / "plain.jsonl")
    with path.open("rb") as samples:
        gr_multipath("replay", "-", "--no-self-calibrate", "-o", tmp_path / "pipe.jsonl", stdin=samples)
    gr_multipath("replay", path, "--decode-only", "-o", tmp_path / "decoded.jsonl")
    gr_multipath(
        "replay", path, "-o", tmp_path / "portable.jsonl", env=os.environ | {"MULTIPATH_KERNELS": "portable"}
    )
    records = lines_of(tmp_path / "file.jsonl")
    assert (
        lines_of(tmp_path / "pipe.jsonl") == lines_of(tmp_path / "plain.jsonl") and "psdu" not in records[0]
    )
    assert [(r["start_sample"], r["fcs_ok"], r["paths"]) for r in lines_of(tmp_path / "decoded.jsonl")] == [
        (r["start_sample"], True, []) for r in records
    ]
    for portable, record in zip(lines_of(tmp_path / "portable.jsonl"), records, strict=True):
        assert has_paths(portable, values(record), 0.1, 1, 0.02)


def test_standard_output_holds_only_records_also_on_a_first_run(simulated, tmp_path):
    done = gr_multipath("replay", simulated[0], "-o", "-", env=os.environ | {"HOME": str(tmp_path)})
    assert [json.loads(line)["fcs_ok"] for line in done.stdout.splitlines()] == [True] * 12


def test_no_frames_is_no_error_but_gets_a_reason(simulated, tmp_path):
    done = gr_multipath("replay", simulated[0], "--swap-iq", "-o", tmp_path / "out.jsonl")
    assert "frames decode without --swap-iq" in done.stderr
    assert not any(record["fcs_ok"] for record in lines_of(tmp_path / "out.jsonl"))


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    """Two recordings whose frames lie across every seam, and the records of a single run."""
    folder = tmp_path_factory.mktemp("campaign")
    samples = np.concatenate(
        [
            simulate("rural-los", count, Radios(snr_db=20), length=length, mcs=0, gap=40, seed=0)[0]
            for count, length in ((60, 300), (6, 4095), (60, 300))
        ]
    )
    files = [
        forms.save_raw(folder / "a.ci16", samples, "i2"),
        forms.save_sigmf(folder / "b", forms.oversample(samples, 12.5e6), sample_rate=12.5e6),
    ]
    gr_multipath("replay", *files, "-o", folder / "single.jsonl")
    records = lines_of(folder / "single.jsonl")
    assert sum(bool(record["paths"]) for record in records) == len(records) == 252
    return files, records


def test_jobs_equal_a_single_run_and_a_bad_file_stops_no_other(campaign, tmp_path):
    files, records = campaign
    done = gr_multipath(
        "replay",
        files[0],
        tmp_path / "gone.cf32",
        files[1],
        "--jobs",
        2,
        "-o",
        tmp_path / "out.jsonl",
        status=2,
    )
    assert "gone.cf32: cannot read it" in done.stderr
    assert lines_of(tmp_path / "out.jsonl") == records


def test_jobs_cut_files_that_are_decoded_as_they_are_read(campaign, tmp_path):
    (raw, _), records = campaign
    pairs = np.fromfile(raw, "<i2").reshape(-1, 2)
    files = [
        forms.compressed(Path(shutil.copy(raw, tmp_path)), "zst"),
        forms.save_mat(tmp_path / "a.mat", iq=pairs),
        forms.save_mat73(tmp_path / "b.mat", iq=pairs),
    ]
    gr_multipath("replay", *files, "--jobs", 2, "--decode-only", "-o", tmp_path / "out.jsonl")
    measured = [(record["start_sample"], record["cfo_hz"]) for record in lines_of(tmp_path / "out.jsonl")]
    gr_multipath("replay", raw, "--decode-only", "-o", tmp_path / "raw.jsonl")
    expected = [(record["start_sample"], record["cfo_hz"]) for record in lines_of(tmp_path / "raw.jsonl")]
    assert measured == 3 * expected and 2 * len(expected) == len(records)


def test_a_long_compressed_file_is_not_cut(simulated, tmp_path):
    plain = open_recording(simulated[0])
    check_can_be_cut(plain, Span(0, 2**27))
    with pytest.raises(InputError, match="leave out --jobs"):
        check_can_be_cut(
            open_recording(forms.save_text(tmp_path / "a.csv", simulated[1][:9])), Span(0, 2**27)
        )


def test_each_recording_of_an_archive_keeps_its_own_metadata(simulated, tmp_path):
    members = {"lost/lost.sigmf-data": bytes(8)}
    for name, samples, hertz, day in (("a", simulated[1], 5.86e9, 1), ("b", simulated[1][:20_000], 5.9e9, 2)):
        capture = {
            "core:sample_start": 0,
            "core:frequency": hertz,
            "core:datetime": f"1970-01-0{day + 1}T00:00:00Z",
        }
        forms.save_sigmf(tmp_path / name, samples, captures=[capture])
        members |= {f"{name}/{path.name}": path.read_bytes() for path in tmp_path.glob(f"{name}.*")}
    forms.save_tar(tmp_path / "all.sigmf", members)
    done = gr_multipath("replay", "all.sigmf", "-o", "out.jsonl", cwd=tmp_path, status=2)
    assert "all.sigmf:lost: the archive lacks its metadata" in done.stderr
    assert [
        (record["source"], record["center_freq_hz"], round(record["utc"] / 86400))
        for record in lines_of(tmp_path / "out.jsonl")
    ] == [("all.sigmf:a", 5.86e9, 1)] * 12 + [("all.sigmf:b", 5.9e9, 2)] * 3
    calibrate = ["calibrate", "all.sigmf", "-o", "cal.json"]
    assert "(lost, a, b); --select one" in gr_multipath(*calibrate, cwd=tmp_path, status=2).stderr
    gr_multipath(*calibrate, "--select", "a", cwd=tmp_path)
    assert Calibration.load(tmp_path / "cal.json").center_freq_hz == 5.86e9


def test_a_dask_cluster_equals_a_single_run(campaign, tmp_path):
    from distributed import LocalCluster

    files, records = campaign
    with LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None, local_directory=tmp_path
    ) as cluster:
        gr_multipath("replay", *files, "--scheduler", cluster.scheduler_address, "-o", tmp_path / "out.jsonl")
    assert lines_of(tmp_path / "out.jsonl") == records


def test_benchmark_checks_and_reports(tmp_path):
    lines = gr_multipath(
        "benchmark", "--seconds", 0.1, "--runs", 1, "--only", "decode", "--only", "memory"
    ).stdout.splitlines()
    assert "times real time" in lines[1] and "Peak memory" in lines[-1]


def test_the_summary_warns_of_an_integer_recordings_level(simulated, tmp_path):
    parts = simulated[1].view(np.float32)
    np.clip(parts * 0.7 * 2**15, -(2**15), 2**15 - 1).astype("<i2").tofile(tmp_path / "loud.ci16")
    np.rint(parts * 0.02 * 2**7).astype("i1").tofile(tmp_path / "weak.ci8")
    assert "was clipping" in gr_multipath("replay", tmp_path / "loud.ci16").stdout
    assert "level is too low" in gr_multipath("replay", tmp_path / "weak.ci8").stdout
    assert "dBFS" not in gr_multipath("replay", simulated[0]).stdout
