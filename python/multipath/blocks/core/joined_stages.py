"""Pairs of stages as one block each, for sounder. A stream between two blocks costs more than either's FFT or
encoder: a copy of every row, a thread to wake, and Python's work on every frame."""

from typing import Any

import numpy as np

from ...phy.decoder import reencode
from ...phy.rates import CARRIERS
from ..frame_decoder import frame_decoder
from ..frame_sync import frame_sync
from .frames import Frame


class demodulating_frame_sync(frame_sync):
    """frame_sync and ofdm_demodulator: its output is Y."""

    _demodulates = True


class reencoding_frame_decoder(frame_decoder):
    """frame_decoder and symbol_reencoder: its outputs are Y and X."""

    def _outputs(self, rows: tuple) -> Any:
        return [rows, (np.complex64, CARRIERS)]

    def compute(self, frames: list[Frame]) -> list[list[np.ndarray]]:
        received = super().compute(frames)
        sent = reencode([frame.header for frame in frames], [Y for (Y,) in received])
        return [[Y, X] for (Y,), X in zip(received, sent, strict=True)]
