"""Lost frames, from sequence numbers and their times."""

import csv
import math

import numpy as np
import pytest
from drives import ADDRESS, record_of, write_records
from gnuradio.multipath import channel_statistics
from gnuradio.multipath.analysis.summary.run import Summary
from gnuradio.multipath.cli.main import main
from reports import page_of, rows_in

RNG = np.random.default_rng(0)


def steady(numbers, rate=10, queue=None, first=0):
    """Frames as (time, number, queue), of a sender that sends each number in its turn."""
    return [(number / rate, first + number, queue) for number in numbers]


def records_of(frames):
    fields = {"snr_db": 20, "cfo_hz": 0, "skipped": False, "calibrated": False}
    return [
        record_of([], float(time), sequence=int(number % 4096), tid=queue, **fields)
        for time, number, queue in sorted(frames, key=lambda frame: frame[0])
    ]


def kept(count, share):
    return [0, *np.flatnonzero(RNG.random(count - 2) < share) + 1, count - 1]


def percent_lost(numbers):
    return 100 * (1 - len(numbers) / (numbers[-1] + 1))


MOST, SOME, FEW = kept(500, 0.7), kept(100, 0.5), kept(2000, 0.1)
POISSON = np.cumsum(RNG.exponential(0.1, 500))
CAMS = np.cumsum(np.tile(np.repeat([1.0, 0.1, 0.4], [20, 150, 80]), 2))
KNOWN = {
    "none": (steady(range(9000), 1000), 0),
    "some, across a wrap": (steady(MOST, first=3900), percent_lost(MOST)),
    "nearly all": (steady(FEW), percent_lost(FEW)),
    "at random times": ([(POISSON[n], n, None) for n in MOST], percent_lost(MOST)),
    "at a changing rate": ([(CAMS[n], n, None) for n in MOST], percent_lost(MOST)),
    "an outage": (steady([*range(30), *range(630, 660)], 100), 100 * 600 / 660),
    "an outage of two wraps": (steady([*range(50), *range(9000, 9050)], 100), 100 * 8950 / 9050),
    "an outage of just one wrap": (steady([*range(50), *range(4146, 4196)], 100), 100 * 4096 / 4196),
    "a pause": ([(n / 100 + 37 * (n >= 50), n, None) for n in range(100)], 0),
    "a restart": ([(n / 10, n if n < 50 else n + 2000, None) for n in range(100)], 0),
    "retries": ([*steady(range(100)), (2.01, 20, None), (5.35, 50, None)], 0),
    "two queues": (steady(range(200), 20, 0) + steady(range(70), 7, 6, first=200), 0),
    "two queues in step": (steady(range(100), 10, 0) + steady(SOME, 10, 6), (100 - len(SOME)) / 2),
    "two queues with one counter": ([(n / 10, n, 6 * (n % 7 == 0)) for n in MOST], percent_lost(MOST)),
}
UNKNOWN = {
    "random": ([(n / 10, number, 0) for n, number in enumerate(RNG.integers(0, 4096, 300))], "random"),
    "constant": ([(n / 10, 0, None) for n in range(50)], "different sequence numbers"),
    "shared": ([(n / 10, number, 0) for n, number in enumerate(np.cumsum(RNG.integers(1, 5, 300)))], "share"),
    "shared evenly": ([(n / 10, 3 * n, None) for n in range(50)], "share"),
    "queues that the records do not name": (
        steady(range(200), 20) + steady(range(70), 7, first=900),
        "random",
    ),
}


@pytest.mark.parametrize("case", KNOWN)
def test_what_is_lost(case):
    (window,) = channel_statistics(records_of(KNOWN[case][0]), 1e6)
    assert window.lost_percent == pytest.approx(KNOWN[case][1], abs=0.5)


@pytest.mark.parametrize("case", UNKNOWN)
def test_numbers_that_cannot_tell_give_no_figure_in_any_window(case):
    for window in channel_statistics(records_of(UNKNOWN[case][0])):
        assert math.isnan(window.lost_percent) and UNKNOWN[case][1] in window.reasons["lost_percent"]


def test_what_was_sent_while_nobody_listened_is_not_lost():
    first, second = (
        [each | {"utc": start + each["time_s"]} for each in records_of(steady(range(50), first=number))]
        for start, number in ((1.7e9, 0), (1.7e9 + 20, 200))
    )
    (window,) = channel_statistics(first + second, 100)
    assert (window.frames, window.lost_percent) == (100, 0)


@pytest.mark.parametrize(
    ("frames", "figure"), [(KNOWN["an outage"][0], "90.9"), (UNKNOWN["random"][0], None)]
)
def test_the_summary_the_statistics_and_the_report_agree(tmp_path, frames, figure):
    file, summary = write_records(tmp_path / "in.jsonl", records := records_of(frames)), Summary(fitted=False)
    summary.add(records)
    assert summary.text().splitlines()[3].split()[:3] == [ADDRESS, str(len(frames)), figure or "-"]
    assert main(["statistics", str(file), "-o", str(tmp_path / "out.csv")]) == 0
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [row["lost_frames"] for row in rows] == (["0", "600"] if figure else [""] * 30)
    page = page_of(file, pool=True)
    assert rows_in(page)["all senders"][2] == (figure or "&ndash;")
    assert ("may be random" in page, "may be random" in " ".join(summary.text().split())) == (not figure,) * 2
