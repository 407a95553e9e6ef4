import numpy as np
import pytest
from gnuradio.multipath import OfdmGrid
from gnuradio.multipath.analysis.haze import Haze, blobs_of
from gnuradio.multipath.display.style import FLOOR_DB


def haze_of(*records, bandwidth=10e6, weights=None):
    return Haze([blobs_of(record, OfdmGrid.ieee80211(bandwidth)) for record in records], weights)


def level(haze, delay_ns, doppler_hz):
    return haze.at(np.array([delay_ns]), np.array([doppler_hz])).item()


def test_an_entry_peaks_at_its_power_and_paths_make_no_haze(record_with):
    haze = haze_of(record_with((-400, 900, -12), (3500, -700, -25)))
    assert [level(haze, -400, 900), level(haze, 3500, -700)] == pytest.approx([-12, -25], abs=0.01)
    for clear in ((0, 0), (300, 0), (-400, -900), (3500, 700), (1500, 0)):
        assert level(haze, *clear) == pytest.approx(FLOOR_DB)


@pytest.mark.parametrize(
    ("bandwidth", "length", "cell_ns", "cell_hz"),
    [(10e6, 1000, 120.8, 731), (10e6, 300, 120.8, 2315), (20e6, 1000, 60.4, 1462), (10e6, None, 120.8, 1761)],
)
def test_the_blur_is_a_resolution_cell(record_with, bandwidth, length, cell_ns, cell_hz):
    haze = haze_of(record_with((1000, 0, 0), length=length), bandwidth=bandwidth)
    edges = [level(haze, 1000 + cell_ns / 2, 0), level(haze, 1000, -cell_hz / 2)]
    assert edges == pytest.approx([10 * np.log10(np.exp(-2))] * 2, abs=0.05)


def test_frames_are_averaged_and_clear_ones_count(record_with):
    hazy, clear = record_with((800, 0, -10)), record_with()
    assert level(haze_of(*[hazy] * 3000), 800, 0) == pytest.approx(-10, abs=0.01)
    assert level(haze_of(hazy, *[clear] * 9), 800, 0) == pytest.approx(-20, abs=0.01)
    assert level(haze_of(hazy, clear, weights=np.array([1, 99])), 800, 0) == pytest.approx(-30, abs=0.01)


def test_the_extent_leaves_out_what_is_too_faint_to_see(record_with):
    delays, _ = haze_of(record_with((-300, 0, -20), (2500, 0, -30), (3900, 0, -45))).extent()
    assert delays == pytest.approx((-300, 2500), abs=60)
    assert haze_of(record_with((3900, 0, -45))).extent() is None
    assert haze_of(record_with()).extent() is None and haze_of().extent() is None
