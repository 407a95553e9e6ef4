import json

import numpy as np
import pytest
from commands import gr_multipath
from gnuradio.multipath import InputError, OfdmGrid
from gnuradio.multipath.analysis import detail
from gnuradio.multipath.display.figures import demo_figure, sender_figure
from matplotlib.backends.backend_agg import FigureCanvasAgg
from reports import details_in, page_of

ENTRY = {"delay_ns": 1.0, "doppler_hz": 2.0, "gain": [0.001, 0.0]}


def write(folder, records):
    path = folder / "results.jsonl"
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return path


def only_sender(path):
    (sender,) = details_in(path)
    return sender


@pytest.mark.parametrize("picture", ["demo", "report"])
def test_the_haze_is_painted_where_the_scatter_is(record_with, tmp_path, picture):
    record = record_with((-430, 930, -10), (3430, -930, -10))
    if picture == "demo":
        figure = demo_figure({"car": [({"paths": []}, record)]}, 5.9e9, OfdmGrid())
    else:
        figure = sender_figure(only_sender(write(tmp_path, [record])))
    canvas, axes = FigureCanvasAgg(figure), figure.axes[0]
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba()).astype(int)[::-1]

    def tint(*point):
        x, y = axes.transData.transform(point)
        assert axes.bbox.contains(x, y)
        red, _, blue, _ = pixels[int(y), int(x)]
        return red - blue

    assert tint(-430, 930) > 60 and tint(3430, -930) > 60
    assert tint(-430, -930) == tint(3430, 930) == tint(1700, 100) == 0
    scales = [each.get_xlim() for each in figure.axes if "dB relative to the strongest" in each.get_xlabel()]
    assert scales == [(-40, 0)] * (1 if picture == "demo" else 2)


def test_the_report_gives_the_mean_share(record_with, tmp_path):
    records = [record_with((500, 0, -9), scatter_db=-10), record_with(), record_with(paths=[])]
    page = page_of(write(tmp_path, records))
    assert "<th>Scatter (dB)</th></tr>" in page and "<td>-13.0</td></tr>" in page


def test_results_from_before_scatter_show_none(record_with, tmp_path):
    record = {key: value for key, value in record_with().items() if not key.startswith("scatter")}
    path = write(tmp_path, [record])
    assert "<td>&ndash;</td></tr>" in page_of(path)
    assert not sender_figure(only_sender(path)).axes[0].images


def test_each_file_has_the_resolution_of_its_own_grid(record_with, tmp_path):
    provenance = {"settings": {"grid": {"symbol_time": 3.2e-6, "symbol_period": 4e-6}}}
    wide = write(tmp_path, [record_with((1000, 0, 0), provenance=provenance)]).rename(tmp_path / "wide.jsonl")
    senders = details_in(wide, write(tmp_path, [record_with((1000, 0, 0), transmitter="another")]))
    levels = [sender.haze().at(np.array([1000 + 120.8 / 4]), np.zeros(1)).item() for sender in senders]
    assert levels == pytest.approx([-8.7, -2.2], abs=0.1)


def test_the_haze_comes_from_a_bounded_sample(record_with, tmp_path, monkeypatch):
    monkeypatch.setattr(detail, "MOST_DRAWN", 50)
    sender = only_sender(write(tmp_path, [record_with(*[(800, 0, -20)] * 10), record_with()] * 400))
    assert len(sender.paths()["time_s"]) == pytest.approx(100, abs=6)
    assert sender.haze().at(np.array([800]), np.zeros(1)).item() == pytest.approx(-13, abs=0.3)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"scatter": 0}, "`scatter` must be a list"),
        ({"scatter": ENTRY}, "`scatter` must be a list"),
        ({"scatter": [ENTRY, [1, 2]]}, "entry 2 of `scatter` must be an object"),
        ({"scatter": [ENTRY | {"delay_ns": "1"}]}, "`delay_ns`"),
        ({"scatter": [ENTRY | {"doppler_hz": float("nan")}]}, "`doppler_hz`"),
        ({"scatter": [ENTRY | {"gain": 1}]}, "`gain` of two numbers"),
        ({"scatter": [ENTRY | {"gain": [1e300, 0]}]}, "`gain` of two numbers"),
        ({"scatter": [ENTRY], "paths": []}, "needs a path"),
        ({"scatter": [{}]}, "`delay_ns`"),
        ({"scatter": [ENTRY], "paths": [{"gain": [0, 0]}]}, "needs a path"),
        ({"scatter_db": 4000}, "`scatter_db` must be"),
        ({"provenance": {"settings": {"grid": {"symbol_time": "long"}}}}, "`grid`"),
    ],
)
def test_malformed_scatter_is_named(record_with, tmp_path, fields, cause):
    with pytest.raises(InputError, match=f"record 2 is broken: .*{cause}"):
        details_in(write(tmp_path, [record_with(), record_with(**fields)]))


def test_the_command_refuses_malformed_scatter(record_with, tmp_path):
    done = gr_multipath("report", write(tmp_path, [record_with(scatter=[3])]), status=2)
    assert "entry 1 of `scatter`" in done.stderr and not (tmp_path / "results.html").exists()
