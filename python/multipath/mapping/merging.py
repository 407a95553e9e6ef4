"""Joins the pieces of one reflector, which neighbouring places or stretches have found apart."""

from collections import defaultdict
from itertools import product

import numpy as np

from ..mirrors import cross
from .reflector import Reflector, line_of
from .sightings import Plane

_OFF_LINE_M, _GAP_M = 2.5, 5.0  # within which two pieces lie on one wall, across it and along it
_CELL_M = 200.0  # of the index in which neighbours are looked up


def _joined(first: Reflector, second: Reflector, plane: Plane) -> Reflector | None:
    if first.rivals or second.rivals or first.kind != second.kind:
        return None
    ends = plane.metres(np.array([*first.coordinates, *second.coordinates]))
    share = second.echoes / (first.echoes + second.echoes)
    if first.kind == "point":
        outer, fits = ends[:1] + share * (ends[1] - ends[0]), np.hypot(*(ends[1] - ends[0])) < 2 * _OFF_LINE_M
    else:
        apart = np.linalg.norm(ends[:, None] - ends, axis=-1)
        outer, length = ends[list(np.unravel_index(apart.argmax(), apart.shape))], max(apart.max(), 1e-9)
        off_line = np.abs(cross(ends - outer[0], outer[1] - outer[0])).max() / length
        fits = off_line < _OFF_LINE_M and length < apart[0, 1] + apart[2, 3] + _GAP_M
    if not fits:
        return None
    losses = first.reflection_loss_db, second.reflection_loss_db
    loss = None if losses[0] is None or losses[1] is None else losses[0] + share * (losses[1] - losses[0])
    # The pieces share their GPS errors, so together they are known no better.
    deviation = first.position_std_m + share * (second.position_std_m - first.position_std_m)
    return Reflector(
        line_of(plane.degrees(outer), first.kind == "wall"), deviation, first.echoes + second.echoes, loss
    )


def merged(pieces: list[Reflector], plane: Plane) -> tuple[list[Reflector], list[int]]:
    """The reflectors, and the index among them of each piece."""
    whole: list[Reflector] = []
    indices, near = [], defaultdict[tuple, set[int]](set)
    for piece in pieces:
        cells = {tuple(cell) for cell in (plane.metres(np.array(piece.coordinates)) // _CELL_M).tolist()}
        around = (
            near[east + a, north + b] for east, north in cells for a, b in product((-1, 0, 1), repeat=2)
        )
        for index in sorted(set().union(*around)):
            if both := _joined(whole[index], piece, plane):
                whole[index] = both
                break
        else:
            index = len(whole)
            whole.append(piece)
        indices.append(index)
        for cell in cells:
            near[cell].add(index)
    return whole, indices
