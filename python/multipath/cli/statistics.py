"""gr_multipath statistics writes each sender's channel statistics, window by window, as CSV."""

import argparse
import csv
import io
import math
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..analysis.windows import COLUMNS, WindowStatistics, channel_statistics
from ..errors import InputError
from ..io.files import naming, replacing
from ..io.guard import check_outputs
from ..io.kinds import STATISTICS
from ..io.results.table import spreadsheet_text
from ..text import plural
from .analysis_flags import add_results, add_window
from .console import warn

_KEYS = ["source", "transmitter", "start_s"]
_EXACT = ("start_s", "end_s", "utc")
# Each profile's flag is named after its field, and the value is the field of its axis.
_PROFILES = {"delay_profile": "delay_ns", "doppler_spectrum": "doppler_hz"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_results(parser, "one row for all senders of a window")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE.csv",
        help="a row for each window (default: standard output)",
    )
    add_window(parser)
    parser.add_argument("--transmitter", metavar="MAC", help="only this sender")
    parser.add_argument(
        "--failed-frames",
        action="store_true",
        help="add rows for the frames with a wrong FCS, by probable sender",
    )
    for name in _PROFILES:
        parser.add_argument(
            f"--{name.replace('_', '-')}",
            type=Path,
            metavar="FILE.csv",
            help=f"also write each window's {name.replace('_', ' ').replace('doppler', 'Doppler')}",
        )


@lru_cache(maxsize=1024)
def _reasons_text(reasons: tuple[tuple[str, str], ...]) -> str:
    names = defaultdict(list)
    for name, reason in reasons:
        names[reason].append(name)
    return "; ".join(f"{' and '.join(each)}: {reason}" for reason, each in names.items())


def _cells(window: WindowStatistics, names: list[str]) -> Iterator[Any]:
    for name in names:
        value = getattr(window, name)
        if isinstance(value, float):
            yield "" if math.isnan(value) else round(value, 6) if name in _EXACT else f"{value:.6g}"
        else:
            yield _reasons_text(tuple(value.items())) if name == "reasons" else spreadsheet_text(value)


def _profile_rows(window: WindowStatistics, name: str) -> list[list[Any]]:
    keys, axis, shares = list(_cells(window, _KEYS)), getattr(window, _PROFILES[name]), getattr(window, name)
    levels = ((f"{axis[i]:g}", f"{10 * math.log10(shares[i]):.2f}") for i in np.flatnonzero(shares))
    return [[*keys, *each, window.fcs_ok] for each in levels]


def _write(file: BinaryIO, rows: Iterable[Iterable[Any]]) -> None:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    file.write(text.getvalue().encode(errors="backslashreplace"))


def run(arguments: argparse.Namespace) -> int:
    output = None if arguments.output == Path("-") else arguments.output
    profiles = {name: path for name in _PROFILES if (path := getattr(arguments, name))}
    check_outputs([(path, STATISTICS) for path in (output, *profiles.values())], arguments.files)
    windows = channel_statistics(
        arguments.files,
        arguments.window,
        arguments.transmitter,
        pool=arguments.pool,
        failed_frames=arguments.failed_frames,
        progress=True,
        warn=warn,
    )
    with naming(output), ExitStack() as stack:
        table = stack.enter_context(replacing(output)) if output else sys.stdout.buffer
        files = {name: stack.enter_context(replacing(path)) for name, path in profiles.items()}
        for name, file in files.items():
            _write(file, [[*_KEYS, _PROFILES[name], "share_db", "fcs_ok"]])
        count = 0
        for count, window in enumerate(windows, 1):
            _write(table, [COLUMNS] * (count == 1) + [list(_cells(window, COLUMNS))])
            for name, file in files.items():
                _write(file, _profile_rows(window, name))
        if not count:
            whose = f" of {arguments.transmitter}" if arguments.transmitter else ""
            raise InputError(f"the results hold no frame{whose} with a good FCS")
    if output:
        print(f"Wrote {plural(count, 'row')} to {output}")
    return 0
