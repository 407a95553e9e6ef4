"""Tells which of the senders that were heard lately a frame with a wrong FCS came from.

The code is linear, so an address has the same code bits in every frame, but for the scrambler's. Each
address is scored by the soft values of those bits.
"""

from collections import OrderedDict
from functools import cache

import numpy as np

from ..records import Record

_SERVICE_BITS, _ADDRESS_BITS, _MEMORY = 16, 48, 6
_ADDRESS_START = _SERVICE_BITS + 80  # after Frame Control, Duration and address 1
_SHORTEST = 20  # bytes, of a frame with address 2
_GENERATORS = ((1, 0, 1, 1, 0, 1, 1), (1, 1, 1, 1, 0, 0, 1))  # 133 and 171 in octal
# In nats. The true address falls short of the likeliest of all by more than the first in one frame of fifty
# at the SNR where half of the frames are lost. The second makes the next candidate 150 times less likely.
_MOST_SHORTFALL, _LEAST_LEAD = 6.0, 5.0
_LEAST_EVIDENCE = 12.0  # nats, against bits that are tossed
_STEPS_IN_NAT = 8
_RECENT_S, _MOST_RECENT = 10.0, 1024


def _signs(bits: np.ndarray) -> np.ndarray:
    """Plus or minus one for each code bit that the bits on the last axis alone decide."""
    windows = np.lib.stride_tricks.sliding_window_view(bits, _MEMORY + 1, axis=-1)
    code = windows @ np.array(_GENERATORS).T[::-1] % 2
    return (2 * code - 1).reshape(*bits.shape[:-1], -1).astype(np.float32)


@cache
def _scramblers() -> tuple[np.ndarray, np.ndarray]:
    """For each seed, the signs of the SERVICE field, which is all zeros, and those over the address."""
    bits = np.zeros((127, 7 + _ADDRESS_START + _ADDRESS_BITS), int)
    bits[:, :7] = np.arange(1, 128)[:, None] >> np.arange(7) & 1
    for index in range(7, bits.shape[1]):
        bits[:, index] = bits[:, index - 7] ^ bits[:, index - 4]
    service = np.pad(bits[:, :_SERVICE_BITS], ((0, 0), (_MEMORY, 0)))
    return _signs(service), _signs(bits[:, _ADDRESS_START:][:, :_ADDRESS_BITS])


def address_evidence(soft: np.ndarray, length: int) -> bytes | None:
    """The log-likelihood ratios of the code bits of address 2, descrambled. soft: of the whole code."""
    soft = soft.ravel()
    own = soft[2 * (_ADDRESS_START + _MEMORY) : 2 * (_ADDRESS_START + _ADDRESS_BITS)]
    service, over_address = _scramblers()
    if length < _SHORTEST or len(own) < over_address.shape[1]:
        return None
    plain = -own * over_address[np.argmax(service @ soft[: 2 * _SERVICE_BITS])]
    return np.clip(np.rint(plain * _STEPS_IN_NAT), -127, 127).astype(np.int8).tobytes()


@cache
def _branches() -> np.ndarray:
    return _signs(np.arange(128)[:, None] >> np.arange(7)[::-1] & 1)


def _best_score(evidence: np.ndarray) -> float:
    """Over all addresses, by Viterbi's algorithm."""
    scores = np.zeros(64)
    for gains in evidence.reshape(-1, 2) @ _branches().T:
        scores = (scores.repeat(2) + gains).reshape(2, 64).max(axis=0)
    return float(scores.max())


class RecentSenders:
    """Is given all records of a recording, in order."""

    def __init__(self) -> None:
        self._heard: OrderedDict[str, float] = OrderedDict()  # the longest silent first

    def follow(self, record: Record) -> Record:
        """Replaces the `address_evidence` of a lost frame's record by its `probable_transmitter`."""
        if (address := record.get("transmitter")) and record.get("fcs_ok"):
            self._heard[address] = record["time_s"]
            self._heard.move_to_end(address)
            if len(self._heard) > _MOST_RECENT:
                self._heard.popitem(last=False)
        elif evidence := record.pop("address_evidence", None):
            halves = np.frombuffer(evidence, np.int8) / (2 * _STEPS_IN_NAT)
            record["probable_transmitter"] = self._match(halves, record["time_s"])
        return record

    def _match(self, evidence: np.ndarray, time: float) -> str | None:
        if not (recent := [each for each, heard in self._heard.items() if abs(time - heard) < _RECENT_S]):
            return None
        octets = np.frombuffer(bytes.fromhex("".join(recent).replace(":", "")), np.uint8).reshape(-1, 6)
        scores = _signs(np.unpackbits(octets, axis=1, bitorder="little")) @ evidence
        *_, second, best = np.sort(np.r_[-np.inf, scores])
        tossed = np.sum(np.logaddexp(evidence, -evidence) - np.log(2))
        least = max(second + _LEAST_LEAD, tossed + _LEAST_EVIDENCE, _best_score(evidence) - _MOST_SHORTFALL)
        return recent[scores.argmax()] if best > least else None
