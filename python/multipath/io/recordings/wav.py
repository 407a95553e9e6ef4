"""WAV and RF64, with I left and Q right. Only the header is parsed, so a cut or huge file costs nothing."""

import re
import struct
from collections.abc import Iterator
from typing import BinaryIO

from ...errors import InputError
from .describe import Hint, Recording, Segment, plausible_utc, size_note
from .formats import SampleFormat
from .hints import utc_of
from .sources import Source

_MAGIC = (b"RIFF", b"RF64", b"BW64")
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_MOST_CHUNKS, _MOST_CHUNK_BYTES = 1000, 2**16
_WANTED = (b"ds64", b"fmt ", b"auxi")


def is_wav(start: bytes) -> bool:
    return start.startswith(_MAGIC) and start[8:12] == b"WAVE"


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


def _auxi(chunk: bytes) -> Hint:
    """SDR Console writes XML. SpectraVue, HDSDR and others write two SYSTEMTIMEs and then the frequency."""
    text = chunk.replace(b"\0", b"").decode("latin-1")  # its ASCII, whether it is UTF-16 or not
    if "<SDR-XML-Root" in text:
        values = dict(re.findall(r'\b(RadioCenterFreq|UTCSeconds)="(\d{1,12})"', text))
        return Hint(
            "its auxi chunk",
            frequency=float(values.get("RadioCenterFreq", 0)) or None,
            utc_ns=plausible_utc(int(values.get("UTCSeconds", 0)) * 10**9),
        )
    year, month, _, *day_and_time, hertz = struct.unpack_from("<8H16xI", chunk.ljust(36, b"\0"))
    where = "its auxi chunk"
    # The field overflows at 4.29 GHz. Radios are tuned to whole kilohertz, and 2^32 Hz is not such a number.
    if (hertz + 2**32) % 1000 == 0:
        hertz, where = hertz + 2**32, "its auxi chunk, whose 32-bit frequency has wrapped round"
    return Hint(
        where,
        frequency=None if hertz in (0, 2**32 - 1) else float(hertz),
        utc_ns=utc_of(year, month, *day_and_time),
    )


def _chunks(file: BinaryIO, position: int) -> Iterator[tuple[bytes, int, int, bytes]]:
    """Each chunk's kind, start and size, with the content of those that matter."""
    for _ in range(_MOST_CHUNKS):
        file.seek(position)
        if len(header := file.read(8)) < 8:
            return
        kind, size = struct.unpack("<4sI", header)
        yield kind, position + 8, size, file.read(min(size, _MOST_CHUNK_BYTES)) if kind in _WANTED else b""
        position += 8 + size + size % 2


def _after_samples(file: BinaryIO, position: int, end: int) -> dict[bytes, bytes] | None:
    """The chunks that fill the rest of the file, or None if what lies there is not chunks."""
    found = {}
    for kind, start, size, content in _chunks(file, position) if position < end else ():
        if not re.fullmatch(rb"[ -~]{4}", kind) or kind in (*_MAGIC, b"data") or start + size > end:
            return None
        found[kind], position = content, start + size + size % 2
    return found if position >= end else None


def describe_wav(source: Source) -> Recording:
    found: dict[bytes, bytes] = {}
    with source.open() as file:
        try:
            for kind, start, size, content in _chunks(file, 12):  # noqa: B007
                found[kind] = content
                if kind == b"data":
                    break
            if b"data" not in found:
                raise struct.error
            sample_format, channels, rate = _sample_format(found.get(b"fmt ", b""))
            (stated,) = struct.unpack_from("<8xQ", found[b"ds64"]) if b"ds64" in found else (size,)
        except struct.error:
            raise InputError("its WAV header is cut short or has no format and data") from None
        # A recorder that was killed, or that outgrew 4 GiB, leaves a wrong size.
        rest = source.size - start
        later = _after_samples(file, start + stated + stated % 2, source.size) if stated <= rest else None
    size, found = (rest, found) if later is None else (stated, later | found)
    return Recording(
        source,
        sample_format,
        (Segment(start, size),),
        rate,
        channels,
        notes=size_note(stated, size),
        hints=(_auxi(found[b"auxi"]),) if b"auxi" in found else (),
    )
