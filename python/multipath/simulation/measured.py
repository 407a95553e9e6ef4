"""Plays a sender's records back as frames, each through its own paths and scatter."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from ..analysis.frames import NO_ADDRESS, Channel, Drive, Frame
from ..errors import InputError, check_number, check_whole
from ..phy import frame_samples
from ..phy.mac import DEFAULT_ADDRESS
from ..phy.rates import check_bandwidth
from .multipath import MOST_DELAY_SAMPLES
from .radio import Radios
from .rays import Rays
from .traffic import Burst, random_psdu
from .truth import FIRST_ROW_SAMPLE

_USUAL_MCS, _USUAL_LENGTH = 2, 400  # These stand in for a record of another OFDM system.


class Levels:
    """Scales each frame's channel to unit power, or with `keep_power` all alike so that the median has it."""

    def __init__(self, channels: Iterable[Channel], keep_power: bool) -> None:
        self._median = np.median([each.power for each in channels]) if keep_power else None

    def scale(self, channel: Channel) -> float:
        return 1 / math.sqrt(self._median or channel.power)


def channel_of(frame: Frame) -> Channel:
    assert frame.channel, "a Drive yields only frames with paths"
    return frame.channel


def measured_traffic(
    drive: Drive,
    rng: np.random.Generator,
    *,
    length: int | None = None,
    mcs: int | None = None,
    gap: int = 580,
    bandwidth: float = 10e6,
    radios: Radios | None = None,
    keep_power: bool = False,
) -> Iterator[Burst]:
    """Yields a frame for each record, with the record's time, address and sequence number.

    The length and the MCS are the record's too, unless they are given. If the first frame would start before
    sample `gap`, all come so much later.
    """
    bandwidth, levels = check_bandwidth(bandwidth), Levels(map(channel_of, drive), keep_power)
    address = DEFAULT_ADDRESS if drive.transmitter == NO_ADDRESS else drive.transmitter
    offset, free_from = None, 0
    for index, frame in enumerate(drive):
        channel, name = channel_of(frame), f"the frame at {frame.time_s} s of {drive.name}"
        if (span := np.ptp(channel.delay)) * bandwidth > MOST_DELAY_SAMPLES:
            raise InputError(f"the delays of {name} span {span * 1e9:.6g} ns, which is too long to simulate")
        # Scatter may come before the first path, so the burst starts whole samples ahead of that path.
        ahead = math.ceil(-channel.delay.min() * bandwidth - 1e-9)
        start = round(check_number(f"the time of {name}", frame.time_s, -1e10, 1e10, "s") * bandwidth) - ahead
        offset = max(0, check_whole("gap", gap, 0, 2**40) - start) if offset is None else offset
        if (start := start + offset) < free_from:
            raise InputError(
                f"{name} starts before the frame ahead of it has ended; the records must be in order of "
                "time, and the frames no longer than the time between them"
            )
        own_mcs, own_length, sequence = (
            usual if math.isnan(value) else int(value)
            for value, usual in (
                (frame.mcs, _USUAL_MCS),
                (frame.length, _USUAL_LENGTH),
                (frame.sequence, index),
            )
        )
        rate, size = own_mcs if mcs is None else mcs, own_length if length is None else length
        free_from = start + frame_samples(rate, size)
        rays = Rays(
            np.maximum(0, channel.delay + ahead / bandwidth),
            channel.doppler,
            channel.gain * levels.scale(channel),
            np.arange(len(channel.gain)) >= channel.paths,
        ).after(-(FIRST_ROW_SAMPLE + ahead) / bandwidth)
        psdu, seed = random_psdu(size, rng, address, sequence), int(rng.integers(1, 128))
        yield Burst.over_rays(start, psdu, rate, seed, rays, radios or Radios(), bandwidth)
