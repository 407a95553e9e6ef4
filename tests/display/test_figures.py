import json
import tracemalloc

import numpy as np
import pytest
from commands import gr_multipath
from gnuradio.multipath import InputError, OfdmGrid
from gnuradio.multipath.analysis import totals as statistics
from gnuradio.multipath.display.figures import demo_figure, sender_figure
from gnuradio.multipath.display.report import make_report
from matplotlib.backends.backend_agg import FigureCanvasAgg

ENTRY = {"delay_ns": 1.0, "doppler_hz": 2.0, "gain": [0.001, 0.0]}


def write(folder, records):
    path = folder / "results.jsonl"
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return path


def only_sender(path):
    (sender,) = statistics.gather([path]).senders.values()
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
    page = make_report(statistics.gather([write(tmp_path, records)]), "Title")
    assert "<th>Scatter (dB)</th></tr>" in page and "<td>-13.0</td></tr>" in page


def test_results_from_before_scatter_show_none(record_with, tmp_path):
    record = {key: value for key, value in record_with().items() if not key.startswith("scatter")}
    path = write(tmp_path, [record])
    assert "<td>&ndash;</td></tr>" in make_report(statistics.gather([path]), "Title")
    assert not sender_figure(only_sender(path)).axes[0].images


def test_each_file_has_the_resolution_of_its_own_grid(record_with, tmp_path):
    provenance = {"settings": {"grid": {"symbol_time": 3.2e-6, "symbol_period": 4e-6}}}
    wide = write(tmp_path, [record_with((1000, 0, 0), provenance=provenance)]).rename(tmp_path / "wide.jsonl")
    senders = statistics.gather([wide, write(tmp_path, [record_with((1000, 0, 0))])]).senders.values()
    levels = [sender.haze().at(np.array([1000 + 120.8 / 4]), np.zeros(1)).item() for sender in senders]
    assert levels == pytest.approx([-8.7, -2.2], abs=0.1)


def test_memory_stays_flat(record_with, tmp_path, monkeypatch):
    monkeypatch.setattr(statistics, "_MOST_KEPT", 50)
    peaks = []
    for frames in (100, 800):
        path = write(tmp_path, [record_with(*[(800, 0, -20)] * 10)] * frames)
        tracemalloc.start()
        haze = only_sender(path).haze()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert haze.at(np.array([800]), np.zeros(1)).item() == pytest.approx(-10, abs=0.01)
    assert peaks[1] < 1.5 * peaks[0]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"scatter": 0}, "`scatter` must be a list"),
        ({"scatter": ENTRY}, "`scatter` must be a list"),
        ({"scatter": [ENTRY, [1, 2]]}, "entry 2 of `scatter` must be an object"),
        ({"scatter": [{}]}, "`delay_ns`"),
        ({"scatter": [ENTRY | {"delay_ns": "1"}]}, "`delay_ns`"),
        ({"scatter": [ENTRY | {"doppler_hz": float("nan")}]}, "`doppler_hz`"),
        ({"scatter": [ENTRY | {"gain": 1}]}, "`gain` of two numbers"),
        ({"scatter": [ENTRY | {"gain": [1e300, 0]}]}, "`gain` of two numbers"),
        ({"scatter": [ENTRY], "paths": []}, "needs a path"),
        ({"scatter": [ENTRY], "paths": [{"gain": [0, 0]}]}, "needs a path"),
        ({"scatter_db": 4000}, "`scatter_db` must be"),
        ({"provenance": {"settings": {"grid": {"symbol_time": "long"}}}}, "`grid`"),
    ],
)
def test_malformed_scatter_is_named(record_with, tmp_path, fields, cause):
    with pytest.raises(InputError, match=f"record 2 is broken: .*{cause}"):
        statistics.gather([write(tmp_path, [record_with(), record_with(**fields)])])


def test_the_command_refuses_malformed_scatter(record_with, tmp_path):
    done = gr_multipath("report", write(tmp_path, [record_with(scatter=[3])]), status=2)
    assert "entry 1 of `scatter`" in done.stderr and not (tmp_path / "results.html").exists()
