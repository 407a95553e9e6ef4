"""Turns PSDUs into the samples of 802.11p frames."""

from collections import deque

import numpy as np
import pmt

from ..errors import InputError, check_flag, check_number, check_whole
from ..phy import frame_rows, transmit, with_fcs
from ..phy.mac import DEFAULT_ADDRESS, FCS_BYTES, check_address
from ..phy.rates import MAX_LENGTH
from ..simulation.traffic import random_psdu
from .core.base import forgiving
from .core.frames import PACKET_LEN
from .core.messages import from_pmt
from .core.streams import SourceBlock
from .frame_decoder import PSDU

_MOST_WAITING = 4096  # PDUs; at 4095 bytes each, they take at most 16 MiB


class transmitter(SourceBlock):
    """Puts out a frame for each PDU that arrives on `psdu`, at a sample rate equal to the bandwidth.

    Each frame is followed by `gap` zeros, and one packet_len tag covers the frame and its gap.

    length: if it is not 0, the block makes data frames of this many bytes whenever no PDU is waiting.
    frames: how many such frames to make before the stream ends; 0 means that it never ends.
    address: the sender's MAC address in those frames.
    amplitude: the RMS amplitude. The peaks are about four times higher.
    add_fcs: append the frame check sequence to each PDU.
    """

    def __init__(
        self,
        mcs: int = 2,
        length: int = 0,
        gap: int = 1000,
        amplitude: float = 1.0,
        *,
        frames: int = 0,
        address: str = DEFAULT_ADDRESS,
        add_fcs: bool = False,
    ) -> None:
        super().__init__(2**14)
        self.set_mcs(mcs)
        self.set_length(length)
        self.set_gap(gap)
        self.set_amplitude(amplitude)
        self.frames, self.address, self.add_fcs = (
            check_whole("frames", frames, 0, 2**62),
            check_address(address),
            check_flag("add_fcs", add_fcs),
        )
        self._waiting: deque[bytes] = deque()
        self.listen(PSDU, self._accept)

    @forgiving
    def set_mcs(self, mcs: int) -> None:
        self.mcs = check_whole("mcs", mcs, 0, 7)

    @forgiving
    def set_length(self, length: int) -> None:
        self.length = (
            check_whole("the frame length in bytes", length, FCS_BYTES + 1, MAX_LENGTH) if length else 0
        )

    @forgiving
    def set_gap(self, gap: int) -> None:
        self.gap = check_whole("gap", gap, 1, 10**9)

    @forgiving
    def set_amplitude(self, amplitude: float) -> None:
        self.amplitude = check_number("amplitude", amplitude, 0, 1e6)

    def reset(self) -> None:
        self._rng = np.random.default_rng(0)
        self._sent = self._made = 0

    def _accept(self, messages: list) -> None:
        for message in messages:
            with self.guard:
                if not pmt.is_pair(message) or not pmt.is_u8vector(pmt.cdr(message)):
                    raise InputError("a message is not a PDU of bytes, such as a `psdu` output gives")
                body = bytes(from_pmt(pmt.cdr(message)))
                psdu = with_fcs(body) if self.add_fcs else body
                frame_rows(self.mcs, len(psdu))
                if len(self._waiting) >= _MOST_WAITING:
                    raise InputError("PDUs come faster than they can be sent; one was dropped")
                self._waiting.append(psdu)

    def take(self, inputs: list) -> int:
        if self._waiting:
            psdu = self._waiting.popleft()
        elif length := self.length:
            psdu = random_psdu(length, self._rng, self.address, self._made)
            self._made += 1
            self.exhausted = self._made == self.frames
        else:
            return 0
        samples = transmit(psdu, self.mcs, seed=self._sent % 127 + 1) * np.float32(self.amplitude)
        self._sent += 1
        zeros = self.gap - 1  # the frame's last sample, which has half weight, counts as part of the gap
        self.emit([samples], [(PACKET_LEN, pmt.from_long(len(samples) + zeros))])
        self.emit([np.broadcast_to(np.complex64(0), zeros)])
        return 0
