"""Radios' filters as functions of frequency, applied to samples at 10 MS/s."""

import numpy as np
from frames import K, noise
from scipy import signal


def butterworth(hz):
    return signal.freqs(*signal.butter(4, 4.2, analog=True), hz / 1e6)[1]


def chebyshev_with_tilt(hz):
    return signal.freqs(*signal.cheby1(5, 1, 4.4, analog=True), hz / 1e6)[1] * 10 ** (hz / 4e6 / 20)


def mismatch(hz):
    """The ripple of a reflection in a cable, with a droop."""
    return (1 + 0.1j * np.exp(-2j * np.pi * hz * 190e-9)) * np.sinc(hz / 11e6)


def through(samples, response):
    if response is None:
        return samples
    return np.fft.ifft(np.fft.fft(samples) * response(np.fft.fftfreq(len(samples), 1e-7)))


def received(samples, sender=None, receiver=None, cfo_hz=0.0, snr_db=25):
    """Noiseless samples of unit power, after the sender's filter, the carrier offset and the receiver's."""
    samples = through(samples, sender) * np.exp(2j * np.pi * cfo_hz * 1e-7 * np.arange(len(samples)))
    noisy = through(samples, receiver) + noise(np.random.default_rng(0), len(samples), 10 ** (-snr_db / 10))
    return noisy.astype(np.complex64)


def distance_db(response, true):
    """The power of the difference, without the gain and the delay that no receiver can know."""
    true = np.ones(52) if true is None else true(K / 6.4e-6)
    turns = np.exp(2j * np.pi * np.outer(np.arange(-8, 8, 0.002), K) / 64)
    match = np.abs(turns @ (true * response.conj())).max() / np.linalg.norm(true) / np.linalg.norm(response)
    return 10 * np.log10(max(1 - match**2, 1e-9))
