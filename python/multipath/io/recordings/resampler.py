"""Shifts a channel to the centre and resamples it to its bandwidth, with no delay and a flat passband."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import cached_property

import numpy as np

# Over the bandwidth. The subcarriers end at 0.41 and those of the next channel begin at 0.59.
_PASS, _STOP = 0.44, 0.56
_OVERLAP, _LEAST_SIZE = 64, 4096  # output samples
_MOST_DENOMINATOR = 256  # the overlap is a multiple of it, and must stay a small part of a block
# A rate this close to the bandwidth is left as it is. A B2xx's synthesiser has steps of 0.015 ppm.
_UNNOTICED = 2e-8
_ROUNDING = 1e-14  # of a rate such as 125e6 / 12, as a double
_RAMP_COLUMNS = 64  # about the root of a block's bins


def _ratio(sample_rate: float, bandwidth: float) -> Fraction:
    """Input samples per output sample."""
    exact = Fraction(sample_rate) / Fraction(bandwidth)
    simple = exact.limit_denominator(_MOST_DENOMINATOR)
    return simple if abs(simple - exact) < exact * (_UNNOTICED if simple == 1 else _ROUNDING) else exact


def _suits_fft(step: Fraction) -> bool:
    """Whether a short block can hold whole samples at both rates, in numbers that the FFT is fast for."""
    product = step.numerator * step.denominator
    has_small_factors = pow(2 * 3 * 5 * 7 * 11, product.bit_length(), product) == 0
    return step.denominator <= _MOST_DENOMINATOR and has_small_factors


def _fast_size(least: float) -> int:
    from scipy import fft

    return int(fft.next_fast_len(math.ceil(least), real=True))


def _turned(turns: np.ndarray) -> np.ndarray:
    return np.exp(2j * np.pi * turns).astype(np.complex64)


class Resampler:
    """Overlap-save in the frequency domain. Output sample j lies at input sample j * step.

    The blocks lie on a fixed grid, so any part of a recording comes out the same wherever reading began.
    With a simple ratio, an inverse FFT gives a block's output. With any other, a chirp z-transform does.
    """

    def __init__(self, sample_rate: float, bandwidth: float, offset: float = 0.0) -> None:
        self.step = _ratio(sample_rate, bandwidth)
        self._shift = offset / sample_rate
        self.passes_through = self.step == 1 and not offset
        self._is_simple = _suits_fft(self.step)
        if self._is_simple:
            unit = self.step.denominator
            self.overlap = 0 if self.passes_through else unit * math.ceil(_OVERLAP / unit)
            self.size_in = self.step.numerator * 2 ** math.ceil(math.log2(_LEAST_SIZE / unit))
        else:
            self.overlap, self.size_in = _OVERLAP, _fast_size(float(_LEAST_SIZE * self.step))
        self._size = float(self.size_in / self.step)  # a block's length in output samples
        self.hop = 1 if self.passes_through else int(self._size) - 2 * self.overlap

    def first_input(self, output: int) -> int:
        """The first input sample of the block that gives this output first. It may be negative."""
        return (output - self.overlap) * self.step.numerator // self.step.denominator

    def stream(self, output: int = 0) -> "Stream":
        """A stream that begins at this output, which must be a multiple of `hop`.

        It is to be given the samples from first_input(output) on, or from zero if that is negative.
        """
        return Stream(self, output)

    def run(self, chunks: Iterable[np.ndarray], output: int) -> Iterator[np.ndarray]:
        """Puts the chunks through a stream, to its end."""
        stream = self.stream(output)
        yield from map(stream.push, chunks)
        if not self.passes_through:
            yield stream.flush()

    @cached_property
    def _response(self) -> np.ndarray:
        """The weights of the bins that are kept on each side, from bin zero on."""
        reach = min(int(_STOP * self._size), (self.size_in - 1) // 2)
        edge = np.clip((_STOP - np.arange(reach + 1) / self._size) / (_STOP - _PASS), 0, 1)
        return ((edge - np.sin(2 * np.pi * edge) / (2 * np.pi)) / float(self.step)).astype(np.float32)

    @cached_property
    def _mixer(self) -> np.ndarray:
        return _turned(-self._shift * np.arange(self.size_in))

    @cached_property
    def _chirps(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Bluestein's: 2 k j = k^2 + j^2 - (j - k)^2 makes the sum over bins k for outputs j a convolution.

        These are the factors of the bins, of the convolution's spectrum, and of the outputs.
        """
        reach = len(self._response) - 1
        bins, outputs = np.arange(-reach, reach + 1), np.arange(self.overlap, self.overlap + self.hop)
        lags = np.arange(outputs[0] - reach, outputs[-1] + reach + 1)
        before, kernel, after = (_turned(each**2 / (2 * self._size)) for each in (bins, lags, outputs))
        spectrum = np.fft.fft(kernel.conj(), _fast_size(len(lags))) / self._size
        return before * self._response[abs(bins)], spectrum.astype(np.complex64), after

    def convert(self, samples: np.ndarray, outputs: range) -> np.ndarray:
        """The blocks that begin at these outputs, from the samples from first_input(outputs[0]) on."""
        if not outputs:
            return samples[:0]
        from scipy import fft

        starts = [self.first_input(output) for output in outputs]
        windows = np.lib.stride_tricks.sliding_window_view(samples, self.size_in)
        blocks = windows[[start - starts[0] for start in starts]]
        if self._shift:
            blocks *= self._mixer
            blocks *= _turned(-np.array([float(Fraction(self._shift) * at % 1) for at in starts]))[:, None]
        spectra = fft.fft(blocks, overwrite_x=True)
        if self._is_simple:
            return self._by_fft(spectra).ravel()
        late = np.array([float((output - self.overlap) * self.step % 1) for output in outputs])
        return self._by_chirps(spectra, late).ravel()

    def _by_fft(self, spectra: np.ndarray) -> np.ndarray:
        from scipy import fft

        response, reach = self._response, len(self._response) - 1
        folded = np.zeros((len(spectra), int(self._size)), np.complex64)
        folded[:, : reach + 1] = spectra[:, : reach + 1] * response
        folded[:, -reach:] += spectra[:, -reach:] * response[:0:-1]
        return fft.ifft(folded, overwrite_x=True)[:, self.overlap : -self.overlap]

    def _by_chirps(self, spectra: np.ndarray, late: np.ndarray) -> np.ndarray:
        """late: by what part of an input sample each block's outputs follow its inputs."""
        from scipy import fft

        (before, kernel, after), reach = self._chirps, len(self._response) - 1
        # That is a ramp of phase over the bins, which as an outer product needs few exponentials.
        slopes = late[:, None, None] / self.size_in
        coarse, fine = np.arange(-reach, reach + 1, _RAMP_COLUMNS)[:, None], np.arange(_RAMP_COLUMNS)
        ramps = (_turned(slopes * coarse) * _turned(slopes * fine)).reshape(len(late), -1)
        padded = np.zeros((len(late), len(kernel)), np.complex64)
        kept = padded[:, : len(before)]
        np.multiply(ramps[:, : len(before)], before, out=kept)
        kept[:, :reach] *= spectra[:, -reach:]
        kept[:, reach:] *= spectra[:, : reach + 1]
        padded = fft.fft(padded, overwrite_x=True)
        padded *= kernel
        return fft.ifft(padded, overwrite_x=True)[:, 2 * reach : 2 * reach + self.hop] * after


class Stream:
    """Resamples unbroken samples as they come, and holds back those that do not yet fill a block."""

    def __init__(self, resampler: Resampler, output: int) -> None:
        self._resampler, self._output = resampler, output
        self._held = np.zeros(max(0, -resampler.first_input(output)), np.complex64)

    def push(self, chunk: np.ndarray) -> np.ndarray:
        resampler = self._resampler
        if resampler.passes_through:
            return chunk
        # One wild sample would spoil its whole block.
        held = np.concatenate([self._held, np.where(np.abs(chunk) < 1e15, chunk, 0)], dtype=np.complex64)
        first, position = self._output, resampler.first_input(self._output)
        while (used := resampler.first_input(self._output) - position) + resampler.size_in <= len(held):
            self._output += resampler.hop
        self._held = held[used:]
        return resampler.convert(held, range(first, self._output, resampler.hop))

    def flush(self) -> np.ndarray:
        """The rest of the output, as if zeros followed. The stream ends with it."""
        resampler, first = self._resampler, self._output
        end = max(first, math.ceil((resampler.first_input(first) + len(self._held)) / resampler.step))
        padded = np.pad(self._held, (0, resampler.size_in))
        return resampler.convert(padded, range(first, end, resampler.hop))[: end - first]
