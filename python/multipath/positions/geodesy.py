"""Positions, velocities and distances on the WGS 84 ellipsoid. Heights are left out.

The work is done in Earth-centred Cartesian coordinates, where the poles and the date line are no special
cases.
"""

import math
from typing import NamedTuple

# WGS 84 defines the semi-major axis and the flattening.
_RADIUS_M, _FLATTENING = 6_378_137.0, 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)
MEAN_RADIUS_M = _RADIUS_M * (1 - _FLATTENING / 3)

_Vector = tuple[float, float, float]


class Position(NamedTuple):
    """The heading is the direction of travel, clockwise from true north. None stands for "not known"."""

    latitude_deg: float
    longitude_deg: float
    speed_mps: float | None = None
    heading_deg: float | None = None

    @property
    def velocity(self) -> tuple[float, float] | None:
        """East and north, in metres a second. What stands still needs no heading."""
        if self.speed_mps == 0:
            return 0.0, 0.0
        if self.speed_mps is None or self.heading_deg is None:
            return None
        heading = math.radians(self.heading_deg)
        return self.speed_mps * math.sin(heading), self.speed_mps * math.cos(heading)

    def with_velocity(self, east: float, north: float) -> "Position":
        speed = math.hypot(east, north)
        # Adding a turn first keeps a tiny negative angle from rounding to 360.
        heading = (math.degrees(math.atan2(east, north)) + 360) % 360 if speed else None
        return Position(self.latitude_deg, self.longitude_deg, speed, heading)

    def after(self, seconds: float) -> "Position":
        """Dead reckoning. Without a velocity the position stays as it is."""
        if not (velocity := self.velocity) or not self.speed_mps or not seconds:
            return self
        moved = displaced(self, velocity[0] * seconds, velocity[1] * seconds)
        return Position(moved.latitude_deg, moved.longitude_deg, self.speed_mps, self.heading_deg)


def is_on_earth(latitude: float, longitude: float) -> bool:
    """Exactly 0, 0 does not count, since that is what many receivers give before their first fix."""
    return abs(latitude) <= 90 and abs(longitude) <= 180 and bool(latitude or longitude)


class _Plane:
    """The plane that touches the ellipsoid at a position."""

    def __init__(self, position: Position) -> None:
        latitude, longitude = math.radians(position.latitude_deg), math.radians(position.longitude_deg)
        sin_lat, cos_lat = math.sin(latitude), math.cos(latitude)
        sin_lon, cos_lon = math.sin(longitude), math.cos(longitude)
        normal = _RADIUS_M / math.sqrt(1 - _ECCENTRICITY_SQUARED * sin_lat**2)
        height = normal * (1 - _ECCENTRICITY_SQUARED) * sin_lat
        self.point = normal * cos_lat * cos_lon, normal * cos_lat * sin_lon, height
        self._east = -sin_lon, cos_lon
        self._north = -sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat

    def vector(self, east: float, north: float) -> _Vector:
        e, n = self._east, self._north
        return east * e[0] + north * n[0], east * e[1] + north * n[1], north * n[2]

    def components(self, vector: _Vector) -> tuple[float, float]:
        (x, y, z), e, n = vector, self._east, self._north
        return x * e[0] + y * e[1], x * n[0] + y * n[1] + z * n[2]

    def towards(self, other: "_Plane") -> tuple[float, float]:
        (x, y, z), (to_x, to_y, to_z) = self.point, other.point
        return self.components((to_x - x, to_y - y, to_z - z))


def offset(origin: Position, other: Position) -> tuple[float, float]:
    """How many metres `other` lies east and north of `origin`, on the plane that touches `origin`."""
    return _Plane(origin).towards(_Plane(other))


def displaced(origin: Position, east: float, north: float) -> Position:
    """The reverse of offset(), to 1 cm within 5 km. The result has no velocity."""
    plane = _Plane(origin)
    (x, y, z), (dx, dy, dz) = plane.point, plane.vector(east, north)
    x, y, z = x + dx, y + dy, z + dz
    # On the ellipsoid, tan(latitude) = z / ((1 - e^2) hypot(x, y)).
    latitude = math.atan2(z, (1 - _ECCENTRICITY_SQUARED) * math.hypot(x, y))
    return Position(math.degrees(latitude), math.degrees(math.atan2(y, x)))


def metres_per_degree(latitude_deg: float) -> tuple[float, float]:
    """Of longitude and of latitude, there."""
    bulge = 1 - _ECCENTRICITY_SQUARED * math.sin(math.radians(latitude_deg)) ** 2
    normal = math.radians(_RADIUS_M / math.sqrt(bulge))
    return normal * math.cos(math.radians(latitude_deg)), normal * (1 - _ECCENTRICITY_SQUARED) / bulge


def on_plane(origin: Position, east: float, north: float, velocity: tuple[float, float]) -> Position:
    """Puts a point of a flat scene on the Earth. `velocity` is on the scene's axes, east and north."""
    position = displaced(origin, east, north)
    return position.with_velocity(*_Plane(position).components(_Plane(origin).vector(*velocity)))


def separation(first: Position, second: Position) -> tuple[float, float | None]:
    """The distance in metres, and the closing speed, which is positive while the two approach each other.

    The distance is the chord, bent to the mean radius. That is the geodesic to 2 cm up to 100 km. The
    closing speed is None unless both velocities are known, and at one and the same place.
    """
    planes = _Plane(first), _Plane(second)
    chord = math.dist(planes[0].point, planes[1].point)
    distance = 2 * MEAN_RADIUS_M * math.asin(min(chord / (2 * MEAN_RADIUS_M), 1))
    closing = 0.0
    for position, here, there in ((first, *planes), (second, *planes[::-1])):
        east, north = here.towards(there)
        if not (velocity := position.velocity) or not (east or north):
            return distance, None
        closing += (velocity[0] * east + velocity[1] * north) / math.hypot(east, north)
    return distance, closing
