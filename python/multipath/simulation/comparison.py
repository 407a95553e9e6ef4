"""Compares a measured record with the truth, for a channel of more rays than a frame can resolve."""

import math
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..estimation.grid import OfdmGrid
from ..phy import frame_rows
from ..records import Record

# A strong echo is within 20 dB of the whole channel. It is distinct if it is 10 dB above the rest of its
# resolution cell, which then cannot move its peak by more than a small part of the cell.
STRONG_DB, DISTINCT_DB = 20.0, 10.0
_OVERSAMPLING = 4  # The first search has this many points in a cell, so it lands on the main lobe.
_ZOOMS = 7  # Each is four times finer than the last, so the search adds an error of under -90 dB.


class Alignment(NamedTuple):
    """The shifts in delay and Doppler, and the scale of the gains, that put a record on the truth's axes.

    `error_db` is the power of the error in H that then remains, over the power of the true H.
    """

    delay_ns: float
    doppler_hz: float
    scale: complex
    error_db: float

    def apply(self, record: Record) -> Record:
        """Returns the record with its paths and scatter on the truth's axes."""

        def moved(part: Record) -> Record:
            gain = complex(*part["gain"]) * self.scale
            return part | {
                "delay_ns": part["delay_ns"] + self.delay_ns,
                "doppler_hz": part["doppler_hz"] + self.doppler_hz,
                "gain": [gain.real, gain.imag],
            }

        return record | {
            name: [moved(part) for part in record.get(name) or []] for name in ("paths", "scatter")
        }


def _components(record: Record) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns the delays in seconds, the Dopplers and the gains of the paths and then the scatter."""
    parts = record["paths"] + (record.get("scatter") or [])
    return (
        np.array([part["delay_ns"] for part in parts]) * 1e-9,
        np.array([part["doppler_hz"] for part in parts]),
        np.array([complex(*part["gain"]) for part in parts]),
    )


def align(record: Record, truth: Record, bandwidth: float = 10e6) -> Alignment:
    """Finds the common delay, Doppler and gain, which free-running radios cannot know.

    With E made from the record and H from the truth, it maximises |sum H conj(E a)| over the steering
    vectors a of one path. The share of H that is left is 1 - |sum H conj(E a)|^2 / (|H|^2 |E|^2).
    """
    grid, rows = OfdmGrid.ieee80211(bandwidth), frame_rows(truth["mcs"], truth["length"])
    estimate, true = (grid.channel(*_components(each), rows) for each in (record, truth))
    if not estimate.any():
        raise InputError("a record with neither paths nor scatter cannot be aligned")
    product = true * estimate.conj()

    # The delays cover a whole symbol, and the FFT covers all Dopplers.
    delay_step = grid.delay_cell / _OVERSAMPLING
    delays = np.arange(-grid.symbol_time / 2, grid.symbol_time / 2, delay_step)
    dopplers = np.fft.fftfreq(_OVERSAMPLING * rows, grid.symbol_period)
    surface = np.fft.fft(product, len(dopplers), axis=0) @ grid.delay_steering(delays).conj()
    row, column = np.unravel_index(np.abs(surface).argmax(), surface.shape)
    doppler_step = dopplers[1]
    for zoom in range(_ZOOMS):
        offsets = np.linspace(-1, 1, 9) / 4**zoom
        delays, dopplers = delays[column] + offsets * delay_step, dopplers[row] + offsets * doppler_step
        surface = grid.doppler_steering(-dopplers, rows).T @ product @ grid.delay_steering(-delays)
        row, column = np.unravel_index(np.abs(surface).argmax(), surface.shape)

    peak, energy = complex(surface[row, column]), np.linalg.norm(estimate) ** 2
    left = 1 - abs(peak) ** 2 / energy / np.linalg.norm(true) ** 2
    error_db = 10 * math.log10(max(left, np.finfo(float).eps))
    return Alignment(float(delays[column] * 1e9), float(dopplers[row]), peak / energy, error_db)


def distinct_paths(truth: Record, bandwidth: float = 10e6) -> list[Record]:
    """Returns the true paths that are strong and stand clear of all else, so that a sounder should list them.

    A resolution cell is one over the occupied bandwidth by one over the frame's duration.
    """
    grid, rows = OfdmGrid.ieee80211(bandwidth), frame_rows(truth["mcs"], truth["length"])
    delay, doppler, gain = _components(truth)
    cells = delay * len(grid.subcarriers) / grid.symbol_time + 1j * doppler * rows * grid.symbol_period
    power = np.abs(gain) ** 2
    floor = power.sum() * 10 ** (-STRONG_DB / 10)
    return [
        path
        for path, cell, own in zip(truth["paths"], cells, power, strict=False)
        if own >= floor and own >= (power[np.abs(cells - cell) < 1].sum() - own) * 10 ** (DISTINCT_DB / 10)
    ]
