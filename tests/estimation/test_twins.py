"""A cyclic shift is recognised, and what only resembles one is not."""

import itertools
import tracemalloc

import numpy as np
import pytest
from frames import measure
from gnuradio.multipath import OfdmGrid
from gnuradio.multipath.calibration.twins import CyclicShift, TwinFinder, twins_notice
from gnuradio.multipath.errors import InputError
from gnuradio.multipath.simulation import MODELS, Radios, Rays, draw_paths, ray_frames, scene_frames

ADDRESS = "02:00:00:00:00:01"
FILTER = (0.1 - 0.05j, 0.8, 0.22 + 0.1j, -0.03)
# A component is (ns, Hz, dB).
THREE = [(0, 0, 0), (730, 420, -7), (1490, -610, -12)]
STEADY_ECHO = [(0, 0, 0), (200, 0, -1)]


def twinned(components, ns=200, db=-1):
    return [*components, *((delay + ns, hz, level + db) for delay, hz, level in components)]


def record_of(components, **fields):
    entries = [
        {"delay_ns": ns, "doppler_hz": hz, "gain": [0.0, 10 ** (db / 20)]} for ns, hz, db in components
    ]
    return {"transmitter": ADDRESS, "mcs": 2, "length": 400, "residual_db": -28.0, "paths": entries} | fields


def shift_of(records, bandwidth=10e6):
    finder, grid = TwinFinder(), OfdmGrid.ieee80211(bandwidth)
    for record in records:
        finder.add(record, grid)
    finding = finder.finding()
    return finding and finding.shift_ns


def from_two_antennas(rays, ns, db, rng):
    """Each ray of the second antenna has a phase of its own."""
    gain = rays.gain * 10 ** (db / 20) * np.exp(2j * np.pi * rng.random(len(rays)))
    return Rays(np.r_[rays.delay + ns * 1e-9, rays.delay], np.tile(rays.doppler, 2), np.r_[rays.gain, gain])


def measured(snapshots, taps=(1,)):
    frames = ray_frames(snapshots, Radios(28, filter_taps=taps), seed=1)
    return [record for frame in frames for record in measure(frame.samples)]


@pytest.mark.parametrize("taps", [(1,), FILTER], ids=["no filter", "filter"])
@pytest.mark.parametrize("ns, db", [(0, None), (200, 0), (400, -4), (800, 3)])
def test_the_shift_comes_back_from_received_frames(ns, db, taps):
    rng = np.random.default_rng(2)
    snapshots = [Rays.from_paths(draw_paths(THREE, rng)) for _ in range(16)]
    if ns:
        snapshots = [from_two_antennas(rays, ns, db, rng) for rays in snapshots]
    # The fit splits a filtered path into components, which moves it by up to a third of a cell.
    expected = pytest.approx(ns, abs=40 if taps == FILTER else 2) if ns else None
    assert shift_of(measured(snapshots, taps)) == expected


def test_a_street_has_twins_only_from_two_antennas():
    rng = np.random.default_rng(3)
    frames = scene_frames("street", seed=3)
    street = [frame.rays for frame in frames if frame.truth["transmitter"].endswith("a")]
    assert shift_of(measured(street)) is None
    doubled = [from_two_antennas(rays, 200, 0, rng) for rays in street]
    assert shift_of(measured(doubled)) == pytest.approx(200, abs=10)


def test_a_wavering_oscillator_does_not_turn_a_steady_echo_into_a_shift():
    rays, records = Rays([0, 400e-9], [0, 0], [1, 0.8j]), []
    for frame in ray_frames([rays] * 16, Radios(30), length=1000, seed=4):
        spur = np.exp(0.3j * np.sin(2 * np.pi * 1500 * np.arange(len(frame.samples)) / 10e6))
        records += measure((frame.samples * spur).astype(np.complex64))
    assert len(records) == 16 and shift_of(records) is None


LOOK_ALIKES = {
    "one steady echo": STEADY_ECHO,
    "a steady echo among moving ones": [*THREE, (200, 0, -1)],
    "a still room with evenly spaced echoes": twinned([(0, 0, 0), (500, 9, -9), (1100, -14, -12)]),
    "weak echoes whose Doppler is noise": [*STEADY_ECHO, (700, 150, -34), (900, 160, -35)],
    "a filter that splits each path": twinned(THREE, 160),
    "a weak reflection in a cable": twinned(THREE, 200, -14),
    "a strongest pair with two Dopplers": [(0, 0, 0), (200, 500, -1), *twinned(THREE[1:])],
    "echoes of unlike power": [*STEADY_ECHO, (700, 900, -6), (900, 900, -20)],
    "strong echoes with nearly one Doppler": [*STEADY_ECHO, (700, 800, -4), (900, 950, -4)],
    "weak echoes with nearly one Doppler": [*STEADY_ECHO, (700, 250, -20), (900, 360, -20)],
    "sidebands on a steady echo": [*STEADY_ECHO, *twinned([(0, 1300, -18)])],
    "a row of echoes at every lag": [*STEADY_ECHO, *((600 + 67 * n, 500, -12) for n in range(16))],
    **MODELS,
}


@pytest.mark.parametrize("name", LOOK_ALIKES)
def test_what_resembles_a_shift_is_not_one(name):
    assert shift_of([record_of(LOOK_ALIKES[name])] * 40) is None


def test_the_shortest_shift_follows_the_bandwidth():
    records = [record_of(twinned(THREE, 100))] * 20
    assert shift_of(records, 20e6) == pytest.approx(100) and shift_of(records, 10e6) is None


def test_scatter_counts_and_need_not_be_there():
    record = record_of(twinned(THREE))
    assert "scatter" not in record and shift_of([record] * 20) == pytest.approx(200)
    split = record | {"paths": record["paths"][:1], "scatter": record["paths"][1:]}
    assert shift_of([split] * 20) == pytest.approx(200)


def test_twins_must_last():
    paired, single = record_of(twinned(THREE)), record_of(THREE)
    assert shift_of([paired] * 7) is None and shift_of([paired] * 8) == pytest.approx(200)
    assert shift_of([paired] * 300 + [single] * 700) is None
    assert shift_of([single] * 300 + [paired] * 700) == pytest.approx(200)


def test_echoes_that_pair_in_two_frames_are_too_little_evidence():
    records = [record_of(twinned(THREE))] * 2 + [record_of([*THREE, (200, 0, -1)])] * 38
    assert shift_of(records) is None


def test_only_the_first_address_counts():
    assert shift_of([record_of(twinned(THREE), transmitter=None)] * 20) is None
    assert shift_of([record_of(THREE)] + [record_of(twinned(THREE), transmitter="other")] * 20) is None


def test_memory_does_not_grow_with_the_frames_or_their_components():
    finder, record = TwinFinder(), record_of([(10 * n, n, -n / 10) for n in range(200)])
    tracemalloc.start()
    for each in itertools.repeat(record, 3000):
        finder.add(each)
    held = tracemalloc.take_snapshot().filter_traces(
        [tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)]
    )
    tracemalloc.stop()
    assert 0 < sum(trace.size for trace in held.traces) < 12_000


@pytest.mark.parametrize(
    "change", [{"gain": [1]}, {"gain": 1}, {"gain": "ab"}, {"delay_ns": "5"}, {"doppler_hz": [1, 2]}]
)
def test_a_malformed_path_is_refused(change):
    record = record_of(THREE)
    record["paths"][1] |= change
    with pytest.raises(InputError, match="`gain` of two numbers"):
        TwinFinder().add(record)


@pytest.mark.parametrize("change", [{"gain": None}, {"doppler_hz": float("nan")}, {"gain": [1e200, 0.0]}])
def test_a_frame_with_an_unknown_value_is_left_out(change):
    good, unknown = record_of(twinned(THREE)), record_of(THREE)
    unknown["paths"][1] |= change
    others = [unknown, record_of(THREE, residual_db=None), record_of([])]
    assert shift_of([good] * 8 + others * 10) == pytest.approx(200)


def test_the_notice_stays_short_with_many_senders():
    assert twins_notice([None]) == ""
    one = twins_notice([None, CyclicShift("a", 198.2)])
    assert one.startswith("a seems") and "about 200 ns" in one and "each path has a twin" in one
    many = twins_notice([CyclicShift("a", 198.2), *(CyclicShift(name, 403) for name in "bcdef")])
    assert many == f"{one} The same holds for b (400 ns), c (400 ns), d (400 ns) and 2 more."
