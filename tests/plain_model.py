"""The joint estimator's model in plain NumPy, on every cell of a frame, as lib/fit/cost.h states it.

Units are the kernel's: radians per subcarrier and per symbol, counted from the middle of the frame.
"""

from dataclasses import dataclass, replace

import numpy as np

K = np.r_[-26:0, 1:27]
TO_DELAY, TO_DOPPLER = 2 * np.pi / 6.4e-6, 2 * np.pi * 8e-6


@dataclass(frozen=True)
class Prior:
    floor: float = 0.0
    least_variance: float = 1.0
    diffuse_variance: float = 1.0
    phase_step: float = 0.0  # a variance, like the next two
    level_step: float = 0.0
    clock_variance: float = 0.0


@dataclass(frozen=True)
class Model:
    delay: np.ndarray
    doppler: np.ndarray
    gains: np.ndarray  # (components, antennas)
    diffuse: np.ndarray
    clock: float
    phase: np.ndarray
    level: np.ndarray
    modes: np.ndarray  # (modes, subcarriers)
    coefficients: np.ndarray

    def channel(self):
        """Of shape (antennas, rows, subcarriers)."""
        t = np.arange(len(self.phase))[:, None] - (len(self.phase) - 1) / 2
        waves = np.exp(1j * (self.doppler[:, None, None] * t - self.delay[:, None, None] * K))
        common = np.exp(
            (self.level + 1j * self.phase)[:, None] + 1j * self.clock * t * K + self.coefficients @ self.modes
        )
        return np.einsum("pm,plk->mlk", self.gains, waves) * common

    def vector(self):
        """The unknowns in the kernel's order, and after them the phases and the levels."""
        each = np.column_stack([self.delay, self.doppler, self.gains.view(float)])
        return np.r_[self.clock, self.coefficients, each.ravel(), self.phase, self.level]

    def at(self, vector):
        coefficients = vector[1 : 1 + len(self.coefficients)]
        each = vector[1 + len(coefficients) : -2 * len(self.phase)].reshape(len(self.delay), -1)
        phase, level = vector[-2 * len(self.phase) :].reshape(2, -1)
        gains = np.ascontiguousarray(each[:, 2:]).view(complex)
        return replace(
            self,
            delay=each[:, 0],
            doppler=each[:, 1],
            gains=gains,
            clock=vector[0],
            phase=phase,
            level=level,
            coefficients=coefficients,
        )

    def for_kernel(self):
        components = [
            {"delay": delay, "doppler": doppler, "gains": list(gains), "diffuse": bool(diffuse)}
            for delay, doppler, gains, diffuse in zip(
                self.delay, self.doppler, self.gains, self.diffuse, strict=True
            )
        ]
        return {
            "components": components,
            "clock": self.clock,
            "phase": self.phase,
            "level": self.level,
            "coefficients": self.coefficients,
        }


def squared_error(model, Y, X):
    return np.sum(np.abs(Y - X * model.channel())[:, X != 0] ** 2)


def walk_precision(rows, step):
    """The inverse covariance of a random walk whose middle row is one step from zero."""
    steps = np.vstack([np.diff(np.eye(rows), axis=0), np.eye(rows)[rows // 2]])
    return steps.T @ steps / step


def gain_variances(model, prior):
    most = np.maximum(prior.least_variance, np.where(model.diffuse, prior.diffuse_variance, 1))
    return np.minimum(prior.least_variance + np.mean(np.abs(model.gains) ** 2, axis=1), most)


def cost(model, Y, X, prior):
    cells, error = len(Y) * np.count_nonzero(X), squared_error(model, Y, X)
    noise = max(error / cells, prior.floor)
    total = cells * np.log(noise) + error / noise
    variance = gain_variances(model, prior)[:, None]
    least = prior.least_variance
    total += np.sum(np.log(variance / least) + (least + np.abs(model.gains) ** 2) / variance - 1)
    total += model.coefficients @ model.coefficients / 2
    if prior.clock_variance:
        total += model.clock**2 / prior.clock_variance / 2
    for walk, step in ((model.phase, prior.phase_step), (model.level, prior.level_step)):
        if step:
            total += walk @ walk_precision(len(walk), step) @ walk / 2
    return total


def derivatives(function, model, step=1e-7):
    """Central differences by each unknown, along the first axis."""
    vector = model.vector()
    return np.array(
        [
            (function(model.at(vector + nudge)) - function(model.at(vector - nudge))) / (2 * step)
            for nudge in step * np.eye(len(vector))
        ]
    )


def curvature(model, X, noise, prior):
    """The Gauss-Newton Hessian of the cost. An unknown that the prior leaves out is pinned."""
    jacobian = derivatives(lambda moved: (X * moved.channel()).ravel(), model)
    matrix = 2 * (jacobian.conj() @ jacobian.T).real / noise
    rows, antennas, pinned = len(model.phase), model.gains.shape[1], 1e-40
    ridges = np.outer(2 / gain_variances(model, prior), [0, 0] + [1] * 2 * antennas)
    matrix += np.diag(
        np.r_[
            1 / (prior.clock_variance or pinned),
            np.ones(len(model.coefficients)),
            ridges.ravel(),
            np.zeros(2 * rows),
        ]
    )
    matrix[-2 * rows : -rows, -2 * rows : -rows] += walk_precision(rows, prior.phase_step or pinned)
    matrix[-rows:, -rows:] += walk_precision(rows, prior.level_step or pinned)
    return matrix


def inverse(matrix):
    scale = np.outer(*[1 / np.sqrt(np.diag(matrix))] * 2)
    return np.linalg.inv(matrix * scale) * scale
