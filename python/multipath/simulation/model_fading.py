"""Draws the fading of a tapped-delay-line model that was made from a drive."""

import numpy as np

from ..analysis.model import ChannelModel
from .multipath import Path

_RAYS = 32  # A tap's Rayleigh part has as many as a tap of the built-in models.


def draw_model_paths(model: ChannelModel, rng: np.random.Generator) -> list[Path]:
    """Returns one realisation, with a mean total power of one.

    Each ray of a Rayleigh part has a random phase, and a Doppler from its own slice of the spectrum.
    """
    powers = 10 ** (np.array([tap.power_db for tap in model.taps]) / 10)
    paths = []
    for tap, power in zip(model.taps, powers / powers.sum(), strict=True):
        doppler = np.r_[tap.doppler_hz, tap.dopplers_at((np.arange(_RAYS) + rng.random(_RAYS)) / _RAYS)]
        shares = np.r_[tap.steady_share, np.full(_RAYS, (1 - tap.steady_share) / _RAYS)]
        gain = np.sqrt(power * shares) * np.exp(2j * np.pi * rng.random(len(shares)))
        paths.append(Path(tap.delay_ns * 1e-9, doppler[shares > 0], gain[shares > 0]))
    return paths
