"""The channel that a record's paths and scatter make together.

    H(t, f) = sum_i g_i exp(+2j pi doppler_i t) exp(-2j pi f delay_i)

The fit fixes H only on the frame's own symbols and subcarriers. Components that lie within a resolution cell
of each other may have large gains that cancel there, so no power is ever taken from |g_i|^2 alone.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from ..errors import InputError
from ..estimation.grid import OfdmGrid
from ..phy.rates import frame_rows
from ..records import Record

LARGEST = 1e15  # No measurement comes near this, and its square is still far from overflow.
_NO_POWER = LARGEST**-4  # This keeps components that cancel exactly from dividing by zero.
# Records of other OFDM systems do not give the frame's length. This is that of 400 bytes at MCS 2.
_USUAL_ROWS = 71
_FEWEST_INSTANTS = 12  # So many sample a frame's taper well, however slowly the channel turns.


def rows_of(record: Record) -> int:
    mcs, length = record.get("mcs"), record.get("length")
    return _USUAL_ROWS if mcs is None or length is None else frame_rows(mcs, length)


def _transformed(columns: np.ndarray) -> np.ndarray:
    """Returns each column's DFT under a sine taper, with at least two points in a resolution cell."""
    count = len(columns)
    taper = np.sin(np.pi * (np.arange(count) + 0.5) / count)
    return np.fft.fft(columns * taper[:, None], next_fast_len(2 * count), axis=0)


class Moments(NamedTuple):
    """The power-weighted mean and variance of delay or of Doppler."""

    mean: float
    variance: float


class Powers(NamedTuple):
    """total: the mean of |H|^2 over the frame.
    each: the mean under the taper, shared out among the components. The moments belong to this power.
    """

    total: float
    each: np.ndarray
    delay: Moments
    doppler: Moments


@dataclass(frozen=True, eq=False)
class FrameChannel:
    """The components of one frame, paths first, in seconds and hertz. Gains hold at the first row."""

    delay: np.ndarray
    doppler: np.ndarray
    gain: np.ndarray
    paths: int
    rows: int
    grid: OfdmGrid

    @classmethod
    def of(cls, record: Record, grid: OfdmGrid) -> "FrameChannel | None":
        """Returns None if the record has no paths, or does not know one of the values."""
        try:
            entries = [*record["paths"], *(record.get("scatter") or ())]
            listed = [(each.get("delay_ns"), each.get("doppler_hz"), each.get("gain")) for each in entries]
            rows = [(ns, hz, *((None, None) if gain is None else gain)) for ns, hz, gain in listed]
            if not record["paths"] or any(None in row for row in rows):
                return None
            values = np.array(rows).astype(float, casting="same_kind")
            ns, hz, real, imaginary = values.T
            if values.ndim != 2 or not np.abs(values).max() < LARGEST:
                raise ValueError
        except (AttributeError, TypeError, ValueError):
            raise InputError(
                "each path and each entry of `scatter` needs a number as its `delay_ns` and `doppler_hz`, "
                "and a `gain` of two numbers, [re, im]"
            ) from None
        gain = real + 1j * imaginary
        if abs(gain).max() < 1 / LARGEST:
            return None
        return cls(ns * 1e-9, hz.copy(), gain, len(record["paths"]), rows_of(record), grid)

    @property
    def duration(self) -> float:
        return self.rows * self.grid.symbol_period

    def turning_gains(self) -> np.ndarray:
        """Returns the gains at even instants of the frame, with the shape (instants, components)."""
        count = min(_FEWEST_INSTANTS + int(2 * self.duration * np.ptp(self.doppler)), self.rows)
        instants = ((np.arange(count) + 0.5) * self.rows / count - 0.5) * self.grid.symbol_period
        return self.gain * np.exp(2j * np.pi * np.outer(instants, self.doppler))

    def response(self) -> np.ndarray:
        """Returns H at those instants, with the shape (instants, subcarriers)."""
        return self.turning_gains() @ self.grid.delay_steering(self.delay).T

    @cached_property
    def powers(self) -> Powers:
        """Takes all powers from the spectrogram S = |sum_i a_i|^2, where a_i is component i's own transform.

        Each point of S is shared out as the |a_i|^2 stand there, which gives |g_i|^2 on average over random
        phases, and gives a pair that cancels only what is left of it. The moments of x, the delay or the
        Doppler, come from the derivative of H, sum_i x_i a_i. So they depend on H alone, and the taper does
        not widen them.
        """
        turning, index = self.turning_gains(), np.array(self.grid.subcarriers)
        band = np.arange(index.min(), index.max() + 1)  # The gap at DC would give the taper side lobes.
        steering = np.exp(-2j * np.pi * np.outer(band / self.grid.symbol_time, self.delay))
        total = float(np.mean(np.abs(turning @ steering[index - band[0]].T) ** 2)) + _NO_POWER
        over_doppler, over_delay = _transformed(turning), _transformed(steering)

        whole = over_doppler @ over_delay.T
        spectrogram = whole.real**2 + whole.imag**2 + _NO_POWER
        by_doppler, by_delay = np.abs(over_doppler) ** 2, np.abs(over_delay) ** 2
        ratio = spectrogram / (by_doppler @ by_delay.T + _NO_POWER)
        # By Parseval's theorem a component of unit power has this energy, since a sine's mean square is 1/2.
        unit = whole.size * len(turning) * len(band) / 4
        each = np.sum(by_doppler * (ratio @ by_delay), axis=0) / unit

        def moments(values: np.ndarray) -> Moments:
            derivative, energy = (over_doppler * values) @ over_delay.T, spectrogram.sum()
            mean = np.vdot(whole, derivative).real / energy
            return Moments(mean, max(0.0, np.vdot(derivative, derivative).real / energy - mean**2))

        return Powers(total, each, moments(self.delay), moments(self.doppler))

    @property
    def spreads(self) -> tuple[float, float]:
        """The RMS spreads of this frame alone, in nanoseconds and hertz."""
        return 1e9 * math.sqrt(self.powers.delay.variance), math.sqrt(self.powers.doppler.variance)

    def shifted(self, delay: float, doppler: float) -> "FrameChannel":
        """Returns the same channel with these added to all delays and Dopplers."""
        moved = replace(self, delay=self.delay + delay, doppler=self.doppler + doppler)
        total, each, by_delay, by_doppler = self.powers
        # This fills the cache, since a shift changes no power.
        vars(moved)["powers"] = Powers(
            total,
            each,
            by_delay._replace(mean=by_delay.mean + delay),
            by_doppler._replace(mean=by_doppler.mean + doppler),
        )
        return moved
