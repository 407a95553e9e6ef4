"""Notices power that lies outside the search ranges, whatever the method.

Such power is either left in the residual, or imitated by components at the edge of a range. Either sign only
raises a suspicion. The joint method then fits again with ranges that take the place in, and that decides.
"""

import math
from dataclasses import replace

import numpy as np

from .grid import OfdmGrid
from .joint import Fitted, Job, JointEstimator
from .options import Range
from .result import Outside
from .settings import FitSettings

_FALSE_ALARM = 1e-6  # for a frame
_ALIAS = 0.5  # Sparse pilots repeat a peak. Its copies differ by less than this factor, through scalloping.
_EDGE = 0.01  # of a range's width; the paper's search stops a grid step short of the upper edge
_MARGIN_CELLS = 2  # A path further out than this correlates with the edge by less than -17 dB.
_DEVIATIONS = 4  # by which a path must lie outside
_MOST_ROUNDS = 3  # of widening; each finds the strongest of what the last has left outside
_MOST_POINTS = 2**22  # of the residual's transform

Place = tuple[float, float]


def _beyond(value: float, limits: Range) -> float:
    return max(limits[0] - value, value - limits[1], 0.0)


def _peak_outside(job: Job, fit: Fitted, grid: OfdmGrid, ranges: tuple[Range, Range]) -> Place | None:
    """The delay and Doppler of the residual's highest peak, unless that is noise or within the ranges."""
    from scipy import fft  # SciPy would cost every replay 20 MB

    index = np.array(grid.subcarriers)
    columns = fft.next_fast_len(grid.span)
    rows = min(len(job.X), max(1, _MOST_POINTS // columns))
    residual = ((job.Y - job.X * fit.channel) * job.X.conj())[..., :rows, :].reshape(-1, rows, len(index))
    if not (scale := np.abs(residual).max()) > 0:
        return None
    placed = np.zeros((len(residual), rows, columns), np.complex64)
    placed[..., index - index.min()] = residual / scale
    power = np.sum(np.abs(fft.fft2(placed, overwrite_x=True)) ** 2, axis=0)
    if power.max() < power.mean() * math.log(power.size / _FALSE_ALARM):
        return None
    down, across = np.nonzero(power > _ALIAS * power.max())
    copies = []
    for shares, period, limits in (
        (-across / columns, grid.symbol_time, ranges[0]),
        (down / rows, 1 / grid.symbol_period, ranges[1]),
    ):
        middle = sum(limits) / 2
        copies.append(middle + ((shares - middle / period + 0.5) % 1 - 0.5) * period)
    cells = [
        _beyond(delay, ranges[0]) / grid.delay_cell + _beyond(doppler, ranges[1]) * rows * grid.symbol_period
        for delay, doppler in zip(*copies, strict=True)
    ]
    nearest = int(np.argmin(cells))
    return (copies[0][nearest], copies[1][nearest]) if cells[nearest] else None


def _at_edge(value: float, limits: Range) -> bool:
    return min(abs(value - edge) for edge in limits) < _EDGE * (limits[1] - limits[0])


def _widened(limits: Range, values: tuple[float, ...], cell: float, period: float) -> Range:
    low, high = min(limits[0], *values), max(limits[1], *values)
    margin = min(_MARGIN_CELLS * cell, (period - (high - low)) / 2)
    return low - margin, high + margin


def _wider(job: Job, fit: Fitted, grid: OfdmGrid, settings: FitSettings) -> FitSettings | None:
    """The joint method's settings with ranges that take in what is suspected; None if nothing is."""
    delays, dopplers = ranges = settings.ranges_on(grid)
    places = [(wave["delay"], wave["doppler"]) for wave in (*fit.paths, *fit.scatter)]
    suspects = [place for place in places if any(map(_at_edge, place, ranges))]
    if peak := _peak_outside(job, fit, grid, ranges):
        suspects.append(peak)
    if not suspects:
        return None
    at_delays, at_dopplers = zip(*suspects, strict=True)
    doppler_cell = 1 / (len(job.X) * grid.symbol_period)
    return replace(
        settings,
        method="joint",
        paper=None,
        paths=None,
        false_alarm=_FALSE_ALARM,
        delay_range=_widened(delays, at_delays, grid.delay_cell, grid.symbol_time),
        doppler_range=_widened(dopplers, at_dopplers, doppler_cell, 1 / grid.symbol_period),
    )


def find_outside(job: Job, fit: Fitted, grid: OfdmGrid, settings: FitSettings) -> Outside | None:
    """The strongest path outside the ranges, if there is one within the dynamic range."""
    (delays, dopplers), paths = settings.ranges_on(grid), []
    for _ in range(_MOST_ROUNDS):
        if not (wider := _wider(job, fit, grid, settings)):
            break
        settings, fit = wider, JointEstimator(grid, wider).fit([job])[0]
        paths = fit.paths
    outside = []
    for path in paths:
        missed = {
            "delay_range": _beyond(path["delay"], delays) > _DEVIATIONS * path["delay_std"],
            "doppler_range": _beyond(path["doppler"], dopplers) > _DEVIATIONS * path["doppler_std"],
        }
        if any(missed.values()):
            outside.append((path, [name for name, is_missed in missed.items() if is_missed]))
    if not outside:
        return None
    path = max((path for path, _ in outside), key=lambda path: abs(path["gain"]))
    level = abs(path["gain"]) / max(abs(each["gain"]) for each in paths)
    names = tuple(sorted({name for _, names in outside for name in names}))
    return Outside(path["delay"], path["doppler"], 20 * math.log10(level + 1e-30), names)
