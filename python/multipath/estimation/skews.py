"""Delays between the receive channels. A channel whose samples are late by `skew` has the factor

    exp(-2j pi (f + cfo) skew)

on the subcarrier at f, in a frame whose carrier offset is cfo. lib/fit/chains finds a skew in a single frame.
"""

import numpy as np

from .grid import OfdmGrid

_FFT_SIZE = 64  # of 802.11, from which calibrations are learnt


def skews_in(antennas: np.ndarray, grid: OfdmGrid) -> np.ndarray:
    """The delay of each row of a calibration's `antennas`, in seconds, to the nearest half sample."""
    neighbours = np.diff(grid.subcarriers) == 1
    turns = np.angle(np.sum((antennas[:, :-1] * antennas[:, 1:].conj())[:, neighbours], axis=1)) / (2 * np.pi)
    return np.round(2 * _FFT_SIZE * turns) / (2 * _FFT_SIZE) * grid.symbol_time


def at_offset(antennas: np.ndarray, skews: np.ndarray, change_hz: float) -> np.ndarray:
    """A calibration's `antennas`, for a frame whose carrier is higher by `change_hz` than its own."""
    return antennas * np.exp(-2j * np.pi * change_hz * skews)[:, None]


def skew_text(antenna: int, skew: float, bandwidth: float) -> str:
    samples = round(abs(float(skew)) * bandwidth, 2)
    return (
        f"Channel {antenna} is {samples:g} sample{'s' * (samples != 1)} ({abs(skew) * 1e9:g} ns) "
        f"{'late' if skew > 0 else 'early'} against channel 0"
    )
