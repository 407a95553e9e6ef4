"""One reflector of a map."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .sightings import Plane

Line = tuple[tuple[float, float], ...]  # longitude and latitude of a point, or of a wall's two ends


def line_of(ends: np.ndarray, is_wall: bool) -> Line:
    return tuple((round(float(east), 7), round(float(north), 7)) for east, north in ends[: 1 + is_wall])


@dataclass(frozen=True)
class Reflector:
    """position_std_m: the deviation of its place, which includes the errors of the GPS receivers.
    reflection_loss_db: by how much its median echo is weaker than the direct path, beyond its spreading.
    rivals: another place that fits its echoes about as well, if there is one.
    """

    coordinates: Line
    position_std_m: float
    echoes: int
    reflection_loss_db: float | None
    rivals: tuple[Line, ...] = ()
    number: int = 0

    @property
    def kind(self) -> str:
        return "wall" if len(self.coordinates) > 1 else "point"

    @property
    def is_ambiguous(self) -> bool:
        return bool(self.rivals)

    @property
    def name(self) -> str:
        return f"{'ambiguous ' * self.is_ambiguous}{self.kind} {self.number}"

    @property
    def length_m(self) -> float:
        ends = np.array(self.coordinates)
        return float(np.hypot(*Plane(ends[0]).metres(ends[-1])))

    def features(self) -> list[dict[str, Any]]:
        """One for each place where it may be."""
        loss = self.reflection_loss_db
        properties = {
            "kind": "ambiguous" if self.rivals else self.kind,
            "name": self.name,
            "position_std_m": round(self.position_std_m, 1),
            "echoes": self.echoes,
            "reflection_loss_db": None if loss is None else round(loss, 1) + 0.0,
        }
        geometries: Iterator[dict[str, Any]] = (
            {"type": "LineString", "coordinates": [list(end) for end in line]}
            if line[1:]
            else {"type": "Point", "coordinates": list(line[0])}
            for line in (self.coordinates, *self.rivals)
        )
        return [{"type": "Feature", "geometry": each, "properties": properties} for each in geometries]
