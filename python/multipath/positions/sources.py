"""Turns what a user gives for a radio's position into a source of positions."""

import io
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from numbers import Real
from pathlib import Path
from typing import Any

from ..errors import InputError, check_whole
from ..phy.mac import check_address
from ..stored import read_json, text_encoding
from . import android
from .cells import parse_coordinates
from .geodesy import Position
from .geolocation import geolocation_of
from .gpsd import DEFAULT_PORT, Gpsd
from .gpx import read_gpx
from .nmea import SENTENCE, read_nmea
from .quality import Remarks
from .table import read_table
from .track import Fix, Fixed, Source, Track

Gps = str | Path | Sequence[float]
SenderGps = Gps | Sequence[Gps] | Mapping[str | None, Gps]

_MOST_METADATA_BYTES = 2**28
_PIECE = 2**16  # No more characters than this are read at once, even if the file has no line ends.
_LOOKS_FIXED = re.compile(r"[-+\u2212\d\s.,;°'\"()NSEW]*\d[-+\u2212\d\s.,;°'\"()NSEW]*", re.IGNORECASE)


def _pieces(text: io.TextIOBase) -> Iterator[str]:
    # Some tools end a file with Ctrl-Z, and a power cut can leave zeros.
    return (line.strip("\x1a\0\ufeff") for line in iter(lambda: text.readline(_PIECE), ""))


def _fixes(text: io.TextIOBase, remarks: Remarks) -> Iterator[Fix]:
    """The content tells the format, since loggers name them all .txt or .log."""
    start = text.read(_PIECE) + text.readline(_PIECE)
    if start.startswith(("PK\x03\x04", "\x1f\ufffd")):
        raise InputError("it is compressed or a spreadsheet's own file; unpack it, or save it as CSV")
    if start.lstrip().startswith("<"):
        return read_gpx(chain(_pieces(io.StringIO(start.lstrip())), _pieces(text)), remarks)
    lines = chain(_pieces(io.StringIO(start)), _pieces(text))
    if android.HEADER.search(start):
        return android.read_gnss_logger(lines, remarks)
    return (read_nmea if SENTENCE.search(start) else read_table)(lines, remarks)


def _read_file(path: str, gap: float) -> Source:
    if path.lower().endswith(".sigmf-meta"):
        metadata = read_json(path, "SigMF metadata", _MOST_METADATA_BYTES)
        if not (source := geolocation_of(metadata, path, gap)):
            raise InputError(f"{path} has no core:geolocation")
        return source
    remarks = Remarks()
    try:
        if Path(path).is_char_device():  # which would never end
            raise InputError("it is a device; let gpsd read it, and give gpsd")
        # All that matters in these files is ASCII, so names in an old code page do no harm.
        with open(path, "rb") as raw, io.TextIOWrapper(raw, text_encoding(raw.peek(4)), "replace") as text:
            return Track(path, _fixes(text, remarks), gap, remarks)
    except OSError as error:
        raise InputError(f"cannot read the GPS file {path}: {error.strerror}") from None
    except InputError as error:
        raise InputError("; ".join([f"the GPS file {path}: {error}", *remarks.notes])) from None


def _fixed(gps: str | Sequence[float]) -> Fixed:
    parts = gps.strip("() ").split(",") if isinstance(gps, str) else list(map(str, gps))
    if len(parts) != 2:
        raise InputError(f"a fixed position must be LAT,LON in degrees, such as 48.137,11.575, not {gps!r}")
    return Fixed(Position(*parse_coordinates(*parts), 0.0), ",".join(parts))


def source_of(gps: Gps, gap: float) -> Source:
    """Takes a file, "LAT,LON" or such a pair, "gpsd" or "gpsd:PORT". It does not connect to gpsd yet.

    "@SECONDS" after a name says by how much its times are ahead of UTC.
    """
    if isinstance(gps, Path):
        return _read_file(str(gps), gap)
    if not isinstance(gps, str):
        return _fixed(gps)
    if (match := re.fullmatch(r"(.+)@([-+]?\d{1,10}(?:\.\d+)?)", gps)) and not os.path.exists(gps):
        source = source_of(match[1], gap)
        source.ahead = float(match[2])
        if source.remarks:
            source.remarks.gps_time_column = ""
        return source
    if match := re.fullmatch(r"gpsd(?::(.*))?", gps):
        if match[1] is not None and not match[1].isdecimal():
            raise InputError(f"only this computer's gpsd is used, so give gpsd or gpsd:PORT, not {gps!r}")
        return Gpsd(gps, check_whole("gpsd's port", int(match[1] or DEFAULT_PORT), 1, 65535), gap)
    return _read_file(gps, gap) if os.path.exists(gps) or not _LOOKS_FIXED.fullmatch(gps) else _fixed(gps)


def _addressed(entry: Gps) -> tuple[str | None, Gps]:
    if not isinstance(entry, str) or "=" not in entry or os.path.exists(entry):
        return None, entry
    address, _, gps = entry.partition("=")
    return address, gps.strip()


def sender_entries(given: SenderGps | None) -> dict[str | None, Gps]:
    """By MAC address. None stands for any sender that does not say where it is."""
    pairs: Iterable[tuple[str | None, Gps]]
    if isinstance(given, Mapping):
        pairs = given.items()
    elif isinstance(given, str) and not os.path.exists(given):
        pairs = (_addressed(entry.strip()) for entry in given.split(";") if entry.strip())
    else:
        many: list[Any] = [given] if isinstance(given, str | Path) else [] if given is None else list(given)
        pairs = map(_addressed, [many] if many and isinstance(many[0], Real) else many)
    entries: dict[str | None, Gps] = {}
    for name, gps in pairs:
        address = None if name is None else check_address(name)
        if isinstance(gps, str) and not gps:
            raise InputError("a sender's position needs a file, LAT,LON or gpsd")
        if address in entries:
            raise InputError(
                f"{address} is given two positions"
                if address
                else "only one sender's position may go without an address; write MAC=SOURCE"
            )
        entries[address] = gps
    return entries
