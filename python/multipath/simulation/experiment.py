"""The three-path experiment of the paper's section V."""

from typing import NamedTuple

import numpy as np

from ..estimation.grid import OfdmGrid

DELAY_SPAN, DOPPLER_SPAN = 200e-9, 1000.0
POWERS_DB = (0.0, -10.0, -20.0)


class Trial(NamedTuple):
    Y: np.ndarray
    X: np.ndarray
    delay: np.ndarray
    doppler: np.ndarray
    gain: np.ndarray
    noise_variance: float


def _apart(span: float, rng: np.random.Generator) -> np.ndarray:
    """Three sorted values, uniform in (0, span) given that they are a third of it apart."""
    return np.sort(rng.uniform(0, span / 3, 3)) + np.arange(3) * span / 3


def draw_trial(symbols: int, snr_db: float, rng: np.random.Generator) -> Trial:
    """snr_db is the paper's: 52 over the noise variance, which is 17.2 dB above that of a subcarrier."""
    delay = _apart(DELAY_SPAN, rng)
    doppler = rng.permutation(_apart(DOPPLER_SPAN, rng)) - DOPPLER_SPAN / 2
    gain = 10 ** (np.array(POWERS_DB) / 20) * np.exp(2j * np.pi * rng.random(3))
    variance = 52 * 10 ** (-snr_db / 10)
    noise = rng.standard_normal((symbols, 104), np.float32).view(np.complex64) * np.sqrt(variance / 2)
    Y = (OfdmGrid().channel(delay, doppler, gain, symbols) + noise).astype(np.complex64)
    return Trial(Y, np.ones_like(Y), delay, doppler, gain, variance)


def match(trial: Trial, delay: np.ndarray, doppler: np.ndarray) -> np.ndarray | None:
    """For each true path the index of the nearest estimate; None (a miss) unless all three differ.

    Distances are in units of the spans from which delays and Dopplers are drawn.
    """
    if len(delay) < 3:
        return None
    distance = np.hypot(
        np.subtract.outer(trial.delay, delay) / DELAY_SPAN,
        np.subtract.outer(trial.doppler, doppler) / DOPPLER_SPAN,
    )
    nearest = distance.argmin(axis=1)
    return nearest if len(set(nearest)) == 3 else None
