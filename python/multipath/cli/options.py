"""Flags that several subcommands share."""

import argparse
from typing import Any

from ..errors import InputError
from ..estimation.settings import FitSettings
from ..io.recordings import Recording
from ..io.recordings.opening import Reading, only_recording_in
from ..io.results import EXTENSIONS
from ..phy.decoder import DEFAULT_RETRIES
from .console import tell
from .fit_flags import add_fit_flags, fit_settings


def add_bandwidth(group: Any) -> None:
    group.add_argument(
        "--bandwidth",
        type=float,
        default=10e6,
        metavar="HZ",
        help="of the channel: 5e6, 10e6 (default) or 20e6",
    )


def add_channel(group: Any, default: str) -> None:
    choice = group.add_mutually_exclusive_group()
    choice.add_argument(
        "--channel", type=int, metavar="N", help=f"a channel number, such as ITS 172 to 184 ({default})"
    )
    choice.add_argument("--freq", type=float, metavar="HZ", help="the channel's centre frequency")


def channel_freq(arguments: argparse.Namespace) -> float | None:
    number = arguments.channel
    if number is None:
        return arguments.freq
    if not (1 <= number <= 13 or 32 <= number <= 196):
        raise InputError(f"there is no channel {number}; the ITS channels are 172 to 184")
    return (2407e6 if number <= 13 else 5000e6) + 5e6 * number


def add_input_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("input")
    group.add_argument(
        "--format", help="cf32, cf64, ci16, ci8, cu8, ... (default: from the metadata or extension)"
    )
    group.add_argument(
        "--sample-rate", type=float, metavar="HZ", help="default: from the metadata, or else the bandwidth"
    )
    add_bandwidth(group)
    group.add_argument("--center-freq", type=float, metavar="HZ", help="that the radio was tuned to")
    add_channel(group, "default: the one at the centre")
    group.add_argument(
        "--offset", type=float, default=0.0, metavar="HZ", help="of the channel from the centre"
    )
    group.add_argument(
        "--channel-index", type=int, default=0, metavar="N", help="in a file of several antennas' samples"
    )
    group.add_argument(
        "--select", metavar="NAME", help="one recording of a SigMF archive or collection, or a .mat variable"
    )
    group.add_argument("--swap-iq", action="store_true", help="exchange I and Q")
    group.add_argument(
        "--start", type=float, default=0.0, metavar="S", help="leave out frames before this time"
    )
    group.add_argument("--duration", type=float, metavar="S", help="and those after this many seconds more")
    group.add_argument(
        "--start-time", metavar="TIME", help="the UTC of the first sample, such as 2024-05-17T09:30:00.25Z"
    )


def add_transmitter_filter(group: Any) -> None:
    group.add_argument(
        "--transmitter", action="append", default=[], metavar="MAC", help="only its frames; may be repeated"
    )


def reading_of(arguments: argparse.Namespace) -> Reading:
    if arguments.offset and channel_freq(arguments):
        raise InputError("give either --offset or the channel's frequency, not both")
    return Reading(
        arguments.format,
        arguments.sample_rate,
        arguments.bandwidth,
        arguments.center_freq,
        arguments.offset,
        channel_freq(arguments),
        arguments.channel_index,
        arguments.swap_iq,
        arguments.select,
        all_channels=arguments.antenna_spacing is not None,
        start_time=arguments.start_time,
    )


def check_has_carrier(recording: Recording) -> None:
    if not all(segment.frequency for segment in recording.segments):
        raise InputError(
            f"{recording.name} does not say its centre frequency, which angles need; give --center-freq"
        )


def with_notes_told(recording: Recording) -> Recording:
    for note in recording.notes:
        tell(f"{recording.name}: {note}")
    return recording


def open_input(name: str, arguments: argparse.Namespace) -> Recording:
    return with_notes_told(only_recording_in(name, reading_of(arguments)))


def add_sounder_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("measurement")
    add_transmitter_filter(group)
    group.add_argument("--decode-only", action="store_true", help="decode the frames, but fit no paths")
    add_fit_flags(group)
    group.add_argument(
        "--no-self-calibrate",
        action="store_true",
        help="take the radios to have no filter, unless calibrated",
    )
    group.add_argument(
        "--retries",
        type=int,
        default=DEFAULT_RETRIES,
        metavar="N",
        help="after a wrong FCS (default: %(default)s)",
    )
    group.add_argument(
        "--failed-frames",
        action="store_true",
        help="also fit the frames with a wrong FCS, and name the likely cause and sender of each",
    )

    group = parser.add_argument_group("output")
    group.add_argument(
        "-o",
        "--output",
        action="append",
        default=[],
        metavar="FILE",
        help=f"{', '.join(EXTENSIONS)}, or - for standard output; may be repeated",
    )
    group.add_argument(
        "--rotate",
        type=float,
        metavar="SECONDS",
        help="start new files at each multiple of this time; names then take strftime codes, in UTC",
    )
    group.add_argument("--label", metavar="TEXT", help="a name for this run, by which a report compares runs")
    group.add_argument("--psdu", action="store_true", help="also write each frame's bytes")
    group.add_argument(
        "--arrays", action="store_true", help="also write each frame's Y, X and channel H (.npz and .mat)"
    )


def sounder_settings(arguments: argparse.Namespace, rereadable: bool = False) -> dict[str, Any]:
    """The arguments of the sounder block. rereadable: whether the input can be gone through twice."""
    if arguments.paths == 0:
        raise InputError("--paths must be at least 1; leave it out to have the number found")
    if arguments.self_calibrate and arguments.decode_only:
        raise InputError("--self-calibrate learns from the paths, so it cannot go with --decode-only")
    if arguments.self_calibrate and arguments.no_self_calibrate:
        raise InputError("give either --self-calibrate or --no-self-calibrate, not both")
    if arguments.failed_frames and arguments.transmitter:
        raise InputError(
            "a failed frame has no sure sender, so --failed-frames cannot go with --transmitter; give "
            "--transmitter to `statistics` instead"
        )
    fit = fit_settings(arguments)
    unwanted = arguments.no_self_calibrate or arguments.calibration or arguments.decode_only
    if not unwanted and (rereadable or FitSettings(**fit).fits_whole_channel):
        fit["self_calibrate"] = True
    return {
        "bandwidth": arguments.bandwidth,
        "decode_only": arguments.decode_only,
        "retries": arguments.retries,
        "failed_frames": arguments.failed_frames,
        "transmitters": arguments.transmitter,
        "psdu": arguments.psdu,
        "arrays": arguments.arrays,
        **fit,
    }
