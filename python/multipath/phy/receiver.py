"""The whole receiver, on an array."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..estimation.settings import FitSettings
from ..records import Record
from .antennas import by_antenna
from .decoder import DEFAULT_RETRIES, Decoder, reencode
from .rates import MOST_ANTENNAS, check_antennas
from .synchronizer import Synced, Synchronizer


@dataclass(frozen=True)
class Frame:
    """header: what the blocks carry in their `frame` tag. X is None where the FCS failed.

    Y has the shape of X, or with several antennas (antennas, symbols, subcarriers).
    """

    header: Record
    Y: np.ndarray
    X: np.ndarray | None


def _streams(samples: ArrayLike) -> np.ndarray:
    """The samples as (antennas, n)."""
    try:
        given = np.asarray(samples)
    except ValueError:
        raise InputError("all antennas must have the same number of samples") from None
    streams = np.atleast_2d(given)
    if given.dtype.kind != "c" or given.ndim not in (1, 2) or not 1 <= len(streams) <= MOST_ANTENNAS:
        raise InputError(
            f"samples must be complex, and of one dimension or of the shape (antennas, n) for up to "
            f"{MOST_ANTENNAS} antennas, not {given.dtype} {given.shape}"
        )
    return streams


class Receiver:
    """Takes complex samples at the bandwidth, in pieces of any size. Those of several antennas have the shape
    (antennas, n). The retries use the ranges and the calibration of `settings`."""

    def __init__(
        self,
        bandwidth: float = 10e6,
        retries: int = DEFAULT_RETRIES,
        antennas: int = 1,
        *,
        settings: FitSettings | None = None,
    ) -> None:
        self._antennas = check_antennas(antennas)
        self._synchronizer = Synchronizer(bandwidth, antennas, demodulates=True)
        self._decoder = Decoder(bandwidth, retries, settings)

    def push(self, samples: ArrayLike) -> list[Frame]:
        """The frames that these samples complete."""
        streams = _streams(samples)
        if len(streams) != self._antennas:
            raise InputError(
                f"the receiver was made with antennas={self._antennas}, but the samples have {len(streams)}"
            )
        return self._decode(self._synchronizer.push(list(streams)))

    def flush(self) -> list[Frame]:
        """Ends the stream. A frame under way comes out with a failed FCS."""
        return self._decode(self._synchronizer.flush())

    def _decode(self, synced: list[Synced]) -> list[Frame]:
        frames = [(header, by_antenna(rows, self._antennas)) for header, rows in synced]
        headers, received = [header for header, _ in frames], self._decoder.decode(frames)
        return [
            Frame(header, Y, X if header["fcs_ok"] else None)
            for header, Y, X in zip(headers, received, reencode(headers, received), strict=True)
        ]


def receive(samples: ArrayLike, bandwidth: float = 10e6, retries: int = DEFAULT_RETRIES) -> list[Frame]:
    """Every frame in these samples whose SIGNAL field decodes. Several antennas are (antennas, n)."""
    streams = _streams(samples)
    receiver = Receiver(bandwidth, retries, len(streams))
    return receiver.push(streams) + receiver.flush()
