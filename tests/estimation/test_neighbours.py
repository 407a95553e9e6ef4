"""A sender on the next channel, which folds in through the skirt of the receiver's filter."""

import numpy as np
import pytest
from chains import sound
from gnuradio.multipath.analysis.summary.run import Summary
from gnuradio.multipath.simulation import Radios, simulate


def folded(side, count=8):
    """Behind a Butterworth filter of the fourth order."""
    samples = simulate("rural-los", count, Radios(60), length=200, mcs=0, seed=1)[0]
    hz = np.fft.fftfreq(len(samples), 1e-7) + side * 10e6
    return np.fft.ifft(np.fft.fft(samples) / np.sqrt(1 + (hz / 4.5e6) ** 8)).astype(np.complex64)


def sent(samples):
    return np.r_[samples, np.zeros(500)].astype(np.complex64)


@pytest.mark.parametrize(("side", "where"), [(1, "10 MHz above"), (-1, "10 MHz below")])
def test_its_frames_have_no_paths_and_the_summary_names_the_cause(side, where):
    records = sound(folded(side), self_calibrate=True)
    assert [(each["fcs_ok"], each["paths"], each["neighbour_hz"]) for each in records] == [
        (True, [], side * 10e6)
    ] * 8
    (summary := Summary()).add(records)
    assert where in summary.text() and "explained less" not in summary.text()


def test_ideal_radios_have_no_skirt():
    assert all(each["paths"] and "neighbour_hz" not in each for each in sound(folded(1), radio_errors=False))


def test_a_senders_other_frames_overrule_one_that_misleads():
    own = simulate("rural-los", 8, Radios(60), length=200, mcs=0, seed=1)[0]
    one_of_them = own[: len(own) // 8 + 200]
    fade = sound(sent(np.r_[own, folded(1, 1)]), self_calibrate=True)[-1]
    assert fade["paths"] and "neighbour_hz" not in fade
    level = sound(sent(np.r_[folded(1, 8), one_of_them]), self_calibrate=True)[8]
    assert (level["paths"], level["neighbour_hz"]) == ([], 10e6)


def test_a_null_at_the_bands_edge_is_a_fade():
    samples = simulate("awgn", 3, Radios(60), length=200, seed=1)[0]
    hz = np.fft.fftfreq(len(samples), 1e-7)
    records = sound(
        np.fft.ifft(np.fft.fft(samples) * np.sin(np.pi * (hz - 3.3e6) * 40e-9)).astype(np.complex64)
    )
    assert [bool(each["paths"]) for each in records] == [True] * 3
