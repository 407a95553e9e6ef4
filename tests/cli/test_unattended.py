"""`live` with nobody watching: kills, restarts, rotation and the heartbeat."""

import json
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from clusters import until
from commands import COMMAND, run, without_network
from gnuradio.multipath import read_results
from reports import page_of

STEADY = [sys.executable, Path(__file__).with_name("steady_live.py")]


def whole_lines(folder):
    return [
        line
        for file in sorted(folder.glob("site*.jsonl"))
        if "partial" not in file.name
        for line in file.read_text().split("\n")[:-1]
    ]


def without_mark(lines):
    """A file that is closed properly has spaces in the place of its mark."""
    return [re.sub(r'"interrupted": true, | {2,}', "", line).replace(', "', ',"') for line in lines]


@pytest.fixture
def start(driver, tmp_path):
    """Starts `live` in the folder `out`."""
    (tmp_path / "out").mkdir()
    started = []

    def popen(device, *options, program=STEADY):
        command = [*without_network(), *program, "live", "--soapy", device, "--channel", 178, *options]
        pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen(list(map(str, command)), env=driver, cwd=tmp_path / "out", **pipes))
        return started[-1]

    yield popen
    for process in started:
        with process:
            process.kill()


def test_ten_kills_lose_no_record_and_the_files_give_one_report(start, air, tmp_path):
    folder, device, seen, said = tmp_path / "out", f"{air(silence=240_000)},speed=0.2", set(), ""
    for kill in range(10):
        # The names are coarser than the rotation, so restarts and new periods both meet earlier files.
        process = start(device, "--rotate", 0.05, "-o", "site-%Y%m%d.jsonl", "--no-self-calibrate")
        until(lambda: len(whole_lines(folder)) > len(seen) + 10 + 5 * kill)  # noqa: B023
        before = whole_lines(folder)
        process.kill()
        said += process.communicate()[1]
        lines = without_mark(whole_lines(folder))
        assert (
            seen <= set(lines) and set(without_mark(before)) <= set(lines) and len(lines) == len(set(lines))
        )
        seen = set(lines)
    assert said.count("moved the earlier site-") >= 9
    files = sorted(folder.iterdir())
    assert all(re.fullmatch(r"site-.*\.jsonl", file.name) for file in files) and len(files) > 12
    parts = sorted(
        filter(None, (list(read_results(file)) for file in files)), key=lambda part: part[0]["utc"]
    )
    for part in parts:
        assert "provenance" in part[0] and len({record["utc"] // 0.05 for record in part}) == 1
    (one := tmp_path / "one.jsonl").write_text(
        "".join(json.dumps(record) + "\n" for part in parts for record in part)
    )
    pages = [page_of(*each, pool=True) for each in (files, [one])]
    assert all("was interrupted" in page for page in pages)
    assert (
        len(
            {
                re.sub(r'<p>From .*?</p>\n|<p class="note">(The run|and \d|.*cut short).*?</p>\n', "", page)
                for page in pages
            }
        )
        == 1
    )


def test_a_restart_moves_results_rescue_files_and_recordings_aside(start, air, tmp_path):
    folder, options = tmp_path / "out", ("-o", "site.jsonl", "-o", "site.npz", "--record", "iq")
    process = start(f"{air()},speed=0.02", *options)
    until(lambda: len(whole_lines(folder)) > 5)
    rival = start(air(), *options)
    assert rival.wait(100) == 2 and "another run is writing" in rival.stderr.read()
    process.kill()
    process.wait()
    before = {file.name: file.read_bytes() for file in folder.iterdir() if not file.name.startswith(".")}
    assert set(before) == {"site.jsonl", "site.npz.partial.jsonl", "iq.sigmf-meta", "iq.sigmf-data"}
    again = start(f"{air()},speed=0.1", *options, "--duration", 0.00775)
    moved = dict(re.findall(r"moved the earlier (\S+) to (\S+)", again.communicate(timeout=100)[1]))
    assert (
        again.returncode == 0 and {name: (folder / new).read_bytes() for name, new in moved.items()} == before
    )
    assert {file.name for file in folder.iterdir()} == {*moved.values(), *before, "site.npz"} - {
        "site.npz.partial.jsonl"
    }
    assert len(np.load(folder / "site.npz")["mcs"]) == 12
    assert "frames" in run(*COMMAND, "replay", folder / moved["iq.sigmf-meta"], "--decode-only").stdout
    assert (
        "cannot be measured again"
        in run(*COMMAND, "replay", folder / "iq", "-o", folder / "site.jsonl", status=2).stderr
    )


@pytest.mark.parametrize(
    ("level", "noise", "more", "state"),
    [
        (0.12, 0.002, "", "receiving"),
        (0, 0.002, "", "quiet"),
        (0, 0, "", "dead"),
        (0, 0.002, ",stall_at=100000", "stalled"),
    ],
)
def test_the_status_tells_a_dead_antenna_and_a_stalled_radio_from_an_empty_road(
    start, air, tmp_path, level, noise, more, state
):
    device, file = air(level=level, silence=240_000), tmp_path / "out" / "status.json"
    samples = np.fromfile(tmp_path / "air.cf32", np.float32)
    (samples + noise * np.random.default_rng(0).standard_normal(len(samples), np.float32)).tofile(
        tmp_path / "air.cf32"
    )
    process = start(f"{device},speed=0.1{more}", "--status", file.name, "--decode-only", "-o", "site.jsonl")

    def status():
        now = json.loads(file.read_text()) if file.exists() else {}
        return (
            now
            if now.get("state") == state and now["received_s"] > 0.009 and (more or now["noise_dbfs"])
            else None
        )

    found = until(status)
    assert found["free_disk_bytes"] > 0 and (
        found["frames"] > 0,
        found["overflows"],
        found["frames_skipped"],
    ) == (level > 0, 0, 0)
    if state == "quiet":
        assert (found["level_dbfs"], found["noise_dbfs"]) == pytest.approx((-51, -51), abs=1)
    process.send_signal(signal.SIGTERM)
    if not more:
        assert process.wait(100) == 0 and json.loads(file.read_text())["state"] == "stopped"
