"""Works out the sent symbols X by encoding the decoded PSDU again."""

import numpy as np

from ..phy.decoder import reencode
from ..phy.rates import CARRIERS, check_antennas
from .core.frames import Frame, FrameBlock, Need


class symbol_reencoder(FrameBlock):
    """Takes Y from frame_decoder, and puts out Y and the sent symbols X, both with the same tags.

    If a frame's FCS failed, what was sent is unknown, and X is zero. With several antennas an item of Y holds
    them side by side, while X stays 52 wide.
    """

    needs = Need("fcs_ok", "the input has no decoded frames: connect it to the Y output of a Frame Decoder")

    def __init__(self, antennas: int = 1) -> None:
        received, sent = (np.complex64, check_antennas(antennas) * CARRIERS), (np.complex64, CARRIERS)
        super().__init__([received], [received, sent], CARRIERS)

    def compute(self, frames: list[Frame]) -> list[np.ndarray]:
        return reencode([frame.header for frame in frames], [frame.arrays[0] for frame in frames])

    def deliver(self, frame: Frame, X: np.ndarray) -> None:
        if len(X) != len(frame.arrays[0]):
            raise ValueError(f"a frame has {len(frame.arrays[0])} rows, but its PSDU needs {len(X)}")
        self.emit_frame(frame.header, [frame.arrays[0], X], passed=frame.tags)
