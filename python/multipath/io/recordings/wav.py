"""WAV and RF64, with I left and Q right. Only the header is parsed, so a cut or huge file costs nothing."""

import struct
from pathlib import Path

from ...errors import InputError
from .describe import Recording, Segment
from .formats import SampleFormat

MAGIC = (b"RIFF", b"RF64", b"BW64")
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_MOST_CHUNKS = 1000


def _sample_format(chunk: bytes) -> tuple[SampleFormat, int, float]:
    code, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", chunk)
    if code == _EXTENSIBLE:
        (code,) = struct.unpack_from("<H", chunk, 24)
    if channels == 0 or channels % 2:
        raise InputError(f"it has {channels} channel(s), but IQ needs two: I left and Q right")
    if (code, bits) not in ((_PCM, 8), (_PCM, 16), (_PCM, 24), (_PCM, 32), (_FLOAT, 32), (_FLOAT, 64)):
        raise InputError(f"its samples (type {code}, {bits} bits) are neither plain integers nor floats")
    return (
        SampleFormat("f" if code == _FLOAT else "u" if bits == 8 else "i", bits // 8),
        channels // 2,
        float(rate),
    )


def describe_wav(name: str, path: Path) -> Recording:
    layout, long_size, file_size = None, None, path.stat().st_size
    with path.open("rb") as file:
        file.seek(12)
        try:
            for _ in range(_MOST_CHUNKS):
                kind, size = struct.unpack("<4sI", file.read(8))
                start = file.tell()
                if kind == b"ds64":
                    (long_size,) = struct.unpack("<8xQ", file.read(16))
                elif kind == b"fmt ":
                    layout = _sample_format(file.read(min(size, 40)))
                elif kind == b"data" and layout:
                    break
                file.seek(start + size + size % 2)
            else:
                raise struct.error
        except struct.error:
            raise InputError("its WAV header is cut short or has no format and data") from None
    rest = file_size - start
    size = size if long_size is None else long_size
    # A recorder that was killed, or that outgrew 4 GiB, leaves a wrong size.
    if size in (0, 0xFFFFFFFF) or size > rest or (long_size is None and rest >= 2**32):
        size = rest
    sample_format, channels, rate = layout
    return Recording(name, path, (path,), sample_format, (Segment(start, size),), rate, channels)
