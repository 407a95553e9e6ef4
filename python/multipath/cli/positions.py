"""The flags for positions, and what they do to the records of a run."""

import argparse
import textwrap
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.recordings import Recording
from ..positions import Locator
from ..positions.track import DEFAULT_GAP_S
from ..records import Record
from .console import warn


def add_position_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("positions")
    group.add_argument(
        "--positions",
        action="store_true",
        help="read each sender's position from its CAMs, BSMs or GeoNetworking headers",
    )
    group.add_argument(
        "--gps",
        metavar="SOURCE",
        help="the receiver's position: a GPX, NMEA, CSV or GNSS Logger file, LAT,LON in degrees, gpsd or "
        "gpsd:PORT (default: the recording's core:geolocation)",
    )
    group.add_argument(
        "--sender-gps",
        action="append",
        default=[],
        metavar="[MAC=]SOURCE",
        help="the same for a sender that does not broadcast its position; may be repeated",
    )
    group.add_argument(
        "--gps-offset",
        type=float,
        default=0.0,
        metavar="S",
        help="seconds to add to the frames' utc, to get the time of the logs",
    )
    group.add_argument(
        "--gps-gap",
        type=float,
        default=DEFAULT_GAP_S,
        metavar="S",
        help="the longest time between two fixes that is bridged (default: %(default)g)",
    )


class Positions:
    """Checks the flags and reads the GPS files at once. Without the flags it leaves the records as they are.

    keep_psdu: an output wants the PSDU too. is_live: the frames are on the air now.
    """

    def __init__(self, arguments: argparse.Namespace, keep_psdu: bool, is_live: bool) -> None:
        self.are_asked = bool(arguments.positions or arguments.gps is not None or arguments.sender_gps)
        if arguments.gps == "":
            raise InputError("--gps needs a file, LAT,LON or gpsd")
        if arguments.gps_offset and not self.are_asked:
            raise InputError("--gps-offset needs --gps, --sender-gps or --positions")
        if arguments.gps_gap != DEFAULT_GAP_S and not self.are_asked:
            raise InputError("--gps-gap needs --gps or --sender-gps")
        self._locator = Locator(
            arguments.positions,
            arguments.gps,
            sender_gps=arguments.sender_gps,
            gps_offset=arguments.gps_offset,
            gps_gap=arguments.gps_gap,
            psdu=keep_psdu,
            warn=warn,
        )
        if self._locator.uses_gpsd and not is_live:
            raise InputError("gpsd tells where a radio is now; for a recording, give the drive's log")
        self.needs_psdu: bool = arguments.positions
        self.files: list[Path] = self._locator.files
        self.settings: dict[str, Any] = self._locator.settings if self.are_asked else {}
        self._recording: Recording | None = None

    def __enter__(self) -> "Positions":
        """Connects to gpsd, if that is asked for."""
        self._locator.open()
        return self

    def __exit__(self, *_: object) -> None:
        self._locator.close()

    def apply(self, records: list[Record], recording: Recording | None = None) -> list[Record]:
        """recording: the one that they come from, which may say where it was made."""
        if not self.are_asked:
            return records
        if recording and recording is not self._recording:
            self._recording = recording
            self._locator.use_recording(recording.sigmf_metadata, recording.name)
        return list(map(self._locator.locate, records))

    def account(self) -> str:
        """The lines for the summary, which are none if no position was asked for."""
        lines = self._locator.account()
        return "\n".join(textwrap.fill(line, 100, break_on_hyphens=False) for line in lines)
