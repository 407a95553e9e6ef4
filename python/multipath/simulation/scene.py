"""Vehicles and reflectors that move in straight lines, and the frames that a receiver among them hears."""

import heapq
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path as FilePath
from typing import Any

import numpy as np

from ..errors import InputError, check_number, check_whole
from ..phy.mac import DATA_FRAME_OVERHEAD, check_address
from ..phy.rates import MAX_LENGTH, check_bandwidth
from ..records import DEFAULT_CARRIER_HZ, SPEED_OF_LIGHT
from ..stored import check_format, read_json
from .multipath import MOST_DELAY_SAMPLES, Path
from .radio import Radios
from .traffic import Burst, random_psdu

SCENE_FORMAT = 1
HIGHWAY = FilePath(__file__).with_name("highway.json")
_MOST_OBJECTS = 256


@dataclass(frozen=True)
class Mover:
    position: np.ndarray
    velocity: np.ndarray

    def distance(self, other: "Mover", time: float) -> tuple[float, float]:
        """In metres, and how fast it grows."""
        velocity = self.velocity - other.velocity
        between = self.position - other.position + velocity * time
        length = max(float(np.linalg.norm(between)), 1.0)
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


class _Fields:
    """Takes checked values from a JSON object, and refuses keys that nobody asked for."""

    def __init__(self, content: Any, where: str) -> None:
        if not isinstance(content, dict):
            raise InputError(f"{where or 'it '}must be a JSON object")
        self._content, self._where, self._known = content, where, ["comment"]

    def raw(self, key: str, default: Any = None) -> Any:
        self._known.append(key)
        if self._content.get(key, default) is None:
            raise InputError(f"{self._where}{key} is missing")
        return self._content.get(key, default)

    def number(self, key: str, low: float, high: float, default: float | None = None) -> float:
        return check_number(self._where + key, self.raw(key, default), low, high)

    def whole(self, key: str, low: int, high: int, default: int) -> int:
        return check_whole(self._where + key, self.raw(key, default), low, high)

    def items(self, key: str) -> list:
        if not isinstance(items := self.raw(key, []), list) or len(items) > _MOST_OBJECTS:
            raise InputError(f"{self._where}{key} must be a list of at most {_MOST_OBJECTS} items")
        return items

    def numbers(self, key: str, values: Any, counts: tuple[int, ...], limit: float) -> list[float]:
        if not isinstance(values, list) or len(values) not in counts:
            raise InputError(f"{self._where}{key} must be a list of {' or '.join(map(str, counts))} numbers")
        return [check_number(self._where + key, value, -limit, limit) for value in values]

    def motion(self) -> list[np.ndarray]:
        vectors = (("position_m", None, 1e7), ("velocity_mps", [0, 0], 1e3))
        return [
            np.array([*self.numbers(key, self.raw(key, zero), (2, 3), most), 0][:3])
            for key, zero, most in vectors
        ]

    def done(self) -> None:
        if unknown := self._content.keys() - self._known:
            raise InputError(
                f"{self._where}key {min(unknown)!r} is unknown; the keys are {', '.join(self._known[1:])}"
            )


def _vehicle(content: Any, index: int) -> Vehicle:
    fields = _Fields(content, f"vehicles[{index}] ")
    position, velocity = fields.motion()
    blocked = [fields.numbers("blocked_s", times, (2,), 1e6) for times in fields.items("blocked_s")]
    vehicle = Vehicle(
        position,
        velocity,
        check_address(fields.raw("address", f"02:00:00:00:{(index + 1) >> 8:02x}:{(index + 1) & 255:02x}")),
        fields.whole("length", DATA_FRAME_OVERHEAD, MAX_LENGTH, 300),
        fields.whole("mcs", 0, 7, 2),
        fields.number("frames_per_second", 0.01, 1000, 10),
        fields.number("clock_ppm", -100, 100, 0),
        tuple((start, end) for start, end in blocked),
    )
    fields.done()
    return vehicle


def _reflector(content: Any, index: int) -> Reflector:
    fields = _Fields(content, f"reflectors[{index}] ")
    position, velocity = fields.motion()
    reflector = Reflector(
        position,
        velocity,
        str(fields.raw("name", f"reflector {index}")),
        fields.number("loss_db", -60, 100, 6),
    )
    fields.done()
    return reflector


@dataclass(frozen=True)
class Scene:
    """Each vehicle's frames arrive directly, and by one bounce off each reflector. See docs/simulation.md."""

    duration: float
    center_freq: float
    bandwidth: float
    snr_db: float
    receiver: Mover
    vehicles: tuple[Vehicle, ...]
    reflectors: tuple[Reflector, ...]

    @classmethod
    def load(cls, path: str | FilePath = HIGHWAY) -> "Scene":
        content = read_json(path, "scene")
        check_format(content, SCENE_FORMAT, f"the scene {path}")
        try:
            fields = _Fields(content, "")
            fields.raw("format")
            receiver = _Fields(fields.raw("receiver", {"position_m": [0, 0]}), "receiver ")
            scene = cls(
                fields.number("duration_s", 1e-3, 3600),
                fields.number("center_freq_hz", 1e8, 1e11, DEFAULT_CARRIER_HZ),
                check_bandwidth(fields.number("bandwidth_hz", 1, 1e9, 10e6)),
                fields.number("snr_db", -20, 100, 25),
                Mover(*receiver.motion()),
                tuple(_vehicle(item, index) for index, item in enumerate(fields.items("vehicles"))),
                tuple(_reflector(item, index) for index, item in enumerate(fields.items("reflectors"))),
            )
            receiver.done()
            fields.done()
            if not scene.vehicles or len({vehicle.address for vehicle in scene.vehicles}) < len(
                scene.vehicles
            ):
                raise InputError("it needs at least one vehicle, each with an address of its own")
        except InputError as error:
            raise InputError(f"the scene {path}: {error}") from None
        return scene

    def paths(self, vehicle: Vehicle, time: float) -> tuple[list[Path], list[str]]:
        """The paths and their names. Delays count from the first, and all together would have unit power."""
        legs = {"direct": (*vehicle.distance(self.receiver, time), 0.0)}
        for index, reflector in enumerate(self.reflectors):
            length, growth = np.add(
                reflector.distance(vehicle, time), reflector.distance(self.receiver, time)
            )
            if (length - legs["direct"][0]) / SPEED_OF_LIGHT * self.bandwidth < MOST_DELAY_SAMPLES:
                legs[reflector.name + (f" {index}" if reflector.name in legs else "")] = (
                    length,
                    growth,
                    reflector.loss_db,
                )
        amplitudes = {name: 10 ** (-loss / 20) / length for name, (length, _, loss) in legs.items()}
        total = math.hypot(*amplitudes.values())
        if any(start <= time < end for start, end in vehicle.blocked):
            del legs["direct"]
        shortest = min((length for length, _, _ in legs.values()), default=0.0)
        wavelength = SPEED_OF_LIGHT / self.center_freq
        return [
            Path(
                (length - shortest) / SPEED_OF_LIGHT,
                -growth / wavelength,
                amplitudes[name] / total * np.exp(-2j * np.pi * length / wavelength),
            )
            for name, (length, growth, _) in legs.items()
        ], list(legs)

    def _frames(self, index: int, radios: Radios, rng: np.random.Generator) -> Iterator[Burst]:
        vehicle = self.vehicles[index]
        # One oscillator drives both the carrier and the clock.
        own = replace(radios, clock_ppm=vehicle.clock_ppm, cfo_hz=vehicle.clock_ppm * 1e-6 * self.center_freq)
        period = 1 / vehicle.frames_per_second
        for count, time in enumerate(
            np.arange((index + 0.5) / len(self.vehicles) * period, self.duration, period)
        ):
            paths, names = self.paths(vehicle, time)
            if paths:
                psdu, seed = (
                    random_psdu(vehicle.length, rng, vehicle.address, count),
                    int(rng.integers(1, 128)),
                )
                yield Burst(round(time * self.bandwidth), psdu, vehicle.mcs, seed, paths, own, names)

    def bursts(self, radios: Radios, rng: np.random.Generator) -> Iterable[Burst]:
        """All vehicles' frames, in order. They take turns, but do not listen before they send."""
        senders = [self._frames(index, radios, rng) for index in range(len(self.vehicles))]
        return heapq.merge(*senders, key=lambda burst: burst.start)
