"""Finds the message in an 802.11 frame that says where the frame's transmitter is."""

from ..phy.mac import FCS_BYTES
from . import etsi, wave
from .report import Report
from .wire import Reader, Unreadable, require

SNAP = b"\xaa\xaa\x03\x00\x00\x00"  # the LLC header that an EtherType follows

_DATA, _QOS_DATA = 0x08, 0x88
# A frame to or from an access point, a fragment, or an encrypted frame.
_UNREADABLE_FLAGS = 0x01 | 0x02 | 0x04 | 0x40
_HAS_HT_CONTROL, _IS_AGGREGATE, _FRAGMENT_NUMBER = 0x80, 0x80, 0x0F


def _read(reader: Reader) -> Report:
    header = reader.take(24)
    kind, flags, transmitter = header[0], header[1], header[10:16]
    require(
        kind in (_DATA, _QOS_DATA) and not flags & _UNREADABLE_FLAGS and not header[22] & _FRAGMENT_NUMBER
    )
    if kind == _QOS_DATA:
        require(not reader.take(6 if flags & _HAS_HT_CONTROL else 2)[0] & _IS_AGGREGATE)
    # With EtherType protocol discrimination (EPD) the body starts with the EtherType itself.
    body = Reader(reader.rest().removeprefix(SNAP))
    ethertype = body.number(2)
    if ethertype == etsi.ETHERTYPE:
        return etsi.read(body.rest(), transmitter)
    require(ethertype == wave.ETHERTYPE)
    return wave.read(body.rest())


def read_report(psdu: bytes) -> Report | None:
    """What a frame says of its own transmitter, or None. The PSDU ends in its FCS, which is not checked."""
    try:
        return _read(Reader(psdu[:-FCS_BYTES]))
    except Unreadable:
        return None
