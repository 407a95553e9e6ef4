"""A scene of vehicles, reflectors and walls, and the frames that a receiver among them hears."""

import heapq
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path as FilePath

import numpy as np

from ..errors import InputError
from ..positions import Position, message_frame, on_plane
from ..records import SPEED_OF_LIGHT
from ..stored import check_format, read_json
from .movers import Mover, Reflector, Route, Vehicle
from .multipath import MOST_DELAY_SAMPLES, Path
from .radio import Radios
from .rays import MOST_RAYS, Rays
from .scene_file import (
    BUILT_IN,
    DEFAULT_BOUNCES,
    DEFAULT_SCATTER_SPACING_M,
    SCENE_FORMAT,
    find_scene,
    scene_arguments,
)
from .traffic import Burst, random_psdu
from .walls import Wall, WallTracer

HIGHWAY, STREET = BUILT_IN["highway"], BUILT_IN["street"]
_REFERENCE_M = 10.0  # the distance to which V2V measurements usually refer their path loss


@dataclass(frozen=True)
class Scene:
    """A frame arrives directly, off each reflector and by way of the walls. See docs/simulation.md."""

    duration: float
    center_freq: float
    bandwidth: float
    snr_db: float
    receiver: Mover
    vehicles: tuple[Vehicle, ...]
    reflectors: tuple[Reflector, ...]
    walls: tuple[Wall, ...] = ()
    bounces: int = DEFAULT_BOUNCES
    scatter_spacing: float = DEFAULT_SCATTER_SPACING_M
    format: int = 1
    origin: Position | None = None  # where x, which points east, and y, which points north, are zero
    start_utc: float = 0.0
    antenna_axis: np.ndarray | None = None
    path_loss_exponent: float = 0.0
    _tracer: WallTracer | None = field(init=False, default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        if self.walls:
            object.__setattr__(self, "_tracer", WallTracer(self.walls, self.bounces, self.scatter_spacing))
        for vehicle in self.vehicles:  # A length that is too short is refused before anything is written.
            if vehicle.message != "none":
                self._message(vehicle, 0, 0)

    @classmethod
    def load(cls, path: str | FilePath = HIGHWAY) -> "Scene":
        """Reads a scene file, or the built-in scene "highway", "street" or "square"."""
        content = read_json(find_scene(path), "scene")
        check_format(content, SCENE_FORMAT, f"the scene {path}")
        try:
            return cls(**scene_arguments(content))
        except InputError as error:
            raise InputError(f"the scene {path}: {error}") from None

    @property
    def is_dense(self) -> bool:
        """Tells whether a frame may have hundreds of rays, which is so for all but a scene of format 1."""
        return self.format > 1 or bool(self.walls)

    def _routes(self, vehicle: Vehicle, time: float) -> tuple[Route | None, list[Route]]:
        """Returns the direct route, unless a wall blocks it, and the echoes that are not too late."""
        distance, growth = vehicle.distance(self.receiver, time)
        source, sink = vehicle.at(time), self.receiver.at(time)
        direct, by_walls = Route("direct", distance, growth, 1 / distance, source - sink), []
        in_sight, seen = True, np.ones(len(self.reflectors), bool)
        if self._tracer:
            points = np.reshape([reflector.at(time) for reflector in self.reflectors], (-1, 3))
            in_sight, seen = self._tracer.clear(source, sink), self._tracer.connects(source, points, sink)
            by_walls = self._tracer.routes(vehicle, self.receiver, time)

        def in_time(length: float) -> bool:
            return (length - distance) / SPEED_OF_LIGHT * self.bandwidth < MOST_DELAY_SAMPLES

        echoes: dict[str, Route] = {}
        for index in np.flatnonzero(seen):
            reflector = self.reflectors[index]
            length, growth = np.add(
                reflector.distance(vehicle, time), reflector.distance(self.receiver, time)
            )
            if in_time(length):
                taken = reflector.name in echoes or reflector.name == direct.label
                label = reflector.name + (f" {index}" if taken else "")
                amplitude = 10 ** (-reflector.loss_db / 20) / length
                echoes[label] = Route(label, length, growth, amplitude, reflector.at(time) - sink)
        by_walls = [route for route in by_walls if route.amplitude and in_time(route.length)]
        if len(echoes) + len(by_walls) >= MOST_RAYS:
            raise InputError(f"the scene has more than {MOST_RAYS} rays at {time:g} s; lower bounces")
        return direct if in_sight else None, [*echoes.values(), *by_walls]

    def _angles_deg(self, routes: list[Route]) -> np.ndarray:
        """Returns the angles from the broadside of the receiver's antennas.

        Unless the scene gives their axis, it points to the left of the receiver's course, or north at rest.
        """
        east, north = self.receiver.velocity[:2]
        to_the_left = [-north, east, 0] if east or north else [0, 1, 0]
        axis = np.array(to_the_left if self.antenna_axis is None else self.antenna_axis, float)
        axis /= math.hypot(*axis)
        bearings = np.reshape([route.bearing for route in routes], (-1, 3))
        return np.degrees(np.arctan2(bearings @ axis, np.linalg.norm(np.cross(bearings, axis), axis=1)))

    def rays(self, vehicle: Vehicle, time: float) -> Rays:
        """Returns the rays from a vehicle to the receiver. Their delays count from the earliest.

        Together they have unit power, less that of the direct ray while the vehicle's `blocked` takes it out.
        With a path-loss exponent, that power is reached at 10 m.
        """
        direct, echoes = self._routes(vehicle, time)
        routes = [direct, *echoes] if direct else echoes
        total = math.hypot(*(abs(route.amplitude) for route in routes))
        total *= (vehicle.distance(self.receiver, time)[0] / _REFERENCE_M) ** (self.path_loss_exponent / 2)
        if any(start <= time < end for start, end in vehicle.blocked):
            routes = echoes
        shortest = min((route.length for route in routes), default=0.0)
        wavelength = SPEED_OF_LIGHT / self.center_freq
        return Rays(
            [(route.length - shortest) / SPEED_OF_LIGHT for route in routes],
            [-route.growth / wavelength for route in routes],
            [route.amplitude / total * np.exp(-2j * np.pi * route.length / wavelength) for route in routes],
            [route.diffuse for route in routes],
            [route.label for route in routes],
            self._angles_deg(routes),
        )

    def paths(self, vehicle: Vehicle, time: float) -> tuple[list[Path], list[str]]:
        """Returns the same rays as paths, and their labels."""
        rays = self.rays(vehicle, time)
        return list(rays), list(rays.labels)

    def position(self, mover: Mover, time: float) -> Position:
        """Returns where something is on the Earth."""
        if self.origin is None:
            raise InputError("the scene has no origin_deg")
        east, north, _ = mover.at(time)
        return on_plane(self.origin, east, north, tuple(mover.velocity[:2]))

    def _message(self, vehicle: Vehicle, time: float, count: int) -> bytes:
        position, utc = self.position(vehicle, time), self.start_utc + time
        return message_frame(
            vehicle.message,
            position,
            utc,
            vehicle.address,
            count,
            signed=vehicle.signed,
            length=vehicle.length,
        )

    def _frames(self, index: int, radios: Radios, rng: np.random.Generator) -> Iterator[Burst]:
        vehicle = self.vehicles[index]
        # One oscillator drives both the carrier and the clock.
        own = replace(radios, clock_ppm=vehicle.clock_ppm, cfo_hz=vehicle.clock_ppm * 1e-6 * self.center_freq)
        if own.antennas:
            own = replace(own, antennas=replace(own.antennas, center_freq=self.center_freq))
        period = 1 / vehicle.frames_per_second
        for count, time in enumerate(
            np.arange((index + 0.5) / len(self.vehicles) * period, self.duration, period)
        ):
            if rays := self.rays(vehicle, time):
                if vehicle.message == "none":
                    psdu = random_psdu(vehicle.length, rng, vehicle.address, count)
                else:
                    psdu = self._message(vehicle, time, count)
                start, seed = round(time * self.bandwidth), int(rng.integers(1, 128))
                if self.is_dense:
                    yield Burst.over_rays(start, psdu, vehicle.mcs, seed, rays, own, self.bandwidth)
                else:  # Rendering path by path keeps the samples of a format 1 scene the same to the bit.
                    yield Burst(start, psdu, vehicle.mcs, seed, list(rays), own, list(rays.labels))

    def bursts(self, radios: Radios, rng: np.random.Generator) -> Iterable[Burst]:
        """Returns all vehicles' frames in order. They take turns, but do not listen before they send."""
        senders = [self._frames(index, radios, rng) for index in range(len(self.vehicles))]
        return heapq.merge(*senders, key=lambda burst: burst.start)
