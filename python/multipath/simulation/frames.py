"""Simulated frames one at a time, each with its own samples and its true rays."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..records import Record
from .radio import Radios
from .ray_file import read_rays
from .ray_traffic import Snapshot, ray_traffic
from .rays import Rays
from .scene import Scene
from .traffic import Burst, render

_MARGIN = 580  # This many samples of noise lie on each side of a frame, as in the simulator's recordings.


class SimulatedFrame(NamedTuple):
    """The frame starts at samples[..., truth["start_sample"]], and the gains of `rays` hold there."""

    samples: np.ndarray
    rays: Rays
    truth: Record


def _one_by_one(
    bursts: Iterable[Burst], radios: Radios, bandwidth: float, rng: np.random.Generator
) -> Iterator[SimulatedFrame]:
    for burst in bursts:
        chunks = render([replace(burst, start=_MARGIN)], radios, bandwidth, rng, _MARGIN)
        yield SimulatedFrame(
            np.concatenate([samples for _, samples in chunks], axis=-1),
            burst.rays(bandwidth),
            burst.truth(bandwidth) | {"start_sample": _MARGIN},
        )


def scene_frames(
    scene: Scene | str | Path, radios: Radios | None = None, *, seed: int | None = None
) -> Iterator[SimulatedFrame]:
    """Yields a scene's frames in order of time. Without `radios` there is only the scene's noise.

    Each vehicle's clock_ppm takes the place of the clock and carrier offsets in `radios`, and the scene's
    centre frequency that of the antennas'.
    """
    scene = scene if isinstance(scene, Scene) else Scene.load(scene)
    rng, radios = np.random.default_rng(seed), radios or Radios(scene.snr_db)
    return _one_by_one(scene.bursts(radios, rng), radios, scene.bandwidth, rng)


def ray_frames(
    snapshots: Iterable[Snapshot | Rays] | str | Path,
    radios: Radios | None = None,
    *,
    length: int = 400,
    mcs: int = 2,
    bandwidth: float = 10e6,
    seed: int | None = None,
) -> Iterator[SimulatedFrame]:
    """Yields a frame for each snapshot of a list or a ray file. Without `radios` they are perfect."""
    snapshots = read_rays(snapshots) if isinstance(snapshots, str | Path) else snapshots
    rng, radios = np.random.default_rng(seed), radios or Radios()
    bursts = ray_traffic(snapshots, rng, length=length, mcs=mcs, bandwidth=bandwidth, radios=radios)
    return _one_by_one(bursts, radios, bandwidth, rng)
