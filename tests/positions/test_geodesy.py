import math

import pytest
from gnuradio.multipath.positions import Position, on_plane, separation


# The lengths of the geodesics are from GeographicLib 2.1.
@pytest.mark.parametrize(
    ("ends", "metres"),
    [
        ((48.137, 11.575, 48.2, 11.7), 11641.3456),
        ((-33.9, 151.2, -34.5, 150.6), 86531.6822),
        ((64, 179.99, 64.01, -179.98), 1843.0505),
        ((89.99, 10, 89.98, -150), 3305.6079),
    ],
)
def test_distances_are_those_on_the_ellipsoid(ends, metres):
    assert separation(Position(*ends[:2]), Position(*ends[2:])) == (pytest.approx(metres, abs=0.01), None)


@pytest.mark.parametrize("origin", [Position(48, 11), Position(-70, 179.999), Position(89.999, 0)])
def test_a_flat_scene_keeps_its_distances_and_speeds(origin):
    first, second = on_plane(origin, 1000, 2000, (30, 0)), on_plane(origin, 1300, 2400, (-20, 5))
    assert separation(first, second) == pytest.approx((500, 50 * 0.6 - 5 * 0.8), abs=1e-3)
    assert separation(first.after(1), on_plane(origin, 1030, 2000, (0, 0)))[0] < 1e-3


def test_headings_run_clockwise_from_north_and_approaching_is_positive():
    car = on_plane(Position(48, 11), 0, 0, (10, 10))
    assert car[2:] == pytest.approx((math.hypot(10, 10), 45))
    assert separation(car, Position(48.001, 11, 0))[1] == pytest.approx(10)
    assert separation(car, Position(48, 10.999, 0))[1] == pytest.approx(-10, abs=1e-3)
    assert separation(car, car) == (0, None)
