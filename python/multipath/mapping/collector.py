"""Keeps what a map needs of the records. Its memory grows with the length of the routes, not with time."""

import math
from array import array
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..analysis.frames import NO_ADDRESS, FrameReader
from ..analysis.sample import is_sampled
from ..errors import InputError
from ..kernels import kernels
from ..records import DEFAULT_CARRIER_HZ, SPEED_OF_LIGHT, Record
from ..text import plural

_POSITION = ("longitude_deg", "latitude_deg", "speed_mps", "heading_deg")
_OF_FRAME = ("cfo_hz", "center_freq_hz", "power_dbfs")
_OF_PATH = (
    "delay_ns",
    "doppler_hz",
    "delay_std_ns",
    "doppler_std_hz",
    "power_db",
    "angle_deg",
    "angle_std_deg",
    "track",
)
# The columns of the tables. A frame's paths follow each other, with its first one first.
FRAME_COLUMNS = (
    *(f"{end}_{name}" for end in ("sender", "receiver") for name in _POSITION),
    *_OF_FRAME,
    "time_s",
    "paths",
)
PATH_COLUMNS = _OF_PATH
_LEAST_MOVE_DEG = 0.5 / 111e3  # Frames from within half a metre of each other show the same.
# A GPS keeps its error for about a minute. After that, or after a silence, a sender is taken for another.
_LONGEST_PASS_S, _LONGEST_SILENCE_S = 60.0, 5.0
_TILES_PER_DEGREE = 500
_MOST_IN_TILE = 3000  # frames, which are some 40 passes


@dataclass
class Pass:
    """Frames of one sender that share the errors of both GPS receivers. spacing: of the antennas, or NaN."""

    label: str
    transmitter: str
    run: Any
    start_s: float
    spacing: float
    number: int
    tile: "_Tile"
    last: tuple[float, ...] = ()  # the time and the two places of the latest frame that was kept
    frames: array = field(default_factory=lambda: array("d"))
    paths: array = field(default_factory=lambda: array("f"))


class _Tile:
    """The passes that began with the receiver in one place. Beyond a limit it keeps an even sample."""

    def __init__(self) -> None:
        self.passes: list[Pass] = []
        self.begun, self.frames, self.share = 0, 0, 1.0

    def thin(self) -> None:
        self.share /= 2
        for each in self.passes:
            if not is_sampled(each.number, self.share):
                self.frames -= len(each.frames) // len(FRAME_COLUMNS)
                del each.frames[:], each.paths[:]
        self.passes = [each for each in self.passes if is_sampled(each.number, self.share)]


def _motion(record: Record, name: str) -> tuple[float, ...] | None:
    if (position := record.get(name)) is None:
        return None
    if not isinstance(position, dict):
        raise ValueError(f"`{name}` must be an object with latitude_deg and longitude_deg")
    values = kernels.numbers_of(position, _POSITION)
    return values if abs(values[0]) <= 180 and abs(values[1]) <= 90 else None


class Collector:
    def __init__(self) -> None:
        self._tiles: dict[tuple[int, int], _Tile] = {}
        self._open: dict[tuple[str, Any], Pass] = {}
        self._counts: Counter[str] = Counter()
        self._spacing = math.nan

    def _pass_for(
        self, record: Record, reader: FrameReader, time: float, receiver: tuple[float, ...]
    ) -> Pass:
        key = reader.label, record.get("transmitter")
        own = self._open.get(key)
        if (
            own
            and own.run is reader.run
            and time - own.start_s < _LONGEST_PASS_S
            and time - own.last[0] < _LONGEST_SILENCE_S
        ):
            return own
        if len(self._open) > _MOST_IN_TILE:
            self._open = {
                name: each
                for name, each in self._open.items()
                if 0 <= time - each.last[0] < _LONGEST_SILENCE_S
            }
        place = round(receiver[0] * _TILES_PER_DEGREE), round(receiver[1] * _TILES_PER_DEGREE)
        tile = self._tiles.setdefault(place, _Tile())
        own = self._open[key] = Pass(
            reader.label, str(key[1] or NO_ADDRESS), reader.run, time, self._spacing, tile.begun, tile
        )
        tile.passes += [own] * is_sampled(tile.begun, tile.share)
        tile.begun += 1
        return own

    def add(self, record: Record, reader: FrameReader, time: float) -> None:
        """Takes a record that the reader has just followed, and the time that it gave."""
        if isinstance(provenance := record.get("provenance"), dict):
            (self._spacing,) = kernels.numbers_of(provenance.get("settings") or {}, ("antenna_spacing",))
        counts, paths = self._counts, record["paths"]
        if not paths or record.get("fcs_ok") is False:
            return
        sender, receiver = _motion(record, "sender_position"), _motion(record, "receiver_position")
        counts["frames"] += 1
        if not (sender and receiver):
            counts["no sender"] += not sender
            counts["no receiver"] += not receiver
            return
        if any(speed != 0 and math.isnan(speed + heading) for _, _, speed, heading in (sender, receiver)):
            counts["no velocity"] += 1
            return
        own, places = self._pass_for(record, reader, time, receiver), (*sender[:2], *receiver[:2])
        if own.last and math.dist(places, own.last[1:]) < _LEAST_MOVE_DEG:
            own.last = time, *own.last[1:]
            return
        own.last = time, *places
        if is_sampled(own.number, own.tile.share):
            own.frames.extend((*sender, *receiver, *kernels.numbers_of(record, _OF_FRAME), time, len(paths)))
            for path in paths:
                own.paths.extend(kernels.numbers_of(path, _OF_PATH))
            own.tile.frames += 1
            while own.tile.frames > _MOST_IN_TILE and len(own.tile.passes) > 1:
                own.tile.thin()

    @property
    def passes(self) -> list[Pass]:
        return [each for tile in self._tiles.values() for each in tile.passes if each.frames]

    def check(self) -> None:
        """Raises InputError, with what is missing, unless some frames can be used."""
        counts, frames = self._counts, plural(self._counts["frames"], "frame")
        if not counts["frames"]:
            raise InputError("a map needs frames with paths, and these results have none")
        if self.passes:
            return
        cures = {
            "no sender": "the sender's position, which --positions or --sender-gps gives",
            "no receiver": "the receiver's position, which --gps gives",
            "no velocity": "a speed or a heading",
        }
        lacking = "; ".join(f"{counts[name]} lack {cure}" for name, cure in cures.items() if counts[name])
        raise InputError(
            f"a map needs the positions of both ends. Of {frames} with paths, {lacking}. Give those flags to "
            "replay, or add the positions with locate"
        )


def wavelengths(center_freq_hz: np.ndarray) -> np.ndarray:
    return SPEED_OF_LIGHT / np.where(center_freq_hz >= 1e6, center_freq_hz, DEFAULT_CARRIER_HZ)
