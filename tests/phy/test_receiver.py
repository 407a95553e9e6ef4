import numpy as np
import pytest
from gnuradio.multipath import phy
from gnuradio.multipath.kernels import kernels
from gnuradio.multipath.simulation import Radios, apply_radios, simulate
from gnuradio.multipath.simulation.traffic import random_psdu
from hypothesis import given, settings
from hypothesis import strategies as st


def decoded(samples, **options):
    return [frame.header["psdu"] for frame in phy.receive(samples, **options) if frame.X is not None]


def sent(bursts):
    return [burst.psdu for burst in bursts]


@given(st.integers(0, 7), st.integers(5, 4095), st.integers(0, 127), st.integers(0, 511))
@settings(max_examples=40)
def test_x_is_exactly_what_was_sent(mcs, length, seed, reserved):
    psdu = random_psdu(length, np.random.default_rng(length))
    (frame,) = phy.receive(phy.transmit(psdu, mcs, seed, reserved << 7)[:-1])
    assert (frame.header["start_sample"], frame.header["psdu"], frame.header["seed"]) == (0, psdu, seed)
    np.testing.assert_array_equal(frame.X, phy.encode(psdu, mcs, seed, reserved << 7))
    np.testing.assert_allclose(frame.Y, frame.X, atol=0.02)


@pytest.mark.parametrize("bandwidth", [5e6, 10e6, 20e6])
@pytest.mark.parametrize("share", [-0.025, 0, 0.025])
def test_carrier_offset_comes_back(bandwidth, share):
    samples, bursts = simulate(
        "awgn", 5, Radios(snr_db=20, cfo_hz=share * bandwidth), bandwidth=bandwidth, seed=0
    )
    frames = phy.receive(samples, bandwidth)
    assert [frame.header["psdu"] for frame in frames] == sent(bursts)
    for frame, burst in zip(frames, bursts, strict=True):
        assert frame.header["start_sample"] == burst.start
        assert frame.header["cfo_hz"] == pytest.approx(share * bandwidth, abs=5e-5 * bandwidth)
        assert frame.header["snr_db"] == pytest.approx(20, abs=0.7)


@pytest.mark.parametrize("level", [1e-12, 1e-4, 1, 3e4, 1e12])
def test_level_does_not_matter(simulated, level):
    _, samples, bursts = simulated
    assert decoded(samples * np.float32(level)) == sent(bursts)


def test_frames_that_follow_at_once_whatever_their_levels():
    rng = np.random.default_rng(0)
    psdus = [random_psdu(14 + 9 * index, rng) for index in range(16)]
    frames = [
        phy.transmit(psdu, index % 8)[:-1] * (1, 0.03, 1, 20)[index % 4] for index, psdu in enumerate(psdus)
    ]
    assert decoded(np.concatenate(frames)) == psdus


def test_a_frame_without_its_short_training_field():
    psdu = random_psdu(100, np.random.default_rng(0))
    samples = np.r_[np.zeros(650), phy.transmit(psdu, 2)[150:]]
    assert decoded(apply_radios(samples, Radios(snr_db=20, cfo_hz=200e3), rng=0)) == [psdu]


@pytest.mark.parametrize("kind", ["zeros", "noise", "dc", "tone", "two tones", "periodic"])
def test_finds_nothing_in(kind):
    rng, n = np.random.default_rng(0), np.arange(1_000_000)
    noise = rng.standard_normal(2 * len(n)).view(complex)
    samples = {
        "zeros": 0 * noise,
        "noise": noise,
        "dc": noise + 50,
        "tone": noise + 30 * np.exp(0.39j * n) * (n % 50_000 > 9000),
        "two tones": np.exp(2j * np.pi * n / 16) + np.exp(-2j * np.pi * n / 8),
        "periodic": np.resize(noise[:16], len(n)) * (n % 3000 < 400) + 0.1 * noise,
    }[kind]
    assert phy.receive(samples) == []


@pytest.mark.parametrize("interference", [5.0, 0.2 * np.exp(0.7j * np.arange(100_000))])
def test_decodes_beside_dc_and_a_tone(simulated, interference):
    _, samples, bursts = simulated
    assert decoded(samples + np.resize(interference, len(samples))) == sent(bursts)


@given(st.lists(st.integers(1, 9000), min_size=1, max_size=8))
@settings(max_examples=15)
def test_cuts_in_the_stream_change_nothing(simulated, sizes):
    samples, receiver, frames = simulated[1][:20_000], phy.Receiver(), []
    for piece in np.split(
        samples, [end for end in np.cumsum(np.resize(sizes, len(samples))) if end < len(samples)]
    ):
        frames += receiver.push(piece)
    for frame, whole in zip(frames + receiver.flush(), phy.receive(samples), strict=True):
        assert frame.header == whole.header
        np.testing.assert_array_equal(frame.Y, whole.Y)


@pytest.mark.parametrize("damage", ["nan", "inf", "huge", "clipping", "tone", "collision"])
def test_damage_costs_only_the_frame_that_it_touches(simulated, damage):
    _, clean, bursts = simulated
    samples, hit = clean.copy(), slice(bursts[4].start + 100, bursts[4].start + 3100)
    samples[hit] = {
        "nan": np.nan,
        "inf": complex(np.inf, -np.inf),
        "huge": 3e38,
        "clipping": np.sign(clean[hit].real) * 8,
        "tone": 100 * np.exp(0.3j * np.arange(3000)),
        "collision": clean[hit] + clean[bursts[7].start :][:3000],
    }[damage]
    assert decoded(samples) == sent(bursts[:4] + bursts[5:])


def test_a_strong_frame_on_top_of_a_weak_one_is_decoded():
    rng = np.random.default_rng(0)
    weak, strong = random_psdu(1500, rng), random_psdu(200, rng)
    samples = 0.05 * phy.transmit(weak, 2)
    samples[5000 : 5001 + phy.frame_samples(2, 200)] += phy.transmit(strong, 2)
    assert [(f.header["length"], f.header["fcs_ok"]) for f in phy.receive(samples)] == [
        (1500, False),
        (200, True),
    ]


def test_a_signal_field_that_lies_hides_nothing(simulated):
    _, samples, bursts = simulated
    liar = phy.transmit(bytes(4095), 0)[:600]
    frames = phy.receive(np.r_[liar, samples])
    assert (frames[0].header["length"], frames[0].header["fcs_ok"]) == (4095, False)
    assert [frame.header["psdu"] for frame in frames[1:]] == sent(bursts)


@pytest.mark.parametrize("ppm", [-40, 40])
def test_the_window_follows_the_clock_through_the_longest_frame(ppm):
    samples, _ = simulate("highway-nlos", 2, Radios(clock_ppm=ppm), length=4095, mcs=0, seed=0)
    for frame in phy.receive(samples):
        assert frame.header["clock_ppm"] == pytest.approx(ppm, abs=8)
        # A window outside the prefix would show as jumps from row to row.
        jumps = np.mean(np.abs(np.diff(frame.Y / frame.X, 2, axis=0)) ** 2, axis=1) / 6
        assert max(jumps[:50].mean(), jumps[-50:].mean()) < 1e-3


@pytest.mark.parametrize(
    ("model", "length", "mcs", "snr_db", "most"),
    [
        ("awgn", 400, 0, 2.4, 0.1),
        ("awgn", 400, 2, 4.6, 0.1),
        ("awgn", 400, 4, 10.2, 0.1),
        ("awgn", 400, 7, 18.9, 0.1),
        ("highway-nlos", 1500, 2, 20, 0.05),
        ("highway-nlos", 1500, 4, 30, 0.05),
    ],
)
def test_loss(model, length, mcs, snr_db, most):
    samples, _ = simulate(model, 60, Radios(snr_db=snr_db, cfo_hz=-70e3), length=length, mcs=mcs, seed=3)
    assert len(decoded(samples)) >= 60 * (1 - most)


def test_no_frame_is_lost_that_the_exact_viterbi_decoder_finds():
    samples, _ = simulate("awgn", 300, Radios(snr_db=15.7), length=200, mcs=7, gap=100, seed=0)
    lost = [frame.Y for frame in phy.receive(samples, retries=0) if frame.X is None]
    again = kernels.decode([(Y, 7, 200, 0.0) for Y in lost], 2 * np.pi * 700 * 8e-6)
    assert len(lost) > 30 and not any(phy.fcs_ok(psdu) for psdu, *_ in again)


def test_retries_save_frames_that_the_tracker_loses():
    samples, _ = simulate("highway-nlos", 60, Radios(snr_db=9), length=1500, seed=4)
    lost_without, lost_with = (60 - len(decoded(samples, retries=retries)) for retries in (0, 4))
    assert lost_with <= min(3, lost_without - 5)


@given(
    st.lists(st.tuples(st.integers(0, 12_000), st.integers(1, 400), st.complex_numbers(width=64)), max_size=6)
)
def test_any_overwritten_samples_give_finite_results(simulated, patches):
    samples = simulated[1][:13_000].copy()
    for start, count, value in patches:
        samples[start : start + count] = value
    for frame in phy.receive(samples):
        assert np.isfinite([frame.header[name] for name in ("snr_db", "cfo_hz", "power_dbfs")]).all()
        assert np.isfinite(frame.Y).all()
