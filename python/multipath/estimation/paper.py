"""The estimator of Letzepis, Grant, Alexander and Haley, in NumPy. docs/method.md describes it."""

import math

import numpy as np

from ..errors import InputError
from .adapter import Found
from .grid import OfdmGrid
from .options import PaperOptions
from .settings import FitSettings


class _Frame:
    """One frame's matched-filter output Z = Y conj(X) and weights W = |X|^2."""

    def __init__(self, Y: np.ndarray, X: np.ndarray, grid: OfdmGrid, zero_forcing: bool) -> None:
        self.grid = grid
        self.Z = Y * X.conj()
        self.W = np.abs(X) ** 2
        self.used = self.W > 0
        self.inverse = np.divide(1, self.W, out=np.zeros_like(self.W), where=self.used)
        if zero_forcing:
            self.Z, self.W = self.Z * self.inverse, self.used.astype(float)
            self.inverse = self.W

    def residual(self, delay: np.ndarray, doppler: np.ndarray, gain: np.ndarray) -> np.ndarray:
        """E conj(X), where E is what these paths leave of Y."""
        return self.Z - self.W * self.grid.channel(delay, doppler, gain, len(self.Z))

    def energy(self, residual: np.ndarray) -> float:
        return float(np.vdot(residual, residual * self.inverse).real)

    def gains(self, delay: np.ndarray, doppler: np.ndarray) -> np.ndarray:
        """The least-squares gains R^-1 w."""
        u, v = self.grid.doppler_steering(doppler, len(self.Z)), self.grid.delay_steering(delay)
        w = np.sum(u.conj() * (self.Z @ v.conj()), axis=0)
        # R[i, j] is the approximate ambiguity function at the two paths' difference, times the frame's
        # energy.
        differences = self.grid.delay_steering(np.subtract.outer(delay, delay)).conj()
        turns = self.grid.doppler_steering(np.subtract.outer(doppler, doppler), len(self.Z)).conj()
        R = np.sum(turns * (self.W @ differences), axis=0).reshape(len(delay), -1)
        return np.linalg.lstsq(R, w, rcond=1e-12)[0]


class PaperMethod:
    """Successive cancellation (Algorithm 1), parallel refinement (2) and bisection (3)."""

    def __init__(self, grid: OfdmGrid, settings: FitSettings) -> None:
        self._grid, self._settings, self._options = grid, settings, settings.paper or PaperOptions()
        self._ranges = settings.ranges_on(grid)
        self._least_gain = 10 ** (-settings.dynamic_range_db / 20)

    def _cells(self, symbols: int) -> tuple[float, float]:
        """How many resolution cells each range spans."""
        (delay_low, delay_high), (doppler_low, doppler_high) = self._ranges
        return (
            (delay_high - delay_low) * float(np.ptp(self._grid.frequencies)),
            (doppler_high - doppler_low) * symbols * self._grid.symbol_period,
        )

    def _bisect(self, residual: np.ndarray) -> tuple[float, float]:
        options, grid = self._options, self._grid
        (delay_low, delay_high), (doppler_low, doppler_high) = self._ranges
        delay_cells, doppler_cells = self._cells(len(residual))
        M, N = max(options.M, math.ceil(2 * delay_cells)), max(options.N, math.ceil(2 * doppler_cells))
        if max(M * len(grid.subcarriers), N * len(residual), M * N) > 2**26:
            raise InputError("the delay and Doppler ranges hold too many cells for a frame of this size")
        for _ in range(options.bisections):
            delay_step, doppler_step = (delay_high - delay_low) / M, (doppler_high - doppler_low) / N
            delays, dopplers = (
                delay_low + delay_step * np.arange(M),
                doppler_low + doppler_step * np.arange(N),
            )
            in_time = grid.doppler_steering(-dopplers, len(residual))
            n, m = divmod(int(np.argmax(np.abs(in_time.T @ residual @ grid.delay_steering(-delays)))), M)
            if delay_step < options.delay_tolerance and doppler_step < options.doppler_tolerance:
                break
            delay_low, delay_high = (
                delays[m] - options.beta * delay_step,
                delays[m] + options.beta * delay_step,
            )
            doppler_low, doppler_high = dopplers[n] + options.beta * doppler_step * np.array([-1, 1])
            M, N = options.M, options.N
        return delays[m], dopplers[n]

    def _refine(self, frame: _Frame, delay: np.ndarray, doppler: np.ndarray, gain: np.ndarray) -> tuple:
        energy = frame.energy(frame.residual(delay, doppler, gain))
        for _ in range(self._options.refinements if len(delay) > 1 else 0):
            others = ~np.eye(len(delay), dtype=bool)
            peaks = [self._bisect(frame.residual(delay[rest], doppler[rest], gain[rest])) for rest in others]
            delay, doppler = np.array(peaks).T
            gain = frame.gains(delay, doppler)
            if self._options.refinement_tolerance:
                before, energy = energy, frame.energy(frame.residual(delay, doppler, gain))
                if before - energy < self._options.refinement_tolerance * before:
                    break
        return delay, doppler, gain

    def _is_path(self, frame: _Frame, gain: np.ndarray, before: float, after: float) -> bool:
        """The stopping rule: whether the newest gain is large enough, and explains more than noise would."""
        delay_cells, doppler_cells = self._cells(len(frame.Z))
        # Between grid points noise peaks higher, as if each cell were about ten.
        needed = math.log(10 * (1 + delay_cells) * (1 + doppler_cells) / self._settings.false_alarm)
        least = max(self._options.gain_threshold, self._least_gain * np.abs(gain).max())
        return abs(gain[-1]) > least and before - after > needed * after / frame.used.sum()

    def _cancel(self, frame: _Frame) -> tuple:
        delay, doppler, gain = np.zeros(0), np.zeros(0), np.zeros(0, complex)
        residual = frame.Z
        while len(delay) < (self._settings.paths or self._settings.max_paths):
            peak = self._bisect(residual)
            delays, dopplers = np.append(delay, peak[0]), np.append(doppler, peak[1])
            gains = frame.gains(delays, dopplers)
            if self._options.cheap_update:
                left = residual - frame.W * self._grid.channel(
                    delays[-1:], dopplers[-1:], gains[-1:], len(residual)
                )
            else:
                left = frame.residual(delays, dopplers, gains)
            if not self._settings.paths and not self._is_path(
                frame, gains, frame.energy(residual), frame.energy(left)
            ):
                break
            delay, doppler, gain, residual = delays, dopplers, gains, left
            if not self._settings.paths and self._options.refinements:
                # Else the errors that cancellation leaves would be counted as further paths.
                delay, doppler, gain = self._refine(frame, delay, doppler, gain)
                residual = frame.residual(delay, doppler, gain)
        return self._refine(frame, delay, doppler, gain) if self._settings.paths else (delay, doppler, gain)

    def __call__(self, Y: np.ndarray, X: np.ndarray) -> Found:
        return Found.without_deviations(*self._cancel(_Frame(Y, X, self._grid, self._options.zero_forcing)))
