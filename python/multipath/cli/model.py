"""gr_multipath model distils a sender's results into a tapped-delay-line model."""

import argparse
from pathlib import Path

from ..analysis.distil import DEFAULT_DYNAMIC_RANGE_DB, DEFAULT_TAPS, distil_model
from ..analysis.frames import Drive
from ..analysis.model import ChannelModel
from ..io.guard import check_outputs
from ..io.kinds import MODEL
from ..text import plural
from .analysis_flags import add_results
from .console import warn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_results(parser, "one model of all senders")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="MODEL.json")
    parser.add_argument("--transmitter", metavar="MAC", help="the sender (default: the busiest)")
    parser.add_argument(
        "--max-taps", type=int, default=DEFAULT_TAPS, metavar="N", help=f"default: {DEFAULT_TAPS}"
    )
    parser.add_argument(
        "--dynamic-range",
        type=float,
        default=DEFAULT_DYNAMIC_RANGE_DB,
        metavar="DB",
        help=f"how far below the strongest a tap may be (default: {DEFAULT_DYNAMIC_RANGE_DB:g})",
    )


def _table(model: ChannelModel) -> str:
    lines = ["  Delay (ns)  Power (dB)  Rice factor (dB)  Mean Doppler (Hz)  Doppler spread (Hz)"]
    for tap in model.taps:
        rice = {0.0: "Rayleigh", 1.0: "steady"}.get(tap.steady_share, f"{tap.rice_factor_db:.1f}")
        mean, spread = map(round, tap.doppler_moments())
        lines.append(f"{tap.delay_ns:12.0f}{tap.power_db:12.1f}{rice:>18}{mean:19}{spread:21}")
    return "\n".join(lines)


def run(arguments: argparse.Namespace) -> int:
    check_outputs([(arguments.output, MODEL)], arguments.files)
    results = arguments.files
    if not arguments.pool:
        results = Drive(results, arguments.transmitter, progress=True, across_sources=True, warn=warn)
        if choice := results.choice():
            warn(f"{choice}. --transmitter chooses another, and --pool takes all")
    limits = arguments.max_taps, arguments.dynamic_range
    model = distil_model(
        results, arguments.transmitter, *limits, pool=arguments.pool, progress=True, warn=warn
    )
    model.save(arguments.output)
    taps = plural(len(model.taps), "tap")
    print(f"{_table(model)}\n\nWrote {taps} from {model.frames} frames to {arguments.output}")
    return 0
