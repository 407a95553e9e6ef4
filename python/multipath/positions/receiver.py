"""Turns what a user gives for the receiver's position into a source of positions."""

import io
import os
import re
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

from ..errors import InputError, check_whole
from ..stored import text_encoding
from .cells import parse_coordinates
from .gpsd import DEFAULT_PORT, Gpsd
from .gpx import read_gpx
from .nmea import SENTENCE, read_nmea
from .table import read_table
from .track import Fix, Fixed, Source, Track

Gps = str | Path | Sequence[float]

_PIECE = 2**16  # No more characters than this are read at once, even if the file has no line ends.
_LOOKS_FIXED = re.compile(r"[-+\u2212\d\s.,;°'\"()NSEW]*\d[-+\u2212\d\s.,;°'\"()NSEW]*", re.IGNORECASE)


def _pieces(text: io.TextIOBase) -> Iterator[str]:
    # Some tools end a file with Ctrl-Z, and a power cut can leave zeros.
    return (line.strip("\x1a\0\ufeff") for line in iter(lambda: text.readline(_PIECE), ""))


def _fixes(text: io.TextIOBase, notes: list[str]) -> Iterator[Fix]:
    """The content tells the format, since loggers name all three .txt or .log."""
    start = text.read(_PIECE) + text.readline(_PIECE)
    if start.startswith(("PK\x03\x04", "\x1f\ufffd")):
        raise InputError("it is compressed or a spreadsheet's own file; unpack it, or save it as CSV")
    if start.lstrip().startswith("<"):
        return read_gpx(chain(_pieces(io.StringIO(start.lstrip())), _pieces(text)), notes)
    lines = chain(_pieces(io.StringIO(start)), _pieces(text))
    return (read_nmea if SENTENCE.search(start) else read_table)(lines, notes)


def read_track(path: str | Path, gap: float) -> Track:
    """Reads a GPX, NMEA or CSV file."""
    notes: list[str] = []
    try:
        if Path(path).is_char_device():  # which would never end
            raise InputError("it is a device; let gpsd read it, and give gpsd")
        # All that matters in these files is ASCII, so names in an old code page do no harm.
        with open(path, "rb") as raw, io.TextIOWrapper(raw, text_encoding(raw.peek(4)), "replace") as text:
            track = Track(str(path), _fixes(text, notes), gap)
    except OSError as error:
        raise InputError(f"cannot read the GPS file {path}: {error.strerror}") from None
    except InputError as error:
        raise InputError("; ".join([f"the GPS file {path}: {error}", *notes])) from None
    track.notes = [f"the GPS file {path}: {note}" for note in notes]
    return track


def source_of(gps: Gps, gap: float) -> Source:
    """Takes a file, "LAT,LON" or such a pair, "gpsd" or "gpsd:PORT". It does not connect to gpsd yet."""
    if isinstance(gps, Path):
        return read_track(gps, gap)
    if isinstance(gps, str):
        if match := re.fullmatch(r"gpsd(?::(.*))?", gps):
            if match[1] is not None and not match[1].isdecimal():
                raise InputError(f"only this computer's gpsd is used, so give gpsd or gpsd:PORT, not {gps!r}")
            return Gpsd(check_whole("gpsd's port", int(match[1] or DEFAULT_PORT), 1, 65535), gap)
        if os.path.exists(gps) or not _LOOKS_FIXED.fullmatch(gps):
            return read_track(gps, gap)
    parts = gps.strip("() ").split(",") if isinstance(gps, str) else list(map(str, gps))
    if len(parts) != 2:
        raise InputError(f"a fixed position must be LAT,LON in degrees, such as 48.137,11.575, not {gps!r}")
    return Fixed(*parse_coordinates(*parts))
