"""The whole receiver, on an array."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..records import Record
from .decoder import DEFAULT_RETRIES, Decoder, reencode
from .synchronizer import Synchronizer, demodulate


@dataclass(frozen=True)
class Frame:
    """header: what the blocks carry in their `frame` tag. X is None where the FCS failed."""

    header: Record
    Y: np.ndarray
    X: np.ndarray | None


def receive(samples: ArrayLike, bandwidth: float = 10e6, retries: int = DEFAULT_RETRIES) -> list[Frame]:
    """Every frame whose SIGNAL field decodes, from complex samples taken at the bandwidth."""
    stream = np.asarray(samples)
    if stream.ndim != 1 or stream.dtype.kind != "c":
        raise InputError(f"samples must be complex and of one dimension, not {stream.dtype} {stream.shape}")
    synchronizer = Synchronizer(bandwidth)
    frames = [(header, demodulate(windows)) for header, windows in synchronizer.push(stream) + synchronizer.flush()]
    Decoder(bandwidth, retries).decode(frames)
    return [Frame(header, Y, reencode([header])[0] if header["fcs_ok"] else None) for header, Y in frames]
