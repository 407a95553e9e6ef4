"""A sender that settles, a DC blocker and an echo outside the search cost no echo and add no spread."""

import re

import numpy as np
import pytest
from frames import by_hand, measure, noise, qam, qpsk
from gnuradio.multipath import OfdmGrid, phy
from gnuradio.multipath.analysis.summary.run import Summary
from gnuradio.multipath.estimation.describe import add_fit
from gnuradio.multipath.estimation.joint import Job, JointEstimator, job_for
from gnuradio.multipath.estimation.settings import FitSettings
from gnuradio.multipath.records import new_record
from scipy import signal

RATE = 10e6
PATHS = [(0, 0, 1), (330e-9, -700, 0.35j)]


def assert_true(record, paths, tolerance=0.05):
    delay, doppler, gain = np.array(paths).T
    for name, unit, values, error in (
        ("delay", "ns", delay.real * 1e9, 10),
        ("doppler", "hz", doppler.real, 150),
    ):
        listed = [path[f"{name}_{unit}"] for path in record["paths"]]
        assert listed == pytest.approx(values - values[0], abs=error)
        spread = np.sqrt(np.cov(values, aweights=abs(gain) ** 2, ddof=0))
        assert record[f"{name}_spread_{unit}"] == pytest.approx(spread, rel=tolerance)


def record_of(H, snr_db, seed, symbols=qpsk):
    rng, record = np.random.default_rng(seed), new_record({})
    X = symbols(rng, H.shape[-2:])
    job = Job(X * H + noise(rng, H.shape, 10 ** (-snr_db / 10)), X, may_widen=True)
    add_fit(record, JointEstimator(OfdmGrid(), FitSettings()).fit([job])[0], 52 / 64)
    return record


def samples_of(paths, seed, carrier=0.0, snr_db=30):
    """One frame through these paths, with silence around it."""
    rng = np.random.default_rng(seed)
    sent = np.pad(phy.transmit(phy.mac.with_fcs(b"\x08\0" + rng.bytes(344)), 2), 1000)
    spectrum, hz, t = np.fft.fft(sent), np.fft.fftfreq(len(sent), 1 / RATE), np.arange(len(sent)) / RATE
    received = sum(
        gain
        * np.fft.ifft(spectrum * np.exp(-2j * np.pi * hz * delay))
        * np.exp(2j * np.pi * (doppler + carrier) * t)
        for delay, doppler, gain in paths
    )
    power = np.mean(abs(received[1000:-1000]) ** 2)
    return (received + noise(rng, len(t), power * 10 ** (-snr_db / 10))).astype(np.complex64)


def summary_of(records):
    summary = Summary()
    summary.add([record | {"time_s": 0.0} for record in records])
    return summary.text()


TRANSIENTS = {
    "oscillator": lambda x: np.exp(0.5j * np.exp(-x)),
    "far oscillator": lambda x: np.exp(-1.2j * np.exp(-x)),
    "ramp": lambda x: 1 - 0.5 * np.exp(-x),
    "sag": lambda x: 10 ** (1.5 * np.exp(-x) / 20),
    "both": lambda x: (1 + 0.2 * np.exp(-x / 2)) * np.exp(0.4j * np.exp(-x)),
}


@pytest.mark.parametrize("kind", TRANSIENTS)
@pytest.mark.parametrize("time", [1.5, 4, 10])
@pytest.mark.parametrize(("rows", "snr_db", "symbols"), [(40, 35, qam), (70, 24, qpsk), (300, 28, qpsk)])
def test_a_sender_that_settles(kind, time, rows, snr_db, symbols):
    factor = TRANSIENTS[kind](np.arange(rows)[:, None] / time)
    for seed in range(2):
        assert_true(record_of(by_hand(PATHS, rows) * factor, snr_db, seed, symbols), PATHS)


@pytest.mark.parametrize("seed", range(3))
def test_an_oscillator_that_overshoots(seed):
    x = np.arange(400)[:, None] / 6
    assert_true(record_of(by_hand(PATHS, 400) * np.exp(0.4j * np.exp(-x) * np.cos(x)), 32, seed), PATHS)


def test_all_antennas_settle_together():
    H = np.array([by_hand(PATHS, 60), by_hand([(0, 0, 1j), (330e-9, -700, -0.35)], 60)])
    assert_true(record_of(H * TRANSIENTS["oscillator"](np.arange(60)[:, None] / 5), 30, 0), PATHS)


# Within a Doppler cell of the first path, an echo can hide a true transient.
@pytest.mark.parametrize(("doppler", "size"), [(600, 0), (-1500, 0), (2400, 0), (-1500, 0.4), (2400, 0.4)])
@pytest.mark.parametrize("turn", [1, 1j, -1, -1j])
def test_a_transient_does_not_swallow_an_echo_at_the_first_paths_delay(doppler, turn, size):
    paths = [(0, 0, 1), (0, doppler, 0.2 * turn)]
    factor = np.exp(1j * size * np.exp(-np.arange(120)[:, None] / 5))
    record = record_of(by_hand(paths, 120) * factor, 30, 0)
    assert record["doppler_spread_hz"] == pytest.approx(abs(doppler) * 0.2 / 1.04, rel=0.1)


def blocked(samples, length, stages):
    """Less its moving average over so many stages, or with none, less a recursive average."""
    if not stages:
        return signal.lfilter([1, -1], [1, 1 / length - 1], samples).astype(np.complex64)
    taps = np.ones(1)
    for _ in range(stages):
        taps = np.convolve(taps, np.ones(length) / length)
    return (samples - signal.fftconvolve(samples, taps, "same")).astype(np.complex64)


@pytest.mark.parametrize(("length", "stages"), [(16, 4), (32, 4), (40, 4), (32, 2), (25, 0), (80, 0)])
@pytest.mark.parametrize("carrier", [0, 35e3, -110e3])
def test_a_dc_blocker(length, stages, carrier):
    (record,) = measure(blocked(samples_of(PATHS, length, carrier), length, stages))
    assert_true(record, PATHS)
    assert record["dc_notch"]["subcarriers"] > 0
    assert "notch at the receiver's DC" in summary_of([record])


def test_the_fitted_channel_has_the_notch():
    (frame,) = phy.receive(blocked(samples_of(PATHS, 0, 20e3), 32, 4))
    job = job_for(frame.Y, frame.X, frame.header)
    channel, cleaned = JointEstimator(OfdmGrid(), FitSettings()).predict(job)
    assert abs(np.mean(frame.Y / frame.X / channel, axis=0) - 1).max() < 0.04
    assert np.linalg.norm(cleaned - frame.Y) < 0.03 * np.linalg.norm(frame.Y)


@pytest.mark.parametrize("gain", [0.1, 0.25j])
@pytest.mark.parametrize(
    ("delay", "doppler", "name"),
    [
        *[(600e-9, hz, "doppler") for hz in (3400, 4200, 6500, -3500, -5000)],
        *[(ns * 1e-9, 800, "delay") for ns in (4050, 4200, 4500, -900, -1100)],
    ],
)
def test_an_echo_outside_the_search(delay, doppler, name, gain):
    paths = sorted([(0, 0, 1), (delay, doppler, gain)])
    samples = samples_of(paths, 1)
    (record,) = measure(samples)
    assert_true(record, paths, 0.12)
    assert [key for key in record if key.startswith("needed")] == [f"needed_{name}_range"]
    advised = re.search(rf"--{name}-range (\S+) (\S+)`", summary_of([record])).groups()
    limits = tuple(float(limit) * (1e-9 if name == "delay" else 1) for limit in advised)
    (again,) = measure(samples, **{f"{name}_range": limits})
    assert_true(again, paths, 0.12)
    assert "-range" not in summary_of([again])


@pytest.mark.parametrize("seed", range(5))
def test_nothing_is_named_in_a_plain_frame(seed):
    (record,) = measure(samples_of([*PATHS, (3800e-9, 2700, 0.1)], seed, 30e3))
    assert not {"dc_notch", "needed_delay_range", "needed_doppler_range"} & record.keys()


def test_all_three_at_once():
    paths = [*PATHS, (700e-9, 3700, 0.15)]
    samples = samples_of(paths, 0, 25e3)
    samples *= np.exp(0.7j * np.exp(-np.maximum(np.arange(len(samples)) - 1000, 0) / 400))
    (record,) = measure(blocked(samples, 32, 4))
    assert_true(record, paths)
