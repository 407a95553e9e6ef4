"""The IEEE 802.11 vehicle-to-vehicle channel models."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle, islice
from os import PathLike
from os.path import exists
from typing import NamedTuple

import numpy as np

from ..analysis.model import ChannelModel
from ..errors import InputError, check_number
from .model_fading import draw_model_paths
from .multipath import Path

_RAYS = 32  # of a fading tap
# The models give no angles. These have the first tap at broadside, and sines at least 0.25 apart.
DEFAULT_ANGLES_DEG = (0.0, 30.0, -20.0, 50.0, -45.0)


class Tap(NamedTuple):
    delay_ns: float
    doppler_hz: float
    power_db: float


def make_taps(
    delay_ns: Sequence[float], doppler_hz: Sequence[float], power_db: Sequence[float]
) -> tuple[Tap, ...]:
    if not len(delay_ns) == len(doppler_hz) == len(power_db) > 0:
        raise InputError("delays, Dopplers and powers must each have one value for every path")
    return tuple(
        Tap(
            check_number("a path's delay", delay, 0, 1e5, "ns"),
            check_number("a path's Doppler", doppler, -1e6, 1e6, "Hz"),
            check_number("a path's power", power, -200, 200, "dB"),
        )
        for delay, doppler, power in zip(delay_ns, doppler_hz, power_db, strict=True)
    )


MODELS = {
    "awgn": make_taps([0], [0], [0]),
    "rural-los": make_taps([0, 83, 183], [0, 492, -295], [0, -14, -17]),
    "urban-los": make_taps([0, 117, 183, 333], [0, 236, -157, 492], [0, -8, -10, -15]),
    "urban-nlos": make_taps([0, 267, 400, 533], [0, 295, -98, 591], [0, -3, -5, -10]),
    "highway-los": make_taps([0, 100, 167, 500], [0, 689, -492, 886], [0, -10, -15, -20]),
    "highway-nlos": make_taps([0, 200, 433, 700], [0, 689, -492, 886], [0, -2, -5, -7]),
}


Model = str | Sequence[Tap] | ChannelModel


def load_model(model: Model | PathLike) -> Model:
    """Reads the model if it is a file. The name of a built-in model comes before a file of that name."""
    if isinstance(model, str) and (model in MODELS or not (exists(model) or model.lower().endswith(".json"))):
        return model
    return ChannelModel.load(model) if isinstance(model, str | PathLike) else model


def taps_of(model: Model) -> Sequence[Tap]:
    if isinstance(model, ChannelModel):
        return [Tap(tap.delay_ns, tap.doppler_moments()[0], tap.power_db) for tap in model.taps]
    if not isinstance(model, str):
        return make_taps(*zip(*model, strict=True))
    if model not in MODELS:
        raise InputError(f"there is no channel model or file {model!r}; the models are {', '.join(MODELS)}")
    return MODELS[model]


def angles_of(taps: Sequence[Tap], angles_deg: Sequence[float] | None) -> list[float]:
    if angles_deg is None:
        return list(islice(cycle(DEFAULT_ANGLES_DEG), len(taps)))
    if len(angles_deg) != len(taps):
        raise InputError(f"each path needs one angle; paths: {len(taps)}, angles: {len(angles_deg)}")
    return [check_number("a path's angle", angle, -90, 90, "degrees") for angle in angles_deg]


def draw_paths(
    model: Model,
    rng: np.random.Generator,
    fading: bool = False,
    angles_deg: Sequence[float] | None = None,
) -> list[Path]:
    """One realisation, with a mean total power of one.

    In the tone form each tap is one path with a random phase, which arrives from its entry of `angles_deg`.
    With `fading`, each tap after the first has a one-sided Jakes spectrum up to its Doppler. Its rays then
    arrive from the angles that give that spectrum, on both sides of broadside. A ChannelModel says itself
    how its taps fade, and all rays of a tap have the tap's angle.
    """
    taps = taps_of(model)
    if isinstance(model, ChannelModel):
        drawn = zip(draw_model_paths(model, rng), angles_of(taps, angles_deg), strict=True)
        return [replace(path, angle_deg=angle_deg) for path, angle_deg in drawn]
    powers = 10 ** (np.array([tap.power_db for tap in taps]) / 10)
    amplitudes, paths = np.sqrt(powers / powers.sum()), []
    for index, (tap, angle_deg) in enumerate(zip(taps, angles_of(taps, angles_deg), strict=True)):
        if fading and index:
            angles = (np.arange(_RAYS) + rng.random(_RAYS)) * (np.pi / 2 / _RAYS)
            gains = amplitudes[index] / np.sqrt(_RAYS) * np.exp(2j * np.pi * rng.random(_RAYS))
            either_side = np.degrees(angles) * np.resize([1, -1], _RAYS)
            paths.append(Path(tap.delay_ns * 1e-9, tap.doppler_hz * np.cos(angles), gains, either_side))
        else:
            gain = amplitudes[index] * np.exp(2j * np.pi * rng.random())
            paths.append(Path(tap.delay_ns * 1e-9, tap.doppler_hz, gain, angle_deg))
    return paths
