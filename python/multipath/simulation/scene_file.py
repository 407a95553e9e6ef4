"""Reads and checks a scene's JSON file. docs/simulation.md lists the keys."""

import json
import math
import os
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, check_number, check_whole
from ..phy.mac import DATA_FRAME_OVERHEAD, check_address
from ..phy.rates import MAX_LENGTH, check_bandwidth
from ..positions import MESSAGES, Position
from ..positions.times import parse_utc
from ..records import DEFAULT_CARRIER_HZ
from .movers import Mover, Reflector, Vehicle
from .walls import Wall

# Format 2 adds walls, rows of reflectors and a place on the Earth. Format 3 adds the axis of the receiver's
# antennas, and path loss.
SCENE_FORMAT = 3
BUILT_IN = {name: Path(__file__).with_name(f"{name}.json") for name in ("highway", "street", "square")}
DEFAULT_BOUNCES, DEFAULT_SCATTER_SPACING_M = 3, 2.0
# These bound the time and memory that a frame takes to trace.
_MOST_OBJECTS, _MOST_REFLECTORS = 256, 4096
_FARTHEST_M = 1e7


def find_scene(name: str | Path) -> Path:
    """Returns the file of this name if there is one, and otherwise the built-in scene of this name."""
    if str(name) in BUILT_IN and not os.path.isfile(name):
        return BUILT_IN[str(name)]
    if not os.path.exists(name) and not Path(name).suffix:
        raise InputError(
            f"cannot read the scene {name}: No such file or directory; the built-in scenes are "
            f"{', '.join(BUILT_IN)}"
        )
    return Path(name)


class _Fields:
    """Takes checked values from a JSON object, and refuses the keys that nobody asked for."""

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

    def vector(self, key: str, limit: float, default: list | None = None) -> np.ndarray:
        return np.array([*self.numbers(key, self.raw(key, default), (2, 3), limit), 0][:3])

    def choice(self, key: str, choices: tuple) -> Any:
        """The first choice is the default."""
        if (value := self.raw(key, choices[0])) not in choices:
            raise InputError(f"{self._where}{key} must be {' or '.join(map(json.dumps, choices))}")
        return value

    def motion(self) -> tuple[np.ndarray, np.ndarray]:
        return self.vector("position_m", _FARTHEST_M), self.vector("velocity_mps", 1e3, [0, 0])

    def has(self, key: str) -> bool:
        return key in self._content

    def refuse_before(self, needed: int, version: int, *keys: str) -> None:
        """Refuses these keys in a file whose format is older than the one that brought them."""
        if version < needed and (found := list(filter(self.has, keys))):
            raise InputError(f'{self._where}key {found[0]!r} needs "format": {needed}')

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
        fields.choice("message", ("none", *MESSAGES)),
        fields.choice("signed", (False, True)),
    )
    fields.done()
    return vehicle


def _reflectors(content: Any, index: int, version: int) -> list[Reflector]:
    """Returns one reflector, or a row of them."""
    fields = _Fields(content, f"reflectors[{index}] ")
    position, velocity = fields.motion()
    name, loss_db = str(fields.raw("name", f"reflector {index}")), fields.number("loss_db", -60, 100, 6)
    fields.refuse_before(2, version, "count", "step_m")
    count = fields.whole("count", 1, _MOST_REFLECTORS, 1)
    step = fields.vector("step_m", _FARTHEST_M, [0, 0] if count == 1 else None)
    fields.done()
    if count == 1:
        return [Reflector(position, velocity, name, loss_db)]
    return [Reflector(position + n * step, velocity, f"{name} {n + 1}", loss_db) for n in range(count)]


def _walls(content: Any, index: int) -> list[Wall]:
    """Returns a flat wall from each corner to the next."""
    fields = _Fields(content, f"walls[{index}] ")
    corners = [fields.numbers("each of corners_m", xy, (2,), _FARTHEST_M) for xy in fields.items("corners_m")]
    name = str(fields.raw("name", f"wall {index}"))
    surface = fields.number("loss_db", 0, 100, 6), fields.number("scattering", 0, 1, 0.3)
    fields.done()
    if len(corners) < 2 or any(math.dist(start, end) < 0.01 for start, end in pairwise(corners)):
        raise InputError(
            f"walls[{index}] corners_m needs at least two corners, each 1 cm or more from the last"
        )
    return [
        Wall(f"{name} {number}" if len(corners) > 2 else name, (x0, y0), (x1, y1), *surface)
        for number, ((x0, y0), (x1, y1)) in enumerate(pairwise(corners), 1)
    ]


def _antenna_axis(receiver: _Fields, version: int) -> np.ndarray | None:
    receiver.refuse_before(3, version, "antenna_axis")
    axis = receiver.vector("antenna_axis", _FARTHEST_M, [0, 0])
    if receiver.has("antenna_axis") and not axis.any():
        raise InputError("receiver antenna_axis is a direction, so it must not be zero")
    return axis if axis.any() else None


def _place_and_time(fields: _Fields) -> dict[str, Any]:
    if (origin := fields.raw("origin_deg", [])) == []:
        return {}
    latitude, longitude = fields.numbers("origin_deg", origin, (2,), 180)
    return {
        "origin": Position(check_number("origin_deg's latitude", latitude, -90, 90), longitude),
        "start_utc": parse_utc(str(fields.raw("start_utc"))),
    }


def scene_arguments(content: dict[str, Any]) -> dict[str, Any]:
    """Returns the arguments of Scene that a file's content gives."""
    fields = _Fields(content, "")
    version = int(fields.raw("format"))
    fields.refuse_before(2, version, "walls", "bounces", "scatter_spacing_m", "origin_deg")
    fields.refuse_before(3, version, "path_loss_exponent")
    receiver = _Fields(fields.raw("receiver", {"position_m": [0, 0]}), "receiver ")
    arguments: dict[str, Any] = {
        "format": version,
        "duration": fields.number("duration_s", 1e-3, 3600),
        "center_freq": fields.number("center_freq_hz", 1e8, 1e11, DEFAULT_CARRIER_HZ),
        "bandwidth": check_bandwidth(fields.number("bandwidth_hz", 1, 1e9, 10e6)),
        "snr_db": fields.number("snr_db", -20, 100, 25),
        "path_loss_exponent": fields.number("path_loss_exponent", 0, 6, 0),
        "receiver": Mover(*receiver.motion()),
        "antenna_axis": _antenna_axis(receiver, version),
        "vehicles": tuple(_vehicle(item, index) for index, item in enumerate(fields.items("vehicles"))),
        "reflectors": tuple(
            reflector
            for index, item in enumerate(fields.items("reflectors"))
            for reflector in _reflectors(item, index, version)
        ),
        "walls": tuple(
            wall for index, item in enumerate(fields.items("walls")) for wall in _walls(item, index)
        ),
        "bounces": fields.whole("bounces", 0, 8, DEFAULT_BOUNCES),
        "scatter_spacing": fields.number("scatter_spacing_m", 0.01, 1000, DEFAULT_SCATTER_SPACING_M),
    }
    arguments |= _place_and_time(fields)
    if "origin" not in arguments and any(vehicle.message != "none" for vehicle in arguments["vehicles"]):
        raise InputError("a vehicle's message needs the scene's origin_deg and start_utc")
    receiver.done()
    fields.done()
    addresses = [vehicle.address for vehicle in arguments["vehicles"]]
    if not addresses or len(set(addresses)) < len(addresses):
        raise InputError("it needs at least one vehicle, each with an address of its own")
    for key, most in (("reflectors", _MOST_REFLECTORS), ("walls", _MOST_OBJECTS)):
        if len(arguments[key]) > most:
            raise InputError(f"it has {len(arguments[key])} {key} in all, and the limit is {most}")
    return arguments
