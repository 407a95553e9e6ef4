"""Frames that are made to fail in one way each."""

from collections import Counter

import numpy as np
from drives import gaussian
from gnuradio.multipath import phy
from gnuradio.multipath.phy.decoder import Decoder
from gnuradio.multipath.phy.failures import NEEDED_SNR_DB
from gnuradio.multipath.phy.synchronizer import Synchronizer
from gnuradio.multipath.simulation import Radios, Tap, simulate

LENGTH = 400


def sent(rng, mcs, model="rural-los", length=LENGTH):
    """A frame without noise, at a level that no converter clips."""
    radios = Radios(cfo_hz=rng.uniform(-1e5, 1e5), linewidth_hz=2)
    samples, _ = simulate(model, 1, radios, mcs=mcs, length=length, seed=int(rng.integers(2**32)))
    return samples / np.sqrt(np.mean(np.abs(samples[700:1300]) ** 2))


def heard(rng, samples, snr_db):
    return (0.05 * (samples + gaussian(rng, len(samples)) * 10 ** (-snr_db / 20))).astype(np.complex64)


def weak(rng):
    mcs = rng.choice([1, 2, 4, 5, 7])
    return heard(rng, sent(rng, mcs), NEEDED_SNR_DB[mcs] - rng.uniform(0.5, 3))


def fade(rng):
    """Two rays of nearly one strength cancel over a part of the band, or of the frame."""
    mcs, taps = (
        rng.choice([3, 5, 7]),
        [Tap(0, 0, 0), Tap(rng.uniform(20, 150), rng.uniform(-1500, 1500), -0.5)],
    )
    return heard(rng, sent(rng, mcs, taps), NEEDED_SNR_DB[mcs] + rng.uniform(1, 5))


def late_echoes(rng):
    taps = [Tap(0, 0, 0), Tap(rng.uniform(2600, 3800), rng.uniform(-500, 500), -rng.uniform(3, 8))]
    return heard(rng, sent(rng, rng.choice([5, 6, 7]), taps), 35)


def collision(rng):
    mcs = rng.choice([2, 4, 7])
    samples, other = sent(rng, mcs), sent(rng, 2, length=rng.integers(40, 300))[580:]
    start = rng.integers(1100, len(samples) - 900)
    samples = np.pad(samples, (0, len(other)))
    samples[start:][: len(other)] += other * 10 ** (rng.uniform(3 - NEEDED_SNR_DB[mcs], 25) / 20)
    return heard(rng, samples, 28) / 10


def clipping(rng):
    samples = heard(rng, sent(rng, rng.choice([5, 6, 7])), 35) * rng.uniform(25, 50)
    return np.clip(samples.view(np.float32), -1, 1).view(np.complex64)


def cut(rng):
    samples = heard(rng, sent(rng, rng.choice([2, 4, 7])), 25)
    return samples[: rng.integers(1200, len(samples) - 900)]


def other_standard(rng):
    """802.11n turns the two symbols after SIGNAL, ac the second, and bd repeats SIGNAL."""
    samples, kind = phy.transmit(rng.bytes(100), 0).astype(complex), rng.integers(3)
    samples[560:] = gaussian(rng, len(samples) - 560)
    if kind == 2:
        samples[400:480] = samples[320:400]
    else:
        samples[400 + 80 * kind : 560] *= 1j
    return heard(rng, np.pad(samples, 580), rng.uniform(5, 30))


MAKERS = (weak, fade, late_echoes, collision, clipping, cut, other_standard)


def headers_of(samples):
    synchronizer = Synchronizer(demodulates=True)
    frames = synchronizer.push([samples]) + synchronizer.flush()
    Decoder(failed_frames=True).decode(frames)
    return [header for header, _ in frames]


def verdicts(make, count, seed=0):
    """What is said of so many frames that were found and lost."""
    rng, said = np.random.default_rng(seed), Counter()
    while said.total() < count:
        said.update(header["failure"] for header in headers_of(make(rng))[:1] if not header["fcs_ok"])
    return said
