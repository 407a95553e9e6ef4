"""The live plot of where each path comes from. Import it only after qt.application()."""

import math

import numpy as np
import pyqtgraph as pg
from PyQt5 import QtWidgets

from ..records import Record
from . import style
from .recent import Recent
from .sender_view import INK, SenderView, bars_of, brush_of, styled, values_of

_TRAIL_SIZE = 4  # in pixels, of the paths of earlier frames
_STEPS = 4  # The delay axis widens by a quarter of its set length at a time, so it is seldom laid out again.


def _with_angle(records: list[Record]) -> list[Record]:
    return [path for record in records for path in record["paths"] if path.get("angle_deg") is not None]


def _remarks(record: Record) -> str:
    if record["angles_calibrated"] is None:
        return "These records have no angles, since they come from one antenna."
    remarks = []
    if not record["angles_calibrated"]:
        remarks.append("Not calibrated: unknown offset.")
    if missing := len(record["paths"]) - len(_with_angle([record])):
        remarks.append(f"No angle: {missing} of {len(record['paths'])}.")
    return " ".join(remarks)


class AnglePlot(SenderView):
    """Shows the newest frame's paths by angle and delay, with a trail of those before.

    The bars are two standard deviations long on each side.
    """

    def __init__(self, recent: Recent, transmitter: str, max_delay_ns: float) -> None:
        super().__init__(recent, "Angles of arrival", transmitter)
        self.max_delay_ns = max_delay_ns
        self.plot = styled(
            self.canvas.addPlot(), bottom="Angle from broadside (degrees)", left=style.DELAY_LABEL
        )
        self.plot.setMouseEnabled(False, False)
        self.plot.setXRange(-90, 90, padding=0.03)
        self.plot.getAxis("bottom").setTickSpacing(30, 10)
        self.trail, self.markers = (
            pg.ScatterPlotItem(pen=None, size=_TRAIL_SIZE),
            pg.ScatterPlotItem(pen=pg.mkPen(INK)),
        )
        self.bars = pg.ErrorBarItem(x=np.zeros(0), y=np.zeros(0), pen=pg.mkPen(INK, width=1.5))
        for item in (pg.InfiniteLine(0, 90, pen=pg.mkPen("#bbbbbb")), self.trail, self.markers, self.bars):
            self.plot.addItem(item, ignoreBounds=True)
        self.remarks = QtWidgets.QLabel()
        # A long remark must not widen the window.
        self.remarks.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Fixed)
        self.layout().addWidget(self.remarks, 2, 0, 1, 3)
        self.draw([])

    def draw(self, records: list[Record]) -> None:
        earlier, newest = _with_angle(records[:-1]), _with_angle(records[-1:])
        for item, paths in ((self.trail, earlier), (self.markers, newest)):
            brushes = [brush_of(path.get("track")) for path in paths]
            item.setData(values_of(paths, "angle_deg"), values_of(paths, "delay_ns"), brush=brushes)
        if newest:
            self.markers.setSize(np.round(np.clip(15 + values_of(newest, "power_db") / 4, 7, 15)))
        self.bars.setData(
            x=values_of(newest, "angle_deg"),
            y=values_of(newest, "delay_ns"),
            width=bars_of(newest, "angle_std_deg"),
        )
        step, latest = self.max_delay_ns / _STEPS, values_of(earlier + newest, "delay_ns").max(initial=0)
        self.plot.setYRange(0, max(self.max_delay_ns, step * math.ceil(latest / step)), padding=0.06)
        self.remarks.setText(_remarks(records[-1]) if records else "")
