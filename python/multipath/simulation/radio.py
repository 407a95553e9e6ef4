"""What a pair of real radios adds to a signal."""

import cmath
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import check_number
from .antennas import Antennas, Branch, check_offsets
from .filters import Filter, check_filter, filter_of
from .interpolation import REACH, Backlog, delay_taps
from .multipath import tones

# From one antenna to the next, DC and the IQ image turn by the golden angle, so that no two are alike.
_TURN = cmath.exp(1j * math.pi * (3 - math.sqrt(5)))
_DB_PER_DEGREE = math.radians(
    20 / math.log(10)
)  # An IQ gain error of this size leaves the image of 1 degree.


@dataclass(frozen=True)
class Radios:
    """The errors of a link, for a signal of unit power. The defaults are perfect radios.

    snr_db: signal power over the noise in the sampled band; None for no noise.
    cfo_hz, clock_ppm: how high the sender's carrier is, and how fast its sample clock runs.
    linewidth_hz: of the two oscillators together; their phase is a random walk.
    droop_db: the filters' loss on the outermost subcarriers. filter_taps: any other response, as a FIR.
    dc: the receiver's offset, over the signal's amplitude.
    iq_gain_db, iq_phase_deg: the receiver's Q branch against its I branch. tx_iq_*: the sender's.
    antennas: those of a receiver that has several. They share the offsets and the phase noise. Each has its
        own noise, and DC and an IQ image of the given size but of its own phase.
    """

    snr_db: float | None = None
    cfo_hz: float = 0.0
    clock_ppm: float = 0.0
    linewidth_hz: float = 0.0
    droop_db: float = 0.0
    filter_taps: tuple[complex, ...] = (1,)
    dc: complex = 0.0
    iq_gain_db: float = 0.0
    iq_phase_deg: float = 0.0
    tx_iq_gain_db: float = 0.0
    tx_iq_phase_deg: float = 0.0
    antennas: Antennas | None = None

    def __post_init__(self) -> None:
        if self.snr_db is not None:
            check_number("snr_db", self.snr_db, -100, 300)
        for name, low, high in (
            ("cfo_hz", -1e8, 1e8),
            ("clock_ppm", -1000, 1000),
            ("linewidth_hz", 0, 1e6),
            ("tx_iq_gain_db", -6, 6),
            ("tx_iq_phase_deg", -45, 45),
        ):
            check_number(name, getattr(self, name), low, high)
        check_offsets(self.dc, self.iq_gain_db, self.iq_phase_deg)
        check_filter(self.droop_db, self.filter_taps)

    def taps(self) -> np.ndarray:
        """Both filters together."""
        return filter_of(self.droop_db, self.filter_taps)


def _unbalance(samples: np.ndarray, gain_db: float, phase_deg: float) -> np.ndarray:
    if not gain_db and not phase_deg:
        return samples
    q_branch = 10 ** (gain_db / 20) * cmath.exp(1j * math.radians(phase_deg))
    return samples * ((1 + q_branch) / 2) + samples.conj() * ((1 - q_branch) / 2)


class Sender:
    """A stream through the sender's errors and the filters. Its output lags by a few samples."""

    def __init__(self, radios: Radios, sample_rate: float, rng: np.random.Generator) -> None:
        self.radios, self._sample_rate, self._rng = radios, sample_rate, rng
        self._filter, self._filtered = Filter(radios.taps()), Backlog(4 * REACH)
        self._position, self._phase = 0.0, 0.0

    def process(self, samples: np.ndarray) -> np.ndarray:
        if not len(samples):
            return samples
        radios = self.radios
        samples = _unbalance(samples, radios.tx_iq_gain_db, radios.tx_iq_phase_deg)
        self._filtered.append(self._filter.process(samples))
        return self._mix(self._resample(1 + radios.clock_ppm * 1e-6))

    def _resample(self, step: float) -> np.ndarray:
        count = max(0, math.floor((self._filtered.end - REACH - 2 - self._position) / step))
        positions = self._position + step * np.arange(count)
        self._position += step * count
        if not count or (step == 1 and self._position % 1 == 0):
            return self._filtered.between(int(self._position) - count, int(self._position))
        # The fraction drifts slowly, so within a short run it is enough to blend the filters of its ends.
        whole = np.ceil(positions).astype(int)
        fraction = whole - positions
        edges = np.flatnonzero(np.diff(np.floor(fraction * 128)) != 0) + 1
        starts, ends = np.r_[0, edges], np.r_[edges, count]
        out = np.empty(count, np.complex64)
        for start, end, first, last in zip(
            starts, ends, delay_taps(fraction[starts]), delay_taps(fraction[ends - 1]), strict=True
        ):
            span = self._filtered.between(whole[start] - REACH, whole[start] + end - start + REACH)
            blend = np.linspace(0, 1, end - start, dtype=np.float32)
            out[start:end] = np.correlate(span, first) + blend * np.correlate(span, last - first)
        return out

    def _mix(self, samples: np.ndarray) -> np.ndarray:
        cycles, count = self.radios.cfo_hz / self._sample_rate, len(samples)
        out = samples * tones(cycles, cmath.exp(1j * self._phase), 0, count)
        self._phase += 2 * math.pi * cycles * count
        if self.radios.linewidth_hz and count:
            step = math.sqrt(2 * math.pi * self.radios.linewidth_hz / self._sample_rate)
            walk = np.cumsum(self._rng.standard_normal(count) * step)
            out *= np.exp(1j * walk.astype(np.float32))
            self._phase += walk[-1]
        self._phase %= 2 * math.pi
        return out


def _through_branch(samples: np.ndarray, radios: Radios, branch: Branch, antenna: int) -> np.ndarray:
    turn = _TURN**antenna
    image_db = complex(radios.iq_gain_db, radios.iq_phase_deg * _DB_PER_DEGREE) * turn
    gain_db = image_db.real if branch.iq_gain_db is None else branch.iq_gain_db
    phase_deg = image_db.imag / _DB_PER_DEGREE if branch.iq_phase_deg is None else branch.iq_phase_deg
    amplified = samples * cmath.rect(10 ** (branch.gain_db / 20), math.radians(branch.phase_deg))
    return _unbalance(amplified, gain_db, phase_deg) + (radios.dc * turn if branch.dc is None else branch.dc)


def receive(samples: np.ndarray, radios: Radios, rng: np.random.Generator) -> np.ndarray:
    """Adds the receiver's own errors, which have no memory: noise, IQ imbalance and DC.

    With several antennas the samples have the shape (antennas, n), and get each branch's gain and phase too.
    """
    branches = radios.antennas.branches if radios.antennas else ()
    if radios.snr_db is not None:
        # Drawing in order of time makes the noise the same wherever a stream is cut.
        noise = rng.standard_normal(2 * samples.size, np.float32).view(np.complex64)
        if branches:
            noise = (noise.reshape(-1, len(branches)) * [10 ** (each.noise_db / 20) for each in branches]).T
        samples = samples + noise * math.sqrt(10 ** (-radios.snr_db / 10) / 2)
    if branches:
        rows = [_through_branch(samples[m], radios, branch, m) for m, branch in enumerate(branches)]
        return np.array(rows, np.complex64)
    return (_unbalance(samples, radios.iq_gain_db, radios.iq_phase_deg) + radios.dc).astype(
        np.complex64, copy=False
    )


def send(samples: ArrayLike, radios: Radios, sample_rate: float, rng: np.random.Generator) -> np.ndarray:
    """A whole signal through the sender's errors and the filters."""
    tail = np.zeros(len(radios.taps()) + REACH + 2, np.complex64)
    return Sender(radios, sample_rate, rng).process(
        np.concatenate([np.asarray(samples), tail], dtype=np.complex64)
    )


def apply_radios(
    samples: ArrayLike,
    radios: Radios,
    sample_rate: float = 10e6,
    rng: np.random.Generator | int | None = None,
) -> np.ndarray:
    """The samples with all of these errors. The filters and the clock offset change the length a little.

    Several antennas all get the same signal, as from a splitter, and the result is (antennas, n).
    """
    generator = np.random.default_rng(rng)
    sent = send(samples, radios, sample_rate, generator)
    if radios.antennas:
        sent = np.array([np.convolve(sent, taps) for taps in radios.antennas.filters()])
    return receive(sent, radios, generator)
