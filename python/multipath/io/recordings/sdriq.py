"""SDRangel's .sdriq: a header of 32 bytes, and then pairs of integers."""

import struct
import zlib

from ...errors import InputError
from .describe import Recording, Segment, plausible_utc
from .formats import FORMATS
from .sources import Source

_HEADER = struct.Struct("<IQQI4xI")  # rate, frequency, start time, bits, and a CRC-32 of all before it
# Older releases count the time in seconds, and newer ones in milliseconds. As milliseconds, this is in 1973.
_LEAST_MILLISECONDS = 10**11
SCALE_OF_24_BITS = 2.0**8  # which SDRangel stores as the lower bits of 32


def is_sdriq(start: bytes) -> bool:
    return len(start) >= _HEADER.size and _HEADER.unpack_from(start)[-1] == zlib.crc32(start[:28])


def describe_sdriq(source: Source) -> Recording:
    rate, frequency, time, bits, _ = _HEADER.unpack(source.read(0, _HEADER.size))
    if bits not in (16, 24):
        raise InputError(f"its header gives samples of {bits} bits, but SDRangel writes 16 or 24")
    utc_ns = plausible_utc(time * (10**6 if time >= _LEAST_MILLISECONDS else 10**9))
    segment = Segment(_HEADER.size, source.size - _HEADER.size, utc_ns, float(frequency) or None)
    if bits == 16:
        return Recording(source, FORMATS["ci16"], (segment,), float(rate))
    return Recording(source, FORMATS["ci32"], (segment,), float(rate), scale=SCALE_OF_24_BITS)
