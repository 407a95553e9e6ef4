"""A record's numbers have the digits that are declared for them."""

import json
import math

import pytest
from frames import measure
from gnuradio.multipath.estimation.tracks import Tracker
from gnuradio.multipath.kernels import kernels
from gnuradio.multipath.records import DIGITS
from gnuradio.multipath.simulation import Radios, simulate
from hypothesis import example, given
from hypothesis import strategies as st


def rounded(value, digits):
    return kernels.round_values({"x": value}, {"x": digits})["x"]


def is_short(value, digits):
    if isinstance(value, dict):
        return all(is_short(value[name], digits[name]) for name in value.keys() & digits.keys())
    if isinstance(value, list):
        return all(is_short(each, digits) for each in value)
    return value is None or value == float(f"{value:.{digits - 1}e}")


@given(st.floats(1e-12, 1e15), st.sampled_from([-1, 1]), st.integers(1, 8))
@example(999.9996, 1, 6)
@example(1000.004, 1, 6)
@example(1023.456, -1, 6)
def test_a_number_becomes_the_nearest_of_its_digits(size, sign, digits):
    value = rounded(sign * size, digits)
    assert is_short(value, digits)
    assert abs(value - sign * size) <= 0.500001 * 10 ** (int(f"{size:.16e}".split("e")[1]) + 1 - digits)


@pytest.mark.parametrize("value", [0.0, math.inf, -1e300, 5e-324])
def test_a_number_beyond_the_powers_of_ten_stays(value):
    assert rounded(value, 6) == value


def test_every_declared_field_is_rounded():
    samples, _ = simulate("highway-nlos", 3, Radios(25, cfo_hz=12345.6789, clock_ppm=3), seed=0)
    tracker = Tracker()
    for number, record in enumerate(measure(samples, max_paths=2)):
        record = tracker.follow(record | {"time_s": number / 10})
        assert record["scatter"] and "smoothed_delay_ns" in record["paths"][1]
        assert is_short(record, DIGITS)
        assert json.loads(kernels.to_json(record)) == record
