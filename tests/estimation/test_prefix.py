"""Echoes outside the cyclic prefix."""

import numpy as np
import pytest
from chains import has_paths
from frames import measure
from gnuradio.multipath import OfdmGrid
from gnuradio.multipath.estimation.settings import FitSettings
from gnuradio.multipath.simulation import Radios, simulate


@pytest.mark.parametrize(
    ("late_ns", "length", "mcs", "ppm"),
    [(1850, 400, 2, 0), (2600, 400, 4, 10), (3230, 1500, 2, -30), (3600, 400, 2, 0), (2600, 3000, 0, 40)],
)
def test_a_late_echo_is_found_with_its_true_gain_and_its_interference_is_taken_out(late_ns, length, mcs, ppm):
    taps = [(0, 0, 0), (300, 500, -8), (late_ns, -300, -16)]
    radios = Radios(snr_db=30, clock_ppm=ppm, cfo_hz=5900 * ppm)
    records = measure(simulate(taps, 4, radios, length=length, mcs=mcs, seed=0)[0])
    assert len(records) == 4
    for record in records:
        assert has_paths(record, taps, db=0.25)
        # Left in, the interference would hold the residual between -24 and -19 dB.
        assert record["residual_db"] < -29.5


def test_an_arrival_before_the_window_is_allowed_for_too():
    taps = [(0, 0, -13), (1400, 300, 0)]  # the timing follows the second
    samples = simulate(taps, 4, Radios(snr_db=30), seed=0)[0]
    for record in measure(samples, delay_range=(-1600e-9, 1600e-9)):
        assert has_paths(record, taps, db=0.25)
        assert record["residual_db"] < -29.5


def test_a_delay_that_misses_the_window_gives_no_infinite_gain():
    samples = simulate("awgn", 1, Radios(snr_db=30), seed=0)[0]
    (record,) = measure(samples, delay_range=(12e-6, 14e-6))  # two windows late looks like no delay at all
    assert np.isfinite(record["paths"][0]["gain"]).all()


def test_the_default_search_goes_past_the_prefix_only_on_the_grid_of_802_11():
    for bandwidth in (5e6, 10e6, 20e6):
        assert FitSettings().ranges_on(OfdmGrid.ieee80211(bandwidth))[0][1] * bandwidth == pytest.approx(40)
    other = OfdmGrid(np.arange(-300, 300), 66.7e-6, 71.4e-6)
    assert FitSettings().ranges_on(other)[0][1] == pytest.approx(4.7e-6)
