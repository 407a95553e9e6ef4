"""Frames as self-calibration keeps them, and what sparse fits to them say of the response."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..estimation.describe import gains_of
from ..estimation.grid import OfdmGrid
from ..estimation.joint import Fitted, Job, JointEstimator
from ..estimation.settings import FitSettings
from ..kernels import kernels
from ..records import Record
from .pacing import rest

_WEAKEST_ANTENNA = 0.1  # in amplitude; fading seldom goes so deep over the whole band
BEST_FRAME = 1e-5  # No radio keeps to its own response better than -50 dB.
# The channel is sampled at every eighth symbol, which holds Doppler shifts of 7.8 kHz at 10 MHz, and only
# over the first 256 symbols, which bounds the work.
_STRIDE, _MOST_ROWS = 8, 32
# From one subcarrier to the next. The phase jumps by up to pi in a fade, which would swamp a mean.
_LARGEST_TURN = 0.2


class Snapshot(NamedTuple):
    """One frame's fitted channel, which takes far less memory than the frame.

    waves: a row of delay (s), Doppler (Hz) and gain for each path and each entry of scatter.
    error: the power of the fit's error, over the channel's.
    applied: the part of the filter that this fit had already taken out, or None.
    """

    waves: np.ndarray
    symbols: int
    error: float
    cfo_hz: float
    applied: np.ndarray | None = None

    @classmethod
    def of(
        cls, record: Record, symbols: int, grid: OfdmGrid, applied: np.ndarray | None = None
    ) -> "Snapshot":
        parts = record["paths"] + record["scatter"]
        # Each antenna may have a ripple of its own, so the first serves unless it is all but dead.
        each = gains_of(parts)
        sizes = np.linalg.norm(each, axis=1)
        gains = each[np.argmax(sizes >= _WEAKEST_ANTENNA * sizes.max())]
        waves = [
            (part["delay_ns"] * 1e-9, part["doppler_hz"], gain)
            for part, gain in zip(parts, gains, strict=True)
        ]
        # Each component takes four real degrees of freedom of the noise into the fit.
        error = 10 ** (record["residual_db"] / 10) * 2 * len(parts) / (symbols * len(grid.subcarriers))
        return cls(np.array(waves, np.complex64), symbols, error, record["cfo_hz"] or 0.0, applied)

    def channel(self, grid: OfdmGrid, stride: int) -> np.ndarray:
        """Of unit power, on a grid that has a row for every `stride` symbols."""
        delay, doppler, gain = self.waves.astype(complex).T
        H = grid.channel(delay.real, doppler.real, gain, min(math.ceil(self.symbols / stride), _MOST_ROWS))
        H = H if self.applied is None else H * self.applied
        return H / math.sqrt(np.mean(np.abs(H) ** 2))


def _coarse_grid(snapshots: Sequence[Snapshot], grid: OfdmGrid) -> tuple[OfdmGrid, int, FitSettings]:
    """A grid with fewer rows, its stride, and settings that search where these frames have components."""
    delay, doppler, _ = np.concatenate([snapshot.waves for snapshot in snapshots]).real.astype(float).T
    # The filter moves the components, so the ranges are a little wider than theirs.
    cell = grid.delay_cell
    earliest = delay.min() - 2 * cell
    fastest = min(1.25 * np.abs(doppler).max() + 1e-3 / grid.symbol_period, 0.5 / grid.symbol_period)
    stride = max(1, min(_STRIDE, int(0.5 / (fastest * grid.symbol_period))))
    settings = FitSettings(
        delay_range=(earliest, min(delay.max() + 2 * cell, earliest + grid.symbol_time)),
        doppler_range=(-fastest, fastest),
        radio_errors=False,
    )
    return replace(grid, symbol_period=stride * grid.symbol_period), stride, settings


class Frames:
    """One sender's channels on a coarse grid, in order of time."""

    def __init__(self, snapshots: Sequence[Snapshot], grid: OfdmGrid) -> None:
        self.grid, stride, self._settings = _coarse_grid(snapshots, grid)
        rest()
        self.channels = [snapshot.channel(self.grid, stride) for snapshot in snapshots]
        self._errors = np.array([snapshot.error for snapshot in snapshots])
        self.cfo_hz = float(np.median([snapshot.cfo_hz for snapshot in snapshots]))

    def __len__(self) -> int:
        return len(self.channels)

    def changing_share(self) -> float:
        """Of the power. A frame's own delay, Doppler and phase are unknown, so only magnitudes are compared.
        They show half of the power of a small change."""
        magnitudes = [np.abs(H) for H in self.channels]
        usual = np.mean([each.mean(axis=0) for each in magnitudes], axis=0)
        changes = [2 * np.mean((each - usual) ** 2) for each in magnitudes]
        return max(0.0, float(np.mean(changes - self._errors)))

    def logarithms(self, response: np.ndarray) -> np.ndarray:
        """A column for each frame: the logarithm of what this response leaves, averaged over its rows."""
        order = np.argsort(self.grid.subcarriers)
        gaps = np.diff(np.array(self.grid.subcarriers)[order])
        columns = np.zeros((len(order), len(self)), complex)
        for column, H in zip(columns.T, self.channels, strict=True):
            rest()
            H = (H / response)[:, order]
            steps = np.mean(H[:, 1:] * H[:, :-1].conj(), axis=0)
            turns = np.angle(
                steps * np.exp(-1j * gaps * np.angle(steps[gaps == gaps.min()].sum()) / gaps.min())
            )
            level = np.log(np.mean(np.abs(H) ** 2, axis=0) + BEST_FRAME) / 2
            column[order] = level + 1j * np.r_[0, np.cumsum(np.clip(turns, -_LARGEST_TURN, _LARGEST_TURN))]
        return columns

    def _fit(self, response: np.ndarray, floor_db: float) -> tuple[list[Fitted], np.ndarray]:
        """With the components that explain this share of the power. Also gives the residual powers."""
        estimator = JointEstimator(self.grid, replace(self._settings, coarse_db=floor_db))
        fits = []
        for H in self.channels:
            fits += estimator.fit([Job(H, np.ones_like(H), response=response)])
            rest()
        residuals = [
            np.mean(np.abs(H - fit.channel) ** 2) for H, fit in zip(self.channels, fits, strict=True)
        ]
        return fits, np.array(residuals)

    def equations(
        self, response: np.ndarray, terms: np.ndarray, floor_db: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each frame's Gauss-Newton matrix and gradient for the terms, over its residual power."""
        fits, residuals = self._fit(response, floor_db)
        grid, weights = self.grid, 1 / (residuals + self._errors + BEST_FRAME)
        both = weights[:, None, None] * kernels.response_equations(
            fits, self.channels, grid.frequencies.tolist(), grid.symbol_period, response, terms.T
        )
        return both[..., :-1], both[..., -1]

    def costs(self, response: np.ndarray, floor_db: float) -> np.ndarray:
        """How many components each frame needs with this response. Its residual counts in components too."""
        fits, residuals = self._fit(response, floor_db)
        return [len(fit.paths) + len(fit.scatter) for fit in fits] + residuals / 10 ** (floor_db / 10)
