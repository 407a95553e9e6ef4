"""Steady tones and off-centre DC must cost no frame and add no path."""

import json
from itertools import pairwise

import numpy as np
import pytest
from chains import has_paths, sound
from containers import oversample
from frames import measure, noise
from gnuradio.multipath import phy, recording_source
from gnuradio.multipath.analysis.summary.run import Summary
from gnuradio.multipath.io.recordings import Span, open_recording, read_blocks
from gnuradio.multipath.io.recordings.diagnosis import diagnose
from gnuradio.multipath.kernels import kernels
from gnuradio.multipath.simulation import Radios, simulate
from gnuradio.multipath.simulation.traffic import random_psdu

SPACING = 10e6 / 64


def tone(count, hz, db, linewidth_hz=0.0, hz_per_s=0.0, rate=10e6):
    t = np.arange(count) / rate
    walk = np.cumsum(np.random.default_rng(0).normal(0, np.sqrt(2 * np.pi * linewidth_hz / rate), count))
    return 10 ** (db / 20) * np.exp(1j * (2 * np.pi * (hz + hz_per_s * t / 2) * t + walk))


def plus(samples, *tones):
    return (samples + sum(tone(len(samples), *each) for each in tones)).astype(np.complex64)


def saturated(count, length, mcs):
    """Frames of unit power at 30 dB, without gaps and from the first sample, and their PSDUs."""
    rng = np.random.default_rng(0)
    psdus = [random_psdu(length, rng) for _ in range(count)]
    samples = np.concatenate([phy.transmit(psdu, mcs, 1 + index)[:-1] for index, psdu in enumerate(psdus)])
    return samples + noise(rng, len(samples), 1e-3), psdus


def decoded(samples, bandwidth=10e6):
    return [frame.header["psdu"] for frame in phy.receive(samples, bandwidth) if frame.X is not None]


def samples_of(recording):
    return np.concatenate([samples for _, samples in read_blocks(recording)])


@pytest.mark.parametrize(
    "tones",
    [
        *(
            [(hz, db)]
            for hz in (4.7e6, 20e3 + 10 * SPACING, -10.5 * SPACING, 20e3 + 7 * SPACING)
            for db in (0, 6)
        ),
        [(300, 6)],
        [(-20e3, 6)],
        [(-4.4e6, 3), (-2e6, 6), (0, 10), (1.3e6, 0), (3.3e6, 3)],
    ],
    ids=str,
)
def test_tones_are_measured_and_leave_the_paths(simulated, tones):
    records = measure(plus(simulated[1], *tones))
    assert len(records) == 12
    assert all(has_paths(record, ns=10, hz=100, db=1) for record in records)
    found = np.median([[list(each.values()) for each in record["tones"]] for record in records], axis=0)
    assert np.all(np.abs(found - tones) < [50, 0.2])


@pytest.mark.parametrize("hz", [-25 * SPACING, 1.23e6, 24 * SPACING])
@pytest.mark.parametrize(("linewidth_hz", "hz_per_s"), [(1, 1e4), (10, 1e5), (0, 1e6)])
def test_a_tone_that_wanders_leaves_no_residue(hz, linewidth_hz, hz_per_s):
    samples, psdus = saturated(10, 400, 4)
    records = measure(plus(samples, (hz, 6, linewidth_hz, hz_per_s)))
    assert [len(record["paths"]) for record in records] == [1] * len(psdus)
    assert np.median([record["residual_db"] for record in records]) < -27.5


@pytest.mark.parametrize(("length", "mcs"), [(60, 2), (1000, 7), (4095, 0)])
@pytest.mark.parametrize("hz", [-4.6e6, -7 * SPACING, 2.1e6])
def test_a_saturated_channel_loses_not_even_its_first_frame(length, mcs, hz):
    samples, psdus = saturated(2 if length > 1000 else 12, length, mcs)
    assert decoded(plus(samples, (hz, 6))) == psdus


def test_two_tones_close_together_are_told_apart():
    frames = phy.receive(plus(saturated(12, 400, 2)[0], (1e6, 6), (1.02e6, 3)))
    found = np.median([[each["power_dbfs"] for each in frame.header["tones"]] for frame in frames], axis=0)
    np.testing.assert_allclose(found, [6, 3], atol=0.1)
    assert np.median([frame.header["snr_db"] for frame in frames]) > 28


@pytest.mark.parametrize(("db", "listed"), [(-50, False), (-30, True)])
def test_a_spur_far_below_the_frames_is_left_alone(db, listed):
    samples = np.tile(np.r_[np.zeros(8000), phy.transmit(bytes(20), 2)], 5)
    frames = phy.receive(plus(samples + noise(np.random.default_rng(0), len(samples), 1e-6), (1e6, db)))
    assert ["tones" in frame.header for frame in frames] == [listed] * 5


def test_weak_frames_between_strong_ones_are_freed_of_a_tone():
    rng = np.random.default_rng(0)
    psdus = [random_psdu(300, rng) for _ in range(12)]
    frames = [np.r_[np.zeros(600), phy.transmit(psdu, 2) * (1, 30)[i % 2]] for i, psdu in enumerate(psdus)]
    samples = np.concatenate(frames)
    assert decoded(plus(samples + noise(rng, len(samples), 1e-2), (2e6, 6))) == psdus


@pytest.mark.parametrize(("rate", "offset"), [(20e6, 5e6), (12.5e6, -1e6), (15.36e6, 2.2e6), (25e6, -5.3e6)])
def test_dc_beside_a_channel_that_is_off_the_centre(simulated, tmp_path, rate, offset):
    (oversample(simulated[1], rate, offset) + 10).astype(np.complex64).tofile(tmp_path / "a.cf32")
    records = measure(samples_of(open_recording(tmp_path / "a.cf32", sample_rate=rate, offset=offset)))
    assert len(records) == 12
    assert all(has_paths(record, ns=10, hz=100, db=1) for record in records)
    assert np.ptp([record["tones"][0]["frequency_hz"] for record in records]) < 100


@pytest.mark.parametrize(("length", "mcs"), [(14, 7), (14, 0), (100, 2)])
@pytest.mark.parametrize("gap", [0, 32, 320])
@pytest.mark.parametrize("dc", [0, 3])
def test_repeated_frames_are_no_tone(length, mcs, gap, dc):
    rng = np.random.default_rng(0)
    frame = np.r_[phy.transmit(random_psdu(length, rng), mcs)[:-1], np.zeros(gap)]
    samples = np.convolve(np.tile(frame, 40), [1, 0, 0, 0, 0.7])
    frames = phy.receive(samples + noise(rng, len(samples), 1e-4) + dc)
    assert ["tones" in frame.header for frame in frames] == [False] * 40


@pytest.mark.parametrize("size", [37, 1000, 4096, 5003])
def test_cuts_in_the_stream_change_nothing_and_delay_nothing(simulated, size):
    samples = plus(simulated[1][:30_000], (1.1e6, 6, 10), (-4.5e6, 0))
    receiver, frames = phy.Receiver(), []
    for start in range(0, len(samples), size):
        for frame in receiver.push(samples[start : start + size]):
            assert start < frame.header["start_sample"] + phy.frame_samples(2, 400)
            frames.append(frame)
    for frame, whole in zip(frames + receiver.flush(), phy.receive(samples), strict=True):
        assert frame.header == whole.header
        np.testing.assert_array_equal(frame.Y, whole.Y)


@pytest.mark.parametrize("rate", [10e6, 25e6])
def test_cuts_in_a_recording_change_nothing(tmp_path, rate):
    samples, _ = simulate("highway-los", 30, Radios(snr_db=30), seed=2)
    late = tone(len(samples), -2e6, 3) * (np.arange(len(samples)) > 61_000)
    oversample(plus(samples + late, (1.1e6, 6, 10)), rate).astype(np.complex64).tofile(tmp_path / "a.cf32")
    recording = open_recording(tmp_path / "a.cf32", sample_rate=rate)

    def play(*span):
        return [
            each | {"origin": 0} for each in sound(recording_source(recording, span=Span(*span)), track=False)
        ]

    whole = play()
    assert sum(record["fcs_ok"] for record in whole) >= 28
    edges = [0, *(whole[index]["start_sample"] for index in (7, 14, 15, 16, 23)), recording.samples]
    assert [record for span in pairwise(edges) for record in play(*span)] == whole


def test_the_summary_names_what_was_taken_out_behind_any_source(simulated):
    summary = Summary()
    summary.add(sound(plus(simulated[1], (4.7e6, 6), (-1e6, -3))))
    lines = [line for line in summary.text().splitlines() if "MHz at" in line]
    assert [line.split(",")[0] for line in lines] == ["  -1.000 MHz at -3.0 dBFS", "  +4.700 MHz at 6.0 dBFS"]
    assert [line.split(" dB ")[1] for line in lines] == [
        f"{side} the frames, in 12 of them" for side in ("below", "above")
    ]


@pytest.mark.parametrize(
    ("bursts", "db", "advice"),
    [(0, -10, "tone of -10 dBFS, +1.234 MHz"), (0, 30, "tone of 30 dBFS"), (1, 10, "it has bursts")],
)
def test_the_diagnosis_sees_past_a_tone(tmp_path, bursts, db, advice):
    rng, loud = np.random.default_rng(0), np.arange(100_000) % 8000 < 3000
    plus(noise(rng, len(loud), 1e-2 + bursts * loud), (1.234e6, db)).tofile(tmp_path / "a.cf32")
    assert advice in diagnose(open_recording(tmp_path / "a.cf32"), Span(), 0)


@pytest.mark.parametrize("level", [1e-12, 1e12])
@pytest.mark.parametrize("damage", [np.nan, 0, 3e38])
def test_level_and_damage_beside_a_tone(simulated, level, damage):
    _, clean, bursts = simulated
    samples = plus(clean, (1e6, 6)) * np.float32(level)
    samples[bursts[4].start + 500 : bursts[4].start + 3000] = damage
    assert decoded(samples) == [burst.psdu for burst in bursts[:4] + bursts[5:]]


@pytest.mark.parametrize("samples", [np.zeros(0), np.zeros(500), np.zeros(16384), np.full(512, np.nan)])
def test_the_kernel_refuses(samples):
    with pytest.raises(ValueError, match="samples must be"):
        kernels.without_tones(samples.astype(np.complex64))


@pytest.mark.parametrize("name", ["cable_48mbps.ci16", "air_mixed_11n.ci16", "air_10mhz_long_frames.wav"])
def test_real_frames_under_a_tone(recordings, name):
    expected = json.loads((recordings / "expected.json").read_text())[f"real/{name}"]
    bandwidth = expected["bandwidth"]
    samples = samples_of(
        open_recording(recordings / "real" / name, sample_rate=expected["sample_rate"], bandwidth=bandwidth)
    )
    frames = phy.receive(samples, bandwidth)
    assert not any(frame.header.keys() & {"tones", "gain_steps"} for frame in frames)
    db = np.median([frame.header["power_dbfs"] for frame in frames]) + 6
    assert decoded(plus(samples, (1.1e6, db)), bandwidth) == decoded(samples, bandwidth)
