"""What a pair of real radios adds to a signal."""

import cmath
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, check_number
from .interpolation import REACH, Backlog, delay_taps
from .multipath import tones


@dataclass(frozen=True)
class Radios:
    """The errors of a link, for a signal of unit power. The defaults are perfect radios.

    snr_db: signal power over the noise in the sampled band; None for no noise.
    cfo_hz, clock_ppm: how high the sender's carrier is, and how fast its sample clock runs.
    linewidth_hz: of the two oscillators together; their phase is a random walk.
    droop_db: the filters' loss on the outermost subcarriers. filter_taps: any other response, as a FIR.
    dc: the receiver's offset, over the signal's amplitude.
    iq_gain_db, iq_phase_deg: the receiver's Q branch against its I branch. tx_iq_*: the sender's.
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

    def __post_init__(self) -> None:
        if self.snr_db is not None:
            check_number("snr_db", self.snr_db, -100, 300)
        for name, low, high in (
            ("cfo_hz", -1e8, 1e8),
            ("clock_ppm", -1000, 1000),
            ("linewidth_hz", 0, 1e6),
            ("droop_db", 0, 20),
            ("iq_gain_db", -6, 6),
            ("iq_phase_deg", -45, 45),
            ("tx_iq_gain_db", -6, 6),
            ("tx_iq_phase_deg", -45, 45),
        ):
            check_number(name, getattr(self, name), low, high)
        check_number("the magnitude of dc", abs(self.dc), 0, 1000)
        if not 0 < len(self.filter_taps) <= 256 or not np.isfinite(self.filter_taps).all():
            raise InputError("filter_taps must be from 1 to 256 finite numbers")

    def taps(self) -> np.ndarray:
        """Both filters together.

        The droop is a two-tap filter of unit power, so it has a phase response too.
        """
        edge, loss = math.cos(2 * math.pi * 26 / 64), 10 ** (-self.droop_db / 10)
        # Solves |1 + a exp(-jw)|^2 = loss (1 + a)^2 at the edge; at its most, a = 1, it loses 10.7 dB.
        stages = max(1, math.ceil(self.droop_db / 10))
        loss **= 1 / stages
        half = (loss - edge) / (1 - loss) if self.droop_db else math.inf
        droop = np.polynomial.polynomial.polypow([1, 1 / (half + math.sqrt(half * half - 1))], stages)
        used = np.abs(np.fft.fft(droop, 64)[np.r_[1:27]]) ** 2
        return np.convolve(self.filter_taps, droop / math.sqrt(used.mean()))


def _unbalance(samples: np.ndarray, gain_db: float, phase_deg: float) -> np.ndarray:
    if not gain_db and not phase_deg:
        return samples
    q_branch = 10 ** (gain_db / 20) * cmath.exp(1j * math.radians(phase_deg))
    return samples * ((1 + q_branch) / 2) + samples.conj() * ((1 - q_branch) / 2)


class Sender:
    """A stream through the sender's errors and the filters. Its output lags by a few samples."""

    def __init__(self, radios: Radios, sample_rate: float, rng: np.random.Generator) -> None:
        self.radios, self._sample_rate, self._rng = radios, sample_rate, rng
        self._taps = radios.taps()
        self._unfiltered, self._filtered = Backlog(len(self._taps)), Backlog(4 * REACH)
        self._position, self._phase = 0.0, 0.0

    def process(self, samples: np.ndarray) -> np.ndarray:
        if not len(samples):
            return samples
        radios = self.radios
        samples = _unbalance(samples, radios.tx_iq_gain_db, radios.tx_iq_phase_deg)
        self._unfiltered.append(samples)
        end = self._unfiltered.end
        recent = self._unfiltered.between(end - len(samples) - len(self._taps) + 1, end)
        self._filtered.append(
            np.convolve(recent, self._taps, "valid") if len(self._taps) > 1 else recent * self._taps
        )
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


def receive(samples: np.ndarray, radios: Radios, rng: np.random.Generator) -> np.ndarray:
    """Adds the receiver's own errors, which have no memory: noise, IQ imbalance and DC."""
    if radios.snr_db is not None:
        noise = rng.standard_normal(2 * len(samples), np.float32).view(np.complex64)
        samples = samples + noise * math.sqrt(10 ** (-radios.snr_db / 10) / 2)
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
    """The samples with all of these errors. The filters and the clock offset change the length a little."""
    generator = np.random.default_rng(rng)
    return receive(send(samples, radios, sample_rate, generator), radios, generator)
