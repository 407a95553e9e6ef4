"""From a PSDU to subcarrier values, and on to samples."""

import numpy as np

from ..errors import InputError, check_whole
from ..estimation.grid import OfdmGrid
from ..kernels import kernels
from .rates import CARRIERS, FFT_SIZE, SHORT_TRAINING_SAMPLES, SYMBOL_SAMPLES, frame_rows

DEFAULT_SEED = 0b1011101  # that of the standard's example

_SHORT_SUBCARRIERS = [k for k in range(-24, 25, 4) if k]
_SHORT_VALUES = np.sqrt(13 / 6) * (1 + 1j) * np.array([1, -1, 1, -1, -1, 1, -1, -1, 1, 1, 1, 1])


def encode(psdu: bytes, mcs: int, seed: int = DEFAULT_SEED, service: int = 0) -> np.ndarray:
    """X, of shape (frame_rows, 52), for a PSDU that already ends in its FCS.

    seed: the scrambler's state, with x7 in bit 6. service: the SERVICE field, first bit in bit 0.
    """
    frame_rows(mcs, len(psdu))
    if check_whole("service", service, 0, 0xFFFF) % 128:
        raise InputError("the lowest seven bits of service must be zero")
    return kernels.encode([(bytes(psdu), int(mcs), check_whole("seed", seed, 0, 127), int(service))])[0]


def _periods(values: np.ndarray, subcarriers: list[int]) -> np.ndarray:
    spectrum = np.zeros((len(values), FFT_SIZE), complex)
    spectrum[:, subcarriers] = values
    return np.fft.ifft(spectrum) * (FFT_SIZE / np.sqrt(CARRIERS))


def transmit(psdu: bytes, mcs: int, seed: int = DEFAULT_SEED, service: int = 0) -> np.ndarray:
    """A frame of unit power, sampled at the bandwidth.

    As in the standard's example, neighbouring symbols share a sample at half weight each. So the frame has
    one sample more than frame_samples().
    """
    periods = _periods(encode(psdu, mcs, seed, service), list(OfdmGrid().subcarriers))
    short = _periods(_SHORT_VALUES[None], _SHORT_SUBCARRIERS)
    fields = [
        short[:, np.arange(SHORT_TRAINING_SAMPLES + 1) % FFT_SIZE],
        periods[:1, np.arange(-32, 2 * FFT_SIZE + 1) % FFT_SIZE],
        periods[2:, np.arange(FFT_SIZE - SYMBOL_SAMPLES, FFT_SIZE + 1) % FFT_SIZE],
    ]
    samples = np.concatenate([field[:, :-1].ravel() for field in fields] + [np.zeros(1)])
    boundaries = np.cumsum([field.shape[1] - 1 for field in fields for _ in field])
    samples[boundaries] += np.concatenate([field[:, -1] for field in fields])
    samples[[0, *boundaries]] /= 2
    return samples.astype(np.complex64)
