"""Opens the recordings in a file, and applies the user's settings to them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from datetime import datetime, timezone
from functools import partial
from pathlib import Path

from ...errors import InputError, check_number, check_whole
from ...phy.rates import check_bandwidth
from .antennas import count_antennas, side_by_side
from .channel_files import channel_files, joined
from .containers import contents_of
from .describe import Contents, Hint, Recording, listed
from .formats import FORMATS, SampleFormat, check_format
from .timing import check_start_time, starting_at, step_notes

MOST_OVERSAMPLING = 100


@dataclass(frozen=True)
class Reading:
    """How the user wants a file read. open_recording explains the fields."""

    format: str | None
    sample_rate: float | None
    bandwidth: float
    center_freq: float | None
    offset: float
    channel_freq: float | None
    channel_index: int
    swap_iq: bool
    select: str | None = None
    all_channels: bool = False
    start_time: str | float | datetime | None = None

    def __post_init__(self) -> None:
        check_bandwidth(self.bandwidth)
        for name, value, least in (
            ("the sample rate", self.sample_rate, 1),
            ("the centre frequency", self.center_freq, 0),
            ("the channel's frequency", self.channel_freq, 0),
        ):
            if value is not None:
                check_number(name, value, least, 1e12, "Hz")
        check_number("the offset", self.offset, -1e10, 1e10, "Hz")
        if check_whole("the channel index", self.channel_index, 0, 1023) and self.all_channels:
            raise InputError("a channel index picks one channel, so it cannot go with several antennas")
        if self.start_time is not None:
            check_start_time(self.start_time)

    @property
    def sample_format(self) -> SampleFormat | None:
        return check_format(self.format) if self.format else None


def _with_hint(recording: Recording, hint: Hint) -> Recording:
    """Fills in what is still unknown, and notes what was filled in."""
    segments, taken = recording.segments, []
    if hint.format and not recording.format:
        recording = replace(recording, format=hint.format)
        taken.append(str(hint.format))
    if hint.sample_rate and not recording.sample_rate:
        recording = replace(recording, sample_rate=hint.sample_rate)
        taken.append(f"{hint.sample_rate / 1e6:.10g} MS/s")
    if hint.frequency and all(segment.frequency is None for segment in segments):
        segments = tuple(replace(segment, frequency=hint.frequency) for segment in segments)
        taken.append(f"a centre of {hint.frequency / 1e6:.10g} MHz")
    if hint.utc_ns and all(segment.utc_ns is None for segment in segments):
        segments = (replace(segments[0], utc_ns=hint.utc_ns), *segments[1:])
        start = datetime.fromtimestamp(hint.utc_ns // 10**9, timezone.utc)
        taken.append(f"a start at {start:%Y-%m-%d %H:%M:%S} UTC")
    notes = (f"inferred from {hint.where}: {', '.join(taken)}",) * bool(taken)
    return replace(recording, segments=segments, notes=recording.notes + notes)


def _check_has_format(recording: Recording) -> None:
    if not recording.format:
        raise InputError(
            f"its name does not tell the sample format; give --format, one of {', '.join(FORMATS)}"
        )


def _check(recording: Recording) -> None:
    rate, bandwidth = recording.sample_rate, recording.bandwidth
    _check_has_format(recording)
    # A device's true rate may fall a hair short of the one asked for.
    if rate < bandwidth * (1 - 1e-6):
        raise InputError(
            f"its sample rate of {rate:g} Hz is below the bandwidth of {bandwidth:g} Hz; check "
            "--sample-rate and --bandwidth"
        )
    if rate > MOST_OVERSAMPLING * bandwidth:
        raise InputError(
            f"its sample rate of {rate:g} Hz is over the limit of {MOST_OVERSAMPLING} times the bandwidth"
        )
    if recording.channel_index >= recording.channels:
        raise InputError(
            f"it has {recording.channels} channel(s), so no channel index {recording.channel_index}"
        )
    if recording.channel_freq is not None and all(
        segment.frequency is None for segment in recording.segments
    ):
        raise InputError("it does not say its centre frequency; give --center-freq, or use --offset")
    if not any(map(recording.holds_channel, recording.segments)):
        raise InputError(
            f"a channel {recording.offset_in(recording.segments[0]) / 1e6:g} MHz off its centre does "
            "not fit in "
            f"its {rate / 1e6:g} MHz"
        )


def _as_wanted(found: Recording, name: str, reading: Reading) -> Recording:
    """A flag goes before the metadata, the metadata before a hint, and a hint before an assumption."""
    frequency, bandwidth = reading.center_freq, check_bandwidth(reading.bandwidth)
    recording = replace(
        found,
        name=name,
        format=reading.sample_format or found.format,
        sample_rate=reading.sample_rate or found.sample_rate,
        segments=tuple(s if frequency is None else replace(s, frequency=frequency) for s in found.segments),
        antennas=count_antennas(found.channels) if reading.all_channels else 1,
        channel_index=int(reading.channel_index),
        bandwidth=bandwidth,
        offset=reading.offset,
        channel_freq=reading.channel_freq,
        swap_iq=reading.swap_iq,
    )
    for hint in found.hints:
        recording = _with_hint(recording, hint if reading.start_time is None else replace(hint, utc_ns=None))
    notes = list(recording.notes)
    if not recording.sample_rate:
        recording = replace(recording, sample_rate=bandwidth, rate_is_assumed=True)
        notes.append(
            f"no --sample-rate given, so it is taken to be sampled at the bandwidth, {bandwidth / 1e6:g} MS/s"
        )
    _check(recording)
    if recording.source:
        recording.source.open().close()
        if stray := sum(segment.byte_count % recording.stride for segment in recording.segments):
            notes.append(f"the last {stray} byte(s) are no whole sample and are left out")
    recording = replace(recording, notes=(*notes, *step_notes(recording)))
    if reading.start_time is None:
        return recording
    return starting_at(recording, check_start_time(reading.start_time))


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except OSError as error:
        other = error.filename if error.filename and Path(error.filename) != Path(name).absolute() else "it"
        raise InputError(f"{name}: cannot read {other}: {error.strerror}") from None


def _as_antennas(contents: Contents) -> Contents:
    """The recordings of a collection become the channels of one."""
    if len(contents.collection) < 2:
        return contents
    streams = {name: contents.recordings[name] for name in contents.collection}
    others = {name: each for name, each in contents.recordings.items() if name not in streams}
    return Contents({"": lambda: side_by_side({name: each() for name, each in streams.items()})} | others)


def _with_other_channels(found: Recording, path: Path, reading: Reading) -> Recording:
    """A file of one channel, joined by the files of the others where their names show them."""
    if found.channels > 1 or found.is_stream or reading.select or not (files := channel_files(path)):
        return found
    channels = {}
    for file in files:
        with nullcontext() if file == path else _naming(file.name):
            contents = contents_of(str(file), reading.sample_format, reading.sample_rate, None)
            each = found if file == path else next(iter(contents.recordings.values()))()
            formats = (reading.sample_format, each.format, *(hint.format for hint in each.hints))
            channels[file] = replace(each, format=next(filter(None, formats), None))
            if each.is_stream:
                raise InputError("it is a pipe, so it cannot be one of several antennas")
    for each in channels.values():
        _check_has_format(each)
    return joined(channels)


def recordings_in(path: str | Path, reading: Reading) -> dict[str, Callable[[], Recording]]:
    """For each recording in a file, a function that opens it, so that a bad one stops no other."""
    sample_format, file = reading.sample_format, "standard input" if str(path) == "-" else str(path)
    with _naming(file):
        contents = contents_of(str(path), sample_format, reading.sample_rate, reading.select)
    recordings = (_as_antennas(contents) if reading.all_channels else contents).recordings

    def open_one(part: str) -> Recording:
        name = f"{file}:{part}" if part and (len(recordings) > 1 or reading.select) else file
        with _naming(name):
            found = recordings[part]()
            if reading.all_channels and len(recordings) == 1:
                found = _with_other_channels(found, Path(path).absolute(), reading)
            return _as_wanted(found, name, reading)

    return {part: partial(open_one, part) for part in recordings}


def only_recording_in(path: str | Path, reading: Reading) -> Recording:
    recordings = recordings_in(path, reading)
    if len(recordings) > 1:
        raise InputError(f"{path}: it holds several recordings ({listed(recordings)}); --select one")
    return recordings.popitem()[1]()


def open_recording(
    path: str | Path,
    format: str | None = None,
    sample_rate: float | None = None,
    bandwidth: float = 10e6,
    center_freq: float | None = None,
    offset: float = 0.0,
    channel_freq: float | None = None,
    channel_index: int = 0,
    swap_iq: bool = False,
    *,
    select: str | None = None,
    all_channels: bool = False,
    start_time: str | float | datetime | None = None,
) -> Recording:
    """Reads a recording's metadata; format, sample_rate and center_freq override it. "-" is standard input.

    The wanted channel lies at channel_freq or, without that, `offset` hertz from the centre.
    select: the name of a recording in a SigMF archive or collection, or of a variable in a .mat file.
    all_channels: read its 2 to 4 channels as antennas, in place of the one at channel_index. They may be
        files that are named as UHD's examples name them.
    start_time: the UTC of the first sample, in ISO 8601 or in seconds since 1970. It overrides the metadata.
    """
    tuning = (sample_rate, bandwidth, center_freq, offset, channel_freq)
    reading = Reading(format, *tuning, channel_index, swap_iq, select, all_channels, start_time)
    return only_recording_in(path, reading)
