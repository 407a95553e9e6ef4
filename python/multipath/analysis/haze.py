"""The scatter of some frames as an image of power over delay and Doppler.

    P(delay, doppler) = sum_f w_f sum_e |g_e|^2 / |g_f|^2 exp(-(a^2 + b^2) / 2)

Frame f has the weight w_f, and its strongest path has the gain g_f. Its entry e has the gain g_e, and lies
a widths away in delay and b widths away in Doppler. The weights add up to one, so a lone entry that stays
in place peaks at the `power_db` that it would have as a path.
"""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from ..errors import InputError
from ..estimation.grid import OfdmGrid
from ..records import Record
from .frames import rows_of

Span = tuple[float, float]
LARGEST = 1e15  # No measurement comes near this, and its square is still far from overflow.

FLOOR_DB = -40.0  # Every scale of power ends here, 10 dB below the weakest path that is listed by default.

# A Gaussian has 95% of its power within two widths of its centre, so that much lies in one resolution cell.
_WIDTHS_PER_CELL = 4
_BATCH = 2048  # Entries are drawn so many at a time, which keeps the work arrays at a few megabytes.
_SEARCH_SHAPE = (32, 160)  # Over the default search range, these points are about a width apart.
_VISIBLE_DB = FLOOR_DB + 5  # Below this the haze is too near to white to be worth room on an axis.


def _is_number(value: Any) -> bool:
    # A float is tried first, since the test against an abstract class is slow.
    is_real = isinstance(value, float) or (isinstance(value, Real) and not isinstance(value, bool))
    return is_real and abs(value) < LARGEST


def _power(part: Record, name: str) -> float:
    gain = part.get("gain")
    if not (isinstance(gain, list | tuple | np.ndarray) and len(gain) == 2 and all(map(_is_number, gain))):
        raise InputError(f"{name} needs a `gain` of two numbers, [re, im]")
    return gain[0] ** 2 + gain[1] ** 2


def _entry(entry: Any, name: str) -> tuple[float, float, float]:
    if not isinstance(entry, dict):
        raise InputError(f"{name} must be an object with `delay_ns`, `doppler_hz` and `gain`")
    for key in ("delay_ns", "doppler_hz"):
        if not _is_number(entry.get(key)):
            raise InputError(f"{name} needs a number as its `{key}`")
    return entry["delay_ns"], entry["doppler_hz"], _power(entry, name)


def blobs_of(record: Record, grid: OfdmGrid) -> np.ndarray:
    """Returns a row for each entry of a record's scatter, or raises InputError if the scatter is malformed.

    The columns are the delay (ns), the Doppler (Hz), the power over the strongest path's, and the widths in
    delay and Doppler. A resolution cell is one over the occupied bandwidth by one over the frame's duration.
    """
    scatter = record.get("scatter")
    if scatter is not None and not isinstance(scatter, list):
        raise InputError("`scatter` must be a list")
    if not scatter:
        return np.zeros((0, 5))
    blobs = np.empty((len(scatter), 5))
    blobs[:, :3] = [_entry(entry, f"entry {number} of `scatter`") for number, entry in enumerate(scatter, 1)]
    strongest = max((_power(path, "each path") for path in record["paths"]), default=0.0)
    if strongest <= blobs[:, 2].max() / LARGEST:
        raise InputError("`scatter` needs a path with a gain, since its power is relative to the strongest")
    cell = 1e9 * grid.delay_cell, 1 / (rows_of(record) * grid.symbol_period)
    blobs[:, 2] /= strongest
    blobs[:, 3:] = np.divide(cell, _WIDTHS_PER_CELL)
    return blobs


def _gaussians(points: np.ndarray, centres: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Returns exp(-distance^2 / 2), of shape (centres, points)."""
    distance = (points - centres[:, None]) / widths[:, None]
    # The limit is at -130 dB. It keeps products clear of denormal numbers, which are slow.
    return np.exp(np.maximum(-0.5 * distance**2, -30).astype(np.float32))


class Haze:
    """The mean scatter of frames, each given by blobs_of(). A frame without scatter counts as a clear one."""

    def __init__(self, frames: Sequence[np.ndarray], weights: np.ndarray | None = None) -> None:
        weights = np.ones(len(frames)) if weights is None else weights
        self._blobs = np.concatenate([np.zeros((0, 5)), *frames])
        self._blobs[:, 2] *= np.repeat(weights / weights.sum(), [len(frame) for frame in frames])

    def __bool__(self) -> bool:
        return bool(len(self._blobs))

    def at(self, delays: np.ndarray, dopplers: np.ndarray) -> np.ndarray:
        """Returns the power in dB, no lower than FLOOR_DB, of shape (dopplers, delays)."""
        image = np.zeros((len(dopplers), len(delays)))
        for start in range(0, len(self._blobs), _BATCH):
            delay, doppler, power, delay_width, doppler_width = self._blobs[start : start + _BATCH].T
            columns = _gaussians(dopplers, doppler, doppler_width).T * power.astype(np.float32)
            image += columns @ _gaussians(delays, delay, delay_width)
        return 10 * np.log10(np.maximum(image, 10 ** (FLOOR_DB / 10)))

    def image(self, delays: Span, dopplers: Span, shape: tuple[int, int]) -> np.ndarray:
        """Returns at() for the pixels that fill a view. Row 0 has the lowest Doppler."""

        def centres(span: Span, count: int) -> np.ndarray:
            return span[0] + (np.arange(count) + 0.5) * (span[1] - span[0]) / count

        return self.at(centres(delays, shape[1]), centres(dopplers, shape[0]))

    def extent(self) -> tuple[Span, Span] | None:
        """Returns the delays and Dopplers that an axis should cover, or None if no haze can be seen.

        It stops at the outermost entries, since a short frame's cell is far taller than any real Doppler.
        """
        if not self:
            return None
        low, high = self._blobs.min(axis=0), self._blobs.max(axis=0)
        delays = np.linspace(low[0], high[0], _SEARCH_SHAPE[1])
        dopplers = np.linspace(low[1], high[1], _SEARCH_SHAPE[0])
        rows, columns = np.nonzero(self.at(delays, dopplers) > _VISIBLE_DB)
        if not len(rows):
            return None
        return (delays[columns.min()], delays[columns.max()]), (dopplers[rows.min()], dopplers[rows.max()])
