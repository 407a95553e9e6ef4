import numpy as np
import pytest
from frames import noise
from gnuradio.multipath import OfdmGrid, phy
from gnuradio.multipath.estimation.joint import Job
from gnuradio.multipath.estimation.settings import FitSettings
from gnuradio.multipath.kernels import kernels
from hypothesis import given, settings
from hypothesis import strategies as st

GENERATORS = (0o133, 0o171)


def code_of(bits):
    taps = [[generator >> (6 - delay) & 1 for delay in range(7)] for generator in GENERATORS]
    return np.stack([np.convolve(bits, each)[: len(bits)] % 2 for each in taps], axis=1).ravel()


def best_metric(soft):
    """Of any code word that starts and ends in state zero, by a plain loop."""
    metrics = {0: 0}
    for pair in soft.reshape(-1, 2).tolist():
        reached = {}
        for state, metric in metrics.items():
            for register in (state, state | 64):
                gain = sum(
                    value * (2 * ((register & g).bit_count() % 2) - 1)
                    for value, g in zip(pair, GENERATORS, strict=True)
                )
                reached[register >> 1] = max(reached.get(register >> 1, -np.inf), metric + gain)
        metrics = reached
    return metrics[0]


@given(st.integers(7, 300), st.sampled_from([1, 20, 10_000]), st.integers(0, 99))
@settings(max_examples=30)
def test_viterbi_finds_the_best_code_word(count, spread, seed):
    soft = np.clip(np.random.default_rng(seed).normal(0, spread, 2 * count), -255, 255).astype(np.int16)
    bits = kernels.viterbi(soft)
    assert not bits[-6:].any()
    assert soft @ (2 * code_of(bits.astype(int)) - 1) == best_metric(soft)


def test_viterbi_metrics_do_not_overflow():
    bits = np.r_[np.random.default_rng(0).integers(0, 2, 33_000), np.zeros(6, int)]
    np.testing.assert_array_equal(kernels.viterbi((255 * (2 * code_of(bits) - 1)).astype(np.int16)), bits)


@pytest.mark.parametrize(("mcs", "snr_db"), [(0, 2.5), (2, 40), (3, 8), (6, 17.5), (7, 19)])
def test_above_the_waterfall_the_quick_viterbi_decoder_finds_what_the_exact_one_does(mcs, snr_db):
    rng, jobs = np.random.default_rng(mcs), []
    for length in [*range(1, 70), *range(190, 210), 1500, 4095]:
        X = phy.encode(rng.bytes(length), mcs)
        jobs.append((X + noise(rng, X.shape, 10 ** (-snr_db / 10)), mcs, length, 0.0))
    assert kernels.decode(jobs, 0.03, quick=True) == kernels.decode(jobs, 0.03)


def test_concatenate_takes_any_layout_and_type():
    parts, out = [rows(6, 3)[::2] * 1j, np.arange(6.0).reshape(3, 2).T, rows(0, 3)], rows(6, 3)
    kernels.concatenate(parts, out)
    np.testing.assert_array_equal(out, np.vstack([*parts, rows(1, 3)]))


def test_demodulator_is_an_fft():
    windows = np.random.default_rng(0).standard_normal((5, 128), np.float32).view(np.complex64)
    symbols = np.empty((5, 52), np.complex64)
    kernels.demodulate(windows, symbols)
    np.testing.assert_allclose(
        symbols, np.fft.fft(windows)[:, OfdmGrid().subcarriers] * np.sqrt(52) / 64, atol=1e-5
    )


def rows(count, columns=52):
    return np.ones((count, columns), np.complex64)


def estimator(subcarriers=(1, 2), without="", **changes):
    settings = FitSettings().plain_on(OfdmGrid()) | changes
    settings.pop(without, None)
    return kernels.JointEstimator(subcarriers, 6.4e-6, 8e-6, settings, 1)


PATH = {"delay_ns": 0, "doppler_hz": 0, "power_db": 0, "delay_std_ns": 1, "doppler_std_hz": 1}


@pytest.mark.parametrize(
    "call",
    [
        lambda: kernels.Synchronizer(5, False),
        lambda: kernels.Synchronizer(1, False).push([rows(2)]),
        lambda: kernels.Synchronizer(2, False).push([np.ones(3)]),
        lambda: kernels.Synchronizer(2, False).push([np.ones(3), np.ones(2)]),
        lambda: kernels.demodulate(rows(2, 128), rows(2)),
        lambda: kernels.decode([(np.ones((5, 4, 52)), 0, 10, 0.0)], 0.03),
        lambda: kernels.decode_code(np.ones(20), 0, 10),
        lambda: kernels.without_gain_steps((np.ones((2, 4, 52)), 0, 10, 0.0), 0.03, 4),
        lambda: kernels.demodulate(rows(2, 63), rows(2)),
        lambda: kernels.demodulate(rows(3, 64), rows(2)),
        lambda: kernels.decode([(rows(2), 0, 10, 0.0)], 0.03),
        lambda: kernels.decode([(rows(99), 0, 10, 0.0)], 0.03),
        lambda: kernels.decode([(rows(4), 8, 10, 0.0)], 0.03),
        lambda: kernels.decode([(rows(4), 0, 10, np.nan)], 0.03),
        lambda: kernels.extrinsic(np.full(20, np.nan), 10),
        lambda: kernels.encode([(bytes(4096), 0, 1, 0)]),
        lambda: kernels.concatenate([rows(2), rows(2)], rows(3)),
        lambda: kernels.concatenate([rows(2, 51)], rows(3)),
        lambda: kernels.concatenate([rows(1)], rows(4)[::2]),
        lambda: kernels.viterbi(np.zeros(3, np.int16)),
        lambda: kernels.viterbi(np.full(4, 256, np.int16)),
        lambda: estimator(subcarriers=[]),
        lambda: estimator().add([Job(rows(3, 2), rows(3, 2), response=np.ones(1))], True, False),
        lambda: estimator().add([Job(rows(3, 2), rows(3, 2), modes=rows(1, 3))], True, False),
        lambda: estimator().add([Job(np.ones((5, 3, 2)), rows(3, 2))], True, False),
        lambda: estimator(delay_range=(1e-6, 0)),
        lambda: estimator(delay_range=(0,)),
        lambda: estimator(without="max_paths"),
        lambda: estimator(paths=np.nan),
        lambda: estimator(paths=33),
        lambda: estimator().add([Job(rows(3, 2), rows(4, 2))], True, False),
        lambda: estimator().add([Job(rows(0, 2), rows(0, 2))], True, False),
        lambda: kernels.TrackSet().update(0, 1e9, 1, [PATH | {"delay_ns": np.nan}], None, 0, {}),
        lambda: kernels.TrackSet().update(0, 1e9, 1, [PATH | {"power_db": None}], None, 0, {}),
        lambda: kernels.TrackSet().update(0, 1e9, 1, [{}], None, 0, {}),
    ],
)
def test_bindings_refuse_wrong_sizes(call):
    with pytest.raises(ValueError, match=r"must|range|most|NaN"):
        call()


def test_parts_are_joined_whatever_their_strides():
    block = (np.arange(24) * (1 + 2j)).astype(np.complex64).reshape(8, 3)
    parts = [
        block[:, 1],
        block[::-1, 0],
        block[2],
        block[:0, 0],
        block.astype(complex)[:, 2],
        np.arange(6.0)[::2],
    ]
    out = np.zeros(30, np.complex64)
    kernels.concatenate(parts, out)
    np.testing.assert_array_equal(out, np.concatenate(parts))


@given(st.integers(0, 7), st.integers(1, 200), st.complex_numbers(width=64), st.integers(0, 999))
def test_decoder_takes_any_values(mcs, length, wild, seed):
    rng = np.random.default_rng(seed)
    Y = rng.standard_normal((kernels.frame_rows(mcs, length), 104), np.float32).view(np.complex64)
    Y[rng.random(Y.shape) < rng.random() ** 3] = wild
    assert len(kernels.decode([(Y, mcs, length, 0.0)], 0.03)[0][0]) == length


@given(st.binary(max_size=60) | st.lists(st.integers(0, 13), max_size=40).map(bytes))
@settings(max_examples=500)
def test_wire_reader_refuses_or_reads(raw):
    try:
        value = kernels.from_wire(raw)
    except (ValueError, TypeError):
        return
    assert value is None or isinstance(value, int | float | complex | str | list | tuple | dict | np.ndarray)
