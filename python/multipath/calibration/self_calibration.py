"""Learns the radios' filter response from ordinary frames, with no cable.

Frame i shows R(f) H_i(t, f). A sender's response R stays the same, while the channel H_i changes and is made
of few strong components. So R is the response with which those components fit best:

    minimise over theta and all components   sum_i w_i |frame_i - exp(shapes theta) H_i|^2

Each round fits every frame with the present response, and takes one Gauss-Newton step in each sender's theta,
with each frame's own unknowns eliminated. That gives a reading for each sender, and pooling.py combines the
readings. The weight w_i is one over the frame's residual power. Early rounds allow only strong components,
since weak ones would imitate the filter.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..estimation.calibration import Calibration
from ..estimation.grid import OfdmGrid
from .filters import shapes, smooth_variances, terms_of
from .ghosts import Guess
from .pooling import Common, Gaussian, Pool, checked
from .snapshots import BEST_FRAME, Frames, Snapshot

FEWEST_FRAMES = 8  # of all senders together; a street changes too little in fewer
# The share of the power that a component must explain in each round. From -15 dB, a still echo at -18 dB is
# taken into the filter; from -25 dB, filters with ripple are learnt up to 4 dB less well.
_FLOORS_DB = np.linspace(-20, -36, 8)
_POOLED_ROUNDS = 3  # the last ones again, once the senders have been combined
# A channel that stands still shows its own near echoes as a filter. In real rooms they hold -10 dB.
_STILL_ERROR = 0.1
# That error halves when this share of the power changes, and falls with the sixth power beyond. Fitted: a
# room in which a person walks has -25 dB, and a narrow street, in which nearly all rays arrive in one
# resolution cell, has -15 dB.
_SOME_CHANGE = 10 ** (-22.5 / 10)
# With a larger error than this, a response is hardly better than none.
_WORST_ERROR = 10 ** (-18 / 10)
# To say that there is no filter asks more. This error could become a path within the default dynamic range.
_WORST_FLAT_ERROR = 10 ** (-25 / 10)
# Neighbouring frames see the same street, so their errors are alike. A reading's covariance therefore comes
# from how this many stretches of the drive disagree.
_STRETCHES = 6
# Fitted on ray-traced streets. What all stretches have in common does not show in that. So the error's power
# is six times their disagreement for a reading, and twice for the mean logarithm. A reading's covariance is
# also at least this share of the inverse of its matrix, which is all that a few frames can give.
_UNSEEN, _UNSEEN_IN_MEAN, _LEAST_SCALE = 6.0, 2.0, 0.4
# A correction is made only if its power is this many times the error's, so that it is unlikely to harm.
_WORTH_CORRECTING = 4.0
# In components a frame. A guess that saves only one has swallowed an echo, which was better left as it was.
_WORTH_GUESSING = 1.5
# In standard deviations. Chance hardly ever puts one stretch so far above zero and another so far below.
_CLEARLY = 3.0

_STILL = "the channel does not change enough to tell its echoes from a filter"
_UNSURE = "the frames disagree too much on the response; a longer drive is needed"
_CHANGED = "the frames disagree on the response, as if it had changed during the drive"


class Declined(NamedTuple):
    """Why nothing was learnt, as the end of a sentence."""

    reason: str
    frames: int


def too_few(frames: int) -> Declined:
    return Declined(f"there are too few frames with paths; at least {FEWEST_FRAMES} are needed", frames)


def _response(theta: np.ndarray, grid: OfdmGrid) -> np.ndarray:
    """Of unit power."""
    response = np.exp(shapes(grid) @ theta)
    return response / math.sqrt(np.mean(np.abs(response) ** 2))


def _power(covariance: np.ndarray, theta: np.ndarray, grid: OfdmGrid) -> float:
    """That of an error in the terms, relative to the response."""
    terms = _response(theta, grid)[:, None] * shapes(grid)
    return float(np.sum((terms.conj() @ covariance * terms).real)) / len(terms)


def _distance(terms: Gaussian, theta: np.ndarray, grid: OfdmGrid) -> float:
    return _power(np.outer(terms.mean - theta, terms.mean - theta), terms.mean, grid)


def _error(terms: Gaussian, grid: OfdmGrid) -> float:
    return _power(terms.covariance, terms.mean, grid)


def calibration_of(terms: Gaussian, grid: OfdmGrid, frames: int, cfo_hz: float) -> Calibration | None:
    """None if the terms are not known well enough."""
    if not (error := _error(terms, grid)) <= _WORST_ERROR:
        return None
    error_db = round(10 * math.log10(max(error, BEST_FRAME)), 1)
    response = _response(terms.mean, grid)
    return Calibration(
        grid, response, frames, cfo_hz=round(cfo_hz, 1), method="self", uncertainty_db=error_db
    )


def _trusted_step(matrix: np.ndarray, gradient: np.ndarray, grid: OfdmGrid) -> np.ndarray:
    """Levenberg's step, damped until it is no larger, and no rougher, than a strong filter."""
    roughness, damping = 1 / smooth_variances(grid), 0.0
    while (step := np.linalg.solve(matrix + np.diag(damping * roughness), gradient)) ** 2 @ roughness > 1:
        damping = max(2 * damping, 1e-3)
    return step


class _Sender:
    def __init__(self, snapshots: Sequence[Snapshot], grid: OfdmGrid) -> None:
        self.frames, self._grid, self._shapes = Frames(snapshots, grid), grid, shapes(grid)
        self.still_error = _STILL_ERROR / (1 + (self.frames.changing_share() / _SOME_CHANGE) ** 6)
        self.terms = Gaussian(np.zeros(self._shapes.shape[1]), np.eye(self._shapes.shape[1]))

    @property
    def is_still(self) -> bool:
        return self.still_error > _WORST_ERROR

    def read(self, floor_db: float) -> Gaussian:
        """What its own frames say of its terms, near the present ones."""
        theta, count = self.terms.mean, len(self.frames)
        matrices, gradients = self.frames.equations(np.exp(self._shapes @ theta), self._shapes, floor_db)
        # The ridge keeps a step within about a neper in a term of which the frames say nothing.
        inverse = np.linalg.inv(matrix := matrices.sum(axis=0) + np.eye(len(theta)))
        step, scale = _trusted_step(matrix, gradients.sum(axis=0), self._grid), _LEAST_SCALE
        if count >= 2 * _STRETCHES:
            # This is the cluster-robust (sandwich) estimate. Few stretches give only its size, not its shape.
            parts = np.array_split(gradients - matrices @ step, _STRETCHES)
            moves = np.array([part.sum(axis=0) for part in parts]) @ inverse
            sandwich, plain = (_power(each, theta, self._grid) for each in (moves.T @ moves, inverse))
            scale = max(scale, _UNSEEN * sandwich / plain)
        covariance = scale * inverse
        return Gaussian(
            theta + step, covariance + np.eye(len(theta)) * (self.still_error + 1e-9) / len(theta)
        )

    def saved(self, theta: np.ndarray) -> np.ndarray:
        """How many components fewer each frame needs with these terms than with none."""
        flat, own = (
            self.frames.costs(_response(each, self._grid), _FLOORS_DB[-1]) for each in (0 * theta, theta)
        )
        return flat - own

    def outcome(self, common: Common) -> Calibration | Declined:
        """Where the others have no filter, it has none either, unless its frames clearly ask for one."""
        terms, grid, count, flat = self.terms, self._grid, len(self.frames), 0 * self.terms.mean
        if not (error := _error(terms, grid)) <= _WORST_ERROR:
            return Declined(_STILL if self.is_still else _UNSURE, count)
        if common.is_flat and _distance(terms, flat, grid) < _WORTH_CORRECTING * error:
            terms = Gaussian(flat, terms.covariance + np.outer(terms.mean, terms.mean))
            if _error(terms, grid) > _WORST_FLAT_ERROR:
                return Declined(_UNSURE, count)
        elif common.is_flat or count >= 2 * _STRETCHES:
            if _suits_only_some(saved := self.saved(terms.mean)):
                return Declined(_CHANGED, count)
            if common.is_flat and saved.mean() <= 0:  # It took a weak still echo for the filter.
                terms = terms._replace(mean=flat)
        return calibration_of(terms, grid, count, self.frames.cfo_hz) or Declined(_UNSURE, count)


def _suits_only_some(saved: np.ndarray) -> bool:
    """Whether one stretch clearly saves components with a response, while another clearly needs more.

    The weights hide that from the covariance, since frames that the response does not suit count for little.
    """
    if len(saved) < 2 * _STRETCHES:
        return False
    parts = np.array_split(saved, _STRETCHES)
    variance = np.median([part.var(ddof=1) for part in parts])
    sums = [part.sum() / math.sqrt(len(part)) for part in parts]
    return bool(min(max(sums), -min(sums)) > _CLEARLY * math.sqrt(variance))


def _learn_alone(sender: _Sender, floors_db: np.ndarray) -> None:
    """Others must not hold it back at first, or components would take the place of what sets it apart."""
    for floor_db in floors_db:
        sender.terms = sender.read(floor_db)


def _combine(
    senders: Sequence[_Sender], combine: Callable[[list[Gaussian]], list[Gaussian]], rounds: int
) -> None:
    """Takes their terms as readings, and reads again near the combined ones."""
    readings = [sender.terms for sender in senders]
    for floor_db in _FLOORS_DB[len(_FLOORS_DB) - rounds :]:
        for sender, terms in zip(senders, combine(readings), strict=True):
            sender.terms = terms
        readings = [sender.read(floor_db) for sender in senders]
    for sender, terms in zip(senders, combine(readings), strict=True):
        sender.terms = terms


def _check(senders: Sequence[_Sender], common: Common) -> Common:
    """Where rays are too dense for few components, the readings have a bias that no stretch shows. But over
    many frames a channel favours no subcarrier, so the mean logarithm is a rough reading without it."""
    grid, counts = common.grid, np.array([len(sender.frames) for sender in senders])
    logarithms = [sender.frames.logarithms(_response(sender.terms.mean, grid)) for sender in senders]
    left = terms_of(np.hstack(logarithms), grid).T
    variances = left.var(axis=0, ddof=1) / len(left) + 1e-12
    stretches = np.array([part.mean(axis=0) for part in np.array_split(left, _STRETCHES)])
    variances *= max(1, _UNSEEN_IN_MEAN * np.mean(stretches.var(axis=0, ddof=1) / _STRETCHES / variances))
    # What never changes is in every stretch.
    variances += sum((counts / len(left)) ** 2 * [sender.still_error for sender in senders]) / len(variances)
    reading = Gaussian(left.mean(axis=0), np.diag(variances))
    terms, common = checked([sender.terms for sender in senders], counts / len(left), reading, common)
    for sender, own in zip(senders, terms, strict=True):
        sender.terms = own
    return common


def learn_together(
    groups: Sequence[Sequence[Snapshot]], grid: OfdmGrid
) -> tuple[Common | None, list[Calibration | Declined]]:
    """Takes each sender's frames, in order of time. Gives what they have in common, if that is known well
    enough to serve other senders, and each one's own response."""
    if sum(map(len, groups)) < FEWEST_FRAMES:
        return None, [too_few(len(group)) for group in groups]
    if not smooth_variances(grid).size:
        return None, [Declined("one subcarrier shows no filter", len(group)) for group in groups]
    senders = [_Sender(group, grid) for group in groups]
    if all(sender.is_still for sender in senders) and _STILL_ERROR / len(senders) > _WORST_ERROR:
        return None, [Declined(_STILL, len(group)) for group in groups]
    pool = Pool(grid, [sender.frames.cfo_hz for sender in senders])
    for sender in senders:
        _learn_alone(sender, _FLOORS_DB)
    _combine(senders, pool.combine, _POOLED_ROUNDS * (len(senders) > 1))

    common = _check(senders, pool.common)
    terms = common.at(common.cfo_hz)
    is_known = _error(terms, grid) <= _WORST_ERROR
    if len(senders) == 1:  # It is all that is known of the others, so its own test decides.
        if isinstance(outcome := senders[0].outcome(common.flattened()), Declined):
            return None, [outcome]
        return common.flattened() if np.all(outcome.response == 1) else common, [outcome]
    is_clear = _distance(terms, 0 * terms.mean, grid) > _WORTH_CORRECTING * _error(terms, grid)
    if not is_clear or sum(each.saved(common.at(each.frames.cfo_hz).mean).sum() for each in senders) <= 0:
        common = common.flattened()
    return common if is_known else None, [sender.outcome(common) for sender in senders]


def guess_response(snapshots: Sequence[Snapshot], grid: OfdmGrid) -> Guess | None:
    """For a sender whose response was declined: the one that makes its channel simplest, if any helps."""
    if not smooth_variances(grid).size:
        return None
    sender, guesses = _Sender(snapshots, grid), []
    # A droop looks like two equal paths, and a start from flat may stay with those. A start from the whole
    # channel may keep a far echo instead.
    flat = sender.terms
    whole = terms_of(sender.frames.logarithms(_response(flat.mean, grid)).mean(axis=1), grid)
    for start in (flat.mean, whole):
        sender.terms = flat._replace(mean=start)
        _learn_alone(sender, _FLOORS_DB)
        guesses.append((sender.saved(sender.terms.mean).mean(), sender.terms.mean))
    saved, theta = max(guesses, key=lambda guess: guess[0])
    return Guess.of(_response(theta, grid), grid) if saved > _WORTH_GUESSING else None


def learn_response(
    snapshots: Sequence[Snapshot], grid: OfdmGrid, common: Common | None = None
) -> Calibration | Declined:
    """One sender's response: as a departure from what others have in common, or from its frames alone."""
    if common is None:
        return learn_together([snapshots], grid)[1][0]
    sender = _Sender(snapshots, grid)
    sender.terms = common.at(cfo_hz := sender.frames.cfo_hz)
    _learn_alone(sender, _FLOORS_DB[::2])
    _combine([sender], lambda readings: [common.refined(cfo_hz, *readings)], 1)
    return sender.outcome(common)
