"""The little of the MAC layer that a sounder needs: the FCS and the sender's address."""

import re
import zlib

from ..errors import InputError

FCS_BYTES = 4
DATA_FRAME_OVERHEAD = 24 + FCS_BYTES
DEFAULT_ADDRESS = "02:00:00:00:00:01"

_CONTROL, _EXTENSION = 1, 3
_CONTROL_WITHOUT_ADDRESS_2 = (7, 12, 13)  # wrapper, CTS and ACK
_QOS_DATA_MASK, _QOS_DATA = 0x8C, 0x88  # the type, and the highest bit of the subtype
_GROUP_BIT = 1
_BROADCAST = b"\xff" * 6


def with_fcs(body: bytes) -> bytes:
    return bytes(body) + zlib.crc32(body).to_bytes(FCS_BYTES, "little")


def fcs_ok(psdu: bytes) -> bool:
    # Every frame that ends in its own CRC leaves this remainder.
    return len(psdu) > FCS_BYTES and zlib.crc32(psdu) == 0x2144DF1C


def transmitter_of(psdu: bytes) -> str | None:
    """Address 2, or None where the frame has none.

    A sender's address never has the group bit. Since 802.11ac, a control frame sets it to signal a bandwidth.
    """
    if len(psdu) < 16 + FCS_BYTES:
        return None
    kind, subtype = psdu[0] >> 2 & 3, psdu[0] >> 4
    if kind == _EXTENSION or (kind == _CONTROL and subtype in _CONTROL_WITHOUT_ADDRESS_2):
        return None
    first = psdu[10] & ~_GROUP_BIT if kind == _CONTROL else psdu[10]
    return bytes([first, *psdu[11:16]]).hex(":")


def sequence_of(psdu: bytes) -> int | None:
    """The sequence number of a data or management frame."""
    numbered = len(psdu) >= DATA_FRAME_OVERHEAD and not psdu[0] & 4
    return psdu[22] >> 4 | psdu[23] << 4 if numbered else None


def tid_of(psdu: bytes) -> int | None:
    """The traffic identifier of a QoS data frame. A frame between two stations of a mesh or a bridge has a
    fourth address before it."""
    if len(psdu) < DATA_FRAME_OVERHEAD or psdu[0] & _QOS_DATA_MASK != _QOS_DATA:
        return None
    place = 30 if psdu[1] & 3 == 3 else 24
    return psdu[place] & 15 if len(psdu) >= place + 2 + FCS_BYTES else None


def check_address(address: str) -> str:
    """The address in the form that records use. Takes colons, dashes or neither, in either case."""
    digits = re.sub("[:-]", "", str(address).strip())
    if not re.fullmatch("[0-9a-fA-F]{12}", digits):
        raise InputError(f"{address!r} is not a MAC address such as {DEFAULT_ADDRESS}")
    return bytes.fromhex(digits).hex(":")


def data_frame(payload: bytes, transmitter: str = DEFAULT_ADDRESS, sequence: int = 0) -> bytes:
    """The PSDU of a broadcast data frame outside a BSS, as 802.11p sends them: 28 bytes and the payload."""
    sender = bytes.fromhex(check_address(transmitter).replace(":", ""))
    control = (sequence % 4096 << 4).to_bytes(2, "little")
    return with_fcs(b"\x08\x00\x00\x00" + _BROADCAST + sender + _BROADCAST + control + bytes(payload))
