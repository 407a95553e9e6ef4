"""Turns FFT windows into received symbols."""

import numpy as np
from gnuradio import gr

from ..kernels import kernels
from ..phy.rates import CARRIERS, FFT_SIZE, check_antennas
from .core.frames import BATCH_ROWS
from .core.streams import StreamBlock


class ofdm_demodulator(StreamBlock):
    """Takes FFT windows of 64 samples, and puts out Y: the 52 used subcarriers, not equalised.

    With several antennas, an item holds them side by side. Tags pass through unchanged.
    """

    def __init__(self, antennas: int = 1) -> None:
        antennas = check_antennas(antennas)
        super().__init__(
            [(np.complex64, antennas * FFT_SIZE)], [(np.complex64, antennas * CARRIERS)], BATCH_ROWS
        )
        self.set_tag_propagation_policy(gr.TPP_ONE_TO_ONE)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1]

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        count = min(len(input_items[0]), len(output_items[0]))
        with self.guard:
            kernels.demodulate(input_items[0][:count], output_items[0][:count])
        self.consume_each(count)
        return count
