"""A guess at a response that cannot be told from the channel, as on a cable or in a still room.

Behind an unknown filter a path takes several components, and which of them is listed changes with the noise.
So the fit takes the guess out, and lists the same paths in every frame. The guess may as well be near echoes,
so it is then put back: as a tapped delay line, whose taps give each component its ghosts in the scatter.
"""

from typing import NamedTuple

import numpy as np

from ..estimation.grid import OfdmGrid

# In delay cells. The spacing is a little under a cell, so that the taps also follow the band's edges, and
# they reach as far as a steep filter rings.
_LAGS = 0.85 * np.r_[0, -12:0, 1:13]
_RIDGE = 1e-4  # It keeps neighbouring taps from cancelling each other.


class Guess(NamedTuple):
    """response: what the taps make on each subcarrier. The first tap has no delay."""

    response: np.ndarray
    delays: list[float]
    taps: list[complex]

    @classmethod
    def of(cls, response: np.ndarray, grid: OfdmGrid) -> "Guess":
        steering = grid.delay_steering(delays := _LAGS * grid.delay_cell)
        gram = steering.conj().T @ steering + _RIDGE * len(response) * np.eye(len(delays))
        taps = np.linalg.solve(gram, steering.conj().T @ response)
        return cls(steering @ taps, delays.tolist(), taps.tolist())
