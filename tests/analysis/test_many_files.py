"""Many files give one result, and the report's numbers come from all their frames."""

import csv
import gzip
import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from commands import COMMAND
from drives import phase, record_of, write_records
from gnuradio.multipath import channel_statistics, distil_model, fit_path_loss
from gnuradio.multipath.cli.main import main
from reports import data_in, page_of, rows_in

UTC = 1715938200.0


def passing(car, start=0.0, echo_ns=400, level=0.0, count=60):
    """A car leaves with an exponent of 2.5, and its every tenth frame is lost."""
    rng = np.random.default_rng(car)
    return [
        record_of(
            [(0, 0, 2), (echo_ns, 300 + 20 * rng.normal(), phase(rng))],
            round(start + n / 10, 6),
            utc=UTC + start + n / 10,
            transmitter=f"02:00:00:00:{car // 256:02x}:{car % 256:02x}",
            sequence=n,
            distance_m=20.0 + 3 * n,
            power_dbfs=level - 25 * np.log10(20 + 3 * n),
            center_freq_hz=5.9e9,
            receiver_position={"latitude_deg": 48.137, "longitude_deg": 11.575},
        )
        for n in range(count)
        if n % 10 != 5
    ]


def in_time(*cars):
    return sorted((record for car in cars for record in car), key=lambda record: record["time_s"])


@pytest.fixture
def split(tmp_path):
    """Two cars in one file, and the same in three, of which the first is named last."""
    records = in_time(passing(1), passing(2, 1.03, 800, -6, 50))
    parts = [write_records(tmp_path / f"{n}.jsonl", records[n : n + 37]) for n in (37, 74, 0)]
    return write_records(tmp_path / "whole.jsonl", records), parts


def test_a_sender_is_followed_into_the_next_file(split):
    whole, parts = split
    assert fit_path_loss(parts) == fit_path_loss(whole) and fit_path_loss(parts).frames == 54
    assert distil_model(parts) == distil_model(whole)
    rows = [[repr(replace(row, source="")) for row in channel_statistics(each)] for each in split]
    assert rows[0] == rows[1]
    pages = [re.sub("<p>From .*?</p>", "", page_of(*files, pool=True)) for files in ([whole], parts)]
    assert pages[0] == pages[1]


def test_recordings_that_were_replayed_apart_lie_on_one_axis(tmp_path):
    records = passing(1)
    later = [record | {"time_s": round(record["time_s"] - 3, 6)} for record in records[27:]]
    files = [write_records(tmp_path / "b.jsonl", later), write_records(tmp_path / "a.jsonl", records[:27])]
    assert [(row.start_s, row.frames) for row in channel_statistics(files, 2)] == [(0, 18), (2, 18), (4, 18)]
    assert len(list(channel_statistics([*files, files[0]], 2))) == 3


def test_a_pool_describes_the_site(split, tmp_path):
    whole, _ = split
    (row,) = channel_statistics(whole, 100, pool=True)
    assert (row.transmitter, row.frames, row.lost_frames) == ("all", 99, 11)
    assert row.delay_spread_ns == pytest.approx((54 * 160 + 45 * 320) / 99, rel=0.01)
    assert row.delay_profile[row.delay_ns == 800] == pytest.approx(0.2 * 45 / 99, rel=0.02)
    assert main(["model", str(whole), "--pool", "-o", str(tmp_path / "model.json")]) == 0
    assert [tap.delay_ns for tap in distil_model(whole, pool=True).taps] == pytest.approx(
        [0, 400, 800], abs=2
    )
    page = page_of(whole, pool=True)
    assert "exponent is <b>2.50</b>, from 99 frames of 2 addresses" in page and 'id="sender' not in page


def test_the_reports_numbers_are_those_of_the_statistics(split):
    whole, _ = split
    page, rows = page_of(whole), list(channel_statistics(whole, transmitter="02:00:00:00:00:02"))
    medians = [
        f"{np.nanmedian([getattr(row, name) for row in rows]):.1f}"
        for name in ("delay_spread_ns", "doppler_spread_hz", "rice_factor_db")
    ]
    cells = rows_in(page)["02:00:00:00:00:02"]
    assert [*cells[:2], *cells[4:7]] == ["45", "10.0", *medians]
    drawn = [
        float(row["doppler_spread_hz"])
        for row in data_in(page, "doppler_spread")
        if row["group"].endswith("2")
    ]
    assert drawn == pytest.approx(sorted(row.doppler_spread_hz for row in rows))
    delivery = [row for row in data_in(page, "delivery") if row["group"].endswith("1")]
    assert sum(float(row["lost_frames"]) for row in delivery) == pytest.approx(6)
    facts = rows_in(page)
    assert facts["When"] == ["2024-05-17 09:30:00 to 09:30:05 UTC"] and facts["Carrier"] == ["5900 MHz"]
    assert "48.13700°, longitude 11.57500°" in facts["Where"][0] and "none for 99" in facts["Calibration"][0]


def test_no_pattern_hides_in_the_report(tmp_path):
    records = [record_of([], n / 100, fcs_ok=bool(n % 2)) for n in range(4200)]
    rows = data_in(page_of(write_records(tmp_path / "in.jsonl", records), pool=True), "wrong_fcs")
    assert [float(row["wrong_fcs_percent"]) for row in rows] == pytest.approx([50] * 40, abs=1)


def test_thousands_of_senders_stay_apart_and_the_page_small(tmp_path):
    records = [
        record_of([], n / 10, transmitter=f"car {n // 3}", sequence=7 * (n // 3) % 4000 + n % 3)
        for n in range(18_000)
    ]
    page = page_of(write_records(tmp_path / "in.jsonl", records))
    assert rows_in(page)["all senders"][:3] == ["6000", "18000", "0.0"] and len(page) < 1e6


def test_labels_are_compared_in_the_same_figures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, label, echo_ns, level in (
        ("a", "1.5 m", 400, 0),
        ("b", "Höhe 6 m", 800, 5),
        ("c", "1.5 m", 400, 0),
    ):
        first, *rest = passing(1, 100 * ord(name), echo_ns, level)
        provenance = {"label": label, "input": {"device": "", "hardware": "USRP B210", "gain": 40}}
        write_records(tmp_path / f"{name}.jsonl", [first | {"provenance": provenance}, *rest])
    for _ in range(2):
        assert main(["report", "a.jsonl", "b.jsonl", "c.jsonl", "--pool", "--figures", "figures"]) == 0
    rows = rows_in((tmp_path / "a.html").read_text())
    assert [rows[label][index] for label in ("1.5 m", "Höhe 6 m") for index in (1, 2)] == [
        "108",
        "10.0",
        "54",
        "10.0",
    ]
    assert rows["Radio"] == ["USRP B210, gain 40 dB"] * 2
    spreads = {
        row["group"]: float(row["delay_spread_ns"])
        for row in csv.DictReader((tmp_path / "figures/delay_spread.csv").read_text().splitlines())
    }
    assert spreads == pytest.approx({"1.5 m": 160, "Höhe 6 m": 320}, rel=0.02)
    assert (tmp_path / "figures/delivery.pdf").read_bytes().startswith(b"%PDF")
    assert b"<image" not in (tmp_path / "figures/rice_factor.svg").read_bytes()


def test_compressed_results_and_a_pipe_open(split, tmp_path):
    whole, _ = split
    (packed := tmp_path / "packed.jsonl.gz").write_bytes(gzip.compress(whole.read_bytes()))
    assert fit_path_loss(packed) == fit_path_loss(whole)
    command = [*COMMAND, "report", "/dev/stdin", "--pool", "-o", tmp_path / "out.html"]
    assert subprocess.run(command, input=packed.read_bytes(), timeout=200).returncode == 0
    assert rows_in((tmp_path / "out.html").read_text())["all senders"][1] == "99"
