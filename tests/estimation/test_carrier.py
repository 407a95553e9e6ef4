"""A calibration follows the carrier, whichever end the filter is at."""

import json
from dataclasses import replace

import numpy as np
import pytest
from chains import has_paths
from filters import butterworth, chebyshev_with_tilt, mismatch, received
from frames import measure
from gnuradio.multipath import Calibration, OfdmGrid, phy
from gnuradio.multipath.calibration.cable import learn_calibration
from gnuradio.multipath.estimation.joint import job_for
from gnuradio.multipath.simulation import Radios, simulate

TAPS = [(0, 0, 0), (220, 400, -9), (550, -800, -15)]
CABLE_HZ = 15e3


def calibrated(sender, receiver):
    samples = received(simulate("awgn", 10, Radios(), length=1500, seed=0)[0], sender, receiver, CABLE_HZ, 35)
    jobs = [job_for(frame.Y, frame.X, frame.header) for frame in phy.receive(samples)]
    return learn_calibration(jobs, OfdmGrid()).calibration


def records_at(offset_hz, sender, receiver, calibration, taps=TAPS, length=1500, frames=4, snr_db=30):
    samples = simulate(taps, frames, Radios(), length=length, seed=1)[0]
    return measure(received(samples, sender, receiver, CABLE_HZ + offset_hz, snr_db), calibration=calibration)


@pytest.mark.parametrize(
    ("sender", "receiver"),
    [
        (None, butterworth),
        (butterworth, None),
        (None, mismatch),
        (chebyshev_with_tilt, None),
        (None, chebyshev_with_tilt),
        (butterworth, butterworth),
        (butterworth, mismatch),
        (mismatch, butterworth),
    ],
)
def test_no_false_path_across_the_offsets(sender, receiver):
    calibration = calibrated(sender, receiver)
    assert calibration.cfo_hz == pytest.approx(CABLE_HZ, abs=50)
    for offset_hz in (-250e3, -90e3, 0, 20e3, 250e3):
        records = records_at(offset_hz, sender, receiver, calibration)
        assert len(records) == 4 and all(has_paths(record, TAPS) for record in records), offset_hz


def test_following_costs_close_paths_no_accuracy_where_one_end_holds_the_filter():
    calibration = calibrated(butterworth, None)
    at_home, away = (
        np.median([record["paths"][1]["doppler_std_hz"] for record in records])
        for offset_hz in (0, 240e3)
        for records in [records_at(offset_hz, butterworth, None, calibration, "rural-los", 300, 20, 25)]
    )
    assert away == pytest.approx(at_home, rel=0.05)


def test_a_file_of_format_1_applies_as_it_is(tmp_path):
    calibration = calibrated(None, butterworth)
    newer = ("cfo_hz", "method", "transmitter", "uncertainty_db")
    content = {key: value for key, value in calibration.as_dict().items() if key not in newer} | {"format": 1}
    (tmp_path / "old.json").write_text(json.dumps(content))
    old = Calibration.load(tmp_path / "old.json")
    assert (old.cfo_hz, old.method, old.transmitter) == (None, "cable", None)
    assert all(has_paths(record, TAPS) for record in records_at(0, None, butterworth, old))
    assert all(len(each["paths"] + each["scatter"]) > 3 for each in records_at(250e3, None, butterworth, old))


def test_an_absurd_offset_moves_the_response_no_further_than_it_is_known():
    calibration = replace(calibrated(None, butterworth), cfo_hz=4e7)
    assert all(record["residual_db"] < -28 for record in records_at(0, None, butterworth, calibration))
