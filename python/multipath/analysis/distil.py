"""Distils the frames of one sender, or of all, into a tapped-delay-line model.

The frames are aligned, and their large-scale power is taken out. Their components are then grouped by delay,
and each group becomes a tap with the power, the Rice factor and the Doppler spectrum that it had.
"""

import math
import warnings
from collections import OrderedDict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError, check_flag, check_number, check_whole
from ..kernels import kernels
from . import measures
from .frames import NO_ADDRESS, STRETCH, Channel, Drive, Frame, SenderKey, aligned, read_frames, stretches
from .model import MOST_TAPS, ChannelModel, ModelTap
from .reading import Results, Warn
from .sample import EvenSample

DEFAULT_TAPS, DEFAULT_DYNAMIC_RANGE_DB = 12, 25.0
_FEWEST_FRAMES = 10  # With fewer, a Rayleigh tap's power is uncertain by more than 1.4 dB.
_MOST_STRETCHES = 250  # That is 8000 frames, which fix a tap's power within 0.05 dB.
# Taps are at least so many delay cells apart, or 49 ns at 10 MHz. 802.11's closest are 66 ns apart.
_LEAST_SPACING = 0.4
_QUANTILES = 17
_FEWEST_INSTANTS = 12  # So many sample a frame well, however slowly the channel turns.
_FEWEST_OF_SENDER = 4  # frames, whose mean takes a quarter of their fading with it
_MOST_BEGUN = 4096  # senders whose stretches are kept open, which is more than a channel carries at once
_TAIL = 0.005  # The outer quantiles leave out this share, so that one stray component cannot stretch them.


class _Components(NamedTuple):
    """All components of some frames, each with its share of the power of them all."""

    delay_ns: np.ndarray
    doppler_hz: np.ndarray
    share: np.ndarray

    @classmethod
    def of(cls, channels: Sequence[Channel]) -> "_Components":
        delay, doppler, power = (
            np.concatenate([getattr(channel, name) for channel in channels])
            for name in ("delay", "doppler", "powers")
        )
        return cls(1e9 * delay, doppler, power / power.sum())


def _turning_gains(channel: Channel) -> np.ndarray:
    """Returns the gains at even instants of the frame, with the shape (instants, components)."""
    doppler, rows = channel.doppler, channel.rows
    count = min(_FEWEST_INSTANTS + int(2 * channel.duration * np.ptp(doppler)), rows)
    instants = ((np.arange(count) + 0.5) * rows / count - 0.5) * channel.band.symbol_period
    return channel.gain * np.exp(2j * np.pi * np.outer(instants, doppler))


def _stretches_of_all(frames: Iterable[Frame]) -> Iterator[list[Frame]]:
    """Each is one sender's. A few frames alone would lose their fading with their level, and are left out."""
    begun: OrderedDict[SenderKey, list[Frame]] = OrderedDict()
    for frame in frames:
        (own := begun.setdefault(frame.sender, [])).append(frame)
        begun.move_to_end(frame.sender)
        if len(own) == STRETCH:
            yield begun.pop(frame.sender)
        elif len(begun) > _MOST_BEGUN and len(oldest := begun.popitem(last=False)[1]) >= _FEWEST_OF_SENDER:
            yield oldest
    yield from (own for own in begun.values() if len(own) >= _FEWEST_OF_SENDER)


def _tap_edges(components: _Components, spacing: float, most: int) -> np.ndarray:
    """Returns the delays that part the taps.

    This is Ward's clustering: it joins the two neighbours whose union loses the least of the delay spread,
    until there are few enough and none are too close. The power and the mean delay stay as they were.
    """
    step = spacing / 16
    bins, members = np.unique(np.floor(components.delay_ns / step), return_inverse=True)
    power = np.bincount(members, components.share) + 1e-30
    delay, starts = (bins + 0.5) * step, bins * step
    while len(delay) > 1:
        gaps = np.diff(delay)
        loss = power[:-1] * power[1:] / (power[:-1] + power[1:]) * gaps**2
        if (close := gaps < spacing).any():
            loss[~close] = np.inf
        elif len(delay) <= most:
            break
        pair = slice(first := int(loss.argmin()), first + 2)
        delay[first], power[first] = np.average(delay[pair], weights=power[pair]), power[pair].sum()
        delay, power, starts = (np.delete(each, first + 1) for each in (delay, power, starts))
    return starts[1:]


def _steady_shares(channels: Sequence[Channel], edges: np.ndarray) -> list[float]:
    """Returns each tap's K / (K + 1), from the moments of the power of its components' sum."""
    taps = np.arange(len(edges) + 1)
    first, second = np.zeros((2, len(taps)))
    for channel in channels:
        members = np.searchsorted(edges, 1e9 * channel.delay, "right")[:, None] == taps
        power = np.abs(_turning_gains(channel) @ members) ** 2
        first += power.mean(axis=0) / len(channels)
        second += np.mean(power**2, axis=0) / len(channels)
    shares = [measures.steady_share(mean + 1e-30, square) for mean, square in zip(first, second, strict=True)]
    # For Rayleigh fading, the estimate of the squared share has a standard deviation of 2 / sqrt(frames).
    # Unless it is twice that, the tap is taken to have no steady part. A share of 0.7 needs no such proof.
    doubt = min(4 / math.sqrt(len(channels)), 0.5)
    return [share if share**2 > doubt else 0.0 for share in shares]


def _spectrum(doppler: np.ndarray, power: np.ndarray, steady: float) -> tuple[float, np.ndarray]:
    """Returns the steady part's Doppler and the quantiles of the rest.

    The steady part is taken to be the narrowest band that holds its share of the power.
    """
    order = np.argsort(doppler)
    below = (np.cumsum(power[order]) - power[order] / 2) / power.sum()

    def at(shares: np.ndarray) -> np.ndarray:
        return np.interp(shares, below, doppler[order])

    starts = np.linspace(0, 1 - steady, 201)
    start = starts[np.argmin(at(starts + steady) - at(starts))] if steady else 0.5
    rest = np.clip(np.linspace(0, 1, _QUANTILES), _TAIL, 1 - _TAIL) * (1 - steady)
    return float(at(start + steady / 2)), at(np.where(rest < start, rest, rest + steady))


def distil_model(
    results: Results | Drive,
    transmitter: str | None = None,
    max_taps: int = DEFAULT_TAPS,
    dynamic_range_db: float = DEFAULT_DYNAMIC_RANGE_DB,
    *,
    pool: bool = False,
    progress: bool = False,
    warn: Warn = warnings.warn,
) -> ChannelModel:
    """Makes the model of one transmitter's channel, by default that of the busiest.

    results: a JSON Lines file, a list of such files, or records in order of time.
    dynamic_range_db: taps that are further below the strongest are left out.
    pool: make one model of all senders, each of whose frames counts alike.
    warn: is told of files whose run was interrupted.
    """
    most = check_whole("the number of taps", max_taps, 1, MOST_TAPS)
    floor = 10 ** (-check_number("the dynamic range", dynamic_range_db, 0, 100, "dB") / 10)
    address = None
    if check_flag("pool", pool) and not isinstance(results, Drive):
        parts = _stretches_of_all(
            each for each in read_frames(results, transmitter, progress, warn) if each.channel
        )
    else:
        drive = results if isinstance(results, Drive) else Drive(results, transmitter, progress, True, warn)
        parts, address = stretches(drive), None if drive.transmitter == NO_ADDRESS else drive.transmitter
    sample, count = EvenSample[list[Frame]](_MOST_STRETCHES), 0
    for stretch in parts:
        sample.add(stretch)
        count += len(stretch)
    if count < _FEWEST_FRAMES:
        whose = f"senders with {_FEWEST_OF_SENDER} or more have" if pool else "the sender has"
        raise InputError(f"a model needs {_FEWEST_FRAMES} frames with paths, and {whose} {count}")
    channels = [
        channel
        for stretch in sample.items
        for channel in kernels.levelled(aligned(stretch), [each.time_s + each.run.shift for each in stretch])
    ]

    components = _Components.of(channels)
    edges = _tap_edges(components, 1e9 * _LEAST_SPACING * channels[0].band.delay_cell, most)
    owner, steady = np.searchsorted(edges, components.delay_ns, "right"), _steady_shares(channels, edges)
    powers = np.bincount(owner, components.share)
    kept = np.flatnonzero(powers >= floor * powers.max())
    delays = np.bincount(owner, components.share * components.delay_ns)[kept] / powers[kept]
    taps = []
    for tap, delay in zip(kept, delays - delays[0], strict=True):
        mine = owner == tap
        line, quantiles = _spectrum(components.doppler_hz[mine], components.share[mine], steady[tap])
        values = (
            delay,
            10 * math.log10(powers[tap] / powers.max()),
            measures.rice_factor_db(steady[tap]),
            line,
        )
        delay_ns, power_db, rice_db, doppler_hz = (
            np.round(values, 1) + 0.0
        ).tolist()  # This turns -0.0 into 0.0.
        taps.append(ModelTap(delay_ns, power_db, rice_db, doppler_hz, tuple(np.round(quantiles, 1) + 0.0)))
    frequency = sample.items[0][0].center_freq_hz
    return ChannelModel(tuple(taps), count, address, frequency if frequency > 0 else None)
