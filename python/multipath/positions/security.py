"""The envelopes of IEEE 1609.2 and ETSI TS 103 097. Signatures are neither checked nor made."""

from .times import its_time, utc_of
from .wire import Reader, oer_length, require

VERSION = 3  # of IEEE 1609.2, which TS 103 097 uses from V1.3.1 on
_OLDER_VERSION = 2  # TS 103 097 V1.2.1
_OLDER_IN_THE_CLEAR = (0, 1)  # the payload types "unsecured" and "signed"
_UNSECURED, _SIGNED = 0x80, 0x81  # the tags of the content
_HAS_DATA, _HAS_TIME = 0x40, 0x40  # presence bits of the signed payload, and of the header behind it
# The signer is a certificate's digest of 8 bytes. The ECDSA signature has a point's x and a number.
_BLANK_SIGNATURE = b"\x80" + bytes(8) + b"\x80\x80" + bytes(32 + 32)


def unwrap(envelope: bytes) -> tuple[bytes, float | None]:
    """The payload, and the UTC at which it was signed, if an IEEE 1609.2 envelope gives that."""
    reader = Reader(envelope)
    version = reader.number()
    if version == _OLDER_VERSION:
        reader.take(reader.prefixed_number())  # the header fields
        require(reader.number() in _OLDER_IN_THE_CLEAR)
        return reader.take(reader.prefixed_number()), None
    content = reader.number()
    require(version == VERSION and content in (_UNSECURED, _SIGNED))
    if content == _UNSECURED:
        return reader.take(reader.oer_length()), None
    _hash_algorithm, present, version, content = reader.take(4)
    require(present & _HAS_DATA and version == VERSION and content == _UNSECURED)
    payload = reader.take(reader.oer_length())
    if present != _HAS_DATA or not reader.number() & _HAS_TIME:
        return payload, None
    reader.take(reader.oer_length())  # the PSID
    return payload, utc_of(reader.number(8) / 1e6)


def unsecured(payload: bytes) -> bytes:
    return bytes([VERSION, _UNSECURED]) + oer_length(len(payload)) + payload


def signed(payload: bytes, psid: int, utc: float) -> bytes:
    """A well-formed envelope whose signature is all zeros. The PSID must be below 256."""
    header = bytes([_HAS_TIME, 1, psid]) + round(its_time(utc) * 1e6).to_bytes(8, "big")
    return bytes([VERSION, _SIGNED, 0, _HAS_DATA]) + unsecured(payload) + header + _BLANK_SIGNATURE
