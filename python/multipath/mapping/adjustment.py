"""Fits the reflectors and the steady error of each GPS together, as a bundle adjustment does."""

from dataclasses import replace

import numpy as np

from ..mirrors import dot
from .bounces import Found, Shape, bounce_of
from .sightings import Echoes, Looks, Sightings

GPS_STD_M = 3.0  # on each axis, of a receiver without corrections in a town
_FREEDOM = 4.0  # of Student's t, as in mapping/radar.h
_ALIKE = 3.0  # So many echoes in a row share an error, since the rays that make it change slowly.
_NUDGE_M, _LEVER_M = 0.01, 100.0
_STEPS = 3


def errors_of(unknowns: np.ndarray, looks: Looks, echoes: Echoes) -> np.ndarray:
    """Of shape (3, echoes): in excess, rate and sine, over their deviations. Each echo has its own look."""
    excess, rate, place = bounce_of(unknowns, looks)
    bearing, direct = place - looks.receiver, looks.sender - looks.receiver
    sine = dot(looks.axis, bearing) / np.hypot(*bearing.T) - dot(looks.axis, direct) / looks.direct[0]
    turned = (echoes.sine - sine + looks.period / 2) % looks.period - looks.period / 2
    errors = [
        (echoes.excess - excess) / echoes.excess_std,
        (echoes.rate - rate) / echoes.rate_std,
        turned / echoes.sine_std,
    ]
    return np.nan_to_num(errors)


def _moved(unknowns: np.ndarray, pivot: np.ndarray, step: np.ndarray) -> np.ndarray:
    """A wall turns about its pivot by the first part of the step, and moves outwards by the second."""
    angle = unknowns[:, 1] + step[..., 0] / _LEVER_M
    wall = np.column_stack([angle, np.cos(angle) * pivot[:, 0] + np.sin(angle) * pivot[:, 1] + step[..., 1]])
    return np.column_stack([unknowns[:, 0], np.where(unknowns[:, :1] == 1, wall, unknowns[:, 1:] + step)])


class Offsets:
    """The errors of the GPS receivers in one place. receivers: the number of its receiver, for each pass."""

    def __init__(self, looks: Looks, receivers: np.ndarray) -> None:
        self._passes, self._receivers = np.unique(looks.owner), receivers
        self._own_receivers = np.unique(receivers[self._passes])
        self.values = np.zeros((len(self._passes) + len(self._own_receivers), 2))

    @property
    def std_m(self) -> float:
        """That of one GPS. It is more than usual if the offsets show it. Their common part never shows."""
        return max(GPS_STD_M, float(np.sqrt(np.sum(self.values**2) / max(self.values.size - 2, 1))))

    def indices(self, looks: Looks) -> tuple[np.ndarray, np.ndarray]:
        """Of each frame's sender and receiver."""
        receiver = np.searchsorted(self._own_receivers, self._receivers[looks.owner])
        return np.searchsorted(self._passes, looks.owner), len(self._passes) + receiver

    def corrected(self, looks: Looks) -> Looks:
        sender, receiver = self.indices(looks)
        return replace(
            looks, sender=looks.sender - self.values[sender], receiver=looks.receiver - self.values[receiver]
        )


def adjust(found: list[Found], sightings: Sightings, offsets: Offsets) -> None:
    """Moves the reflectors and the offsets, and sets each reflector's deviation.

    sightings: with the positions as they were given, and widened deviations.
    """
    if not found:
        return
    echoes = sightings.echoes[np.concatenate([each.echoes for each in found])]
    given, owner = (
        sightings.looks[echoes.look],
        np.repeat(np.arange(len(found)), [len(each.echoes) for each in found]),
    )
    unknowns, pivots = (
        np.array([each.shape.unknowns for each in found]),
        np.array([each.shape.ends.mean(axis=0) for each in found]),
    )
    count, size = len(found), 2 * (len(found) + len(offsets.values))
    columns = (
        2 * np.column_stack([owner, *(count + each for each in offsets.indices(given))]).repeat(2, axis=1)
        + [0, 1] * 3
    )
    for _ in range(_STEPS):
        prior = np.r_[np.full(2 * count, _LEVER_M**-2), np.full(offsets.values.size, offsets.std_m**-2)]
        looks, own = offsets.corrected(given), unknowns[owner]
        errors, nudges = errors_of(own, looks, echoes), _NUDGE_M * np.eye(2)
        nudged = [errors_of(_moved(unknowns, pivots, nudge)[owner], looks, echoes) for nudge in nudges]
        for end in ("sender", "receiver"):
            nudged += [
                errors_of(own, replace(looks, **{end: getattr(looks, end) - nudge}), echoes)
                for nudge in nudges
            ]
        slopes = (errors - np.array(nudged)) / _NUDGE_M
        weights = (_FREEDOM + 2) / (_FREEDOM + np.sum(errors[:2] ** 2, axis=0)) / _ALIKE
        weights = weights / np.array([1 + 0 * weights, 1 + 0 * weights, 1 + errors[2] ** 2 / _FREEDOM])
        products = np.einsum("iae,jae->eij", slopes * weights, slopes)
        cells = columns[:, :, None] * size + columns[:, None]
        normal = np.bincount(cells.ravel(), products.ravel(), size * size).reshape(size, size) + np.diag(
            prior
        )
        gradient = np.bincount(
            columns.ravel(), np.einsum("iae,ae->ei", slopes * weights, errors).ravel(), size
        )
        gradient[2 * count :] -= offsets.values.ravel() * prior[2 * count :]
        covariance = np.linalg.inv(normal)
        step = (covariance @ gradient).reshape(-1, 2)
        unknowns = _moved(unknowns, pivots, step[:count])
        pivots = pivots + step[:count, 1:] * np.column_stack([np.cos(unknowns[:, 1]), np.sin(unknowns[:, 1])])
        offsets.values += step[count:]
    places = bounce_of(unknowns[owner], offsets.corrected(given)).place
    for index, each in enumerate(found):
        each.shape = Shape.through(unknowns[index], places[owner == index])
        first, second = np.diag(covariance)[2 * index : 2 * index + 2]
        # A wall that turns also moves its bounces along itself, by the angle times its distance.
        lever = (
            np.median(echoes.excess[owner == index]) / 2 + np.hypot(*np.diff(each.shape.ends, axis=0)[0]) / 2
        )
        each.std_m = float(np.sqrt(first * (lever / _LEVER_M if each.shape.is_wall else 1) ** 2 + second))
