"""Shifts a channel to the centre and resamples it to its bandwidth, with no delay and a flat passband."""

import math
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction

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
        self._overlap = 0 if self.passes_through else unit * math.ceil(_OVERLAP / unit)
        size = unit * 2 ** math.ceil(math.log2(max(_LEAST_HOP, 4 * self._overlap) / unit))
        self.hop = 1 if self.passes_through else size - 2 * self._overlap

    def first_input(self, output: int) -> int:
        """The input sample that run() must be given first, to begin at this output.

        The output must be a multiple of `hop`. The result may be negative.
        """
        return int((output - self._overlap) * self.step)

    def run(self, chunks: Iterable[np.ndarray], first_input: int) -> Iterator[np.ndarray]:
        """Where first_input is negative, the chunks begin at sample zero."""
        if self.passes_through:
            yield from chunks
            return
        size, hop = self.hop + 2 * self._overlap, int(self.hop * self.step)
        size_in = int(size * self.step)
        held, position = np.zeros(max(0, -first_input), np.complex64), first_input
        convert = self._converter(size, size_in)
        for chunk in chunks:
            # One wild sample would spoil its whole block.
            held = np.concatenate([held, np.where(np.abs(chunk) < 1e15, chunk, 0)], dtype=np.complex64)
            count = max(0, (len(held) - size_in) // hop + 1)
            yield convert(held, position, count, hop)
            held, position = held[count * hop :], position + count * hop
        left = max(0, math.ceil(len(held) / self.step) - self._overlap)
        count = math.ceil(left / self.hop)
        yield convert(np.pad(held, (0, count * hop + size_in)), position, count, hop)[:left]

    def _converter(self, size: int, size_in: int) -> Callable[[np.ndarray, int, int, int], np.ndarray]:
        from scipy import fft

        reach = min(int(_STOP * size), (size_in - 1) // 2)
        edge = np.clip((_STOP - np.arange(reach + 1) / size) / (_STOP - _PASS), 0, 1)
        response = ((edge - np.sin(2 * np.pi * edge) / (2 * np.pi)) * size / size_in).astype(np.float32)
        mixer = np.exp(-2j * np.pi * self._shift * np.arange(size_in)).astype(np.complex64)

        def convert(samples: np.ndarray, position: int, count: int, hop: int) -> np.ndarray:
            if not count:
                return samples[:0]
            blocks = np.lib.stride_tricks.sliding_window_view(samples, size_in)[::hop][:count]
            if self._shift:
                turns = [
                    float(Fraction(self._shift) * (position + hop * index) % 1) for index in range(count)
                ]
                blocks = blocks * mixer * np.exp(-2j * np.pi * np.array(turns)).astype(np.complex64)[:, None]
            spectra, folded = fft.fft(blocks), np.zeros((count, size), np.complex64)
            folded[:, : reach + 1] = spectra[:, : reach + 1] * response
            folded[:, -reach:] += spectra[:, -reach:] * response[:0:-1]
            return fft.ifft(folded, overwrite_x=True)[:, self._overlap : -self._overlap].ravel()

        return convert
