"""Flags that the commands which read results share."""

import argparse
from pathlib import Path


def add_results(parser: argparse.ArgumentParser, pooled: str | None = None) -> None:
    """pooled: what --pool does, if the command has it."""
    parser.add_argument(
        "files",
        nargs="+",
        type=Path,
        metavar="RESULTS.jsonl",
        help="from replay, live or the file sink, in any order; they may be compressed",
    )
    if pooled:
        parser.add_argument(
            "--pool", action="store_true", help=f"describe the site, and not each address: {pooled}"
        )


def add_window(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--window", type=float, default=1.0, metavar="S", help="the time that a statistic covers (default: 1)"
    )


def add_array_heading(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--array-heading",
        type=float,
        metavar="DEGREES",
        help="lets the map use angles: the direction from the first antenna to the last, clockwise from "
        "north, or from straight ahead if the receiver moves",
    )
