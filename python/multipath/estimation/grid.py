"""An OFDM system's layout in time and frequency, and the path model on it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError


@dataclass(frozen=True)
class OfdmGrid:
    """Where the cells of Y and X lie. The default is 802.11p at 10 MHz.

    subcarriers: the index k of each column; column k lies at k / symbol_time hertz from the carrier.
    symbol_time: T, the FFT window in seconds.
    symbol_period: Td, the seconds from one row to the next, prefix included.
    """

    subcarriers: tuple[int, ...] = (*range(-26, 0), *range(1, 27))
    symbol_time: float = 6.4e-6
    symbol_period: float = 8e-6

    def __post_init__(self) -> None:
        k = np.asarray(self.subcarriers)
        if k.ndim != 1 or k.size == 0 or k.dtype.kind not in "iuf" or not np.all(np.abs(k) <= 65536):
            raise InputError("subcarriers must be a list of indices from -65536 to 65536")
        if np.any(k != np.round(k)) or np.unique(k).size != k.size:
            raise InputError("subcarriers must be distinct whole numbers")
        if not 0 < self.symbol_time <= self.symbol_period < np.inf:
            raise InputError(
                f"symbol_time ({self.symbol_time}) must be positive and at most "
                f"symbol_period ({self.symbol_period})"
            )
        object.__setattr__(self, "subcarriers", tuple(int(index) for index in k))

    @classmethod
    def ieee80211(cls, bandwidth: float = 10e6) -> "OfdmGrid":
        """The 52 used subcarriers of 802.11a/g/p in a channel of this many hertz."""
        if not 0 < bandwidth < np.inf:
            raise InputError(f"bandwidth must be positive, not {bandwidth}")
        return cls(symbol_time=64 / bandwidth, symbol_period=80 / bandwidth)

    def is_close_to(self, other: "OfdmGrid") -> bool:
        """Whether the two are the same, but for rounding."""
        return (
            self.subcarriers == other.subcarriers
            and math.isclose(self.symbol_time, other.symbol_time)
            and math.isclose(self.symbol_period, other.symbol_period)
        )

    @cached_property
    def frequencies(self) -> np.ndarray:
        """Each column's offset from the carrier, in hertz."""
        return np.array(self.subcarriers) / self.symbol_time

    @cached_property
    def span(self) -> int:
        """The number of subcarriers from the lowest to the highest, unused ones included."""
        return max(self.subcarriers) - min(self.subcarriers) + 1

    @property
    def delay_cell(self) -> float:
        """The resolution in delay: one over the occupied bandwidth, in seconds."""
        return self.symbol_time / self.span

    def delay_steering(self, delay: ArrayLike) -> np.ndarray:
        """exp(-2j pi k delay / T), of shape (K, paths)."""
        return np.exp(-2j * np.pi * np.outer(self.frequencies, np.asarray(delay)))

    def doppler_steering(self, doppler: ArrayLike, symbols: int) -> np.ndarray:
        """exp(+2j pi doppler l Td) for l = 0..symbols-1, of shape (symbols, paths)."""
        return np.exp(2j * np.pi * np.outer(np.arange(symbols) * self.symbol_period, np.asarray(doppler)))

    def channel(self, delay: ArrayLike, doppler: ArrayLike, gain: ArrayLike, symbols: int) -> np.ndarray:
        """H[l, k] of these paths (seconds, hertz, complex gain), of shape (symbols, K)."""
        return (self.doppler_steering(doppler, symbols) * np.asarray(gain)) @ self.delay_steering(delay).T
