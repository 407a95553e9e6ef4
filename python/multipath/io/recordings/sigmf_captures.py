"""Turns SigMF's captures into segments: where their samples lie, and what their time stamps mean."""

import re
from datetime import datetime, timezone
from itertools import accumulate, pairwise
from typing import Any

from ...errors import InputError, check_number, check_whole
from .describe import Segment, lost_time, plausible_utc

Capture = dict[str, Any]

_DATETIME = re.compile(r"(\d{4}-\d\d-\d\d)[Tt ](\d\d:\d\d):(\d\d)(?:[.,](\d+))? ?(Z|z|[+-]\d\d:\d\d)?")
_LEAST_GAP = 1e-3  # seconds; coarser stamps that lie further apart than their samples are believed


def parse_time(text: Any) -> tuple[int, float] | None:
    """Nanoseconds since 1970 and the resolution in seconds, or None if it is no usable time."""
    if not isinstance(text, str) or not (match := _DATETIME.fullmatch(text.strip())):
        return None
    date, minute, second, fraction, zone = match.groups("")
    try:
        moment = datetime.fromisoformat(f"{date}T{minute}{zone.strip('Zz')}")
    except ValueError:
        return None
    whole = int(moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp()) + int(second)
    utc_ns = whole * 10**9 + int(fraction[:9].ljust(9, "0"))
    usable = int(second) <= 60 and (utc_ns == 0 or plausible_utc(utc_ns))
    return (utc_ns, 10.0 ** -len(fraction[:9])) if usable else None


def first_index(metadata: dict[str, Any]) -> int:
    """The index of the file's first sample. Writers differ on whether indices count from core:offset."""
    offset = check_whole("core:offset", metadata["global"].get("core:offset", 0), 0, 2**62)
    captures = metadata.get("captures") or [{}]
    return offset if captures[0].get("core:sample_start", offset) >= offset else 0


def whole_captures(metadata: dict[str, Any]) -> list[Capture]:
    """The captures, each with its core:sample_start, and the first at the file's first sample."""
    origin = first_index(metadata)
    captures = [{"core:sample_start": origin} | capture for capture in metadata.get("captures") or [{}]]
    starts = [check_whole("core:sample_start", c["core:sample_start"], origin, 2**62) for c in captures]
    if starts != sorted(starts):
        raise InputError("its captures are not in order of core:sample_start")
    return [{"core:sample_start": origin}] * (starts[0] > origin) + captures


def _counted_gaps(captures: list[Capture], starts: list[int]) -> list[int | None]:
    """The samples that core:global_index says were lost before each capture."""
    gaps: list[int | None] = []
    skipped = 0
    for capture, start in zip(captures, starts, strict=True):
        before = skipped
        if "core:global_index" in capture:
            skipped = check_whole("core:global_index", capture["core:global_index"], 0, 2**62) - start
        gaps.append(max(skipped - before, 0) if gaps and skipped != before else None)
    return gaps


def _one_run(stamped: list[tuple[int, int]], resolution: float) -> bool:
    """Whether one unbroken run explains all stamps. stamped: pairs of UTC and the samples' time, in ns.

    A run that is much shorter than the resolution seldom sees the clock tick, so there a tick means a gap.
    """
    epochs = [utc_ns - elapsed for utc_ns, elapsed in stamped]
    length = stamped[-1][1] - stamped[0][1]
    return max(epochs) - min(epochs) < resolution * 1e9 <= 10 * length


def _times(
    captures: list[Capture], starts: list[int], rate: float
) -> list[tuple[int | None, float | None, bool]]:
    """Each capture's UTC, the time lost before it, and whether its stamp is unusable.

    A stamp that agrees with the samples before it, to its resolution, gives way to their count.
    """
    gaps = _counted_gaps(captures, starts)
    counts = [start + lost for start, lost in zip(starts, accumulate(gap or 0 for gap in gaps), strict=True)]
    elapsed = [round(count * 1e9 / rate) if count else 0 for count in counts]
    stamps = [parse_time(capture.get("core:datetime")) for capture in captures]
    stamped = [(stamp[0], time) for stamp, time in zip(stamps, elapsed, strict=True) if stamp]
    # Writers leave out a fraction's last zeros, so the finest stamp shows the resolution.
    resolution = min((stamp[1] for stamp in stamps if stamp), default=0.0)
    least_gap = resolution if stamped and _one_run(stamped, resolution) else min(resolution, _LEAST_GAP)

    times, epoch = [], None
    for capture, stamp, time, gap in zip(captures, stamps, elapsed, gaps, strict=True):
        lost = None
        if stamp and epoch is not None:
            surplus = stamp[0] - time - epoch
            lost = lost_time(surplus, 0, rate, least_gap if surplus > 0 else resolution)
        if stamp and (epoch is None or lost is not None):
            epoch = stamp[0] - time
        utc_ns = epoch + time if stamp and epoch is not None else None
        times.append((utc_ns, lost if gap is None else gap / rate, "core:datetime" in capture and not stamp))
    return times


def segments_of(
    captures: list[Capture], position: int, end: int, stride: int, rate: float
) -> tuple[tuple[Segment, ...], tuple[str, ...]]:
    """A segment for each capture, and notes. The dataset lies from byte `position` to `end`."""
    starts = [int(capture["core:sample_start"] - captures[0]["core:sample_start"]) for capture in captures]
    segments, frequency, missing = [], None, 0
    for capture, (start, stop), (utc_ns, lost, undated) in zip(
        captures, pairwise([*starts, 2**63]), _times(captures, starts, rate), strict=True
    ):
        position += check_whole("core:header_bytes", capture.get("core:header_bytes", 0), 0, 2**62)
        if "core:frequency" in capture:
            frequency = check_number("core:frequency", capture["core:frequency"], -1e13, 1e13)
        size = max(0, min((stop - start) * stride, end - position))
        segments.append(Segment(position, size, utc_ns, frequency, lost, undated))
        position, missing = position + size, missing + (stop > start > 0 and not size)

    notes = [f"warning: its samples end before the last {missing} of its captures"] * bool(missing)
    if odd := [c["core:datetime"] for c, segment in zip(captures, segments, strict=True) if segment.undated]:
        notes.append(
            f"warning: core:datetime must look like 2024-05-17T09:30:00.25Z, not {odd[0]!r:.60}, so "
            f"{len(odd)} of its {len(captures)} captures have no UTC"
        )
    return tuple(segments), tuple(notes)
