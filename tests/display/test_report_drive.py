"""The report's pictures of a drive: over time, against distance and on the map."""

import re

import numpy as np
import pytest
from drives import record_of, write_records
from gnuradio.multipath import InputError
from gnuradio.multipath.display.drive_figures import distance_figure, map_figure, profile_figure
from reports import details_in, page_of


@pytest.fixture
def stored(tmp_path):
    return lambda records: write_records(tmp_path / "results.jsonl", records)


def leaving(count=60, **fields):
    """A sender drives east across the 180th meridian with an exponent of 2.3. Beyond 100 m half is lost."""
    return [
        record_of(
            [(0, 0, 1), (500, -400, 0.5)],
            (n + max(0, n - count // 2)) / 10,
            sequence=n + max(0, n - count // 2),
            power_dbfs=-20 - 23 * np.log10(metres / 10),
            distance_m=metres,
            receiver_position={"latitude_deg": 60, "longitude_deg": 179.999, "speed_mps": None},
            sender_position={"latitude_deg": 60, "longitude_deg": (359.999 + metres / 55_597) % 360 - 180},
            **fields,
        )
        for n, metres in enumerate(np.geomspace(10, 1000, count))
    ]


def test_the_pictures_show_an_echo_where_and_when_it_is(stored):
    records = [
        record_of([(0, 0, 3)] + [(700, -900, 1)] * (n >= 20), n / 10, power_dbfs=-n)
        for n in (*range(30), *range(40, 50))
    ]
    (sender,) = details_in(stored(records))
    delay, doppler, power = profile_figure(sender, sender.windows()).axes[:3]

    def level(axes, time, value):
        (left, right, bottom, top), image = axes.images[0].get_extent(), axes.images[0].get_array()
        assert axes.get_ylim()[0] < value < axes.get_ylim()[1]
        rows, columns = image.shape
        return image[
            int((value - bottom) / (top - bottom) * rows), int((time - left) / (right - left) * columns)
        ]

    assert [level(delay, 2.7, 700), level(doppler, 2.7, -900)] == pytest.approx([-10, -10], abs=0.1)
    assert level(delay, 1.2, 700) == level(doppler, 1.2, -900) == -40
    assert level(delay, 3.5, 0) is np.ma.masked
    assert power.collections[0].get_offsets()[10].tolist() == [1, -10]


def test_power_loss_and_spreads_against_distance(stored):
    (sender,) = details_in(stored(leaving()))
    power, loss, delay, doppler = distance_figure(sender.group, sender.group.path_loss()).axes[:4]
    assert power.lines[0].get_xydata() == pytest.approx(np.array([[10, -20], [1000, -66]]), abs=0.01)
    assert loss.patches[0].get_data().values[[0, -1]] == pytest.approx([0, 50], abs=1)
    assert delay.patches[0].get_data().values == pytest.approx(200, rel=0.02)
    assert doppler.patches[0].get_data().values == pytest.approx(160, rel=0.02)


def test_the_map_is_in_metres(stored):
    (car,) = details_in(stored(leaving()))
    routes = {"receiver": car.group.senders[0].campaign.route}, {"car": car.route()}
    receiver, _, sender, _ = map_figure(*routes).axes[0].collections
    assert not receiver.get_offsets().any()
    assert sender.get_offsets()[-1].tolist() == pytest.approx([1000, 0], abs=0.1)


def test_the_page_gives_the_exponent_and_names_stay_text(stored):
    name = "_$\\frac$<script>\0\u4e2d"
    page = page_of(stored(leaving(transmitter=name)))
    assert "The path-loss exponent is <b>2.30</b>" in page and "<h2>Map</h2>" in page
    assert "<script" not in page and set(re.findall(r'(?:src|href)="(.)', page)) == {"d", "#"}


def test_without_positions_or_with_too_few(stored):
    nowhere = [record_of([], n, sender_position=None, distance_m=None, skipped=True) for n in range(3)]
    page = page_of(stored(nowhere))
    assert "Over time" in page and "Map" not in page and "Against distance" not in page
    assert "There is no path-loss exponent: " in page_of(stored(leaving(1)))


def test_a_malformed_position_is_named(stored):
    with pytest.raises(InputError, match="record 1 is broken: `sender_position` must be an object"):
        page_of(stored([record_of([], sender_position=[48, 11])]))
