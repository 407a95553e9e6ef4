"""The groups of options that FitSettings can hold, and the checks of ranges and symbols."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, check_number, check_whole
from .grid import OfdmGrid

Range = tuple[float, float]

MOST_ANTENNAS = 4  # the receive channels of a USRP N310 or X410
MOST_CELLS = 2**24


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


@dataclass(frozen=True)
class PaperOptions:
    """The parameters of Algorithms 1 to 3.

    M, N: grid points in delay and Doppler. Where a range spans more resolution cells than they can cover,
        the first round takes more.
    beta: each round searches this many grid steps to either side of the last round's peak.
    bisections: rounds of Algorithm 3. It stops early once the steps are below both tolerances (s, Hz).
    refinements: sweeps of Algorithm 2; 0 leaves Algorithm 1 alone. It stops early once a sweep lowers the
        residual by less than the share refinement_tolerance.
    gain_threshold: with the number of paths unknown, stop at the first path with a smaller |gain|.
    cheap_update: subtract only the newest path from the residual.
    zero_forcing: work on Y / X, with every cell weighted alike.
    """

    M: int = 16
    N: int = 16
    beta: float = 1.0
    bisections: int = 6
    delay_tolerance: float = 0.0
    doppler_tolerance: float = 0.0
    refinements: int = 20
    refinement_tolerance: float = 0.0
    gain_threshold: float = 0.0
    cheap_update: bool = False
    zero_forcing: bool = False

    def __post_init__(self) -> None:
        for name, low, high in (
            ("M", 2, 4096),
            ("N", 2, 4096),
            ("bisections", 1, 100),
            ("refinements", 0, 10000),
        ):
            object.__setattr__(self, name, check_whole(name, getattr(self, name), low, high))
        for name in ("delay_tolerance", "doppler_tolerance", "refinement_tolerance", "gain_threshold"):
            check_number(name, getattr(self, name), 0, math.inf)
        if not 0 < 2 * check_number("beta", self.beta, 0, 2048) < min(self.M, self.N):
            raise InputError(
                f"beta must be above 0 and below half of M and N, or the search never narrows: {self.beta}"
            )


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


def shrunk(limits: Range, period: float) -> Range:
    """A default range, scaled down where it is wider than the period with which its values repeat."""
    factor = min(1.0, period / (limits[1] - limits[0]))
    return limits[0] * factor, limits[1] * factor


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


def check_received(Y: ArrayLike, grid: OfdmGrid) -> np.ndarray:
    """Y of one antenna, or of several along a first axis. A first axis of one antenna is dropped."""
    try:
        array = np.asarray(Y)
    except ValueError:
        raise InputError("Y must be an array; its rows or its antennas differ in length") from None
    if array.ndim != 3:
        return check_symbols("Y", array, grid)
    if not 1 <= len(array) <= MOST_ANTENNAS:
        raise InputError(
            f"Y of three dimensions must be (antennas, symbols, subcarriers), with at most {MOST_ANTENNAS} "
            f"antennas, not {array.shape}"
        )
    checked = [check_symbols("each antenna's Y", each, grid) for each in array]
    return array if len(checked) > 1 else checked[0]


def check_sent(X: ArrayLike, grid: OfdmGrid) -> np.ndarray:
    sent = check_symbols("X", X, grid)
    if not sent.any():
        raise InputError("X is all zero: nothing was sent, so no path can be measured")
    return sent
