"""The echoes that walls and points make. Places and velocities have east and north on their last axis."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..mirrors import crossing, dot, image_of, reflected
from .sightings import Looks


class Bounce(NamedTuple):
    """For each frame: the length and its rate of change, over the direct path's, and the last point of it."""

    excess: np.ndarray
    rate: np.ndarray
    place: np.ndarray


def _unit(angle: np.ndarray) -> np.ndarray:
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1)


def _from_image(looks: Looks, image: np.ndarray, velocity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    between, (direct, direct_rate) = image - looks.receiver, looks.direct
    length = np.maximum(np.sqrt(dot(between, between)), 1e-6)
    return length - direct, dot(between, velocity - looks.receiver_velocity) / length - direct_rate


def bounce_of(unknowns: np.ndarray, looks: Looks) -> Bounce:
    """unknowns: one reflector as mapping/radar.h has it, or one for each frame."""
    is_wall, first, second = unknowns[..., :1] == 1, unknowns[..., 1], unknowns[..., 2]
    normal = _unit(first)
    image = image_of(looks.sender, second[..., None] * normal, normal)
    with np.errstate(divide="ignore", invalid="ignore"):
        share = (second - dot(normal, looks.receiver)) / dot(normal, image - looks.receiver)
    place = np.where(is_wall, looks.receiver + share[..., None] * (image - looks.receiver), unknowns[..., 1:])
    legs = [end - place for end in (looks.sender, looks.receiver)]
    lengths = [np.maximum(np.sqrt(dot(leg, leg)), 1e-6) for leg in legs]
    # A wall's point of reflection slides, but that changes the length only in the second order.
    rate = (
        dot(legs[0], looks.sender_velocity) / lengths[0] + dot(legs[1], looks.receiver_velocity) / lengths[1]
    )
    direct, direct_rate = looks.direct
    return Bounce(lengths[0] + lengths[1] - direct, rate - direct_rate, place)


@dataclass(eq=False)
class Shape:
    """A wall between its two `ends`, or a point, whose ends are one."""

    unknowns: np.ndarray
    ends: np.ndarray

    @classmethod
    def through(cls, unknowns: np.ndarray, places: np.ndarray) -> "Shape":
        along = dot(places, _unit(unknowns[1] + np.pi / 2))
        return cls(unknowns, places[[along.argmin(), along.argmax()]])

    @property
    def is_wall(self) -> bool:
        return bool(self.unknowns[0])

    @property
    def normal(self) -> np.ndarray:
        return _unit(self.unknowns[1])

    def stretched(self, by: float) -> tuple[np.ndarray, np.ndarray]:
        """A wall's start and its vector, with so many metres more at each end."""
        tangent = _unit(self.unknowns[1] + np.pi / 2)
        length = float(dot(self.ends[1] - self.ends[0], tangent))
        by = max(by, -length / 2)
        return self.ends[0] - by * tangent, (length + 2 * by) * tangent

    def distance_to(self, places: np.ndarray) -> np.ndarray:
        along = self.ends[1] - self.ends[0]
        share = np.clip(dot(places - self.ends[0], along) / max(along @ along, 1e-9), 0, 1)
        return np.hypot(*(places - self.ends[0] - share[..., None] * along).T)


@dataclass(eq=False)
class Found:
    """A reflector, with the indices of its echoes. rivals: other shapes that explain those about as well."""

    shape: Shape
    echoes: np.ndarray
    evidence: float
    rivals: list[Shape] = field(default_factory=list)
    std_m: float = np.nan


def double_bounces(
    first: list[Shape], second: list[Shape], looks: Looks, stretch: float
) -> tuple[np.ndarray, np.ndarray]:
    """The excess, or NaN, and its rate by way of each pair of walls, in the shape (pairs, frames)."""
    (start, along), (last_start, last_along) = (
        np.swapaxes([wall.stretched(stretch) for wall in walls], 0, 1)[:, :, None]
        for walls in (first, second)
    )
    normal, last_normal = (np.array([wall.normal for wall in walls])[:, None] for walls in (first, second))
    image = image_of(looks.sender, start, normal)
    last_image = image_of(image, last_start, last_normal)
    share, is_met = crossing(looks.receiver, last_image - looks.receiver, last_start, last_along)
    corner = looks.receiver + np.nan_to_num(share, posinf=0, neginf=0)[..., None] * (
        last_image - looks.receiver
    )
    is_met &= crossing(corner, image - corner, start, along)[1]
    excess, rate = _from_image(
        looks, last_image, reflected(reflected(looks.sender_velocity, normal), last_normal)
    )
    return np.where(is_met, excess, np.nan), rate
