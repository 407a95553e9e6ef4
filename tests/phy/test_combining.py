"""Several antennas must decode better than one, and no worse than the best of them."""

import numpy as np
import pytest
from frames import noise
from gnuradio.multipath import InputError, phy
from gnuradio.multipath.kernels import kernels
from gnuradio.multipath.simulation import Antennas, Branch, Radios, simulate
from hypothesis import given, settings
from hypothesis import strategies as st


def frames_of(count, snr_db, model="awgn", *, antennas=2, branches=(), errors=None, **traffic):
    radios = Radios(snr_db, cfo_hz=-70e3, antennas=Antennas(antennas, branches=branches), **errors or {})
    return simulate(model, count, radios, **{"length": 200, "seed": 0} | traffic)


def good(samples, **options):
    return [frame for frame in phy.receive(samples, **options) if frame.X is not None]


@pytest.mark.parametrize("antennas", [2, 3, 4])
def test_y_keeps_each_antennas_gain_and_phase(antennas):
    samples, bursts = frames_of(3, 30, antennas=antennas, angles_deg=[30], errors={"dc": 2})
    samples[-1] *= 0.01
    for frame, burst in zip(phy.receive(samples), bursts, strict=True):
        assert frame.Y.shape == (antennas, *frame.X.shape)
        gains = np.mean(frame.Y / frame.X, axis=(1, 2))
        gains[-1] *= 100
        assert gains / gains[0] == pytest.approx([1, 1j, -1, -1j][:antennas], abs=0.01)
        assert (frame.header["start_sample"], frame.header["psdu"]) == (burst.start, burst.psdu)
        assert frame.header["cfo_hz"] == pytest.approx(-70e3, abs=150)
        assert frame.header["power_dbfs"] == pytest.approx(10 * np.log10(1 - 1 / antennas), abs=0.1)


# One antenna loses 10% of 400-byte frames at 2.5 dB more than this.
@pytest.mark.parametrize(("mcs", "snr_db"), [(0, -3.1), (2, -0.2), (4, 5.3), (7, 14.2)])
def test_two_antennas_gain(mcs, snr_db):
    samples, _ = frames_of(100, snr_db, mcs=mcs, length=400, angles_deg=[50])
    assert len(good(samples, retries=0)) >= 90
    assert len(good(samples[0], retries=0)) <= 10


def test_the_snr_is_the_mean_over_the_antennas_that_have_samples():
    samples, _ = frames_of(3, 20, antennas=3, branches=[Branch(), Branch(gain_db=10, noise_db=10), Branch()])
    samples[2] = 0
    assert [frame.header["snr_db"] for frame in good(samples)] == pytest.approx([17.4] * 3, abs=0.5)


def test_each_antenna_counts_by_its_own_noise():
    # The second is 6 dB noisier and 30 dB louder. Adding them as they come, or at equal noise, would lose.
    samples, _ = frames_of(100, 7.3, mcs=4, length=400, branches=[Branch(), Branch(gain_db=30, noise_db=6)])
    assert len(good(samples, retries=0)) >= 92 > 75 > len(good(samples[0], retries=0))


@pytest.mark.parametrize("dead", [0, 1])
@pytest.mark.parametrize("kind", ["zeros", "nan", "noise", "loud noise", "noisier", "stuck", "tone", "buzz"])
@pytest.mark.parametrize(("mcs", "snr_db"), [(0, 1.5), (7, 19)])
def test_a_dead_antenna_costs_nothing(kind, dead, mcs, snr_db):
    samples, bursts = frames_of(20, snr_db, mcs=mcs, length=100)
    hiss = noise(np.random.default_rng(0), samples.shape[1], 1)
    samples[dead] = {
        "zeros": 0,
        "nan": np.nan,
        "noise": 0.1 * hiss,
        "loud noise": 1e4 * hiss,
        "noisier": samples[dead] + 30 * hiss,
        "stuck": 0.3 - 1j,
        "tone": np.exp(0.9j * np.arange(len(hiss))) + 1e-3 * hiss,
        "buzz": np.resize(hiss[:16], len(hiss)),
    }[kind]
    frames = good(samples, retries=0)
    assert [frame.header["psdu"] for frame in frames] == [burst.psdu for burst in bursts]
    assert all(np.isfinite(frame.Y).all() for frame in frames)
    assert [frame.header["cfo_hz"] for frame in frames] == pytest.approx(
        [-70e3] * 20, abs=4e3 if mcs == 0 else 900
    )


@pytest.mark.parametrize("value", [np.nan, 1e3])
def test_an_antenna_that_fails_inside_a_frame(value):
    samples, bursts = frames_of(6, 25, "urban-los", mcs=7, length=600)
    for index, burst in enumerate(bursts):
        samples[index % 2, burst.start + 700 + 90 * index :][:800] *= value
    assert len(good(samples)) == 6


def test_a_noisy_antenna_does_not_move_the_timing_of_a_clear_one():
    samples, bursts = frames_of(300, 20, mcs=7, length=30, gap=200, branches=[Branch(), Branch(noise_db=50)])
    assert [frame.header["start_sample"] for frame in phy.receive(samples)] == [
        burst.start for burst in bursts
    ]


def test_a_tone_that_comes_with_each_frame_does_not_outweigh_the_other_antenna():
    samples, bursts = frames_of(20, 15, mcs=4)
    samples[1] *= 0.01
    for index, burst in enumerate(bursts):  # No search for tones can follow it, since it hops.
        samples[1, burst.start - 50 :][:600] += np.exp(1j * (0.23 * index - 2.2) * np.arange(600))
    assert len(good(samples, retries=0)) == 20


def test_a_frame_is_found_on_whichever_antenna_hears_it():
    first, second = (simulate("awgn", 1, Radios(20), seed=seed)[0] for seed in (1, 2))
    hiss = noise(np.random.default_rng(0), len(first), 0.01)
    assert len(good(np.block([[first, hiss], [hiss, second]]))) == 2


def test_noise_and_the_inside_of_frames_raise_no_false_frames():
    assert phy.receive(noise(np.random.default_rng(0), (4, 1_000_000), 1).astype(np.complex64)) == []
    samples, _ = frames_of(8, 25, "urban-nlos", antennas=4, length=3000, mcs=0, errors={"clock_ppm": 30})
    frames = phy.receive(samples)
    assert [frame.header["fcs_ok"] for frame in frames] == [True] * 8
    assert [frame.header["clock_ppm"] for frame in frames] == pytest.approx([30] * 8, abs=8)


def test_retries_fit_all_antennas():
    branches = [Branch(), Branch(gain_db=20), Branch(), Branch(noise_db=50)]
    samples, _ = frames_of(
        40, 4, "highway-nlos", antennas=4, length=1500, branches=branches, angles_deg=[0] * 4
    )
    samples[2] = 0
    assert len(good(samples)) >= len(good(samples, retries=0)) + 3


def test_each_antenna_has_its_own_tones():
    samples, _ = frames_of(10, 30, mcs=4)
    times, rng = np.arange(samples.shape[1]), np.random.default_rng(0)
    wandering = np.exp(1j * np.cumsum(-1.1 + 0.002 * rng.standard_normal(len(times))))
    samples += np.outer([2, 2j], np.exp(0.5j * times)) + np.outer([0, 2], wandering)
    frames = good(samples)
    assert len(frames) == 10
    for frame in frames[1:]:
        tones = [
            (tone["frequency_hz"] * 2 * np.pi / 10e6, tone["power_dbfs"]) for tone in frame.header["tones"]
        ]
        np.testing.assert_allclose(tones, [(-1.1, 3), (0.5, 6)], rtol=0.05)
        assert np.std(np.abs(frame.Y / frame.X), axis=(1, 2)).max() < 0.05


@pytest.mark.parametrize("steps", [{1: (900, -6)}, {0: (700, 3), 1: (1500, -4)}, {0: (845, 6), 1: (845, 6)}])
@pytest.mark.parametrize("mcs", [2, 7])
def test_each_antenna_has_its_own_gain_steps(steps, mcs):
    samples, bursts = frames_of(5, 30, "urban-los", mcs=mcs, length=100 * mcs)
    for burst in bursts:
        for antenna, (place, gain_db) in steps.items():
            end = burst.start + phy.frame_samples(mcs, 100 * mcs) + 100
            samples[antenna, burst.start + place : end] *= 10 ** (gain_db / 20)
    frames = good(samples)
    assert len(frames) == 5
    for frame in frames:
        found = frame.header["gain_steps"]
        assert [step["antenna"] for step in found] == list(steps)
        for step, (place, gain_db) in zip(found, steps.values(), strict=True):
            assert step["time_us"] * 10 == pytest.approx(place, abs=20)
            assert step["gain_db"] == pytest.approx(gain_db, abs=0.3)


def test_an_antenna_with_only_noise_costs_no_search_for_steps():
    samples, _ = frames_of(20, 25, branches=[Branch(), Branch(noise_db=60)])
    results = kernels.decode([(frame.Y, 2, 200, 0.0) for frame in good(samples)], 0.035)
    assert [result[-1] for result in results] == [0] * 20


def test_cuts_in_the_stream_change_nothing():
    samples, _ = frames_of(8, -2.5, mcs=0, length=60)
    receiver = phy.Receiver(antennas=2)
    frames = [frame for piece in np.array_split(samples, 97, axis=1) for frame in receiver.push(piece)]
    assert len(frames) == 8
    for frame, whole in zip(frames, phy.receive(samples), strict=True):
        assert frame.header == whole.header
        np.testing.assert_array_equal(frame.Y, whole.Y)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: phy.receive(np.zeros((100, 2), complex)), r"\(antennas, n\)"),
        (lambda: phy.receive([np.zeros(9, complex), np.zeros(8, complex)]), "same number"),
        (lambda: phy.Receiver().push(np.zeros((2, 100), complex)), "antennas=1"),
        (lambda: phy.Receiver(antennas=5), "from 1 to 4"),
    ],
)
def test_wrong_shapes_name_their_fault(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


@given(
    st.lists(
        st.tuples(
            st.integers(0, 1), st.integers(0, 6000), st.integers(1, 3000), st.complex_numbers(width=64)
        ),
        max_size=4,
    )
)
@settings(max_examples=40)
def test_any_overwritten_samples_give_finite_results(patches):
    samples, _ = frames_of(2, 20)
    for antenna, start, count, value in patches:
        samples[antenna, start : start + count] = value
    for frame in phy.receive(samples):
        assert np.isfinite([frame.header[name] for name in ("snr_db", "cfo_hz", "power_dbfs")]).all()
        assert np.isfinite(frame.Y).all()
