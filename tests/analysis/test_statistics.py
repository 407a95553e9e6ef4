"""Each statistic, on a channel whose value is known."""

import csv
import math
import tracemalloc

import numpy as np
import pytest
from drives import ADDRESS, gaussian, measured, phase, record_of, write_records
from frames import measure
from gnuradio.multipath import InputError, channel_statistics
from gnuradio.multipath.analysis import frames, windows
from gnuradio.multipath.cli.main import main
from gnuradio.multipath.simulation import Radios, Scene, Tap, simulate
from scipy.special import j0


def whole(records):
    (window,) = channel_statistics(records, 1e6)
    return window


def share_near(axis, shares, value, reach):
    return shares[np.abs(axis - value) <= reach].sum()


def test_two_paths():
    rng = np.random.default_rng(0)
    window = whole([record_of([(0, 0, 2), (400, -600, phase(rng))], n / 10, 1) for n in range(50)])
    # With the shares 0.8 and 0.2, the mean is 0.2 of the distance and the spread is 0.4 of it.
    assert (window.mean_delay_ns, window.delay_spread_ns) == pytest.approx((80, 160), rel=0.01)
    assert (window.mean_doppler_hz, window.doppler_spread_hz) == pytest.approx((-120, 240), rel=0.01)
    assert window.delay_ns[np.flatnonzero(window.delay_profile)].tolist() == [0, 400]
    assert window.doppler_hz[np.flatnonzero(window.doppler_spectrum)].tolist() == [-600, 0]
    assert window.delay_profile[window.delay_ns == 400] == pytest.approx(0.2, rel=0.01)
    assert window.doppler_spectrum[window.doppler_hz == -600] == pytest.approx(0.2, rel=0.01)
    # |0.8 + 0.2 exp(jx)|^2 = 0.68 + 0.32 cos x, which never falls to 0.25.
    assert window.coherence_time_90_s == pytest.approx(math.acos(0.13 / 0.32) / (2 * np.pi * 600), rel=0.01)
    assert window.coherence_bandwidth_90_hz == pytest.approx(
        math.acos(0.13 / 0.32) / (2 * np.pi * 400e-9), rel=0.01
    )
    assert math.isnan(window.coherence_time_50_s) and math.isnan(window.coherence_bandwidth_50_hz)


def test_a_lone_path_has_no_spread_and_does_not_fade():
    window = whole([record_of([(0, 0, 0.01j)], n / 10) for n in range(10)])
    assert (window.delay_spread_ns, window.doppler_spread_hz, window.rice_factor_db) == (0, 0, 40)
    assert math.isnan(window.coherence_time_90_s) and math.isnan(window.coherence_bandwidth_90_hz)
    assert "more slowly" in window.reasons["coherence_time_90_s"]


def test_jakes_fading():
    rng, most = np.random.default_rng(1), 500
    window = whole(
        [
            record_of([(0, hz, gaussian(rng)) for hz in most * np.cos(np.pi * rng.random(12))], n / 10)
            for n in range(500)
        ]
    )
    assert window.doppler_spread_hz == pytest.approx(most / np.sqrt(2), rel=0.04)
    lags = np.array([window.coherence_time_90_s, window.coherence_time_50_s])
    assert j0(2 * np.pi * most * lags) == pytest.approx([0.9, 0.5], abs=0.02)
    # These bins reach to 275 Hz, and hold 2 asin(275 / 500) / pi of the power.
    assert share_near(window.doppler_hz, window.doppler_spectrum, 0, 250) == pytest.approx(0.37, abs=0.03)
    assert window.rice_factor_db < -3


@pytest.mark.parametrize(("rice_db", "echo_ns"), [(3, 0), (12, 0), (0, 300), (20, 300)])
def test_the_rice_factor_leaves_out_the_path_loss(rice_db, echo_ns):
    rng, records = np.random.default_rng(2), []
    for n, level in enumerate(np.geomspace(1, 0.1, 400)):
        rest = gaussian(rng, 3) * 10 ** (-rice_db / 20) / np.sqrt(3)
        echoes = [
            (echo_ns * k, hz, level * g) for k, hz, g in zip((1, 2, 3), (300, -500, 900), rest, strict=True)
        ]
        records.append(record_of([(0, 0, level), *echoes], n / 10))
    assert whole(records).rice_factor_db == pytest.approx(rice_db, abs=1)


def test_scatter_that_cancels_adds_almost_nothing():
    window = whole([record_of([(0, 0, 1), (2000, 900, 3), (2001, 900, -3)], paths=1)])
    # The pair leaves the sum of 9 (2 pi f 1 ns)^2 over the band, which is 0.2% of the power.
    assert share_near(window.delay_ns, window.delay_profile, 2000, 100) < 0.003
    assert window.delay_spread_ns < 2000 * np.sqrt(0.003)


def test_an_echo_just_outside_the_searched_range():
    taps = [Tap(0, 0, 0), Tap(700, 2500, -10)]
    records = measure(simulate(taps, 12, Radios(25), seed=0)[0], doppler_range=(-1500, 1500))
    window = whole([record | {"time_s": 0} for record in records])
    echo = share_near(window.delay_ns, window.delay_profile, 700, 100)
    assert 10 * np.log10(echo / (1 - echo)) == pytest.approx(-10, abs=1.5)


def test_a_first_path_that_comes_and_goes_smears_nothing():
    rng, records = np.random.default_rng(3), []
    for n in range(30):
        rays = [(-500, 700, 0.03)] * (n % 3 == 0) + [(0, 0, 1), (300, -400, 0.5 * phase(rng))]
        ns, hz, _ = rays[0]
        records.append(record_of([(d - ns, f - hz, g) for d, f, g in rays], n / 10, cfo_hz=5e4 + hz))
    window = whole(records)
    assert (window.delay_spread_ns, window.doppler_spread_hz) == pytest.approx((120, 160), rel=0.03)
    assert share_near(window.delay_ns, window.delay_profile, 0, 0) == pytest.approx(0.8, abs=0.01)


def test_a_wandering_oscillator_is_not_taken_for_doppler():
    rng = np.random.default_rng(4)
    records = [record_of([(0, 0, 1), (400, 200, 1)], n / 10, cfo_hz=300 * rng.normal()) for n in range(20)]
    assert whole(records).doppler_spread_hz == pytest.approx(100, rel=0.02)


def test_the_stationarity_time_runs_from_one_change_to_the_next():
    rng = np.random.default_rng(5)
    records = [
        record_of([(0, 0, 1), (300 if n < 60 else 900, 400, phase(rng))], n / 10)
        for n in (*range(100), *range(400, 420))
    ]
    times = [window.stationarity_time_s for window in channel_statistics(records, 2)]
    assert times == pytest.approx([6, 6, 6, 4, 4, math.nan], nan_ok=True)


def test_the_street_agrees_with_its_rays():
    scene = Scene.load("street")
    bursts = list(scene.bursts(Radios(), np.random.default_rng(0)))[1:40:2]
    truths = [burst.truth(10e6) for burst in bursts]
    for ours, true in zip(
        *(channel_statistics(each) for each in (measured(bursts, 25), truths)), strict=True
    ):
        assert ours.delay_spread_ns == pytest.approx(true.delay_spread_ns, rel=0.05)
        assert ours.doppler_spread_hz == pytest.approx(true.doppler_spread_hz, rel=0.15)


def test_windows_senders_and_frames_without_paths():
    records = [
        record_of([(0, 0, 1)], 0.3, power_dbfs=-30, distance_m=10, utc=1000.3),
        record_of([], 0.31, power_dbfs=-40, distance_m=None, skipped=True),
        record_of([], 0.32, power_dbfs=0, fcs_ok=False, transmitter=None),
        record_of([], 0.33, transmitter="02:00:00:00:00:02"),
        record_of([(0, 0, 1)], 0.3, source="another"),
    ]
    first, second, third = channel_statistics(records, 0.1)
    assert (first.frames, first.frames_with_paths, first.distance_m) == (2, 1, 10)
    assert (first.start_s, first.utc, first.power_dbfs) == pytest.approx((0.3, 1000.3, -32.596), abs=1e-3)
    assert second.frames == 1 and math.isnan(second.delay_spread_ns) and third.source == "another"
    assert [each.frames for each in channel_statistics(records, 1, "02-00-00-00-00-02")] == [1]


def test_memory_stays_flat(monkeypatch):
    monkeypatch.setattr(windows, "_LOOKAHEAD", 10)
    monkeypatch.setattr(frames, "_MOST_FOLLOWED", 10)

    def records(count):
        for n in range(count):
            yield record_of([(0, 0, 1)], float(n), transmitter=f"car {n // 3}")

    peaks = []
    for count in (40, 200):
        tracemalloc.start()
        assert sum(window.frames for window in channel_statistics(records(count))) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


@pytest.mark.parametrize(
    "fields",
    [
        {"paths": [3]},
        {"scatter": [{"delay_ns": "1", "doppler_hz": 0, "gain": [1, 0]}]},
        {"scatter": [{"delay_ns": 1, "doppler_hz": 0, "gain": [1e300, 0]}]},
        {"time_s": None},
        {"distance_m": "far"},
        {"mcs": 9},
    ],
)
def test_a_broken_record_is_named(fields):
    with pytest.raises(InputError, match="record 2 is broken"):
        whole([record_of([(0, 0, 1)]), record_of([(0, 0, 1)]) | fields])


def test_the_csv_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    records = [
        record_of([(0, 0, 3), (800, 500, 1j)], n / 2, source="=1+1", utc=1.7e9 + n / 2) for n in range(3)
    ]
    write_records(tmp_path / "in.jsonl", records)
    flags = "--window 0.5 -o all.csv --delay-profile delay.csv --doppler-spectrum doppler.csv"
    assert main(f"statistics in.jsonl {flags}".split()) == 0
    rows, delays, dopplers = (
        list(csv.DictReader((tmp_path / f"{name}.csv").read_text().splitlines()))
        for name in ("all", "delay", "doppler")
    )
    assert [float(row["utc"]) for row in rows] == [1.7e9, 1.7e9 + 0.5, 1.7e9 + 1]
    assert (rows[0]["source"], rows[0]["transmitter"], rows[0]["distance_m"]) == ("'=1+1", ADDRESS, "")
    assert float(rows[0]["delay_spread_ns"]) == pytest.approx(240, rel=0.01)
    assert (delays[1]["delay_ns"], dopplers[1]["doppler_hz"], len(delays)) == ("800", "500", 6)
    assert float(delays[1]["share_db"]) == pytest.approx(-10, abs=0.05)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("statistics in.jsonl --window 0 -o kept", "the window must be"),
        ("statistics in.jsonl --transmitter 02:00:00:00:00:09 -o kept", "no frame of"),
        ("statistics in.jsonl broken.jsonl -o kept", "broken.jsonl: record 1"),
        ("statistics in.jsonl --delay-profile in.jsonl", "also an input"),
        ("statistics in.npz -o kept", "JSON Lines"),
        ("model in.jsonl -o kept", "needs 10 frames"),
        ("model in.jsonl -o kept --max-taps 0", "number of taps"),
        ("model in.jsonl -o kept --transmitter 02:00:00:00:00:09", ADDRESS),
        ("model gone.jsonl -o kept", "No such file"),
        ("model in.jsonl -o in.jsonl", "also an input"),
    ],
)
def test_bad_input_loses_nothing(tmp_path, monkeypatch, capsys, arguments, cause):
    monkeypatch.chdir(tmp_path)
    write_records(tmp_path / "in.jsonl", [record_of([(0, 0, 1)], time) for time in (0, 1)])
    write_records(tmp_path / "broken.jsonl", [record_of([(0, 0, 1)], "noon")])
    is_model = arguments.startswith("model")
    (tmp_path / "kept").write_text(
        '{"kind": "gr-multipath channel model"}' if is_model else "transmitter,start_s"
    )
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert main(arguments.split()) == 2
    assert cause in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
