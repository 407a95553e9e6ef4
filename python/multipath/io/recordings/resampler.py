"""Shifts a channel to the centre and resamples it to its bandwidth, with no delay and a flat passband."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import cached_property

import numpy as np

# Over the bandwidth. The subcarriers end at 0.41 and those of the next channel begin at 0.59.
_PASS, _STOP = 0.44, 0.56
_OVERLAP, _LEAST_HOP = 64, 4096  # output samples


def _ratio(sample_rate: float, bandwidth: float) -> Fraction:
    """Input samples per output sample: the simplest fraction within 0.02 ppm, as far as one exists."""
    exact = Fraction(sample_rate) / Fraction(bandwidth)
    options = [exact.limit_denominator(2**bits) for bits in (4, 8, 12, 17)]
    return max(
        Fraction(1), next((option for option in options if abs(option / exact - 1) < 2e-8), options[-1])
    )


class Resampler:
    """Overlap-save in the frequency domain. Output sample j lies at input sample j * step.

    The blocks lie on a fixed grid, so any part of a recording comes out the same wherever reading began.
    """

    def __init__(self, sample_rate: float, bandwidth: float, offset: float = 0.0) -> None:
        self.step = _ratio(sample_rate, bandwidth)
        self._shift = offset / sample_rate
        self.passes_through = self.step == 1 and not offset
        unit = self.step.denominator
        self.overlap = 0 if self.passes_through else unit * math.ceil(_OVERLAP / unit)
        self.size = unit * 2 ** math.ceil(math.log2(max(_LEAST_HOP, 4 * self.overlap) / unit))
        self.hop = 1 if self.passes_through else self.size - 2 * self.overlap
        self.size_in, self.hop_in = int(self.size * self.step), int(self.hop * self.step)

    def first_input(self, output: int) -> int:
        """The input sample that run() must be given first, to begin at this output.

        The output must be a multiple of `hop`. The result may be negative.
        """
        return int((output - self.overlap) * self.step)

    def stream(self, first_input: int) -> "Stream":
        """Where first_input is negative, the stream is to be given the samples from zero on."""
        return Stream(self, first_input)

    def run(self, chunks: Iterable[np.ndarray], first_input: int) -> Iterator[np.ndarray]:
        """Puts the chunks through a stream, to its end."""
        stream = self.stream(first_input)
        yield from map(stream.push, chunks)
        if not self.passes_through:
            yield stream.flush()

    @cached_property
    def _filter(self) -> tuple[int, np.ndarray, np.ndarray]:
        """The bins that are kept on each side, their weights, and the shift of one block."""
        size, size_in = self.size, self.size_in
        reach = min(int(_STOP * size), (size_in - 1) // 2)
        edge = np.clip((_STOP - np.arange(reach + 1) / size) / (_STOP - _PASS), 0, 1)
        response = ((edge - np.sin(2 * np.pi * edge) / (2 * np.pi)) * size / size_in).astype(np.float32)
        return reach, response, np.exp(-2j * np.pi * self._shift * np.arange(size_in)).astype(np.complex64)

    def convert(self, samples: np.ndarray, position: int, count: int) -> np.ndarray:
        """The output of `count` blocks, of which the first begins at input sample `position`."""
        if not count:
            return samples[:0]
        from scipy import fft

        (reach, response, mixer), hop = self._filter, self.hop_in
        blocks = np.lib.stride_tricks.sliding_window_view(samples, self.size_in)[::hop][:count]
        if self._shift:
            turns = [float(Fraction(self._shift) * (position + hop * index) % 1) for index in range(count)]
            blocks = blocks * mixer * np.exp(-2j * np.pi * np.array(turns)).astype(np.complex64)[:, None]
        spectra, folded = fft.fft(blocks), np.zeros((count, self.size), np.complex64)
        folded[:, : reach + 1] = spectra[:, : reach + 1] * response
        folded[:, -reach:] += spectra[:, -reach:] * response[:0:-1]
        return fft.ifft(folded, overwrite_x=True)[:, self.overlap : -self.overlap].ravel()


class Stream:
    """Resamples unbroken samples as they come, and holds back those that do not yet fill a block."""

    def __init__(self, resampler: Resampler, first_input: int) -> None:
        self._resampler, self._position = resampler, first_input
        self._held = np.zeros(max(0, -first_input), np.complex64)

    def push(self, chunk: np.ndarray) -> np.ndarray:
        resampler, position = self._resampler, self._position
        if resampler.passes_through:
            return chunk
        # One wild sample would spoil its whole block.
        held = np.concatenate([self._held, np.where(np.abs(chunk) < 1e15, chunk, 0)], dtype=np.complex64)
        count = max(0, (len(held) - resampler.size_in) // resampler.hop_in + 1)
        self._held, self._position = held[count * resampler.hop_in :], position + count * resampler.hop_in
        return resampler.convert(held, position, count)

    def flush(self) -> np.ndarray:
        """The rest of the output, as if zeros followed. The stream ends with it."""
        resampler = self._resampler
        left = max(0, math.ceil(len(self._held) / resampler.step) - resampler.overlap)
        count = math.ceil(left / resampler.hop)
        padded = np.pad(self._held, (0, count * resampler.hop_in + resampler.size_in))
        return resampler.convert(padded, self._position, count)[:left]
