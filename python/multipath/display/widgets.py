"""These are the widgets of the live displays. Import them only after qt.application()."""

import math
from collections import deque
from functools import lru_cache

import numpy as np
import pyqtgraph as pg
from PyQt5 import QtCore, QtWidgets

from ..analysis.haze import Haze, Span, blobs_of
from ..estimation.grid import OfdmGrid
from ..records import Record
from . import style
from .recent import Recent
from .sender_view import BRUSHES, INK, SenderView, bars_of, brush_of, styled, values_of

_MAP_PIXELS = 200
_HAZE_SHAPE = (100, 320)  # Over 4 us a column is half of an entry's width, so that no steps show.
_BLOB = 7  # This is the radius of a path's shade, in screen pixels.
_FADE = 0.85  # Each frame weighs this much of the next, so the twentieth is down by 13 dB.
_LEFT_MARGIN = 0.06  # The delay axis starts this share of its length before the first path.
_STEPS = 4  # The delay axis widens by a quarter of its set length at a time, so it is seldom laid out again.
_HELD_REDRAWS = 50  # A widened axis stays for this many redraws, which is 10 s at the default rate.

_grid_at = lru_cache(OfdmGrid.ieee80211)


def _image(colours: tuple) -> pg.ImageItem:
    """Returns an image whose colours are spread evenly over its levels."""
    image = pg.ImageItem(axisOrder="row-major")
    image.setLookupTable(pg.ColorMap(np.linspace(0, 1, len(colours)), colours).getLookupTable(nPts=256))
    return image


def _haze_legend() -> QtWidgets.QHBoxLayout:
    """Returns a row of the haze's colours. It is outside the canvas, so that a redraw does not paint it."""
    row = QtWidgets.QHBoxLayout()
    row.setSpacing(0)
    name = QtWidgets.QLabel("Scatter (dB) ")
    name.setToolTip("The haze is the recent frames' scatter. As for the paths, 0 dB is the strongest path.")
    row.addWidget(name)
    levels = np.linspace(style.FLOOR_DB, 0, len(style.HAZE_COLOURS))
    for level, colour in zip(levels, style.HAZE_COLOURS, strict=True):
        swatch = QtWidgets.QLabel(f"{level:.0f}", alignment=QtCore.Qt.AlignCenter)
        swatch.setStyleSheet(f"background: {colour}; color: {INK}; min-width: 2.2em")
        row.addWidget(swatch)
    row.addStretch()
    return row


class DelayDopplerMap(SenderView):
    """Shows the newest frame's paths, over the recent frames' paths as a shade and their scatter as a haze.

    The bars are two standard deviations long on each side. `grid` gives the haze its resolution, for records
    that do not say their bandwidth.
    """

    def __init__(
        self,
        recent: Recent,
        transmitter: str,
        center_freq: float,
        max_delay_ns: float,
        max_doppler_hz: float,
        grid: OfdmGrid | None = None,
        widen: bool = True,
    ) -> None:
        super().__init__(recent, "Delay-Doppler map", transmitter)
        self.center_freq, self._grid = center_freq, grid or OfdmGrid()
        self._needed: deque[Span] = deque(maxlen=_HELD_REDRAWS)
        self.plot = styled(
            self.canvas.addPlot(),
            bottom=style.DELAY_LABEL,
            left=style.DOPPLER_LABEL,
            top=style.LENGTH_LABEL,
            right=style.SPEED_LABEL,
        )
        self.plot.getAxis("top").setScale(style.METRES_PER_NS)
        self.plot.getAxis("right").setScale(style.speed_per_hz(center_freq))
        self.haze = _image(style.HAZE_COLOURS)
        self.image = _image(("#6ba6d100", "#6ba6d154", "#6ba6d1ff"))  # The haze shows through the shade.
        self.bars = pg.ErrorBarItem(x=np.zeros(0), y=np.zeros(0), pen=pg.mkPen(INK, width=1.5))
        self.markers = pg.ScatterPlotItem(pen=pg.mkPen(INK))
        self.labels = [
            pg.TextItem(color=INK, anchor=(-0.1, -0.1 if index % 2 else 1.1)) for index in range(8)
        ]
        zero = pg.InfiniteLine(0, 0, pen=pg.mkPen("#bbbbbb"))
        for item in (self.haze, self.image, zero, self.markers, self.bars, *self.labels):
            self.plot.addItem(item, ignoreBounds=True)
        self.widen = QtWidgets.QCheckBox("Widen to fit", checked=widen)
        self.widen.setToolTip(
            "Lets the delay axis grow to hold late echoes and scatter before the first path."
        )
        self.widen.clicked.connect(lambda: self.set_limits(*self._limits))
        self.plot.getViewBox().sigRangeChangedManually.connect(self._on_zoom)
        footer = _haze_legend()
        footer.addWidget(self.widen)
        self.layout().addLayout(footer, 2, 0, 1, 3)
        self.set_limits(max_delay_ns, max_doppler_hz)

    def set_limits(self, max_delay_ns: float, max_doppler_hz: float) -> None:
        self._limits, self._drawn = (max_delay_ns, max_doppler_hz), None
        self._needed.clear()
        self.plot.setRange(
            xRange=(-_LEFT_MARGIN * max_delay_ns, max_delay_ns),
            yRange=(-max_doppler_hz, max_doppler_hz),
            padding=0,
        )

    def _on_zoom(self, _: object) -> None:
        """Leaves the view to the user. The images cover only the old view, so they are drawn again."""
        self.widen.setChecked(False)
        self._drawn = None

    def _widen_to(self, records: list[Record], haze: Haze) -> None:
        delays = [0.0, *(path["delay_ns"] for record in records for path in record["paths"])]
        if extent := haze.extent():
            delays += extent[0]
        self._needed.append((min(delays), max(delays)))
        first, last = np.min(self._needed), np.max(self._needed)
        right, step = self._limits[0], self._limits[0] / _STEPS
        if last > right:
            right = step * math.ceil(last * (1 + _LEFT_MARGIN) / step)
        margin = _LEFT_MARGIN * right
        left = -margin * math.ceil(0.5 - first / margin)
        if [left, right] != self.plot.viewRange()[0]:
            self.plot.setXRange(left, right, padding=0)

    def _grid_of(self, record: Record) -> OfdmGrid:
        return _grid_at(record["bandwidth_hz"]) if record["bandwidth_hz"] else self._grid

    def _fill_view(self, item: pg.ImageItem, power_db: np.ndarray) -> None:
        item.setImage(power_db, levels=(style.FLOOR_DB, 0))
        item.setRect(self.plot.viewRect())

    def _draw_haze(self, haze: Haze) -> None:
        self.haze.setVisible(bool(haze))
        if haze:
            delays, dopplers = self.plot.viewRange()
            self._fill_view(self.haze, haze.image(delays, dopplers, _HAZE_SHAPE))

    def _draw_shade(self, records: list[Record], fades: np.ndarray) -> None:
        (left, right), (bottom, top) = self.plot.viewRange()
        paths = [path for record in records for path in record["paths"]]
        fade = np.repeat(fades, [len(record["paths"]) for record in records])

        def blobs(name: str, low: float, high: float, screen: float) -> np.ndarray:
            pixels = (values_of(paths, name)[:, None] - low) / (high - low) * _MAP_PIXELS - 0.5
            return np.exp(
                -0.5
                * np.minimum(
                    ((np.arange(_MAP_PIXELS) - pixels) / max(1, _BLOB * _MAP_PIXELS / screen)) ** 2, 60
                )
            )

        weights = fade * (1 - _FADE) * 10 ** (values_of(paths, "power_db") / 10)
        power = (blobs("doppler_hz", bottom, top, self.plot.height() + 1).T * weights) @ blobs(
            "delay_ns", left, right, self.plot.width() + 1
        )
        self._fill_view(self.image, 10 * np.log10(power + 1e-9))

    def draw(self, records: list[Record]) -> None:
        paths = records[-1]["paths"] if records else []
        if (
            records
            and (records[-1]["center_freq_hz"] or 0) > 1e6
            and records[-1]["center_freq_hz"] != self.center_freq
        ):
            self.center_freq = records[-1]["center_freq_hz"]
            self.plot.getAxis("right").setScale(style.speed_per_hz(self.center_freq))
        fades = _FADE ** np.arange(len(records))[::-1]
        haze = Haze([blobs_of(record, self._grid_of(record)) for record in records], fades)
        if self.widen.isChecked():
            self._widen_to(records, haze)
        self._draw_haze(haze)
        self._draw_shade(records, fades)
        x, y = values_of(paths, "delay_ns"), values_of(paths, "doppler_hz")
        width, height = bars_of(paths, "delay_std_ns"), bars_of(paths, "doppler_std_hz")
        self.bars.setData(x=x, y=y, width=width, height=height)
        sizes = np.round(np.clip(15 + values_of(paths, "power_db") / 4, 7, 15))
        self.markers.setData(x, y, size=sizes, brush=[brush_of(path.get("track")) for path in paths])
        for index, label in enumerate(self.labels):
            label.setVisible(index < len(paths))
            if index < len(paths):
                label.setText(f"{round(paths[index]['power_db'])} dB")
                label.setPos(x[index], y[index])


class PathHistory(SenderView):
    """Shows delay, Doppler and power over the last seconds, coloured by track."""

    def __init__(self, recent: Recent, transmitter: str, seconds: float) -> None:
        super().__init__(recent, "Paths over time", transmitter)
        self.curves: dict[str, dict[str, pg.PlotCurveItem]] = {}
        self.plots: dict[str, pg.PlotItem] = {}
        for name, label in (
            ("delay_ns", style.DELAY_LABEL),
            ("doppler_hz", style.DOPPLER_LABEL),
            ("power_db", "Power (dB)"),
        ):
            plot = styled(self.canvas.addPlot(len(self.plots), 0), left=label, bottom="")
            plot.setMouseEnabled(False, False)
            plot.disableAutoRange()
            # Short dashes from one path object paint many times faster than as many dots.
            self.curves[name] = {
                colour: pg.PlotCurveItem(pen=pg.mkPen(colour, width=3), connect="pairs") for colour in BRUSHES
            }
            for curve in self.curves[name].values():
                plot.addItem(curve)
            self.plots[name] = plot
        plot.setLabel("bottom", "Seconds before the newest frame")
        self.set_seconds(seconds)

    def set_seconds(self, seconds: float) -> None:
        self.seconds = seconds
        for plot in self.plots.values():
            plot.setXRange(-seconds, 0, padding=0.01)

    def draw(self, records: list[Record]) -> None:
        now = records[-1]["time_s"] if records else 0.0
        points = [
            (record["time_s"] - now, path)
            for record in records
            if record["time_s"] > now - self.seconds
            for path in record["paths"]
        ]
        paths = [path for _, path in points]
        times = np.array([time for time, _ in points])[:, None] + [-self.seconds / 400, 0]
        colours = np.array([style.track_colour(path.get("track")) for path in paths], str)
        for (name, plot), step in zip(self.plots.items(), (200, 500, 10), strict=True):
            values = values_of(paths, name)
            for colour, curve in self.curves[name].items():
                if (chosen := colours == colour).any() or curve.isVisible():
                    curve.setData(times[chosen].ravel(), np.repeat(values[chosen], 2))
                    curve.setVisible(bool(chosen.any()))
            # The range moves in coarse steps, so that the axes are seldom laid out again.
            low, high = math.floor(values.min(initial=0) / step), math.ceil(values.max(initial=0) / step)
            plot.setYRange(low * step, max(high, low + 1) * step, padding=0.08)


class LinkStatus(QtWidgets.QWidget):
    """Shows a row of named figures."""

    def __init__(self, names: list[str]) -> None:
        super().__init__()
        self.figures = {name: QtWidgets.QLabel("-") for name in names}
        layout = QtWidgets.QGridLayout(self)
        layout.setVerticalSpacing(0)
        for column, (name, figure) in enumerate(self.figures.items()):
            figure.setStyleSheet("font-size: 17pt")
            layout.addWidget(figure, 0, column, QtCore.Qt.AlignHCenter)
            layout.addWidget(QtWidgets.QLabel(name), 1, column, QtCore.Qt.AlignHCenter)
            layout.setColumnStretch(column, 1)
        self.setSizePolicy(QtWidgets.QSizePolicy.Preferred, QtWidgets.QSizePolicy.Fixed)

    def show_figures(self, figures: dict[str, str]) -> None:
        for name, text in figures.items():
            self.figures[name].setText(text)
