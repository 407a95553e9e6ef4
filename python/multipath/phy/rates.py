"""Rates, bandwidths and frame sizes."""

import numpy as np

from ..errors import InputError, check_whole
from ..estimation.options import MOST_ANTENNAS
from ..kernels import kernels

MCS_NAMES = (
    "BPSK 1/2",
    "BPSK 3/4",
    "QPSK 1/2",
    "QPSK 3/4",
    "16-QAM 1/2",
    "16-QAM 3/4",
    "64-QAM 2/3",
    "64-QAM 3/4",
)
DATA_BITS = (24, 36, 48, 72, 96, 144, 192, 216)  # per symbol
BANDWIDTHS = (5e6, 10e6, 20e6)
MAX_LENGTH = 4095

FFT_SIZE = 64
CARRIERS = 52
SYMBOL_SAMPLES = 80
HEADER_ROWS = 3  # two long training symbols and SIGNAL
SHORT_TRAINING_SAMPLES = 160
PILOT_COLUMNS = np.array([5, 19, 32, 46])
DATA_COLUMNS = np.delete(np.arange(CARRIERS), PILOT_COLUMNS)


def axes_of(mcs: int) -> int:
    """BPSK uses only the real axis."""
    return 1 if mcs < 2 else 2


def levels_of(mcs: int) -> np.ndarray:
    """The values that a data cell can have on one axis, in rising order."""
    count = (2, 2, 4, 8)[mcs // 2]
    levels = 2 * np.arange(count, dtype=np.float32) + 1 - count
    return levels / np.float32(np.sqrt(axes_of(mcs) * np.mean(levels**2)))


def check_bandwidth(bandwidth: float) -> float:
    if bandwidth not in BANDWIDTHS:
        raise InputError(f"the bandwidth must be 5e6, 10e6 or 20e6 Hz, not {bandwidth!r}")
    return float(bandwidth)


def check_antennas(antennas: int) -> int:
    return check_whole("the number of antennas", antennas, 1, MOST_ANTENNAS)


def frame_rows(mcs: int, length: int) -> int:
    """The rows of a frame's Y and X: two long training symbols, SIGNAL and the data symbols."""
    return kernels.frame_rows(
        check_whole("mcs", mcs, 0, 7), check_whole("the PSDU's length", length, 1, MAX_LENGTH)
    )


def frame_samples(mcs: int, length: int) -> int:
    """A frame's duration, in samples at the bandwidth."""
    return SHORT_TRAINING_SAMPLES + SYMBOL_SAMPLES * frame_rows(mcs, length)
