"""Puts neighbouring frames of a sender on common axes.

Each record counts from its own first path. When a weak early path comes and goes, or a fading one changes its
Doppler, all of a frame's components move together. An average over such frames would be smeared.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from .channel import FrameChannel
from .frames import Frame

_STRETCH = (
    32  # At the usual ten frames a second, so many span the few seconds for which a street stays alike.
)
_POINTS = 1024  # These cover a symbol, so they are 6 ns apart at 10 MHz.
_BLUR_CELLS = 0.25  # Unresolved rays pull a component aside by about this much on ray-traced streets.
# A shift must raise the match by this factor. Moving a lone path by a quarter of a cell lowers it as much.
_LEAST_GAIN = 1.1


def _amplitude_spectra(channels: Sequence[FrameChannel]) -> np.ndarray:
    """Returns the DFT of the root of each blurred delay profile. The root lets weak echoes count."""
    period = channels[0].grid.symbol_time
    profiles = np.zeros((len(channels), _POINTS))
    for profile, channel in zip(profiles, channels, strict=True):
        points = np.round(channel.delay / period % 1 * _POINTS).astype(int) % _POINTS
        np.add.at(profile, points, channel.powers.each / channel.powers.each.sum())
    width = _BLUR_CELLS * channels[0].grid.delay_cell / period
    blur = np.exp(-2 * (np.pi * width * np.arange(_POINTS // 2 + 1)) ** 2)
    return np.fft.rfft(np.sqrt(np.abs(np.fft.irfft(np.fft.rfft(profiles) * blur))))


def _delay_shifts(channels: Sequence[FrameChannel]) -> np.ndarray:
    """Moves each frame in turn to where it best matches all others. The median frame stays in place."""
    own = _amplitude_spectra(channels)
    moved, lags = own.copy(), np.zeros(len(own), int)
    total, harmonics = own.sum(axis=0), np.arange(own.shape[1])
    for index in 2 * list(range(len(own))):
        total -= moved[index]
        match = np.fft.irfft(total * own[index].conj())
        lags[index] = match.argmax() if match.max() > _LEAST_GAIN * match[0] else 0
        moved[index] = own[index] * np.exp(-2j * np.pi * harmonics * lags[index] / _POINTS)
        total += moved[index]
    lags = (lags + _POINTS // 2) % _POINTS - _POINTS // 2
    return (lags - np.sort(lags)[len(lags) // 2]) * channels[0].grid.symbol_time / _POINTS


def _doppler_shifts(channels: Sequence[FrameChannel], cfo: np.ndarray) -> np.ndarray:
    """Counts from the carrier instead of the first path, if that is the steadier of the two.

    `cfo_hz` is the first path's Doppler plus the oscillators' offset. Either may wander, which only adds to
    the variance of the frames' mean Doppler.
    """
    means = np.array([channel.powers.doppler.mean for channel in channels])
    if np.isnan(cfo).any() or np.var(means + cfo) >= np.var(means):
        return np.zeros(len(cfo))
    return cfo - np.median(cfo)


def aligned(frames: Sequence[Frame]) -> list[FrameChannel]:
    """Returns the frames' channels, on the axes of their usual first path. Each frame must have one."""
    channels = [frame.channel for frame in frames if frame.channel]
    if len(channels) < 2:
        return channels
    delays = _delay_shifts(channels)
    dopplers = _doppler_shifts(channels, np.array([frame.cfo_hz for frame in frames]))
    return [channel.shifted(*shift) for channel, *shift in zip(channels, delays, dopplers, strict=True)]


def stretches(frames: Iterable[Frame]) -> Iterator[list[Frame]]:
    """Cuts a drive into runs of frames that are short enough to be aligned. The last takes what is left."""
    rest = iter(frames)
    stretch = list(islice(rest, _STRETCH))
    while len(following := list(islice(rest, _STRETCH))) == _STRETCH:
        yield stretch
        stretch = following
    if stretch:
        yield stretch + following
