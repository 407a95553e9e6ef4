"""Measures how many samples an 802.11 OFDM signal has for each one at its bandwidth.

With that ratio r, a symbol lasts 80 r samples, and its prefix of 16 r comes again 64 r samples later. So
x[n + 64 r] x*[n] has a mean, and a spectral line at 1 / (80 r). Neither needs the frame's start, and a
carrier offset only turns their phase.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...phy import Frame
from ...phy.rates import FFT_SIZE, SYMBOL_SAMPLES

MOST_RATIO = 62e6 / 5e6  # the fastest rate of the usual radios, over the narrowest channel
_BLOCK = 2**14  # samples; 16 symbols at the highest ratio, and mostly of one sender with one carrier offset
_CANDIDATES = 4  # the training fields and strong echoes make peaks too
# Of a peak's power over the median around it. In one block of noise the power is exponential, and reaches c
# times its median once in 2^c trials. The correlation is searched at 700 lags, and the line in 10 bins.
_LEAST_CONTRAST, _LEAST_LINE_CONTRAST = 20, 10
_MOST_ROWS_APART = 32  # over more, the paths' Doppler shifts change the channel too much
_SUBCARRIERS = np.r_[-26:0, 1:27]


class Oversampling(NamedTuple):
    """has_symbols: the spectral line is there too, which an echo or a repeated sequence would not cause."""

    ratio: float
    has_symbols: bool


def _correlation(spectra: np.ndarray, lag: float) -> float:
    """The blocks' summed squared autocorrelation, also between samples."""
    turn = np.exp(2j * np.pi * lag * np.fft.fftfreq(spectra.shape[1]))
    return float(np.sum(np.abs(spectra @ turn) ** 2))


def _has_symbols(blocks: np.ndarray, lag: int) -> bool:
    size = 2 * _BLOCK
    power = np.sum(np.abs(np.fft.fft(blocks[:, lag:] * blocks[:, :-lag].conj(), size)) ** 2, axis=0)
    line = size * FFT_SIZE / SYMBOL_SAMPLES / lag
    near = power[int(line * 0.99) : int(line * 1.01) + 2]
    return bool(near.max() > _LEAST_LINE_CONTRAST * np.median(power[int(line * 0.5) : int(line * 1.5)]))


def measure_oversampling(samples: np.ndarray) -> list[Oversampling]:
    """The ratios from 1 to MOST_RATIO that the samples suggest, the likeliest first. They must be finite."""
    from scipy.optimize import minimize_scalar

    if not samples.any():
        return []
    blocks = np.pad(samples.astype(complex) - samples.mean(), (0, -len(samples) % _BLOCK)).reshape(-1, _BLOCK)
    spectra = np.abs(np.fft.fft(blocks, 2 * _BLOCK)) ** 2
    power = np.sum(np.abs(np.fft.ifft(spectra)[:, : round(2 * FFT_SIZE * MOST_RATIO)]) ** 2, axis=0)
    peaks = [
        lag
        for lag in range(FFT_SIZE - 1, round(FFT_SIZE * MOST_RATIO) + 2)
        if power[lag] == power[lag - lag // 16 : lag + lag // 16].max()
        and power[lag] > _LEAST_CONTRAST * np.median(power[lag // 2 : lag * 3 // 2])
    ]
    found = []
    for lag in sorted(peaks, key=lambda lag: -power[lag])[:_CANDIDATES]:
        best = minimize_scalar(
            lambda between: -_correlation(spectra, between),
            bounds=(lag - 1, lag + 1),
            method="bounded",
            options={"xatol": 1e-3},
        )
        found.append(Oversampling(max(best.x / FFT_SIZE, 1.0), _has_symbols(blocks, lag)))
    return sorted(found, key=lambda each: not each.has_symbols)


def clock_error(frames: Sequence[Frame]) -> float:
    """By what share the sender's clock runs fast, up to 0.3%, from frames that decoded.

    With an error e, subcarrier k of Y / X turns by 2 pi k e 80 / 64 from one symbol to the next.
    """
    errors, score = np.arange(-3000, 3001, 2) * 1e-6, 0.0
    for frame in frames:
        assert frame.X is not None
        channel = (frame.Y * frame.X.conj())[1:]  # the first two rows lie closer together than the others
        apart = min(len(channel) // 2, _MOST_ROWS_APART)
        change = np.sum(channel[apart:] * channel[:-apart].conj(), axis=0)
        turns = np.outer(errors, _SUBCARRIERS) * apart * SYMBOL_SAMPLES / FFT_SIZE
        score = score + np.abs(np.exp(-2j * np.pi * turns) @ change)
    return float(errors[np.argmax(score)])
