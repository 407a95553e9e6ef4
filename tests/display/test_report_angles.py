"""The report plots the angles that several antennas give."""

import json

import pytest
from gnuradio.multipath.display.figures import angle_figure
from matplotlib.figure import Figure
from reports import details_in, page_of


@pytest.fixture
def results_with(record_with, tmp_path):
    def make(angles, **fields):
        record = record_with(time_s=2.0, **fields)
        for path, angle in zip(record["paths"], angles, strict=False):
            path |= {"angle_deg": angle, "angle_std_deg": angle and 3.0, "gains": [path["gain"]] * 2}
        (file := tmp_path / "results.jsonl").write_text(json.dumps(record) + "\n")
        return file

    return make


def test_only_paths_with_an_angle_are_plotted(results_with):
    (sender,) = details_in(results_with([None, -40.0]))
    over_time, over_delay, _ = angle_figure(sender).axes
    bars, dots = over_time.collections
    assert dots.get_offsets().tolist() == [[2, -40]]
    assert bars.get_segments()[0].tolist() == [[2, -43], [2, -37]]
    assert over_delay.collections[0].get_offsets().tolist() == [[300, -40]]


@pytest.mark.parametrize(
    ("angles", "calibrated", "plotted", "warned"),
    [([10.0, 20.0], True, True, False), ([None, None], False, True, True), ([], False, False, False)],
)
def test_the_report_tells_of_an_unknown_offset(
    results_with, monkeypatch, angles, calibrated, plotted, warned
):
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)  # Only the words matter here.
    page = page_of(results_with(angles, angles_calibrated=calibrated))
    assert ("Angle of arrival" in page, "unknown offset" in page) == (plotted, warned)
