"""Walls that block, mirror and scatter a signal.

A wall is vertical and taller than anything else, so the plan decides which routes exist. Heights only add to
their lengths. Nothing passes through a wall or bends around it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from ..errors import InputError
from ..mirrors import crossing, dot, image_of, reflected
from .movers import SHORTEST_LEG_M, Mover, Route

# These bound the memory that a frame takes to trace, to about a hundred megabytes.
_MOST_IMAGES, _MOST_SCATTER_POINTS = 500_000, 8192
_CLEARANCE_M = 1e-3  # A point on a wall is moved this far off it, to tell the wall's two sides apart.


@dataclass(frozen=True)
class Wall:
    """A flat wall between two points of the plan.

    A bounce loses `loss_db`. Of the power that is left, scattering**2 is diffuse and the rest is mirrored.
    """

    name: str
    start: tuple[float, float]
    end: tuple[float, float]
    loss_db: float
    scattering: float


def _lengths(between: np.ndarray, velocity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the length of each vector, and how fast it grows."""
    length = np.maximum(np.linalg.norm(between, axis=-1), SHORTEST_LEG_M)
    return length, dot(between, velocity) / length


class WallTracer:
    """Finds the routes by way of some walls, with up to `bounces` mirror bounces or one diffuse bounce."""

    def __init__(self, walls: Sequence[Wall], bounces: int, scatter_spacing: float) -> None:
        count = len(walls)
        if (images := sum(count * (count - 1) ** order for order in range(bounces))) > _MOST_IMAGES:
            raise InputError(
                f"{count} walls and {bounces} bounces make {images} mirror images, and the limit is "
                f"{_MOST_IMAGES}; lower bounces or take out walls"
            )
        self._names = [wall.name for wall in walls]
        self._start = np.array([wall.start for wall in walls], float)
        self._along = np.array([wall.end for wall in walls], float) - self._start
        self._width = np.linalg.norm(self._along, axis=1)
        self._normal = self._along[:, ::-1] * [-1, 1] / self._width[:, None]
        kept = 10 ** (-np.array([wall.loss_db for wall in walls]) / 20)
        scattering = np.array([wall.scattering for wall in walls])
        self._mirrored = -kept * np.sqrt(1 - scattering**2)  # A bounce turns the phase by half a cycle.
        self._place_scatter_points(kept * scattering, scatter_spacing)

        # Each array lists the orders in which a route of that many bounces could meet the walls.
        self._sequences = [np.arange(count)[:, None]] if bounces else []
        for _ in range(bounces - 1):
            shorter = self._sequences[-1]
            rows, following = np.nonzero(shorter[:, -1:] != np.arange(count))
            self._sequences.append(np.column_stack([shorter[rows], following]))

    def _place_scatter_points(self, scattered: np.ndarray, spacing: float) -> None:
        """Cuts each wall into equal strips, and gives each strip a point with a random place and phase."""
        strips = np.ceil(self._width / spacing).astype(int) * (scattered > 0)
        if strips.sum() > _MOST_SCATTER_POINTS:
            raise InputError(
                f"the walls would have {strips.sum()} scatter points, and the limit is "
                f"{_MOST_SCATTER_POINTS}; raise scatter_spacing_m"
            )
        self._owner = owner = np.repeat(np.arange(len(strips)), strips)
        # The points belong to the walls, so they are the same whatever the seed of the traffic is.
        place, phase = np.random.default_rng(0).random((len(owner), 2)).T
        share = (np.concatenate([np.arange(count) for count in strips]) + place) / strips[owner]
        self.scatter_points = self._start[owner] + share[:, None] * self._along[owner]
        strip_width = self._width[owner] / strips[owner]
        self._scatter_gain = scattered[owner] * np.sqrt(strip_width / 2) * np.exp(2j * math.pi * phase)

    def clear(self, origin: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Tells whether no wall stands between the points. Both have the shape (..., 2) or (..., 3)."""
        origin, target = origin[..., None, :2], target[..., None, :2]
        return ~crossing(origin, target - origin, self._start, self._along)[1].any(axis=-1)

    def connects(self, source: np.ndarray, points: np.ndarray, sink: np.ndarray) -> np.ndarray:
        """Tells which points both ends can see. A point on a wall must be seen from the same side."""
        back = source[:2] - points[:, :2]
        distance = np.maximum(np.linalg.norm(back, axis=1, keepdims=True), _CLEARANCE_M)
        lit = points[:, :2] + back * (_CLEARANCE_M / distance)
        return self.clear(source, lit) & self.clear(lit, sink)

    def routes(self, sender: Mover, receiver: Mover, time: float) -> list[Route]:
        mirrored = [
            route for walls in self._sequences for route in self._mirror(walls, sender, receiver, time)
        ]
        return mirrored + self._scatter(sender, receiver, time)

    def _mirror(self, walls: np.ndarray, sender: Mover, receiver: Mover, time: float) -> list[Route]:
        """Applies the image method to each row of `walls`.

        The sender is mirrored in each wall in turn. A route is as long as the line from the last image to
        the receiver, and it exists if, traced back, it meets each wall within its ends and no other wall.
        """
        source, sink = sender.at(time), receiver.at(time)
        images = [np.broadcast_to(source[:2], (len(walls), 2))]
        for wall in walls.T:
            images.append(image_of(images[-1], self._start[wall], self._normal[wall]))

        alive, corners = np.arange(len(walls)), np.broadcast_to(sink[:2], (len(walls), 1, 2))
        for bounce in reversed(range(walls.shape[1])):
            wall, origin = walls[alive, bounce], corners[:, -1]
            leg = images[bounce + 1][alive] - origin
            t, met = crossing(origin, leg, self._start[wall], self._along[wall])
            point = origin[met] + t[met, None] * leg[met]
            alive, corners = alive[met], np.concatenate([corners[met], point[:, None]], axis=1)
        unblocked = self.clear(corners[:, :-1], corners[:, 1:]).all(axis=1)
        alive = alive[unblocked & self.clear(corners[:, -1], source)]
        # A bounce on the joint of two walls in line is found in both, with the same image.
        alive = alive[np.sort(np.unique(images[-1][alive].round(6) @ [1, 1j], return_index=True)[1])]

        image, velocity = np.tile(source, (len(alive), 1)), np.tile(sender.velocity * 1.0, (len(alive), 1))
        image[:, :2] = images[-1][alive]
        for wall in walls[alive].T:
            velocity[:, :2] = reflected(velocity[:, :2], self._normal[wall])
        length, growth = _lengths(image - sink, velocity - receiver.velocity)
        amplitude = self._mirrored[walls[alive]].prod(axis=1) / length
        labels = [" > ".join(self._names[wall] for wall in row) for row in walls[alive]]
        return list(map(Route, labels, length.tolist(), growth.tolist(), amplitude.tolist(), image - sink))

    def _scatter(self, sender: Mover, receiver: Mover, time: float) -> list[Route]:
        """Treats each strip as a Lambertian scatterer in the plan, and as a mirror in height.

        A strip of width w, at distances r1 and r2 and at angles a1 and a2 from its normal, takes the share
        w cos(a1) / r1 of the power and sends cos(a2) / 2 of that into each radian. In height the power
        spreads over r1 + r2. So it passes on w cos(a1) cos(a2) / (2 r1 r2 (r1 + r2)), before its losses.
        """
        seen = np.flatnonzero(self.connects(sender.at(time), self.scatter_points, receiver.at(time)))
        points, owner = np.pad(self.scatter_points[seen], ((0, 0), (0, 1))), self._owner[seen]
        length, growth, power = np.zeros(len(seen)), np.zeros(len(seen)), np.ones(len(seen))
        for end in (sender, receiver):
            between = end.at(time) - points
            leg, leg_growth = _lengths(between, end.velocity)
            length, growth = length + leg, growth + leg_growth
            power *= np.abs(dot(between[:, :2], self._normal[owner])) / leg**2
        amplitude = self._scatter_gain[seen] * np.sqrt(power / length)
        bearings = points - receiver.at(time)
        names, diffuse = [self._names[wall] for wall in owner], repeat(True)
        return list(
            map(Route, names, length.tolist(), growth.tolist(), amplitude.tolist(), bearings, diffuse)
        )
