"""Measured records, played back as frames and as a channel that moves on."""

import numpy as np
import pytest
from drives import measured, phase, record_of
from gnuradio.multipath import InputError
from gnuradio.multipath.analysis.frames import Drive
from gnuradio.multipath.simulation import Radios, Rays, Scene, align, apply_rays
from gnuradio.multipath.simulation.interpolation import REACH
from gnuradio.multipath.simulation.measured import measured_traffic
from gnuradio.multipath.simulation.measured_stream import MeasuredDrive, MeasuredMultipath

SLOW = 1e5  # A tone at the carrier needs no more samples a second than this.


def bursts_of(records, **options):
    return list(measured_traffic(Drive(records), np.random.default_rng(0), **options))


def at_the_carrier(records, seconds):
    """Returns the channel's gain over time."""
    channel = MeasuredMultipath(MeasuredDrive(records), SLOW)
    return channel.process(np.ones(round(seconds * SLOW), np.complex64))[2 * REACH :]


def test_the_street_measured_played_back_and_measured_again():
    bursts = list(Scene.load("street").bursts(Radios(), np.random.default_rng(0)))[1::4]
    first = measured(bursts, 25)
    again = measured(bursts_of(first), 35)
    errors = [align(record, burst.truth(10e6)).error_db for record, burst in zip(again, bursts, strict=True)]
    assert np.median(errors) < -35
    for name in ("transmitter", "sequence", "length", "mcs"):
        assert [record[name] for record in again] == [record[name] for record in first]


def test_a_frame_has_its_records_time_gains_and_early_scatter():
    record = record_of([(0, 0, 0.03), (500, 800, 0.04j), (-300, -200, 0.002)], 2.5, 2, length=100, mcs=4)
    (burst,) = bursts_of([record])
    truth = burst.truth(10e6)
    assert (truth["start_sample"] + 3, truth["length"], truth["mcs"]) == (25_000_000, 100, 4)
    alignment = align(record, truth)
    assert alignment.error_db < -60 and alignment.scale == pytest.approx(20, rel=0.05)
    assert [entry["delay_ns"] for entry in truth["scatter"]] == [-300]
    assert [(len(each.psdu), each.mcs) for each in bursts_of([record], length=50, mcs=0)] == [(50, 0)]


def test_the_power_is_the_channels_and_not_that_of_its_components():
    records = [record_of([(0, 0, g), (900, 0, 5), (900, 0, -5)], n, 1) for n, g in enumerate((0.1, 0.2, 0.8))]
    for keep_power, gains in ((False, [1, 1, 1]), (True, [0.5, 1, 4])):
        bursts = bursts_of(records, keep_power=keep_power)
        assert [abs(burst.paths.gain[0]) for burst in bursts] == pytest.approx(gains)
        stream = MeasuredMultipath(MeasuredDrive(records, keep_power=keep_power), 1e4).process(
            np.ones(20_100)
        )
        assert abs(stream[[10_002, 20_002]]) == pytest.approx(gains[1:], rel=0.01)


@pytest.mark.parametrize("play", [bursts_of, MeasuredDrive])
def test_records_that_cannot_be_played(play):
    with pytest.raises(InputError, match="order of time"):
        play([record_of([(0, 0, 1)], time) for time in (1, 0)])
    with pytest.raises(InputError, match="no frame with paths"):
        play([record_of([], skipped=True)])


def test_during_each_frame_the_stream_goes_through_its_record():
    rng = np.random.default_rng(0)
    components = [
        [(0, 0, phase(rng)), (330 + 9 * n, 700, 0.5 * phase(rng)), (-150, -400 * n, 0.1)] for n in range(3)
    ]
    drive = MeasuredDrive([record_of(each, 7 + 0.002 * n, 2) for n, each in enumerate(components)])
    spectrum = np.exp(2j * np.pi * rng.random(50_000)) * (abs(np.fft.fftfreq(50_000)) < 0.4)
    signal = np.fft.ifft(spectrum, norm="ortho").astype(np.complex64)
    out = MeasuredMultipath(drive, 10e6).process(signal)
    for n, each in enumerate(components):
        ns, hz, gain = np.transpose(each)
        rays = Rays(ns.real * 1e-9 + drive.delay, hz.real, gain).after(-20.8e-6 - 0.002 * n)
        frame = slice(20_000 * n + 100, 20_000 * n + 5800)
        ours, true = out[frame], apply_rays(signal, rays)[frame]
        scale = np.vdot(true, ours) / np.vdot(true, true)
        assert np.linalg.norm(ours - scale * true) < 10 ** (-50 / 20) * np.linalg.norm(ours)
        assert np.mean(abs(ours) ** 2) == pytest.approx(0.8, rel=0.05)

    channel = MeasuredMultipath(drive, 10e6)
    pieces = [channel.process(piece) for piece in np.split(signal, [0, 5, 6, 4099, 20_011, 33_333])]
    assert np.concatenate(pieces) == pytest.approx(out, abs=1e-5)


def test_a_steady_path_does_not_fade_between_records_of_any_phase():
    rng = np.random.default_rng(1)
    gain = at_the_carrier([record_of([(0, 0, phase(rng))], n * 0.01) for n in range(5)], 0.12)
    assert gain == pytest.approx(np.full(len(gain), gain[0]), abs=1e-3)


def test_an_echo_keeps_its_power_and_its_doppler_glides():
    rng = np.random.default_rng(2)
    records = [record_of([(0, 0, 1), (400, 500 + 100 * n, 0.5 * phase(rng))], n * 0.1) for n in range(4)]
    gain = at_the_carrier(records, 0.3)
    # A second difference takes out the first path, whose phase turns by a few hertz at most.
    echo = np.diff(gain[::20], 2)
    doppler = np.angle(echo[1:] * echo[:-1].conj()) * SLOW / 20 / (2 * np.pi)
    between = np.abs((np.arange(len(doppler)) * 20 / SLOW) % 0.1 - 0.05) < 0.048
    assert doppler[between] == pytest.approx(np.linspace(500, 800, len(doppler))[between], abs=12)
    beats = abs(gain[:28_000]).reshape(-1, 200)
    assert beats.min(axis=1) / beats.max(axis=1) == pytest.approx(0.5 / 1.5, abs=0.02)


def test_the_channel_has_no_jump_even_where_it_begins_again():
    rng = np.random.default_rng(3)
    records = [
        record_of(
            [
                (0, 0, phase(rng)),
                *zip(rng.uniform(100, 2000, 3), rng.uniform(-500, 500, 3), [0.4] * 3, strict=True),
            ],
            n * 0.01,
        )
        for n in range(6)
    ]
    gain = at_the_carrier(records, 0.15)
    assert abs(np.diff(gain)).max() < 2 * np.pi * 500 * 3 * 0.4 / SLOW
    assert abs(gain[6000:8000]) == pytest.approx(abs(gain[:2000]), abs=2e-3)


def test_scatter_that_cancels_does_not_burst_out_between_records():
    pair = [(600, 1000, 3), (600, 1010, -3)]
    gain = at_the_carrier([record_of([(0, 0, 1), *pair], n * 0.1, 1) for n in range(2)], 0.1)
    assert abs(gain).max() < 1.25
