import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from commands import COMMAND, gr_multipath, lines_of, run
from gnuradio.multipath.cli.main import main

EARLIER = '{"format": 1, "paths": []}\n'


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("replay gone.cf32", "No such file"),
        ("replay .", "folder"),
        ("replay junk.bin", "--format"),
        ("replay junk.wav", "no WAV header"),
        ("replay junk.sigmf-meta", "not valid JSON"),
        ("replay junk.sigmf", "archive is broken"),
        ("replay junk.mat", "save -v7"),
        ("replay junk.sdriq", "no SDRangel header"),
        ("replay junk.iq.tar", "not a tar archive"),
        ("replay junk.txt", "columns of numbers"),
        ("replay junk.sigmf-collection", "not valid JSON"),
        ("replay in.cf32 --select rx", "--select chooses from"),
        ("replay in.cf32 --format f16", "no sample format"),
        ("replay in.cf32 --bandwidth 7e6", "bandwidth must be"),
        ("replay in.cf32 --sample-rate nan", "sample rate"),
        ("replay in.cf32 --sample-rate 0", "sample rate"),
        ("replay in.cf32 --start 5", "past its end"),
        ("replay in.cf32 --duration -1", "duration"),
        ("replay in.cf32 --calibration junk.bin", "not valid JSON"),
        ("replay in.cf32 --calibration /dev/zero", "too large"),
        ("replay in.cf32 --max-paths 99", "max_paths"),
        ("replay in.cf32 --doppler-range 5 -5", "is empty"),
        ("replay in.cf32 --transmitter nobody", "MAC address"),
        ("replay in.cf32 --jobs 0", "--jobs"),
        ("replay in.cf32 --arrays", ".npz or .mat"),
        ("replay in.cf32 -o out.txt", "extension"),
        ("replay in.cf32 -o no/out.csv", "no folder"),
        ("replay in.cf32 -o link.csv", "also an input"),
        ("replay in.cf32 -o old.jsonl", "another output"),
        ("live --channel 300", "no channel 300"),
        ("calibrate in.cf32 -o link.csv", "also an input"),
        ("calibrate junk.bin --format ci8 -o new.json", "no frame to calibrate on"),
        ("simulate --length 5000", "length"),
        ("simulate --frames 1000000000", "limit"),
        ("simulate --scene junk.bin", "not valid JSON"),
        ("demo --scene gone.json", "No such file"),
        ("report junk.bin", "line 1"),
        ("report old.jsonl", "lacks 'time_s'"),
        ("report old.jsonl -o old.jsonl", "also an input"),
    ],
)
def test_bad_input_gets_one_message_and_loses_nothing(
    simulated, tmp_path, monkeypatch, capfd, arguments, cause
):
    monkeypatch.chdir(tmp_path)
    for extension in (
        "bin",
        "wav",
        "sigmf-meta",
        "sigmf",
        "sigmf-collection",
        "mat",
        "sdriq",
        "iq.tar",
        "txt",
    ):
        (tmp_path / f"junk.{extension}").write_text("junk!\n")
    simulated[1].tofile("in.cf32")
    (tmp_path / "link.csv").hardlink_to("in.cf32")
    (tmp_path / "old.jsonl").write_text(EARLIER)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert main(arguments.split() + ["-o", "old.jsonl"] * arguments.startswith(("replay", "live"))) == 2
    (message,) = (line for line in capfd.readouterr().err.splitlines() if "taken to be sampled" not in line)
    assert cause in message
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    "target",
    [
        "recording_source.recording_source.take",
        "frame_sync.frame_sync.take",
        "frame_decoder.frame_decoder.compute",
        "frame_decoder.frame_decoder.deliver",
        "multipath_estimator.multipath_estimator.reset",
        "path_tracker.Tracker.follow",
    ],
)
def test_an_exception_in_any_block_ends_the_command(simulated, target):
    program = f"""
import sys, gnuradio.multipath.blocks.{target.partition(".")[0]}
from gnuradio.multipath.cli.main import main
gnuradio.multipath.blocks.{target} = lambda *_: 1 / 0
sys.exit(main())"""
    done = run(sys.executable, "-c", program, "replay", simulated[0], status=1, timeout=60)
    assert f"{target.partition('.')[0]} failed: ZeroDivisionError" in done.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_the_records_readable(simulated, tmp_path, number):
    results = tmp_path / "out.jsonl"
    command = [*COMMAND, "replay", "-", "-o", results, "-o", tmp_path / "out.npz"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdin.write(simulated[1].tobytes())
        process.stdin.flush()
        spool = tmp_path / "out.npz.partial.jsonl"
        while not spool.exists() or spool.read_text().count("\n") < 12:
            time.sleep(0.05)
        process.send_signal(number)
        assert process.wait(30) == (-number if number == signal.SIGKILL else 128 + number)
        assert b"Traceback" not in process.stderr.read()
    assert len(lines_of(results)) == 12
    assert len(lines_of(spool) if number == signal.SIGKILL else np.load(tmp_path / "out.npz")["mcs"]) == 12


def test_a_full_disk_leaves_whole_records(simulated, tmp_path):
    np.tile(simulated[1], 40).tofile(tmp_path / "in.cf32")
    program = """
import os, sys
from gnuradio.multipath.cli.main import main
write, room = os.write, [500_000]
def filling(descriptor, data):
    if room[0] <= 0:
        raise OSError(28, os.strerror(28))
    room[0] -= (count := write(descriptor, data[: room[0]]))
    return count
os.write = filling
sys.exit(main())"""
    done = run(
        sys.executable, "-c", program, "replay", tmp_path / "in.cf32", "-o", tmp_path / "out.jsonl", status=1
    )
    assert "out.jsonl: No space left on device" in done.stderr
    assert 100 < len(lines_of(tmp_path / "out.jsonl")) < 480
    assert "No space left" in gr_multipath("replay", simulated[0], "-o", "/dev/full", status=1).stderr


@pytest.mark.parametrize("extension", ["npz", "mat", "sigmf-meta"])
def test_a_full_disk_at_the_end_leaves_the_partial_file(simulated, tmp_path, extension):
    (tmp_path / f"out.{extension}").symlink_to("/dev/full")
    done = gr_multipath("replay", simulated[0], "-o", tmp_path / f"out.{extension}", status=1)
    assert "No space left" in done.stderr
    assert len(lines_of(tmp_path / f"out.{extension}.partial.jsonl")) == 12


@pytest.mark.parametrize("others", [[], ["-o", "out.jsonl"]])
def test_a_reader_that_goes_away_ends_the_command_only_if_it_was_the_last(simulated, tmp_path, others):
    np.tile(simulated[1], 40).tofile(tmp_path / "in.cf32")
    command = [*COMMAND, "replay", "in.cf32", "--sample-rate", "10e6", "--decode-only", "-o", "-", *others]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, cwd=tmp_path) as process:
        assert process.stdout.readline().startswith(b'{"format": 1')
        process.stdout.close()
        status, said = process.wait(60), process.stderr.read()
    if others:
        assert status == 0 and b"reader of standard output has gone" in said
        assert len(lines_of(tmp_path / "out.jsonl")) == 480
    else:
        assert (status, said) == (141, b"")
