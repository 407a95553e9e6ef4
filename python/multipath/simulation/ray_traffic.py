"""Frames over rays that come from elsewhere, such as a ray tracer."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..errors import InputError, check_number, check_whole
from ..phy import frame_samples
from ..phy.rates import check_bandwidth
from .multipath import MOST_DELAY_SAMPLES
from .radio import Radios
from .rays import MOST_RAYS, Rays
from .traffic import Burst, random_psdu


class Snapshot(NamedTuple):
    """The rays of one frame, with its time in seconds if it has one. `origin` places it in error messages."""

    rays: Rays
    time: float | None = None
    origin: str = ""


def _checked(rays: Rays, bandwidth: float, name: str) -> Rays:
    rays = rays.normalised()
    if len(rays) > MOST_RAYS:
        raise InputError(f"{name} has {len(rays)} rays, and the limit is {MOST_RAYS}")
    if (span := rays.delay.max(initial=0)) * bandwidth > MOST_DELAY_SAMPLES:
        raise InputError(
            f"the delays of {name} span {span * 1e9:.6g} ns, and the limit is "
            f"{MOST_DELAY_SAMPLES / bandwidth * 1e9:.6g} ns"
        )
    return rays


def ray_traffic(
    snapshots: Iterable[Snapshot | Rays],
    rng: np.random.Generator,
    *,
    length: int = 400,
    mcs: int = 2,
    gap: int = 580,
    bandwidth: float = 10e6,
    radios: Radios | None = None,
) -> Iterator[Burst]:
    """Yields a frame for each snapshot, over its rays scaled to unit power. One without power is lost.

    The first frame starts at sample `gap`. Snapshots with times keep their distance from the first, and
    those without follow each other `gap` samples apart.
    """
    size, gap = frame_samples(mcs, length), check_whole("gap", gap, 0, 2**40)
    bandwidth, zero_time, free_from = check_bandwidth(bandwidth), None, 0
    for index, snapshot in enumerate(snapshots):
        rays, time, origin = Snapshot(snapshot) if isinstance(snapshot, Rays) else snapshot
        name, start = f"the snapshot at {origin}" if origin else f"snapshot {index}", free_from + gap
        if time is not None:
            # The limit admits seconds since 1970, and keeps a sample's number within 64 bits.
            time = check_number(f"the time of {name}", time, -1e10, 1e10, "s")
            zero_time = time - free_from / bandwidth if zero_time is None else zero_time
            start = gap + round((time - zero_time) * bandwidth)
        if start < free_from:
            raise InputError(
                f"{name} has the time {time} s, before the frame ahead of it has ended; times must rise by "
                f"at least a frame's {size / bandwidth:g} s"
            )
        if radios and radios.antennas and rays.angle_deg is None:
            raise InputError(f"{name} has no angle_deg, the angle of arrival that several antennas need")
        free_from = start + size
        if rays := _checked(rays, bandwidth, name):
            psdu, seed = random_psdu(length, rng, sequence=index), int(rng.integers(1, 128))
            yield Burst.over_rays(start, psdu, mcs, seed, rays, radios or Radios(), bandwidth)
