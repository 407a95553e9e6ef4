import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from chains import has_paths
from commands import COMMAND, gr_multipath, lines_of, run, without_network


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    """The environment in which Soapy finds the test driver."""
    folder = tmp_path_factory.mktemp("soapy")
    source = Path(__file__).with_name("file_radio.cc")
    run(
        "g++",
        "-std=c++17",
        "-Wall",
        "-Werror",
        "-shared",
        "-fPIC",
        source,
        "-lSoapySDR",
        "-o",
        folder / "file_radio.so",
    )
    return os.environ | {"SOAPY_SDR_PLUGIN_PATH": str(folder)}


def test_soapy_route_with_an_overflow_and_a_recording(driver, simulated, tmp_path):
    path, _, bursts = simulated
    device = f"driver=file,file={path},overflow_at={bursts[4].start + 1000}"
    options = [
        "--channel",
        178,
        "--gain",
        10,
        "--antenna",
        "RX",
        "--duration",
        0.00755,
        "--record",
        tmp_path / "iq",
        "-o",
        tmp_path / "live.jsonl",
    ]
    began = time.time()
    done = run(*without_network(), *COMMAND, "live", "--soapy", device, *options, env=driver)
    assert "1 overflow and 0 retunes cut 1 frame" in done.stdout
    records = lines_of(tmp_path / "live.jsonl")
    assert [r["time_s"] for r in records] == pytest.approx(
        [b.start / 1e7 for b in bursts[:4] + bursts[5:]], abs=1e-8
    )
    assert all(record["skipped"] or has_paths(record) for record in records)
    assert began < records[0]["utc"] < time.time() and records[0]["center_freq_hz"] == 5.89e9

    gr_multipath("replay", tmp_path / "iq", "-o", tmp_path / "again.jsonl")
    for again, record in zip(lines_of(tmp_path / "again.jsonl"), records, strict=True):
        assert has_paths(again)
        assert all(
            again[name] == pytest.approx(record[name], abs=3e-7, rel=0)
            for name in ("start_sample", "time_s", "utc")
        )


CLOSING = """
import sys
from gnuradio.multipath.cli import window
from gnuradio.multipath.cli.main import main
wait = window.LiveWindow.wait
def close_once_drawn(self, running):
    wait(self, running)
    frames = self._status.widget.figures["Frames"].text()
    if len(self._map.widget.markers.data) == 4 and frames.isdigit() and int(frames) > 20:
        self._window.close()
window.LiveWindow.wait = close_once_drawn
sys.exit(main())
"""


@pytest.mark.parametrize("ending", ["ctrl-c", "window"])
def test_ending_leaves_complete_files(driver, simulated, tmp_path, screen, ending):
    results, program = (
        tmp_path / "live.jsonl",
        COMMAND if ending == "ctrl-c" else [sys.executable, "-c", CLOSING],
    )
    options = [
        "--soapy",
        f"driver=file,file={simulated[0]}",
        "--display",
        "--record",
        tmp_path / "iq",
        "--record-format",
        "ci16",
        "-o",
        results,
        "-o",
        tmp_path / "live.mat",
    ]
    with subprocess.Popen(
        [*without_network(), *program, "live", *options],
        env=driver | {"DISPLAY": screen},
        stderr=subprocess.PIPE,
    ) as process:
        while (
            ending == "ctrl-c"
            and process.poll() is None
            and (not results.exists() or results.stat().st_size < 50_000)
        ):
            time.sleep(0.05)
        if ending == "ctrl-c":
            process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0, process.stderr.read()
    from scipy.io import loadmat

    count = len(lines_of(results))
    assert len(loadmat(tmp_path / "live.mat")["mcs"]) == count > 10
    assert (tmp_path / "iq.sigmf-data").stat().st_size // 4 // 6420 in range(
        count - count // 100 - 1, count + count // 100 + 3
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "no USRP could be opened"),
        (["--soapy", "driver=none"], "no Soapy device could be opened"),
        (["--soapy", "FILE", "--gain", 90], "from 0 to 40 dB"),
        (["--soapy", "FILE", "--freq", 7e9], "cannot tune"),
        (["--soapy", "FILE", "--bandwidth", 20e6], "Unsupported sample rate"),
        (["--soapy", "FILE", "--display"], "need a screen"),
        (["--soapy", "driver=file,file=/dev/null"], "could not open its stream"),
    ],
)
def test_a_missing_device_or_impossible_setting(driver, simulated, tmp_path, options, cause):
    (tmp_path / "old.jsonl").write_text("earlier")
    options = [f"driver=file,file={simulated[0]}" if option == "FILE" else option for option in options]
    headless = {
        name: value
        for name, value in driver.items()
        if name not in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    }
    done = run(
        *without_network(), *COMMAND, "live", *options, "-o", tmp_path / "old.jsonl", env=headless, status=2
    )
    assert cause in done.stderr.splitlines()[-1]
    assert (tmp_path / "old.jsonl").read_text() == "earlier"
