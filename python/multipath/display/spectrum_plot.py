"""The live plot of a radio's spectrum and level. Import it only after qt.application()."""

import time
from collections import deque

import numpy as np
import pyqtgraph as pg
from PyQt5 import QtWidgets

from . import style
from .sender_view import styled

_BINS = 128
_HELD_SECONDS = 2.0  # V2X units send at least once a second
_REDRAW_SECONDS = 0.2
_FLOOR_DBFS = -120.0


def _decibels(power: np.ndarray | float) -> np.ndarray:
    return 10 * np.log10(np.maximum(np.nan_to_num(power), 10 ** (_FLOOR_DBFS / 10)))


def spectrum_of(samples: np.ndarray) -> np.ndarray:
    """By Welch's method, from the lowest frequency up. The mean over the bins is the samples' power."""
    taper = np.hanning(_BINS + 1)[:-1]
    segments = np.lib.stride_tricks.sliding_window_view(samples, _BINS)[:: _BINS // 2]
    return np.fft.fftshift(np.mean(np.abs(np.fft.fft(segments * taper)) ** 2, axis=0)) / np.sum(taper**2)


class SpectrumPlot(QtWidgets.QWidget):
    """Shows the noise and the strongest signal of the last seconds, over the channel that is measured."""

    def __init__(self, center_freq: float, bandwidth: float) -> None:
        super().__init__()
        self._centre, self._bandwidth = center_freq / 1e6, bandwidth / 1e6
        self._held: deque[tuple[float, np.ndarray, np.ndarray]] = deque()
        self._drawn_at = 0.0
        self.caption, canvas = QtWidgets.QLabel("Waiting for samples"), pg.GraphicsLayoutWidget()
        canvas.setBackground("w")
        canvas.setFixedHeight(170)
        self.plot = styled(canvas.addPlot(), bottom="Frequency (MHz)", left="Level (dBFS)")
        self.plot.setMouseEnabled(False, False)
        self.plot.showGrid(y=True, alpha=0.2)
        channel = (self._centre - self._bandwidth / 2, self._centre + self._bandwidth / 2)
        self.plot.addItem(pg.LinearRegionItem(channel, brush=(0, 114, 178, 20), pen="#bbbbbb", movable=False))
        self.noise = self.plot.plot(pen=pg.mkPen(style.UNTRACKED))
        self.signal = self.plot.plot(pen=pg.mkPen(style.TRACK_COLOURS[0]))
        layout = QtWidgets.QVBoxLayout(self)
        layout.setContentsMargins(2, 2, 2, 2)
        layout.addWidget(self.caption)
        layout.addWidget(canvas)
        self.set_band(bandwidth, 0.0)

    def set_band(self, sample_rate: float, offset: float) -> None:
        """offset: the channel's distance from the centre of the samples."""
        self._axis = self._centre + (np.fft.fftshift(np.fft.fftfreq(_BINS)) * sample_rate - offset) / 1e6
        self.plot.setXRange(self._axis[0], self._axis[-1], padding=0.02)

    def add(self, weakest: np.ndarray, strongest: np.ndarray) -> None:
        now = time.monotonic()
        self._held.append((now, spectrum_of(weakest), spectrum_of(strongest)))
        while now - self._held[0][0] > _HELD_SECONDS:
            self._held.popleft()
        if now - self._drawn_at >= _REDRAW_SECONDS:
            self._drawn_at = now
            self._draw()

    def _draw(self) -> None:
        noise = np.mean([each for _, each, _ in self._held], axis=0)
        signal = max((each for _, _, each in self._held), key=np.sum)
        for curve, power in ((self.noise, noise), (self.signal, signal)):
            curve.setData(self._axis, _decibels(power))
        low, high = _decibels(noise.mean()), _decibels(signal.mean())
        self.plot.setYRange(20 * np.floor(low / 20 - 0.5), max(0, 20 * np.ceil(high / 20)), padding=0.03)
        self.caption.setText(
            f'<b>Spectrum</b> &nbsp; <font color="{style.TRACK_COLOURS[0]}">strongest of the last '
            f'{_HELD_SECONDS:g} s: {high:.0f} dBFS</font> &nbsp; <font color="{style.UNTRACKED}">noise: '
            f"{low:.0f} dBFS</font> &nbsp; The channel is shaded."
        )
