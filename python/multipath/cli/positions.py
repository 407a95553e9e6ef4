"""The flags --positions and --gps, and what they do to the records of a run."""

import argparse
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..positions import Locator
from ..positions.track import DEFAULT_GAP_S
from ..records import Record
from ..text import plural
from .options import tell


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
        help="the receiver's position: a GPX, NMEA or CSV file, LAT,LON in degrees, gpsd or gpsd:PORT",
    )
    group.add_argument(
        "--gps-offset",
        type=float,
        default=0.0,
        metavar="S",
        help="seconds to add to the frames' utc, if the receiver's clock was wrong",
    )
    group.add_argument(
        "--gps-gap",
        type=float,
        default=DEFAULT_GAP_S,
        metavar="S",
        help="the longest time between two fixes that is bridged (default: %(default)g)",
    )


class Positions:
    """Checks the flags and reads the GPS file at once. Without the flags it leaves the records as they are.

    keep_psdu: an output wants the PSDU too. is_live: the frames are on the air now.
    """

    def __init__(self, arguments: argparse.Namespace, keep_psdu: bool, is_live: bool) -> None:
        self._has_gps = arguments.gps is not None
        self._asked = arguments.positions or self._has_gps
        if arguments.gps == "":
            raise InputError("--gps needs a file, LAT,LON or gpsd")
        if arguments.gps_offset and not self._asked:
            raise InputError("--gps-offset needs --gps or --positions")
        if arguments.gps_gap != DEFAULT_GAP_S and not self._has_gps:
            raise InputError("--gps-gap needs --gps")
        self._locator = Locator(
            arguments.positions,
            arguments.gps,
            gps_offset=arguments.gps_offset,
            gps_gap=arguments.gps_gap,
            psdu=keep_psdu,
            warn=lambda text: tell(f"warning: {text}"),
        )
        if self._locator.uses_gpsd and not is_live:
            raise InputError(
                "gpsd tells where the receiver is now; for a recording, give --gps the drive's log"
            )
        self.needs_psdu: bool = arguments.positions
        self.files: list[Path] = self._locator.files
        self.settings: dict[str, Any] = self._locator.settings if self._asked else {}

    def open(self) -> None:
        """Connects to gpsd, if that is asked for."""
        self._locator.open()

    def close(self) -> None:
        self._locator.close()

    def apply(self, records: list[Record]) -> list[Record]:
        return list(map(self._locator.locate, records)) if self._asked else records

    def account(self) -> str:
        """The lines for the summary, which are none if no position was asked for."""
        counts, lines = self._locator.counts, []
        frames = plural(counts.frames, "frame")
        if self._locator.positions:
            lines.append(f"The sender's position is known in {counts.senders} of {frames}.")
        if counts.of_unknown_age:
            lines.append(
                f"In {counts.of_unknown_age} of them it is as it was sent, since no clock tells its age."
            )
        if self._has_gps:
            lines.append(f"The receiver's position is known in {counts.receivers} of {frames}.")
        if counts.nearest_m <= counts.farthest_m:
            lines.append(f"The distance runs from {counts.nearest_m:.0f} to {counts.farthest_m:.0f} m.")
        return "\n".join(lines)
