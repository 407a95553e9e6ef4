"""Frames and their echoes as arrays, in metres, and cut into places that are mapped one by one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import TypeVar

import numpy as np

from ..mirrors import dot
from ..positions.geodesy import metres_per_degree
from ..records import SPEED_OF_LIGHT
from .collector import FRAME_COLUMNS, PATH_COLUMNS, Pass, wavelengths

T = TypeVar("T", bound="_Table")
_METRES_PER_NS = SPEED_OF_LIGHT * 1e-9
# For a method that states no deviations, these are those of the joint method on a street.
_USUAL_STD_NS, _USUAL_STD_HZ = 12.0, 50.0
_WIDEST_PLACE_M = 250.0  # of the receiver's route, along which a GPS keeps its error
_STANDING_MPS = 0.5  # Below this a GPS cannot tell the heading.


@dataclass(frozen=True)
class Plane:
    """Metres east and north of an origin, which is longitude and latitude. It errs by 0.2 m at 1 km."""

    origin: np.ndarray

    def metres(self, degrees: np.ndarray) -> np.ndarray:
        return ((degrees - self.origin + 180) % 360 - 180) * metres_per_degree(self.origin[1])

    def degrees(self, metres: np.ndarray) -> np.ndarray:
        return (self.origin + metres / metres_per_degree(self.origin[1]) + 180) % 360 - 180


class _Table:
    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self: T, rows: np.ndarray) -> T:
        return type(self)(*(getattr(self, each.name)[rows] for each in fields(self)))  # type: ignore[arg-type]


@dataclass
class Looks(_Table):
    """A row for each frame. The places are in degrees until a place is cut out.

    axis: of the antennas, or zero. owner: the index of its pass. carrier_rate: `cfo_hz`, as the rate at which
    the first path would grow. first_db, first_sine: the first path's power and the sine of its angle.
    level_db: the frame's received power.
    """

    sender: np.ndarray
    receiver: np.ndarray
    sender_velocity: np.ndarray
    receiver_velocity: np.ndarray
    axis: np.ndarray
    owner: np.ndarray
    time_s: np.ndarray
    carrier_rate: np.ndarray
    first_db: np.ndarray
    first_sine: np.ndarray
    level_db: np.ndarray
    period: np.ndarray

    @property
    def direct(self) -> tuple[np.ndarray, np.ndarray]:
        """The direct path's length, and how fast it grows."""
        between = self.sender - self.receiver
        length = np.maximum(np.hypot(*between.T), 1e-6)
        return length, dot(between, self.sender_velocity - self.receiver_velocity) / length


@dataclass
class Echoes(_Table):
    """A row for each path but the first, from which `excess`, `rate`, `sine` and `power_db` count."""

    look: np.ndarray
    excess: np.ndarray
    rate: np.ndarray
    sine: np.ndarray
    excess_std: np.ndarray
    rate_std: np.ndarray
    sine_std: np.ndarray
    power_db: np.ndarray
    track: np.ndarray

    @property
    def delay_ns(self) -> np.ndarray:
        return self.excess / _METRES_PER_NS


@dataclass
class Sightings:
    looks: Looks
    echoes: Echoes

    def of_looks(self, rows: np.ndarray) -> "Sightings":
        """rows: rising indices."""
        starts, ends = (np.searchsorted(self.echoes.look, rows, side) for side in ("left", "right"))
        counts = ends - starts
        own = np.arange(counts.sum()) + np.repeat(starts - np.cumsum(counts) + counts, counts)
        return Sightings(
            self.looks[rows], replace(self.echoes[own], look=np.repeat(np.arange(len(rows)), counts))
        )

    def loss_db(self, rows: np.ndarray) -> float | None:
        """By how much the median of these echoes is weaker than the direct path, beyond its spreading."""
        look, excess, power_db = (getattr(self.echoes, name)[rows] for name in ("look", "excess", "power_db"))
        losses = (-power_db - 20 * np.log10(1 + excess / self.looks[look].direct[0]))[~np.isnan(power_db)]
        return float(np.median(losses)) if len(losses) else None

    def on(self, plane: Plane) -> "Sightings":
        looks = self.looks
        return Sightings(
            replace(looks, sender=plane.metres(looks.sender), receiver=plane.metres(looks.receiver)),
            self.echoes,
        )


def _towards(heading_deg: np.ndarray) -> np.ndarray:
    return np.nan_to_num(
        np.stack([np.sin(np.radians(heading_deg)), np.cos(np.radians(heading_deg))], axis=-1)
    )


def _axes(frames: dict[str, np.ndarray], heading_deg: float | None) -> np.ndarray:
    """A receiver that moves turns its antennas with it, and their direction is lost while it waits."""
    moves = frames["receiver_speed_mps"] > _STANDING_MPS
    course = np.where(moves, frames["receiver_heading_deg"], np.nan if moves.mean() > 0.05 else 0.0)
    return _towards(course + (np.nan if heading_deg is None else heading_deg))


def sightings_of(passes: Sequence[Pass], heading_deg: float | None) -> Sightings:
    """heading_deg: that of the receiver's antennas, without which angles are not used."""
    table = np.concatenate([np.frombuffer(each.frames) for each in passes]).reshape(-1, len(FRAME_COLUMNS))
    frames = dict(zip(FRAME_COLUMNS, table.T, strict=True))
    table = np.concatenate([np.frombuffer(each.paths, np.float32) for each in passes]).reshape(
        -1, len(PATH_COLUMNS)
    )
    paths = dict(zip(PATH_COLUMNS, table.T, strict=True))
    owner = np.repeat(np.arange(len(passes)), [len(each.frames) // len(FRAME_COLUMNS) for each in passes])
    counts, wavelength = frames["paths"].astype(int), wavelengths(frames["center_freq_hz"])
    look, first = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - counts
    sine, axis = np.sin(np.radians(paths["angle_deg"])), _axes(frames, heading_deg)
    turn = np.radians(paths["angle_std_deg"])
    sine_std = np.sqrt(1 - sine**2) * turn + turn**2
    places, velocities = [], []
    for end in ("sender", "receiver"):
        places.append(np.column_stack([frames[f"{end}_longitude_deg"], frames[f"{end}_latitude_deg"]]))
        velocities.append(frames[f"{end}_speed_mps"][:, None] * _towards(frames[f"{end}_heading_deg"]))
    looks = Looks(
        places[0],
        places[1],
        velocities[0],
        velocities[1],
        axis,
        owner,
        frames["time_s"].copy(),
        -frames["cfo_hz"] * wavelength,
        paths["power_db"][first],
        sine[first],
        frames["power_dbfs"].copy(),
        np.nan_to_num(wavelength / np.array([each.spacing or np.nan for each in passes])[owner], nan=2.0),
    )
    echoes = Echoes(
        look,
        paths["delay_ns"] * _METRES_PER_NS,
        (-paths["doppler_hz"] * wavelength[look]).astype(np.float32),
        np.where(axis.any(axis=1)[look], sine - sine[first][look], np.nan),
        np.nan_to_num(paths["delay_std_ns"], nan=_USUAL_STD_NS) * _METRES_PER_NS,
        (np.nan_to_num(paths["doppler_std_hz"], nan=_USUAL_STD_HZ) * wavelength[look]).astype(np.float32),
        np.hypot(sine_std, sine_std[first][look]),
        paths["power_db"] - paths["power_db"][first][look],
        paths["track"],
    )
    return Sightings(looks, echoes[np.flatnonzero((echoes.excess > 0) & ~np.isnan(echoes.rate))])


def places_of(receiver_m: np.ndarray, rows: np.ndarray | None = None) -> Iterator[np.ndarray]:
    """Halves the receiver's route until each part is small, and yields the frames of each."""
    rows = np.arange(len(receiver_m)) if rows is None else rows
    low, high = receiver_m[rows].min(axis=0), receiver_m[rows].max(axis=0)
    if (high - low)[axis := np.argmax(high - low)] <= _WIDEST_PLACE_M:
        yield rows
        return
    parts = np.ceil((high - low)[axis] / _WIDEST_PLACE_M)
    is_below = receiver_m[rows, axis] < low[axis] + (high - low)[axis] * (parts // 2) / parts
    yield from places_of(receiver_m, rows[is_below])
    yield from places_of(receiver_m, rows[~is_below])
