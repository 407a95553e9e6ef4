"""What GNU Radio's File Meta Sink writes, with headers in the file or beside it in FILE.hdr."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ...errors import InputError, check_number, check_whole
from ...kernels import kernels
from .describe import Recording, Segment, lost_time, size_note
from .formats import SampleFormat
from .sources import Source

_HEADER_BYTES = 149
_MOST_EXTRA_BYTES = 2**20
# By gr_file_types. That of long is as wide as an int there.
_COMPONENTS = {0: ("i", 1), 1: ("i", 2), 2: ("i", 4), 3: ("i", 4), 5: ("f", 4), 6: ("f", 8)}


def is_header(start: bytes) -> bool:
    return start[:3] in (b"\x09\x07\x02", b"\x07\x07\x02") and b"rx_rate" in start


def _headers(source: Source, detached: bool) -> Iterator[tuple[dict[str, Any], int]]:
    """Each header with its extras, and where it ends in the file."""
    with source.open() as file:
        # A sink that was killed never filled in its last size, so samples may follow in place of a header.
        while len(raw := file.read(_HEADER_BYTES)) == _HEADER_BYTES and is_header(raw):
            header = kernels.from_wire(b"\x09" + raw[1:])
            extra = file.read(
                check_whole("strt", header["strt"], _HEADER_BYTES, _MOST_EXTRA_BYTES) - _HEADER_BYTES
            )
            extras = kernels.from_wire(b"\x09" + extra[1:]) if len(extra) > 1 else {}
            size = check_whole("bytes", header["bytes"], 0, 2**60)
            yield extras | header, file.tell()
            if not detached:
                file.seek(min(size, source.size), 1)


def _sample_format(header: dict[str, Any]) -> tuple[SampleFormat, int]:
    kind, size = _COMPONENTS[header["type"]]
    channels, rest = divmod(header["size"], 2 * size)
    if not channels and kind == "i":  # a stream of interleaved integers
        return SampleFormat(kind, size), 1
    if rest or not 0 < channels <= 64 or (kind == "f" and not header["cplx"]):
        raise InputError("its samples are real, not complex")
    return SampleFormat(kind, size), channels


def describe_gr_metadata(data: Source, headers: Source) -> Recording:
    segments: list[Segment] = []
    position = stated = 0
    try:
        if not (found := list(_headers(headers, headers != data))):
            raise InputError("its GNU Radio header is cut short or broken")
        sample_format, channels = _sample_format(found[0][0])
        rate, stride = (
            check_number("rx_rate", found[0][0]["rx_rate"], 1e-9, 1e12),
            2 * sample_format.size * channels,
        )
        for index, (header, end) in enumerate(found):
            position = end if headers == data else position
            rest, stated = max(0, data.size - position), stated + header["bytes"]
            size = rest if index == len(found) - 1 else min(header["bytes"], rest)
            seconds, fraction = header["rx_time"]
            frequency = header.get("rx_freq")
            segment = Segment(
                position,
                size,
                seconds * 10**9 + round(fraction * 1e9),
                frequency and check_number("rx_freq", frequency, -1e13, 1e13),
            )
            position += size
            if not size:
                continue
            if not segments:
                rate = check_number("rx_rate", header["rx_rate"], 1e-9, 1e12)
            elif header["rx_rate"] != rate:
                raise InputError("its sample rate changes on the way")
            else:
                last = segments[-1]
                lost = lost_time((segment.utc_ns or 0) - (last.utc_ns or 0), last.byte_count // stride, rate)
                segment = replace(segment, lost=lost)
            segments.append(segment)
    except (KeyError, IndexError, TypeError, ValueError, OverflowError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"its GNU Radio header is broken: {error}") from None
    if segments and segments[0].utc_ns == 0:  # the sink's own count: no source gave the time
        segments = [replace(segment, utc_ns=None) for segment in segments]
    notes = size_note(stated, sum(segment.byte_count for segment in segments))
    return Recording(data, sample_format, tuple(segments) or (Segment(0, 0),), rate, channels, notes=notes)
