"""The report's pictures of a drive: over time, against distance and on the map."""

import gc
import re
import tracemalloc

import numpy as np
import pytest
from drives import record_of, write_records
from gnuradio.multipath import InputError
from gnuradio.multipath.analysis import totals as statistics
from gnuradio.multipath.display.drive_figures import distance_figure, map_figure, profile_figure
from gnuradio.multipath.display.report import make_report


@pytest.fixture
def gathered(tmp_path):
    return lambda records: statistics.gather([write_records(tmp_path / "results.jsonl", records)])


def leaving(count=60, **fields):
    """A sender drives east across the 180th meridian with an exponent of 2.3. Beyond 100 m half is lost."""
    return [
        record_of(
            [(0, 0, 1), (500, -400, 0.5)],
            n / 10,
            sequence=n + max(0, n - count // 2),
            power_dbfs=-20 - 23 * np.log10(metres / 10),
            distance_m=metres,
            receiver_position={"latitude_deg": 60, "longitude_deg": 179.999, "speed_mps": None},
            sender_position={"latitude_deg": 60, "longitude_deg": (359.999 + metres / 55_597) % 360 - 180},
            **fields,
        )
        for n, metres in enumerate(np.geomspace(10, 1000, count))
    ]


def test_the_pictures_show_an_echo_where_and_when_it_is(gathered):
    records = [
        record_of([(0, 0, 3)] + [(700, -900, 1)] * (n >= 20), n / 10, power_dbfs=-n)
        for n in (*range(30), *range(40, 50))
    ]
    (sender,) = gathered(records).senders.values()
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


def test_power_loss_and_spreads_against_distance(gathered):
    (sender,) = gathered(leaving()).senders.values()
    power, loss, delay, doppler = distance_figure(sender, sender.path_loss()).axes[:4]
    assert power.lines[0].get_xydata() == pytest.approx(np.array([[10, -20], [1000, -66]]), abs=0.01)
    assert loss.patches[0].get_data().values[[0, -1]].tolist() == [0, 50]
    assert delay.patches[0].get_data().values == pytest.approx(200, rel=0.02)
    assert doppler.patches[0].get_data().values == pytest.approx(160, rel=0.02)


def test_the_map_is_in_metres(gathered):
    totals = gathered(leaving())
    receiver, _, sender, _ = map_figure(totals, {"car": totals.busiest_first()[0]}).axes[0].collections
    assert not receiver.get_offsets().any()
    assert sender.get_offsets()[-1].tolist() == pytest.approx([1000, 0], abs=0.1)


def test_the_page_gives_the_exponent_and_names_stay_text(gathered):
    name = "_$\\frac$<script>\0\u4e2d"
    page = make_report(gathered(leaving(transmitter=name)), "Drive")
    assert "The path-loss exponent is <b>2.30</b>" in page and "<h2>Map</h2>" in page
    assert "<script" not in page and set(re.findall(r'(?:src|href)="(.)', page)) == {"d", "#"}


def test_without_positions_or_with_too_few(gathered):
    nowhere = [record_of([], n, sender_position=None, distance_m=None, skipped=True) for n in range(3)]
    page = make_report(gathered(nowhere), "Drive")
    assert "Over time" in page and "Map" not in page and "Against distance" not in page
    assert "There is no path-loss exponent: " in make_report(gathered(leaving(1)), "Drive")


def test_a_malformed_position_is_named(gathered):
    with pytest.raises(InputError, match="record 1 is broken: `sender_position` must be an object"):
        gathered([record_of([], sender_position=[48, 11])])


def test_memory_stays_flat_when_addresses_keep_changing(tmp_path, monkeypatch):
    for name, value in (("_FRAMES_BETWEEN_TRIMS", 100), ("MOST_PLOTTED", 2), ("MOST_LISTED", 3)):
        monkeypatch.setattr(statistics, name, value)
    held = []
    for senders in (4, 4, 12):
        records = [record_of([(0, 0, 1)], n, transmitter=f"car {n // 100}") for n in range(100 * senders)]
        path = write_records(tmp_path / "results.jsonl", records)
        tracemalloc.start()
        totals = statistics.gather([path])
        gc.collect()  # This also empties the interpreter's own pools of spare objects.
        held.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
        assert [sender.count for sender in totals.senders.values()] == [100] * senders
    assert held[2] < 1.3 * held[1]  # The first run also loads modules.
