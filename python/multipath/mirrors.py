"""Mirror images and crossings in a plan, for the simulator's walls and the map's.

The last axis of each array holds east and north. The other axes are broadcast.
"""

import numpy as np

ROUNDING = 1e-9  # This share of a leg or a wall is put down to rounding.


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", a, b)


def reflected(vector: np.ndarray, normal: np.ndarray) -> np.ndarray:
    return vector - 2 * dot(vector, normal)[..., None] * normal


def image_of(point: np.ndarray, on_wall: np.ndarray, normal: np.ndarray) -> np.ndarray:
    return on_wall + reflected(point - on_wall, normal)


def crossing(
    origin: np.ndarray, leg: np.ndarray, start: np.ndarray, along: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Solves origin + t leg = start + u along. Returns t, and whether the leg really meets the wall."""
    with np.errstate(divide="ignore", invalid="ignore"):  # A parallel leg meets nothing.
        offset, determinant = start - origin, cross(leg, along)
        t, u = cross(offset, along) / determinant, cross(offset, leg) / determinant
    return t, (np.abs(t - 0.5) < 0.5 - ROUNDING) & (np.abs(u - 0.5) <= 0.5 + ROUNDING)
