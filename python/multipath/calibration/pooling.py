"""Combines what each sender's frames say of its response, in a hierarchical Gaussian model.

In the terms of filters.shapes, sender s has the response

    theta_s = common + share * shift_s + departure_s,      departure_s ~ N(0, level_s * smooth)

The common part holds the receiver's filter, and what the senders' filters have in common. The receiver's
filter acts at each subcarrier plus the carrier offset, so that offset changes `common` by a share of shift_s.
A sender's frames give a reading of theta_s, with a covariance.

Most senders are of one make, and some are not. So each level is log-normal about a usual level, and both are
learnt from the readings.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..estimation.grid import OfdmGrid
from .filters import shapes, smooth_variances, terms_of
from .pacing import rest

# The power of a departure, from what no radio keeps to, up to a filter as strong as the signal.
_LEVELS_DB = np.arange(-50.0, 1)
# Before there is any reading, the usual level is that of filters whose corners lie 5% apart. It is known to a
# factor of two, and a sender's own level lies within a factor of four of it.
_USUAL_DB, _USUAL_SPREAD_DB, _OWN_SPREAD_DB = -25.0, 3.0, 6.0
# Fitted: the bias is -45 to -35 dB on streets, and -28 dB in a room whose rays all lie within a cell.
_BIAS_DB, _BIAS_SPREAD_DB = -31.0, 6.0
_ECHOES = [0, *10 ** (np.arange(-35, -9, 5) / 10)]  # the powers that are tried
_SHARE, _SHARE_VARIANCE = 0.5, 0.25  # The receiver may hold none of the common filter, or all of it.
# The polynomial can be trusted this many subcarriers beyond the band, which is the 470 kHz between two radios
# that are 40 ppm off in opposite directions at 5.9 GHz.
FURTHEST_SHIFT = 3.0


class Gaussian(NamedTuple):
    mean: np.ndarray
    covariance: np.ndarray


@dataclass(frozen=True, eq=False)
class Common:
    """What the senders have in common, at the carrier offset cfo_hz. The last unknown is the share."""

    grid: OfdmGrid
    unknowns: Gaussian
    cfo_hz: float
    usual_db: float = _USUAL_DB

    @classmethod
    def unknown(cls, grid: OfdmGrid, cfo_hz: float) -> "Common":
        """Each term may be a neper."""
        ones = np.ones(len(smooth_variances(grid)))
        return cls(grid, Gaussian(np.r_[0 * ones, _SHARE], np.diag(np.r_[ones, _SHARE_VARIANCE])), cfo_hz)

    @property
    def is_flat(self) -> bool:
        return not self.unknowns.mean.any()

    def flattened(self) -> "Common":
        return replace(self, unknowns=self.unknowns._replace(mean=0 * self.unknowns.mean))

    def design(self, cfo_hz: float) -> np.ndarray:
        """The matrix that makes a sender's terms of the unknowns."""
        limit, common = FURTHEST_SHIFT / self.grid.symbol_time, self.unknowns.mean[:-1]
        moved = shapes(self.grid, np.clip(cfo_hz - self.cfo_hz, -limit, limit)) @ common
        return np.c_[np.eye(len(common)), terms_of(moved, self.grid) - common]

    def at(self, cfo_hz: float) -> Gaussian:
        """The terms of a sender without any departure."""
        return _through(self.design(cfo_hz), self.unknowns)

    def expected(self, cfo_hz: float) -> Gaussian:
        """The terms of a sender of which nothing but its carrier offset is known."""
        mean_db = self.usual_db + _OWN_SPREAD_DB**2 * np.log(10) / 20  # that of a log-normal level
        return _widened(self.at(cfo_hz), mean_db, self.grid)

    def refined(self, cfo_hz: float, reading: Gaussian) -> Gaussian:
        """The terms of a sender that had no part in this, given its reading."""
        prior = self.at(cfo_hz)
        level_db = _own_level(_log_likelihoods(prior, reading, self.grid), self.usual_db)
        return _product(_widened(prior, level_db, self.grid), reading)


def _through(matrix: np.ndarray, given: Gaussian) -> Gaussian:
    return Gaussian(matrix @ given.mean, matrix @ given.covariance @ matrix.T)


def _widened(given: Gaussian, level_db: float, grid: OfdmGrid) -> Gaussian:
    return given._replace(
        covariance=given.covariance + np.diag(10 ** (level_db / 10) * smooth_variances(grid))
    )


def _product(prior: Gaussian, reading: Gaussian) -> Gaussian:
    gain = np.linalg.solve(prior.covariance + reading.covariance, prior.covariance).T
    return Gaussian(prior.mean + gain @ (reading.mean - prior.mean), gain @ reading.covariance)


def _log_likelihoods(prior: Gaussian, reading: Gaussian, grid: OfdmGrid) -> np.ndarray:
    """Of each of the levels."""
    rest()
    scale = smooth_variances(grid) ** -0.5
    values, vectors = np.linalg.eigh((prior.covariance + reading.covariance) * np.outer(scale, scale))
    variances = np.abs(values) + 10 ** (_LEVELS_DB[:, None] / 10)
    squares = ((reading.mean - prior.mean) * scale @ vectors) ** 2
    return -0.5 * np.sum(np.log(variances) + squares / variances, axis=1)


def _log_normal(centre_db: float | np.ndarray, spread_db: float) -> np.ndarray:
    logarithms = -0.5 * ((_LEVELS_DB - np.asarray(centre_db)[..., None]) / spread_db) ** 2
    return logarithms - np.logaddexp.reduce(logarithms, axis=-1, keepdims=True)


def _mean_level(logarithms: np.ndarray) -> float:
    return float(np.average(_LEVELS_DB, weights=np.exp(logarithms - logarithms.max())))


def _own_level(log_likelihoods: np.ndarray, usual_db: float) -> float:
    return _mean_level(log_likelihoods + _log_normal(usual_db, _OWN_SPREAD_DB))


def _usual_level(log_likelihoods: Sequence[np.ndarray]) -> float:
    own = _log_normal(_LEVELS_DB, _OWN_SPREAD_DB)
    evidence = sum(np.logaddexp.reduce(own + each, axis=1) for each in log_likelihoods)
    return _mean_level(evidence + _log_normal(_USUAL_DB, _USUAL_SPREAD_DB))


def checked(
    senders: Sequence[Gaussian], weights: np.ndarray, left: Gaussian, common: Common
) -> tuple[list[Gaussian], Common]:
    """Allows for a bias that all readings share, given another reading that is free of it.

    left: the weighted mean over the senders of what their terms leave of the true ones.
    """
    grid, zero = common.grid, 0 * left.mean
    own = Gaussian(
        zero, sum(weight**2 * each.covariance for weight, each in zip(weights, senders, strict=True))
    )
    # An echo that never changes biases the other reading instead. It is told apart by being rough.
    widened = [
        left._replace(covariance=left.covariance + np.eye(len(zero)) * each / len(zero)) for each in _ECHOES
    ]
    posteriors = [
        _log_likelihoods(own, each, grid) + _log_normal(_BIAS_DB, _BIAS_SPREAD_DB) for each in widened
    ]
    best = int(np.argmax(np.logaddexp.reduce(posteriors, axis=1)))
    left, level_db = widened[best], _mean_level(posteriors[best])
    bias = np.diag(10 ** (level_db / 10) * smooth_variances(grid))
    inverse = np.linalg.inv(own.covariance + bias + left.covariance)

    def corrected(terms: Gaussian, weight: float) -> Gaussian:
        shared = weight * terms.covariance + bias
        gain = shared @ inverse
        return Gaussian(terms.mean + gain @ left.mean, terms.covariance + bias - gain @ shared)

    mean, covariance = (each.copy() for each in common.unknowns)
    mean[:-1], covariance[:-1, :-1] = corrected(Gaussian(mean[:-1], covariance[:-1, :-1]), 0)
    return list(map(corrected, senders, weights)), replace(common, unknowns=Gaussian(mean, covariance))


class Pool:
    """Senders whose readings improve from round to round. The levels improve with them."""

    def __init__(self, grid: OfdmGrid, offsets_hz: Sequence[float]) -> None:
        self._grid, self._offsets_hz = grid, offsets_hz
        self.common = self._unknown = Common.unknown(grid, float(np.median(offsets_hz)))
        self._levels_db = [_USUAL_DB] * len(offsets_hz)

    def combine(self, readings: Sequence[Gaussian]) -> list[Gaussian]:
        """Each sender's terms, given all readings."""
        designs = [self.common.design(offset) for offset in self._offsets_hz]
        _, others = self._solve(designs, readings)
        likelihoods = [_log_likelihoods(*pair, self._grid) for pair in zip(others, readings, strict=True)]
        usual_db = _usual_level(likelihoods)
        self._levels_db = [_own_level(each, usual_db) for each in likelihoods]
        unknowns, others = self._solve(designs, readings)
        self.common = replace(self.common, unknowns=unknowns, usual_db=usual_db)
        return [
            _product(_widened(prior, level_db, self._grid), reading)
            for prior, level_db, reading in zip(others, self._levels_db, readings, strict=True)
        ]

    def _solve(
        self, designs: Sequence[np.ndarray], readings: Sequence[Gaussian]
    ) -> tuple[Gaussian, list[Gaussian]]:
        """The common unknowns, and what all other senders say of each one's common part."""
        informations, pulls = [], []
        for design, reading, level_db in zip(designs, readings, self._levels_db, strict=True):
            weighted = np.linalg.solve(_widened(reading, level_db, self._grid).covariance, design).T
            informations.append(weighted @ design)
            pulls.append(weighted @ reading.mean)
        prior = np.linalg.inv(self._unknown.unknowns.covariance)
        information, pull = prior + sum(informations), prior @ self._unknown.unknowns.mean + sum(pulls)

        def solved(matrix: np.ndarray, vector: np.ndarray) -> Gaussian:
            covariance = np.linalg.inv(matrix)
            return Gaussian(covariance @ vector, covariance)

        return solved(information, pull), [
            _through(design, solved(information - own, pull - own_pull))
            for design, own, own_pull in zip(designs, informations, pulls, strict=True)
        ]
