"""Which frames are marked as clipped."""

import numpy as np
import pytest
from gnuradio.multipath import phy
from gnuradio.multipath.simulation import Radios, simulate
from scipy.signal import resample_poly


def frames(mcs=2, snr_db=30, cfo_hz=20e3, model="urban-los", count=12):
    """I and Q have a standard deviation of one."""
    return simulate(model, count, Radios(snr_db, cfo_hz=cfo_hz), length=400, mcs=mcs, seed=mcs)[0] * 2**0.5


def cut(samples, rail):
    return np.clip(samples.astype(np.complex64).view(np.float32), -rail, rail).view(np.complex64)


def before_a_decimator(samples, rail):
    return resample_poly(cut(resample_poly(samples, 4, 1), rail), 1, 4)


def marks(samples):
    found = [frame.header["clipped"] for frame in phy.receive(samples)]
    assert len(found) >= 12
    return set(found)


@pytest.mark.parametrize("scale", [1e-3, 1, 2000])
@pytest.mark.parametrize("rail", [0.7, 1.5, 2.3])
def test_a_rail_shows_on_any_scale(rail, scale):
    assert marks(cut(frames(model="awgn"), rail) * scale) == {True}


def test_the_rails_of_eight_bits_show():
    parts = np.clip(np.rint(frames(model="awgn").astype(np.complex64).view(np.float32) * 55), -128, 127)
    assert marks(parts.view(np.complex64) / 128) == {True}


def test_clipping_shows_behind_a_decimator():
    assert marks(before_a_decimator(frames(mcs=0, model="awgn"), 1.2) * 1e-2) == {True}


def test_loud_clipping_shows_behind_a_shift_of_frequency():
    samples = frames(model="awgn")
    turns = np.exp(0.7j * np.arange(len(samples)))
    assert marks(cut(samples * turns, 1.6) / turns / 1.6) == {True}


@pytest.mark.parametrize("mcs", range(0, 8, 2))
@pytest.mark.parametrize(("snr_db", "cfo_hz", "model"), [(200, 0, "awgn"), (20, 20e3, "highway-nlos")])
def test_a_loud_frame_is_not_clipped(mcs, snr_db, cfo_hz, model):
    assert marks(frames(mcs, snr_db, cfo_hz, model)) == {False}


@pytest.mark.parametrize("steps", [0.7, 2, 5, 12])
def test_coarse_steps_are_no_rail(steps):
    assert marks(np.round(frames(mcs=0, count=40) * steps) / 128) == {False}


def test_a_senders_saturated_amplifier_is_not_the_receivers_clipping():
    samples = frames(model="awgn")
    assert marks(samples / (1 + np.abs(samples / 1.8) ** 6) ** (1 / 6) * 0.05) == {False}
