"""Lays a recording's segments out in time, dates them as the user says, and checks their time stamps."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timezone
from decimal import Decimal
from typing import NamedTuple

from ...errors import InputError
from .describe import EARLIEST_UTC_NS, Recording, Segment, plausible_utc
from .sigmf_captures import parse_time

LEAST_STEP_NS = 1000  # a record's utc is a double, which resolves 0.3 µs


class Placed(NamedTuple):
    """start, end: in the recording's samples. time_s, utc_ns: of the first of them."""

    segment: Segment
    start: int
    end: int
    time_s: float
    utc_ns: int | None


def place(recording: Recording) -> Iterator[Placed]:
    start, lost, epoch, stride = 0, 0.0, None, recording.stride
    for segment in recording.segments:
        lost += segment.lost or 0.0
        time_s = start / recording.sample_rate + lost
        if segment.undated:
            epoch = None
        elif segment.utc_ns is not None:
            epoch = segment.utc_ns - round(time_s * 1e9)
        end = start + segment.byte_count // stride
        yield Placed(segment, start, end, time_s, None if epoch is None else epoch + round(time_s * 1e9))
        start = end


def _epochs(recording: Recording) -> Iterator[tuple[float, int]]:
    """For each dated segment its time_s, and the UTC at which time_s was zero by its stamp."""
    for part in place(recording):
        if part.utc_ns is not None:
            yield part.time_s, part.utc_ns - round(part.time_s * 1e9)


def step_notes(recording: Recording) -> tuple[str, ...]:
    """The warning for time stamps that lie before the end of the samples before them."""
    count, first, before = 0, "", None
    for time_s, epoch in _epochs(recording):
        if before is not None and before - epoch >= LEAST_STEP_NS:
            count, first = count + 1, first or f"by {(before - epoch) * 1e-9:.6g} s at {time_s:.6g} s"
        before = epoch
    if not count:
        return ()
    return (
        f"warning: its utc steps back {f'{count} times, first ' * (count > 1)}{first}, as when a clock is "
        "set or the sample rate is wrong. time_s counts on, but positions are looked up by utc",
    )


def check_start_time(value: str | float | datetime) -> int:
    """Nanoseconds since 1970, from an ISO date and time, which without a zone is UTC, or from seconds."""
    text = (value.isoformat() if isinstance(value, datetime) else str(value)).strip()
    if re.fullmatch(r"\d{1,10}(\.\d*)?", text):
        utc_ns = int(Decimal(text) * 10**9)
    else:
        parsed = parse_time(re.sub(r"(?<=[+-]\d\d)(?=\d\d$)", ":", text.removesuffix("UTC")))
        utc_ns = parsed[0] if parsed else 0
    if utc_ns < EARLIEST_UTC_NS or not plausible_utc(utc_ns):
        raise InputError(
            "the start time must be a date and time such as 2024-05-17T09:30:00.25Z, or the seconds since "
            f"1970, and lie after 1999; {value!r:.60} is not"
        )
    return utc_ns


def _in_words(utc_ns: int) -> str:
    moment = datetime.fromtimestamp(utc_ns // 10**9, timezone.utc)
    return f"{moment:%Y-%m-%d %H:%M:%S}{f'.{utc_ns % 10**9:09d}'.rstrip('0').rstrip('.')} UTC"


def starting_at(recording: Recording, utc_ns: int) -> Recording:
    """The recording with its first sample at this time. Its own stamps move along, and so keep their gaps."""
    own = next((epoch for _, epoch in _epochs(recording)), utc_ns)
    first, *rest = recording.segments
    moved = (
        each if each.utc_ns is None else replace(each, utc_ns=each.utc_ns + utc_ns - own) for each in rest
    )
    note = f"its first sample is dated {_in_words(utc_ns)}"
    if own != utc_ns:
        note += f", which moves its own time stamps by {(utc_ns - own) * 1e-9:+.9g} s"
    if metadata := recording.sigmf_metadata:  # so that annotations get the new times
        captures = [{k: v for k, v in each.items() if k != "core:datetime"} for each in metadata["captures"]]
        metadata = metadata | {"captures": captures}
    return replace(
        recording,
        segments=(replace(first, utc_ns=utc_ns, undated=False), *moved),
        notes=(*recording.notes, note),
        sigmf_metadata=metadata,
    )
