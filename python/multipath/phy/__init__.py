"""The 802.11p physical layer on arrays, with no flowgraph."""

from .mac import data_frame, fcs_ok, with_fcs
from .rates import frame_rows, frame_samples
from .receiver import Frame, Receiver, receive
from .transmitter import encode, transmit

__all__ = [
    "Frame",
    "Receiver",
    "data_frame",
    "encode",
    "fcs_ok",
    "frame_rows",
    "frame_samples",
    "receive",
    "transmit",
    "with_fcs",
]
