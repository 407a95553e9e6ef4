"""What the live plots share. Import this only after qt.application()."""

import math

import numpy as np
import pyqtgraph as pg
from PyQt5 import QtCore, QtWidgets

from ..records import Record
from . import style
from .recent import NO_ADDRESS, Recent

INK = "#222222"
_AUTOMATIC = "Automatic"


def styled(plot: pg.PlotItem, **labels: str) -> pg.PlotItem:
    for side, label in labels.items():
        plot.showAxis(side)
        axis = plot.getAxis(side)
        axis.enableAutoSIPrefix(False)
        axis.setPen(INK)
        axis.setTextPen(INK)
        axis.setLabel(label)
        if side in ("left", "right"):
            axis.setWidth(62)
    plot.setMenuEnabled(False)
    plot.hideButtons()
    return plot


def _canvas() -> pg.GraphicsLayoutWidget:
    canvas = pg.GraphicsLayoutWidget()
    canvas.setBackground("w")
    canvas.setMinimumSize(360, 260)
    return canvas


class SenderView(QtWidgets.QWidget):
    """Puts a canvas under a choice of transmitter. Automatic stays with one for as long as it is heard."""

    def __init__(self, recent: Recent, title: str, transmitter: str) -> None:
        super().__init__()
        self._recent, self._shown = recent, ""
        self._drawn: tuple | None = None
        self.choice, self.caption, self.canvas = QtWidgets.QComboBox(), QtWidgets.QLabel(), _canvas()
        self.caption.setTextFormat(QtCore.Qt.PlainText)
        self.choice.setSizeAdjustPolicy(QtWidgets.QComboBox.AdjustToContents)
        self.choice.addItem(_AUTOMATIC)
        self.choose(transmitter)
        heading = QtWidgets.QLabel(title)
        heading.setTextFormat(QtCore.Qt.PlainText)
        heading.setStyleSheet("font-weight: bold")
        layout = QtWidgets.QGridLayout(self)
        layout.setContentsMargins(2, 2, 2, 2)
        for column, widget in enumerate((heading, self.caption, self.choice)):
            layout.addWidget(widget, 0, column)
        layout.setColumnStretch(1, 1)
        layout.addWidget(self.canvas, 1, 0, 1, 3)

    def choose(self, transmitter: str) -> None:
        if transmitter and self.choice.findText(transmitter) < 0:
            self.choice.addItem(transmitter)
        self.choice.setCurrentText(transmitter or _AUTOMATIC)

    def _records(self) -> list[Record]:
        names, chosen = self._recent.names(), self.choice.currentText()
        listed = [self.choice.itemText(index) for index in range(self.choice.count())]
        wanted = [_AUTOMATIC, *sorted({*names, chosen} - {_AUTOMATIC})]
        if listed != wanted and not self.choice.view().isVisible():
            self.choice.clear()
            self.choice.addItems(wanted)
            self.choice.setCurrentText(chosen)
        if chosen == _AUTOMATIC:
            heard = {name: records[-1]["time_s"] for name in names if (records := self._recent.of(name))}
            heard = {name: time for name, time in heard.items() if name != NO_ADDRESS} or heard
            newest = max(heard, key=heard.__getitem__, default="")
            chosen = self._shown if heard.get(self._shown, -math.inf) > heard.get(newest, 0) - 2 else newest
        self._shown = chosen
        return self._recent.of(chosen)

    def redraw(self) -> None:
        records = self._records()
        newest = (self._shown, records[-1]["time_s"] if records else None)
        if newest != self._drawn:
            self._drawn = newest
            self.caption.setText(f"{self._shown} at {newest[1]:.2f} s" if records else "waiting for paths")
            self.draw(records)

    def draw(self, records: list[Record]) -> None:
        raise NotImplementedError


def values_of(paths: list[Record], name: str) -> np.ndarray:
    return np.array([path[name] for path in paths], float)


def bars_of(paths: list[Record], name: str) -> np.ndarray:
    """The lengths of bars that reach two deviations to each side. A user's own estimator may give none."""
    return 4 * np.minimum(np.nan_to_num(np.array([path.get(name) for path in paths], float)), 1e5)


BRUSHES = {colour: pg.mkBrush(colour) for colour in (*style.TRACK_COLOURS, style.UNTRACKED)}


def brush_of(track: int | None) -> object:
    return BRUSHES[style.track_colour(track)]
