"""Settings that the estimators share, and their checks."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, check_number
from .grid import OfdmGrid

Range = tuple[float, float]

MOST_PATHS = 32
MOST_CELLS = 2**24
DEFAULT_MAX_PATHS = 8
DEFAULT_FALSE_ALARM = 1e-3

# What the receiver's chain uses. Two cars that meet at 130 km/h shift an echo by up to 2.8 kHz at 5.9 GHz.
SOUNDING_DOPPLER_RANGE = (-3000.0, 3000.0)
SOUNDING_DYNAMIC_RANGE_DB = 30.0


def sounding_delay_range(grid: OfdmGrid) -> Range:
    """The prefix, and a little before it in case the frame's timing followed an echo."""
    prefix = grid.symbol_period - grid.symbol_time
    return (-0.3 * prefix, prefix)


@dataclass(frozen=True)
class RadioErrors:
    """How far two radios may stray from the ideal. Their errors are then fitted together with the paths.

    phase_step, gain_step: standard deviations of the change in the common phase (radians) and gain (a
        ratio) from one symbol to the next. Too large a gain_step swallows echoes that differ only in Doppler.
    clock_ppm: the standard deviation of the sample clocks' offset.
    model_error_db: an extra path must explain at least this share of the signal's power.
    """

    phase_step: float = 0.02
    gain_step: float = 0.002
    clock_ppm: float = 30.0
    model_error_db: float = -42.0

    def __post_init__(self) -> None:
        check_number("phase_step", self.phase_step, 1e-6, 1)
        check_number("gain_step", self.gain_step, 1e-6, 0.1)
        check_number("clock_ppm", self.clock_ppm, 1e-3, 1000)
        check_number("model_error_db", self.model_error_db, -120, -10)


def check_range(name: str, limits: Range, period: float, unit: str) -> Range:
    """A search range, which must be no wider than the period with which its values repeat."""
    try:
        low, high = (float(limit) for limit in limits)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be two numbers, (lowest, highest), not {limits!r}") from None
    if not (math.isfinite(low) and math.isfinite(high)):
        raise InputError(f"{name} must be finite, not {limits!r}")
    if low >= high:
        raise InputError(f"{name} is empty: {low:g} is not below {high:g}")
    if high - low > period * (1 + 1e-9) or abs(low) > 1000 * period:
        raise InputError(f"{name} ({low:g}, {high:g}) is too wide: values repeat every {period:g} {unit}")
    return low, high


def check_ranges(grid: OfdmGrid, delay_range: Range, doppler_range: Range) -> tuple[Range, Range]:
    return (
        check_range("delay_range", delay_range, grid.symbol_time, "seconds"),
        check_range("doppler_range", doppler_range, 1 / grid.symbol_period, "hertz"),
    )


def check_symbols(name: str, values: ArrayLike, grid: OfdmGrid) -> np.ndarray:
    """Y or X as a finite numeric array with a column for each subcarrier."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be an array; its rows differ in length") from None
    columns = len(grid.subcarriers)
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, not {array.dtype}")
    if array.ndim != 2 or array.shape[1] != columns or not len(array):
        raise InputError(f"{name} must have shape (symbols, {columns}) on this grid, not {array.shape}")
    if array.size > MOST_CELLS:
        raise InputError(f"{name} has {array.size} cells; the limit is {MOST_CELLS}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity")
    return array


def check_sent(X: ArrayLike, grid: OfdmGrid) -> np.ndarray:
    sent = check_symbols("X", X, grid)
    if not sent.any():
        raise InputError("X is all zero: nothing was sent, so no path can be measured")
    return sent
