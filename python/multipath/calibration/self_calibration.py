"""Learns a sender's filter response from its own frames, with no cable.

Frame i shows R(f) H_i(t, f). The response R stays the same, while the channel H_i changes and is made of few
strong components. So R is the response with which those components fit best:

    minimise over theta and all components   sum_i w_i |frame_i - exp(shapes theta) H_i|^2

Each round fits every frame with the present response, and takes one Gauss-Newton step in theta with each
frame's own unknowns eliminated. The weight w_i is one over the frame's residual power. Early rounds allow
only strong components, since weak ones would imitate the filter.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..estimation.calibration import Calibration
from ..estimation.describe import gains_of
from ..estimation.grid import OfdmGrid
from ..estimation.joint import Fitted, Job, JointEstimator
from ..estimation.settings import FitSettings
from ..records import Record
from .filters import shapes

# With this many frames of ray-traced streets, the response comes out -23 to -36 dB from the truth.
FEWEST_FRAMES = 16
# The share of the power that a component must explain in each round. From -15 dB, a still echo at -18 dB is
# taken into the filter; from -25 dB, filters with ripple are learnt up to 4 dB less well.
_FLOORS_DB = np.linspace(-20, -36, 12)
# The share of the power that must change. A narrow street, in which nearly all rays arrive in one resolution
# cell, has -15 dB. Below -18 dB the changing part no longer shows whether a still echo is a filter.
_LEAST_CHANGE_DB = -18.0
# An error this large can itself become a path within the default dynamic range.
_WORST_UNCERTAINTY_DB = -25.0
# Neighbouring frames see the same street, so their errors are alike. The uncertainty therefore comes from how
# this many stretches of the drive disagree.
_STRETCHES = 6
# What all stretches have in common does not show in that. On ray-traced streets the error's power is about
# six times their disagreement with 64 frames, and more in proportion with fewer.
_UNSEEN, _AMPLE_FRAMES = 6.0, 64
# A correction is made only if its power is this many times the uncertainty, so that it is unlikely to harm.
_WORTH_CORRECTING = 4.0
# In standard deviations. Chance hardly ever puts one stretch so far above zero and another so far below.
_CLEARLY = 3.0
# No radio keeps to its own response better than -50 dB.
_BEST_FRAME = 1e-5
# The channel is sampled at every eighth symbol, which holds Doppler shifts of 7.8 kHz at 10 MHz, and only
# over the first 256 symbols, which bounds the work.
_STRIDE, _MOST_ROWS = 8, 32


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
        # Every antenna shows the sender's filter, so the strongest serves.
        gains = max(gains_of(parts), key=np.linalg.norm)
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


class Declined(NamedTuple):
    """Why nothing was learnt, as the end of a sentence."""

    reason: str
    frames: int


def _decibels(power: float) -> float:
    return 10 * math.log10(max(power, 1e-12))


def _changing_share(channels: list[np.ndarray], errors: np.ndarray) -> float:
    """A frame's own delay, Doppler and phase are unknown, so only magnitudes are compared. They show half of
    the power of a small change."""
    magnitudes = [np.abs(H) for H in channels]
    usual = np.mean([each.mean(axis=0) for each in magnitudes], axis=0)
    return float(np.mean([2 * np.mean((each - usual) ** 2) for each in magnitudes] - errors))


def _equations(
    H: np.ndarray, fit: Fitted, response: np.ndarray, terms: np.ndarray, grid: OfdmGrid
) -> tuple[np.ndarray, np.ndarray]:
    """One frame's Gauss-Newton matrix and gradient for theta, per cell, with its own unknowns eliminated.

    The derivative by each of those is a column of `in_time` times the same column of `in_frequency`, up to a
    real factor: by the gain's two parts, the delay and the Doppler. That by theta[n] is terms[:, n] times the
    fit.
    """
    waves, fitted = [*fit.paths, *fit.scatter], fit.channel
    turn = 1j * np.exp(1j * np.angle([wave["gain"] for wave in waves]))
    a = grid.doppler_steering([wave["doppler"] for wave in waves], len(H))
    b = grid.delay_steering([wave["delay"] for wave in waves]) * response[:, None]
    t, f = np.linspace(-1, 1, len(H))[:, None], (grid.frequencies / np.abs(grid.frequencies).max())[:, None]
    in_time = np.hstack([a, 1j * a, turn * a, turn * t * a]).conj().T
    in_frequency = np.hstack([b, b, f * b, b]).conj().T
    own = ((in_time @ in_time.conj().T) * (in_frequency @ in_frequency.conj().T)).real
    own += 1e-6 * H.size * np.eye(len(own))  # for components that the frame cannot tell apart
    coupling = ((in_frequency * (in_time @ fitted)) @ terms).real
    eliminated = np.linalg.solve(own, coupling).T
    matrix = ((terms.conj().T * np.sum(np.abs(fitted) ** 2, axis=0)) @ terms).real - eliminated @ coupling
    gradient = (terms.conj().T @ np.sum(fitted.conj() * (H - fitted), axis=0)).real
    gradient -= eliminated @ np.sum(in_frequency * (in_time @ (H - fitted)), axis=1).real
    return matrix / H.size, gradient / H.size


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


class _Frames:
    """One sender's channels on a coarse grid, and the fits to them."""

    def __init__(self, snapshots: Sequence[Snapshot], grid: OfdmGrid) -> None:
        self.grid, stride, self._settings = _coarse_grid(snapshots, grid)
        self.channels = [snapshot.channel(self.grid, stride) for snapshot in snapshots]
        self.errors = np.array([snapshot.error for snapshot in snapshots])

    def fit(self, response: np.ndarray, floor_db: float) -> tuple[list[Fitted], np.ndarray]:
        """The fits, and their residual powers."""
        estimator = JointEstimator(self.grid, replace(self._settings, coarse_db=floor_db))
        fits = estimator.fit([Job(H, np.ones_like(H), response=response) for H in self.channels])
        residuals = [
            np.mean(np.abs(H - fit.channel) ** 2) for H, fit in zip(self.channels, fits, strict=True)
        ]
        return fits, np.array(residuals)

    def costs(self, response: np.ndarray) -> np.ndarray:
        """How many components each frame needs with this response. Its residual counts in components too."""
        fits, residuals = self.fit(response, _FLOORS_DB[-1])
        counts = [len(fit.paths) + len(fit.scatter) for fit in fits]
        return counts + residuals / 10 ** (_FLOORS_DB[-1] / 10)


def _solve(frames: _Frames) -> tuple[np.ndarray, float]:
    """The response with unit power, and the power of its error."""
    terms = shapes(frames.grid)
    theta = np.zeros(terms.shape[1])
    for floor_db in _FLOORS_DB:
        response = np.exp(terms @ theta)
        fits, residuals = frames.fit(response, floor_db)
        weights = 1 / (residuals + frames.errors + _BEST_FRAME)
        equations = []
        for H, fit in zip(frames.channels, fits, strict=True):
            equations.append(_equations(H, fit, response, terms, frames.grid))
            time.sleep(0)  # hands the interpreter to a live receiver's threads
        matrices = weights[:, None, None] * [matrix for matrix, _ in equations]
        gradients = weights[:, None] * [gradient for _, gradient in equations]
        # The ridge keeps a step within about a neper in a term of which the frames say nothing.
        matrix = matrices.sum(axis=0) + np.eye(len(theta))
        step = np.linalg.solve(matrix, gradients.sum(axis=0))
        theta += step
    response = np.exp(terms @ theta)
    response /= math.sqrt(np.mean(np.abs(response) ** 2))

    # This is the cluster-robust (sandwich) estimate of the variance.
    pulls = np.array([part.sum(axis=0) for part in np.array_split(gradients - matrices @ step, _STRETCHES)])
    disagreement = np.sum(np.abs(response[:, None] * (terms @ np.linalg.solve(matrix, pulls.T))) ** 2) / len(
        response
    )
    return response, float(disagreement) * _UNSEEN * max(1, _AMPLE_FRAMES / len(frames.channels))


def _suits_only_some(saved: np.ndarray) -> bool:
    """Whether one stretch clearly saves components with a response, while another clearly needs more.

    The weights hide that from the uncertainty, since frames that the response does not suit count for little.
    """
    parts = np.array_split(saved, _STRETCHES)
    variance = np.median([part.var(ddof=1) for part in parts])
    sums = [part.sum() / math.sqrt(len(part)) for part in parts]
    return bool(min(max(sums), -min(sums)) > _CLEARLY * math.sqrt(variance))


def learn_response(snapshots: Sequence[Snapshot], grid: OfdmGrid) -> Calibration | Declined:
    """The response that these frames of one sender share. They must be in order of time."""
    count = len(snapshots)
    if count < FEWEST_FRAMES:
        return Declined(f"there are too few frames with paths; at least {FEWEST_FRAMES} are needed", count)
    frames = _Frames(snapshots, grid)
    if _decibels(_changing_share(frames.channels, frames.errors)) < _LEAST_CHANGE_DB:
        return Declined("the channel does not change enough to tell its echoes from a filter", count)

    response, uncertainty = _solve(frames)
    flat = np.ones_like(response)
    if (correction := float(np.mean(np.abs(response - flat) ** 2))) < _WORTH_CORRECTING * uncertainty:
        response, uncertainty = flat, uncertainty + correction
    elif _suits_only_some(saved := frames.costs(flat) - frames.costs(response)):
        return Declined("the frames disagree on the response, as if it had changed during the drive", count)
    elif saved.mean() <= 0:  # It took a weak still echo for the filter.
        response = flat
    if not _decibels(uncertainty) <= _WORST_UNCERTAINTY_DB:
        return Declined("the frames disagree too much on the response; a longer drive is needed", count)
    return Calibration(
        grid,
        response,
        count,
        cfo_hz=round(float(np.median([snapshot.cfo_hz for snapshot in snapshots])), 1),
        method="self",
        uncertainty_db=round(_decibels(max(uncertainty, _BEST_FRAME)), 1),
    )
