"""Works out the sent symbols X by encoding the decoded PSDU again."""

import numpy as np
from gnuradio import gr

from ..phy.decoder import reencode
from ..phy.rates import CARRIERS
from .frames import Frame, FrameBlock


class symbol_reencoder(FrameBlock):
    """Takes Y from frame_decoder, and puts out Y and the sent symbols X, both with the same tags.

    If a frame's FCS failed, what was sent is unknown, and X is zero.
    """

    def __init__(self) -> None:
        rows = [(np.complex64, CARRIERS)]
        super().__init__(rows, gr.py_io_signature(2, 2, rows), CARRIERS)

    def compute(self, frames: list[Frame]) -> list[np.ndarray]:
        encoded = iter(reencode([frame.header for frame in frames if frame.header["fcs_ok"]]))
        return [
            next(encoded) if frame.header["fcs_ok"] else np.zeros_like(frame.arrays[0]) for frame in frames
        ]

    def deliver(self, frame: Frame, X: np.ndarray) -> None:
        if X.shape != frame.arrays[0].shape:
            raise ValueError(f"a frame has {len(frame.arrays[0])} rows, but its PSDU needs {len(X)}")
        self.emit_frame(frame.header, [frame.arrays[0], X])
