"""gzip, zstd and xz, unpacked as they are read."""

import lzma
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import InputError
from .sources import Chunks, Decoded, Source

SUFFIXES = (".gz", ".gzip", ".zst", ".zstd", ".xz")
# Samples with noise in them shrink less than tenfold, and a run of zeros a thousandfold or more.
_MOST_RATIO, _ALWAYS_ALLOWED = 500, 2**28
_MOST_WINDOW = 2**27  # bytes of history, which is what the zstd program allows by default
_CHUNK_BYTES = 2**18
_ONLY_RECOGNISED = {b"PK\x03\x04": "zip", b"7z\xbc\xaf\x27\x1c": "7z", b"BZh91AY&SY": "bzip2"}


def _zstd() -> tuple[Any, type[Exception]]:
    try:
        import zstandard
    except ImportError:
        raise InputError("reading zstd needs the zstandard package (apt install python3-zstandard)") from None
    return zstandard.ZstdDecompressor(max_window_size=_MOST_WINDOW).decompressobj(), zstandard.ZstdError


class _Codec(NamedTuple):
    """start: makes a decoder, and names its error.
    feed: the bytes that it is given at once, which at its best ratio unpack to 32 MiB or less.
    """

    magic: tuple[bytes, ...]
    start: Callable[[], tuple[Any, type[Exception]]]
    feed: int


_CODECS = {
    "gzip": _Codec((b"\x1f\x8b\x08",), lambda: (zlib.decompressobj(16 + zlib.MAX_WBITS), zlib.error), 2**14),
    # pzstd begins with a skippable frame.
    "zstd": _Codec((b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18"), _zstd, 2**10),
    "xz": _Codec(
        (b"\xfd7zXZ\x00",), lambda: (lzma.LZMADecompressor(memlimit=_MOST_WINDOW), lzma.LZMAError), 2**12
    ),
    "zlib": _Codec((), lambda: (zlib.decompressobj(), zlib.error), 2**12),  # only inside .mat files
}


class _Damaged(InputError):
    pass


def check_expansion(unpacked: int, packed: int) -> None:
    if unpacked > max(_ALWAYS_ALLOWED, _MOST_RATIO * packed):
        raise InputError(
            f"it unpacks to over {_MOST_RATIO} times its size and over {_ALWAYS_ALLOWED >> 20} MiB, which is "
            "the limit; if it is a true recording, store it without compression"
        )


@dataclass(frozen=True)
class Compressed(Decoded):
    """What bytes `first` to `last` of `packed` unpack to."""

    packed: Source
    codec: str
    first: int
    last: int
    size: int

    @property
    def sequential(self) -> bool:
        return True

    def chunks(self, start: int) -> Chunks:
        codec, position, held, damage = _CODECS[self.codec], 0, bytearray(), ""
        decoder, failure = codec.start()
        with self.packed.open() as file:
            file.seek(self.first)
            try:
                for taken in range(self.first, self.last, codec.feed):
                    data = file.read(min(codec.feed, self.last - taken))
                    while data:
                        if decoder.eof:  # several streams may follow each other, as `cat` leaves them
                            decoder = codec.start()[0]
                        held += decoder.decompress(data)
                        data = decoder.unused_data if decoder.eof else b""
                    if len(held) >= _CHUNK_BYTES:
                        check_expansion(position + len(held), taken + codec.feed - self.first)
                        yield position, bytes(held)
                        position, held = position + len(held), bytearray()
            except failure as error:
                damage = f"cannot be unpacked to its end ({error})"
        yield position, bytes(held)
        if damage or not decoder.eof:
            raise _Damaged(f"its {self.codec} data {damage or 'is cut short'}")


def bare_name(path: Path) -> Path:
    """The path without the suffix of a compression."""
    return path.with_suffix("") if path.suffix.lower() in SUFFIXES else path


def codec_of(start: bytes) -> str | None:
    """The compression that a file's first bytes announce."""
    return next((name for name, codec in _CODECS.items() if start.startswith(codec.magic)), None)


def unpacked(source: Source) -> tuple[Source, tuple[str, ...]]:
    """The source without its compression, and notes on any damage.

    None of the formats states its size reliably, so this unpacks the whole once, to count and to check it.
    """
    start = source.read(0, 16)
    for magic, kind in _ONLY_RECOGNISED.items():
        if start.startswith(magic):
            raise InputError(f"it is a {kind} file; unpack it first")
    if not (codec := codec_of(start)):
        return source, ()
    found, size, notes = Compressed(source, codec, 0, source.size, 0), 0, []
    try:
        for position, chunk in found.chunks(0):
            size = position + len(chunk)
    except _Damaged as error:
        if not size:
            raise
        notes.append(f"warning: {error}; the first {size} bytes are read")
    found = replace(found, size=size)
    if codec_of(found.read(0, 16)):
        raise InputError("it is compressed twice; unpack it once first")
    return found, tuple(notes)
