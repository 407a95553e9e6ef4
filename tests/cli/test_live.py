import json
import os
import pty
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from chains import has_paths
from commands import COMMAND, gr_multipath, lines_of, run, without_network

STEADY = [sys.executable, Path(__file__).with_name("steady_live.py")]


@pytest.fixture
def live(driver, tmp_path):
    """Runs `live` on the test driver, and gives what it printed, its records and the device's settings."""

    def listen(device, *options, program=STEADY):
        options = ["--soapy", device, "--channel", 178, "-o", tmp_path / "live.jsonl", *options]
        done = run(*without_network(), *program, "live", *options, env=driver)
        settings = json.loads((tmp_path / "settings.json").read_text())
        return " ".join((done.stdout + done.stderr).split()), lines_of(tmp_path / "live.jsonl"), settings

    return listen


@pytest.mark.parametrize(("model", "rate"), [("bladerf", 10e6), ("n310", 125e6 / 12)])
def test_an_overflow_and_a_recording(live, air, simulated, tmp_path, model, rate):
    bursts, began = simulated[2], time.time()
    device = f"{air(rate)},model={model},speed=0.1,lose_at={int((bursts[4].start + 1000) * rate / 10e6)}"
    said, records, settings = live(
        device, "--gain", 10, "--antenna", "RX", "--duration", 0.00755, "--record", tmp_path / "iq"
    )
    assert "received; 1 overflow and 0 retunes cut 1 frame" in said
    assert "clipping" not in said and "too low" not in said
    assert (settings["rate"], settings["gain"]) == (pytest.approx(rate), 10)
    # A frame is timed to a whole sample, and after the gap the resampled ones lie between those sent.
    assert [r["time_s"] for r in records] == pytest.approx(
        [b.start / 1e7 for b in bursts[:4] + bursts[5:]], abs=1e-8 if rate == 10e6 else 1e-7
    )
    assert all(has_paths(record) for record in records)
    assert began < records[0]["utc"] < time.time() and records[0]["center_freq_hz"] == 5.89e9

    gr_multipath("replay", tmp_path / "iq", "-o", tmp_path / "again.jsonl")
    for again, record in zip(lines_of(tmp_path / "again.jsonl"), records, strict=True):
        assert has_paths(again)
        assert all(
            again[name] == pytest.approx(record[name], abs=3e-7, rel=0)
            for name in ("start_sample", "time_s", "utc")
        )


@pytest.mark.parametrize(
    ("model", "lo_offset", "rate", "width"),
    [
        ("hackrf", 5e6, 20e6, 20e6),
        ("bladerf", -7.5e6, 25e6, 25e6),
        ("lime", 5e6, 20e6, 20e6),
        ("pluto", 5e6, 20e6, 20e6),
        ("n310", 20e6, 125e6 / 12, 100e6),
    ],
)
def test_the_lo_moves_on_every_radio(live, air, model, lo_offset, rate, width):
    began = time.time()
    _, records, settings = live(
        f"{air(rate)},model={model},speed=0.1", "--lo-offset", lo_offset, "--duration", 0.00775
    )
    assert [settings[name] for name in ("RF", "rate", "filter")] == pytest.approx(
        [5.89e9 + lo_offset, rate, width]
    )
    assert [(r["fcs_ok"], r["center_freq_hz"]) for r in records] == [(True, 5.89e9)] * 12
    assert all(has_paths(r) and abs(r["cfo_hz"] - 20e3) < 100 for r in records)
    assert began < records[0]["utc"] < time.time()


@pytest.mark.parametrize(
    ("options", "stages"),
    [([], [0, 24, 28]), (["--gain", 58], [0, 32, 26]), (["--gain", 110], [14, 40, 56])],
)
def test_a_hackrfs_filter_holds_the_channel_and_its_amplifier_stays_off(live, air, options, stages):
    said, _, settings = live(f"{air()},model=hackrf", "--duration", 0.001, *options)
    assert [settings[name] for name in ("AMP", "LNA", "VGA", "filter")] == [*stages, 10e6]
    assert ("turns on the RF amplifier" in said) == bool(stages[0])
    assert "an unknown number of overflows" in said and "has no clock" in said


def test_a_filter_that_stays_too_narrow_gets_a_warning(live, air):
    assert "filter is only 8 MHz wide" in live(f"{air()},widest=8e6", "--duration", 0.001, program=COMMAND)[0]


def test_a_limes_unreported_loss_is_found_to_the_sample(live, air, simulated):
    device = f"{air(silence=480_800)},model=lime,lose_at=100000,lose=1020"
    said, records, _ = live(device, "--duration", 1, "--decode-only")
    assert "received; 1 overflow" in said
    assert round(records[-1]["time_s"] * 1e7) % 560_000 in [burst.start for burst in simulated[2]]


@pytest.mark.parametrize("model", ["pluto", "hackrf"])
def test_without_a_clock_a_loss_is_timed_by_the_computer(live, air, model):
    # The loss lies beyond what the first buffer can hold, so that the clock has seen samples before it.
    device, began = f"{air(silence=480_000)},model={model},lose_at=3000000,lose=10000000", time.time()
    said, records, _ = live(device, "--duration", 1.5, "--decode-only")
    assert "received; at least 1 overflow" in said
    # One second was lost, and the file repeats every 56 ms.
    assert 2.44 < records[-1]["time_s"] < 2.5 and began + 2.44 < records[-1]["utc"] < time.time()


@pytest.mark.parametrize(
    ("model", "level", "seconds", "status", "summary"),
    [
        ("bladerf", 0.6, 0.5, "CLIPPING", "of the values were at full scale"),
        ("hackrf", 0.02, 2.5, "LEVEL LOW", "The level is too low: the strongest frame had -34 dBFS"),
    ],
)
def test_the_status_line_and_the_summary_tell_of_the_level(
    driver, air, model, level, seconds, status, summary
):
    device = f"{air(level=level, silence=480_000)},model={model}"
    options = ["--soapy", device, "--channel", "178", "--decode-only", "--duration", str(seconds)]
    terminal, other_end = pty.openpty()
    command, shown = [*without_network(), *STEADY, "live", *options], b""
    with subprocess.Popen(command, env=driver, stdout=subprocess.PIPE, stderr=other_end) as process:
        os.close(other_end)
        # It is read during the run, since a full terminal would block the command.
        with suppress(OSError):  # which is how a terminal ends
            while part := os.read(terminal, 4096):
                shown += part
        said = process.stdout.read().decode()
    os.close(terminal)
    assert f"\r{status}" in shown.decode() and summary in said


TWO_CHANNELS = """
import sys
from gnuradio import gr
from gnuradio.multipath.radios.front_end import front_end
from gnuradio.multipath.radios.iq_recorder import iq_recorder
from gnuradio.multipath.radios import Tuning, open_soapy
radio = open_soapy(sys.argv[1], Tuning(10e6, 5.89e9, lo_offset=5e6, channels=2))
front = front_end(radio.sample_rate, 10e6, radio.offset, channels=2, limit=75000)
graph, recorder = gr.top_block(), iq_recorder(sys.argv[2], 10e6, channels=2)
for channel in range(2):
    graph.connect((radio.source, channel), (front, channel), (recorder, channel))
graph.run()
"""


def test_two_channels_stay_in_step_and_in_phase(driver, air, tmp_path):
    device = f"{air(20e6)},lose_at=54001"
    run(*without_network(), sys.executable, "-c", TWO_CHANNELS, device, tmp_path / "iq", env=driver)
    metadata = json.loads((tmp_path / "iq.sigmf-meta").read_text())
    assert (metadata["global"]["core:num_channels"], len(metadata["captures"])) == (2, 2)
    first, second = np.fromfile(tmp_path / "iq.sigmf-data", np.complex64).reshape(75000, 2).T
    np.testing.assert_allclose(second, 1j * first, atol=1e-6)
    assert "10 with paths" in gr_multipath("replay", tmp_path / "iq", "--channel-index", 1).stdout
    command = [
        *without_network(),
        sys.executable,
        "-c",
        TWO_CHANNELS,
        f"{device},model=hackrf",
        tmp_path / "no",
    ]
    assert (
        "fewer than 2 receive channels"
        in subprocess.run(command, env=driver, capture_output=True, text=True).stderr
    )


CLOSING = """
import runpy, sys
from gnuradio.multipath.blocks.displays import window
wait = window.LiveWindow.wait
def close_once_drawn(self, running):
    wait(self, running)
    frames = self._status.widget.figures["Frames"].text()
    if len(self._plots[0].widget.markers.data) == 4 and frames.isdigit() and int(frames) > 20:
        self._window.close()
window.LiveWindow.wait = close_once_drawn
runpy.run_path(sys.argv.pop(1), run_name="__main__")
"""


@pytest.mark.parametrize("ending", ["ctrl-c", "window"])
def test_ending_leaves_complete_files(driver, air, tmp_path, screen, ending):
    results, program = (
        tmp_path / "live.jsonl",
        STEADY if ending == "ctrl-c" else [sys.executable, "-c", CLOSING, STEADY[1]],
    )
    options = [
        "--soapy",
        f"{air()},speed=0.1",
        "--channel",
        "178",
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
    assert (tmp_path / "iq.sigmf-data").stat().st_size // 4 // 6600 in range(
        count - count // 100 - 1, count + count // 100 + 3
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "no USRP could be opened"),
        (["--soapy", "driver=none"], "Soapy has no driver named 'none'"),
        (["--soapy", "FILE", "--gain", 90], "from -15 to 60 dB"),
        (["--soapy", "FILE", "--freq", 7e9], "cannot tune"),
        (["--soapy", "FILE", "--sample-rate", 8e6], "--sample-rate must be a number from 1e+07"),
        (["--soapy", "FILE,model=hackrf", "--lo-offset", 8e6], "--lo-offset can be at most 5.8e6"),
        (["--soapy", "FILE", "--display"], "need a screen"),
        (["--soapy", "driver=file,file=/dev/null"], "could not open its stream"),
    ],
)
def test_a_missing_device_or_impossible_setting(driver, simulated, tmp_path, options, cause):
    (tmp_path / "old.jsonl").write_text("earlier")
    options = [str(option).replace("FILE", f"driver=file,file={simulated[0]}") for option in options]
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


def test_two_antennas_give_an_angle(live, air):
    """The test driver's second channel leads by a quarter of a period."""
    said, records, _ = live(f"{air()},speed=0.02", "--antenna-spacing", 0.02545, "--duration", 0.00755)
    angles = [path["angle_deg"] for record in records for path in record["paths"]]
    assert len(records) == 11 and angles == pytest.approx([30] * 4 * 11, abs=0.1)
    assert "unknown offset" in said
