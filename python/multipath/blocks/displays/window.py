"""The window of `live --display`."""

import threading

import numpy as np
from gnuradio import gr

from ...display.qt import application
from ..core.running import POLL_SECONDS
from ..sounder import sounder
from .angle_map import angle_map
from .base import PlotBlock
from .delay_doppler_map import delay_doppler_map
from .link_status import link_status
from .path_history import path_history


class LiveWindow:
    def __init__(self, center_freq: float, bandwidth: float, with_angles: bool = False) -> None:
        self._application = application()
        from pyqtgraph.Qt import QtWidgets

        from ...display.spectrum_plot import SpectrumPlot

        self.spectrum = SpectrumPlot(center_freq, bandwidth)
        self._plots: list[PlotBlock] = [delay_doppler_map(center_freq, bandwidth=bandwidth), path_history()]
        if with_angles:
            self._plots.append(angle_map())
        self._status, columns = link_status(), len(self._plots)
        self._window = QtWidgets.QWidget()
        self._window.setWindowTitle(f"gr-multipath: {center_freq / 1e6:g} MHz")
        layout = QtWidgets.QGridLayout(self._window)
        layout.addWidget(self._status.qwidget(), 0, 0, 1, columns)
        for column, plot in enumerate(self._plots):
            layout.addWidget(plot.qwidget(), 1, column)
        self._warning = QtWidgets.QLabel()
        self._warning.setStyleSheet("color: #c00000; font-size: 14pt; font-weight: bold")
        layout.addWidget(self.spectrum, 2, 0, 1, columns)
        layout.addWidget(self._warning, 3, 0, 1, columns)
        layout.setRowStretch(1, 1)
        self._window.resize(600 + 300 * columns, 800)

    def connect(self, graph: gr.top_block, chain: sounder) -> None:
        for display in (*self._plots, self._status):
            graph.msg_connect(chain, "paths", display, "paths")
        graph.msg_connect(chain, "status", self._status, "status")
        self._window.show()

    def show_radio(self, warning: str, sees_every_overflow: bool, excerpts: list[np.ndarray]) -> None:
        """excerpts: the weakest and the strongest of the newest samples, if any have come."""
        if len(excerpts) == 2:
            self.spectrum.add(*excerpts)
        self._warning.setText(warning)
        self._status.sees_every_overflow = sees_every_overflow

    @property
    def closed(self) -> bool:
        return not self._window.isVisible()

    def wait(self, running: threading.Thread) -> None:
        """Serves the window for a moment."""
        from pyqtgraph.Qt import QtCore

        loop = QtCore.QEventLoop()
        QtCore.QTimer.singleShot(round(POLL_SECONDS * 1000), loop.quit)
        loop.exec()
