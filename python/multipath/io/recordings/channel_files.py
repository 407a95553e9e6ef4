"""Recordings that have one file for each channel, as UHD's examples write them."""

import re
from dataclasses import replace
from pathlib import Path

from ...errors import InputError
from .antennas import side_by_side
from .compression import bare_name
from .describe import Recording, listed

# Each has the parts of the name before the channel's mark, of that mark, and after it.
_NAMES = (
    r"(.+)(_ch)(\d\d?)((?:\.[^.]+)?)",  # rx_samples_to_file
    r"(.+)(_ch_)(\d\d?)((?:\.[^.]+)?)",  # rfnoc_rx_to_file.py
    r"(.+)(\.)(\d\d)((?:\.[^.]+)?)",  # txrx_loopback_to_file
    r"()(ch)(\d\d?)(_.+)",  # rx_samples_to_file --multi-streamer
)


def _parts(path: Path) -> tuple[tuple[str, str, str], int] | None:
    """The name around the channel's number, and that number."""
    bare = bare_name(path).name
    for pattern in _NAMES:
        if match := re.fullmatch(pattern, bare):
            return (match[1], match[2], match[4] + path.name[len(bare) :]), int(match[3])
    return None


def channel_files(path: Path) -> list[Path]:
    """The files, in the order of their channels, of which this is one. None if there are not several."""
    if not (own := _parts(path)):
        return []
    alike = (
        (parts[1], each) for each in path.parent.iterdir() if (parts := _parts(each)) and parts[0] == own[0]
    )
    files = [each for _, each in sorted(alike)]
    return files if len(files) > 1 else []


def joined(channels: dict[Path, Recording]) -> Recording:
    """The files' recordings as the channels of one. Each must know its sample format."""
    streams = {path.name: each for path, each in channels.items()}
    if several := [name for name, each in streams.items() if each.channels > 1]:
        raise InputError(f"it has one channel, but {listed(several)} beside it has more")
    notes = [f"its antennas are the files {listed(streams)}, in that order"]
    shortest, longest = (pick(each.samples for each in streams.values()) for pick in (min, max))
    # A recorder that is killed leaves each file's buffer unwritten.
    if shortest < longest and all(len(each.segments) == 1 for each in streams.values()):
        notes.append(f"warning: they hold from {shortest} to {longest} samples, and are read to the shortest")
        streams = {
            name: replace(each, segments=(replace(each.segments[0], byte_count=shortest * each.stride),))
            for name, each in streams.items()
        }
    if (parts := _parts(next(iter(channels)))) and not parts[0][0]:
        notes.append(
            "warning: UHD gives such names with --multi-streamer, whose files do not start at the same "
            "sample; for angles, record without it"
        )
    recording = side_by_side(streams)
    return replace(recording, notes=(*notes, *recording.notes))
