import gzip
import re

import containers as forms
import numpy as np
import pytest
from gnuradio.multipath.io.recordings import Span, open_recording
from gnuradio.multipath.io.recordings.diagnosis import diagnose, holding
from gnuradio.multipath.simulation import Radios, simulate
from scipy import signal


def noise(count, seed=0):
    return np.random.default_rng(seed).standard_normal(2 * count).view(complex)


def advice_on(content, folder, **options):
    (content.astype(np.complex64) if content.dtype.kind == "c" else content).tofile(folder / "a.cf32")
    return diagnose(open_recording(folder / "a.cf32", **options), Span(), 0)


def rate_in(advice):
    return float(re.search(r"--sample-rate (\S+)", advice)[1])


@pytest.mark.parametrize(
    ("save", "options", "advice"),
    [
        (
            lambda x: forms.components(x, "i2"),
            {},
            "integers were read as floats: frames decode with --format ci16",
        ),
        (lambda x: x, {"format": "ci16"}, "floats were read as integers"),
        (lambda x: forms.components(x, "u1"), {"format": "ci8"}, "--format cu8"),
        (lambda x: 1j * x.conj(), {}, "--swap-iq"),
        (lambda x: forms.oversample(x, 25e6), {}, "--sample-rate 25e6 --bandwidth 10e6"),
        (lambda x: forms.oversample(x, 28e6), {}, "--sample-rate 56e6 --bandwidth 20e6"),
        (lambda x: forms.oversample(x, 35e6, 8e6), {}, "--offset=8e6"),
        (lambda x: x, {"sample_rate": 20e6}, "--bandwidth 20e6"),
        (lambda x: x, {"sample_rate": 13e6}, "--sample-rate 10e6 --bandwidth 10e6"),
        (lambda x: forms.oversample(x, 20e6, -5e6), {"sample_rate": 20e6}, "--offset=-5e6"),
        (lambda x: np.clip(noise(49_999).view(float), -1, 1).view(complex), {}, "clipping"),
        (lambda x: noise(49_999), {}, "noise only"),
        (lambda x: np.r_[np.zeros(300), noise(49_999)], {}, "noise only"),
        (lambda x: signal.lfilter(*signal.butter(8, 0.8), noise(49_999)), {}, "noise only"),
        (lambda x: 0 * x, {}, "zero"),
        (lambda x: x[:0], {}, "only 0 samples"),
    ],
)
def test_diagnosis(simulated, tmp_path, save, options, advice):
    assert advice in advice_on(save(simulated[1]), tmp_path, **options)


@pytest.mark.parametrize(
    ("rate", "bandwidth"), [(5.12e6, 5e6), (7.68e6, 5e6), (13.37e6, 10e6), (44.8e6, 20e6), (62e6, 5e6)]
)
def test_any_rate_is_found(simulated, tmp_path, rate, bandwidth):
    samples = forms.oversample(simulated[1][:20_000], rate / bandwidth * 10e6)
    advice = advice_on(samples + 0.05 * noise(len(samples)), tmp_path, bandwidth=bandwidth)
    assert "frames decode with" in advice and rate_in(advice) == rate


def test_a_rate_that_is_not_round_is_found_from_one_short_frame(tmp_path):
    frame = simulate("highway-los", 1, Radios(snr_db=25), length=100, seed=3)[0]
    samples = forms.oversample(np.pad(frame, (0, 19_000 - len(frame))), 31.4165e6)
    assert rate_in(advice_on(samples, tmp_path)) == pytest.approx(31.4165e6, rel=60e-6)


@pytest.fixture(scope="module")
def long_frame():
    samples, (burst,) = simulate("rural-los", 1, Radios(snr_db=15), length=1500, mcs=0, seed=2)
    return samples[burst.start :][:40_000]


def test_one_long_burst_is_not_noise(long_frame, tmp_path):
    assert "within one long burst" in advice_on(long_frame[1000:], tmp_path)
    for part in (long_frame, long_frame[1000:]):
        assert rate_in(advice_on(forms.oversample(part, 56e6)[:200_000], tmp_path)) == 56e6


@pytest.mark.parametrize(
    "burst",
    [
        np.exp(1j * np.cumsum(2 * noise(49_999).real)) + 0.1 * noise(49_999, 1),
        signal.lfilter(*signal.butter(8, 0.3), noise(49_999)) + 0.01 * noise(49_999, 1),
        np.r_[0.01 * noise(1000, 1), noise(49_999)],
    ],
    ids=["constant envelope", "narrow", "after a short pause"],
)
def test_nor_is_a_long_burst_of_another_kind(tmp_path, burst):
    assert "noise" not in advice_on(burst, tmp_path)


def test_an_echo_is_not_taken_for_a_cyclic_prefix(tmp_path):
    assert "OFDM symbols" not in advice_on(noise(49_999) + 0.4 * np.roll(noise(49_999), 200), tmp_path)


@pytest.mark.parametrize(
    "save",
    [
        lambda d, x: forms.compressed(forms.save_raw(d / "a.cf32", x, "f4"), "gz"),
        lambda d, x: forms.save_text(d / "a.csv", x),
        lambda d, x: forms.save_mat(d / "a.mat", rx=x),
        lambda d, x: forms.save_mat73(d / "a.mat", rx=x),
        lambda d, x: forms.save_iq_tar(d / "a.iq.tar", x, Format="polar"),
    ],
)
def test_decoded_files_are_diagnosed_too(simulated, tmp_path, save):
    recording = open_recording(save(tmp_path, 1j * simulated[1][:15_000].conj()))
    assert "with --swap-iq" in diagnose(recording, Span(), 0)


def test_compressed_data_in_a_pipe_is_named(simulated):
    piped = holding(open_recording("-"), gzip.compress(simulated[1][:9000].tobytes()))
    assert "it is gzip data" in diagnose(piped, Span(), 0)
