"""Recognises a recording's container, and applies the user's settings to it."""

import stat
from dataclasses import replace
from pathlib import Path

from ...errors import InputError, check_number, check_whole
from ...phy.rates import check_bandwidth
from . import gr_metadata, npy, wav
from .describe import ENDLESS, Recording, Segment
from .formats import FORMATS, SampleFormat, check_format, format_named
from .sigmf_input import describe_sigmf, sigmf_file

MOST_OVERSAMPLING = 100


def _describe(name: str, sample_format: SampleFormat | None, sample_rate: float | None) -> Recording:
    if name == "-":
        note = () if sample_format else ("no --format given, so standard input is taken to be cf32",)
        return Recording("standard input", None, (), FORMATS["cf32"], (Segment(0, ENDLESS),), notes=note)
    path = Path(name).absolute()
    metadata = sigmf_file(path)
    if metadata and (metadata.exists() or not sample_format or metadata == path):
        return describe_sigmf(name, metadata, sample_format, sample_rate)
    status = path.stat()
    if stat.S_ISDIR(status.st_mode):
        raise InputError("it is a folder; name the files in it")
    if not stat.S_ISREG(status.st_mode):
        return Recording(name, path, (), format_named(path.suffix), (Segment(0, ENDLESS),))

    with path.open("rb") as file:
        start = file.read(256)
    if start.startswith(wav.MAGIC) and start[8:12] == b"WAVE":
        return wav.describe_wav(name, path)
    if start.startswith(npy.MAGIC):
        return npy.describe_npy(name, path)
    if gr_metadata.is_header(start):
        return gr_metadata.describe_gr_metadata(
            name, path.with_suffix("") if path.suffix == ".hdr" else path, path
        )
    if (headers := Path(f"{path}.hdr")).is_file():
        return gr_metadata.describe_gr_metadata(name, path, headers)
    if path.suffix.lower() in (".wav", ".rf64", ".npy") and not sample_format:
        raise InputError(f"it has no {path.suffix[1:].upper()} header; if it is raw samples, give --format")
    return Recording(name, path, (path,), format_named(path.suffix), (Segment(0, status.st_size),))


def _check(recording: Recording) -> None:
    rate, bandwidth = recording.sample_rate, recording.bandwidth
    if not recording.format:
        raise InputError(
            f"its name does not tell the sample format; give --format, one of {', '.join(FORMATS)}"
        )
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
) -> Recording:
    """Reads a recording's metadata; format, sample_rate and center_freq override it. "-" is standard input.

    The wanted channel lies at channel_freq or, without that, `offset` hertz from the centre.
    """
    bandwidth, sample_format = check_bandwidth(bandwidth), check_format(format) if format else None
    for name, value in (
        ("the sample rate", sample_rate),
        ("the centre frequency", center_freq),
        ("the channel's frequency", channel_freq),
    ):
        if value is not None:
            check_number(name, value, 1 if value is sample_rate else 0, 1e12, "Hz")
    check_number("the offset", offset, -1e10, 1e10, "Hz")
    try:
        found = _describe(str(path), sample_format, sample_rate)
        rate = sample_rate or found.sample_rate
        assumed = (
            f"no --sample-rate given, so it is taken to be sampled at the bandwidth, {bandwidth / 1e6:g} MS/s"
        )
        recording = replace(
            found,
            format=sample_format or found.format,
            sample_rate=rate or bandwidth,
            segments=tuple(
                s if center_freq is None else replace(s, frequency=center_freq) for s in found.segments
            ),
            bandwidth=bandwidth,
            offset=offset,
            channel_freq=channel_freq,
            channel_index=check_whole("the channel index", channel_index, 0, 1023),
            swap_iq=swap_iq,
            notes=found.notes + (() if rate else (assumed,)),
        )
        _check(recording)
        if recording.data and not recording.is_stream:
            recording.data.open("rb").close()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        other = error.filename if error.filename and Path(error.filename) != Path(path).absolute() else "it"
        raise InputError(f"{path}: cannot read {other}: {error.strerror}") from None
    if not recording.is_stream and (stray := recording.segments[-1].byte_count % recording.stride):
        return replace(
            recording,
            notes=(*recording.notes, f"the last {stray} byte(s) are no whole sample and are left out"),
        )
    return recording
