"""Steady paths on a line of antennas, written out by hand, and the bound on their angles."""

import numpy as np
from frames import by_hand, noise, qpsk
from gnuradio.multipath import estimate_paths

CARRIER, SPACING = 5.9e9, 0.0254
WAVELENGTH = 299_792_458 / CARRIER
# Delay, Doppler, gain and angle in degrees.
PATHS = [(0, 0, 1, 20), (300e-9, 700, 0.4j, -45), (650e-9, -400, -0.2, 5)]
ROWS, VARIANCE = 60, 3e-3


def received(paths, X, antennas=2, spacing=SPACING):
    def on(m):
        return [
            (delay, doppler, gain * np.exp(2j * np.pi * m * spacing * np.sin(np.radians(angle)) / WAVELENGTH))
            for delay, doppler, gain, angle in paths
        ]

    return np.array([X * by_hand(on(m), len(X)) for m in range(antennas)])


def estimate(Y, X, spacing=SPACING, **options):
    ranges = {"delay_range": (-400e-9, 1200e-9), "doppler_range": (-2000, 2000)}
    return estimate_paths(Y, X, antenna_spacing=spacing, center_freq=CARRIER, **ranges | options)


def frame(paths=PATHS, antennas=2, seed=0, spacing=SPACING, symbols=qpsk):
    rng = np.random.default_rng(seed)
    X = symbols(rng, (ROWS, 52))
    return received(paths, X, antennas, spacing) + noise(rng, (antennas, *X.shape), VARIANCE), X


def bound_deg(paths, antennas):
    """The Cramer-Rao bound of each angle, from numerical derivatives by every unknown of the plane waves."""
    start = np.array(
        [(delay * 1e7, doppler / 1e3, gain.real, gain.imag, angle) for delay, doppler, gain, angle in paths]
    )

    def model(values):
        waves = [
            (delay / 1e7, doppler * 1e3, re + 1j * im, angle) for delay, doppler, re, im, angle in values
        ]
        return received(waves, np.ones((ROWS, 52)), antennas).ravel()

    steps = 1e-5 * np.eye(start.size).reshape(-1, *start.shape)
    slopes = np.array([(model(start + step) - model(start - step)) / 2e-5 for step in steps])
    return np.sqrt(np.diag(np.linalg.inv(2 / VARIANCE * (slopes.conj() @ slopes.T).real)))[4::5]
