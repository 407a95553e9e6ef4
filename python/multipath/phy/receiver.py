"""The whole receiver, on an array."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..records import Record
from .decoder import DEFAULT_RETRIES, Decoder, reencode
from .synchronizer import Synced, Synchronizer, demodulate


@dataclass(frozen=True)
class Frame:
    """header: what the blocks carry in their `frame` tag. X is None where the FCS failed."""

    header: Record
    Y: np.ndarray
    X: np.ndarray | None


class Receiver:
    """Takes complex samples at the bandwidth, in pieces of any size."""

    def __init__(self, bandwidth: float = 10e6, retries: int = DEFAULT_RETRIES) -> None:
        self._synchronizer, self._decoder = Synchronizer(bandwidth), Decoder(bandwidth, retries)

    def push(self, samples: ArrayLike) -> list[Frame]:
        """The frames that these samples complete."""
        stream = np.asarray(samples)
        if stream.ndim != 1 or stream.dtype.kind != "c":
            raise InputError(
                f"samples must be complex and of one dimension, not {stream.dtype} {stream.shape}"
            )
        return self._decode(self._synchronizer.push(stream))

    def flush(self) -> list[Frame]:
        """Ends the stream. A frame under way comes out with a failed FCS."""
        return self._decode(self._synchronizer.flush())

    def _decode(self, synced: list[Synced]) -> list[Frame]:
        frames = [(header, demodulate(windows)) for header, windows in synced]
        return [
            Frame(header, Y, reencode([header])[0] if header["fcs_ok"] else None)
            for (header, _), Y in zip(frames, self._decoder.decode(frames), strict=True)
        ]


def receive(samples: ArrayLike, bandwidth: float = 10e6, retries: int = DEFAULT_RETRIES) -> list[Frame]:
    """Every frame in these samples whose SIGNAL field decodes."""
    receiver = Receiver(bandwidth, retries)
    return receiver.push(samples) + receiver.flush()
