"""What GNU Radio's File Meta Sink writes, with headers in the file or beside it in FILE.hdr."""

from collections.abc import Iterator
from itertools import chain, pairwise
from typing import Any

from ...errors import InputError, check_number, check_whole
from ...kernels import kernels
from .describe import EARLIEST_UTC_NS, Recording, Segment, lost_time, plausible_utc, size_note
from .formats import SampleFormat
from .sources import Source

_HEADER_BYTES = 149
_MOST_EXTRA_BYTES = 2**20
_ROUNDING_NS = 2  # of two stamps and a duration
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


class _Stamps:
    """Tells the times that a source gave from those that the sink made up.

    The sink starts a header at every tag, and repeats the last rx_time in it unless the tag is a new one.
    It also starts one after a set number of samples, and adds their duration to that time, right or not.
    """

    def __init__(self, sample_rate: float) -> None:
        self._rate = sample_rate
        self._made_up: tuple[int, int] | None = None  # the two times that the sink could write next
        self._given_ns, self._samples = 0, 0  # the newest time from the source, and the samples since

    def of(self, header: dict[str, Any], samples: int) -> tuple[int | None, float | None]:
        """The UTC of a header's segment and the time lost before it, or None where it just follows on."""
        seconds, fraction = header["rx_time"]
        stamp_ns, lost = seconds * 10**9 + round(fraction * 1e9), None
        is_given = not self._made_up or min(abs(stamp_ns - each) for each in self._made_up) > _ROUNDING_NS
        # Where the date comes only now, nothing is known of a gap.
        if is_given and self._made_up and not self._given_ns < EARLIEST_UTC_NS <= stamp_ns:
            lost = lost_time(stamp_ns - self._given_ns, self._samples, self._rate)
        if is_given:
            self._given_ns, self._samples = stamp_ns, 0
        self._made_up = stamp_ns, stamp_ns + round(samples / header["rx_rate"] * 1e9)
        self._samples += samples
        return (plausible_utc(stamp_ns) if is_given and stamp_ns >= EARLIEST_UTC_NS else None), lost


def _describe(data: Source, headers: Source, sample_rate: float | None) -> Recording:
    segments: list[Segment] = []
    position = stated = 0
    # The last header has no successor, and gets all the samples that are left.
    for (header, end), following in pairwise(chain(_headers(headers, headers != data), [None])):  # type: ignore[misc]
        if not segments:
            sample_format, channels = _sample_format(header)
            rate = check_number("rx_rate", header["rx_rate"], 1e-9, 1e12)
            stamps = _Stamps(sample_rate or rate)
        position = end if headers == data else position
        rest, stated = max(0, data.size - position), stated + header["bytes"]
        if not (size := min(header["bytes"], rest) if following else rest):
            continue
        if header["rx_rate"] != rate:
            raise InputError("its sample rate changes on the way")
        utc_ns, lost = stamps.of(header, size // (2 * sample_format.size * channels))
        frequency = header.get("rx_freq")
        frequency = frequency and check_number("rx_freq", frequency, -1e13, 1e13)
        segments.append(
            Segment(
                position,
                size,
                utc_ns,
                frequency,
                lost,
            )
        )
        position += size
    notes = size_note(stated, sum(segment.byte_count for segment in segments))
    return Recording(data, sample_format, tuple(segments) or (Segment(0, 0),), rate, channels, notes=notes)


def describe_gr_metadata(data: Source, headers: Source, sample_rate: float | None) -> Recording:
    """sample_rate overrides the headers' own, on which the gaps depend."""
    try:
        if not next(_headers(headers, headers != data), None):
            raise InputError("its GNU Radio header is cut short or broken")
        return _describe(data, headers, sample_rate)
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"its GNU Radio header is broken: {error}") from None
