"""The things in a scene that move in straight lines, and the routes that a signal takes among them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

SHORTEST_LEG_M = 1.0  # The floor keeps an amplitude finite when two things meet.


class Route(NamedTuple):
    """A route's length is in metres and its growth in metres a second. Free space gives 1 / length.

    `bearing` points from the receiver back along the last leg.
    """

    label: str
    length: float
    growth: float
    amplitude: complex
    bearing: np.ndarray
    diffuse: bool = False


@dataclass(frozen=True)
class Mover:
    position: np.ndarray
    velocity: np.ndarray

    def at(self, time: float) -> np.ndarray:
        return self.position + self.velocity * time

    def distance(self, other: "Mover", time: float) -> tuple[float, float]:
        """Returns the distance in metres, and how fast it grows."""
        velocity = self.velocity - other.velocity
        between = self.position - other.position + velocity * time
        length = max(float(np.linalg.norm(between)), SHORTEST_LEG_M)
        return length, float(between @ velocity) / length


@dataclass(frozen=True)
class Reflector(Mover):
    name: str
    loss_db: float


@dataclass(frozen=True)
class Vehicle(Mover):
    address: str
    length: int
    mcs: int
    frames_per_second: float
    clock_ppm: float
    blocked: tuple[tuple[float, float], ...]
    message: str = "none"
    signed: bool = False
