"""gr_multipath map finds the walls and points that reflect."""

import argparse
import json
import sys
import textwrap
from pathlib import Path

from ..errors import InputError
from ..io.files import replacing
from ..io.guard import check_outputs
from ..io.kinds import FIGURE, MAP
from ..mapping import ReflectorMap, map_reflectors
from ..text import table
from .analysis_flags import add_array_heading, add_results
from .console import warn

_KINDS = {".geojson": MAP, ".json": MAP, ".png": FIGURE, ".svg": FIGURE, ".pdf": FIGURE}
_MOST_LISTED = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_results(parser)
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        action="append",
        default=[],
        metavar="MAP.geojson",
        help="also .png, .svg or .pdf, or - for standard output; may be repeated",
    )
    add_array_heading(parser)


def account_of(found: ReflectorMap) -> str:
    header, rows, _ = found.table(_MOST_LISTED)
    more = f"\n  and {len(found.reflectors) - len(rows)} more" * (len(found.reflectors) > len(rows))
    return f"{table(header, rows)}{more}\n\n" * bool(rows) + "\n".join(
        textwrap.fill(line, 100) for line in found.summary()
    )


def geojson_of(found: ReflectorMap) -> bytes:
    return json.dumps(found.geojson(), allow_nan=False).encode() + b"\n"


def _picture_of(found: ReflectorMap, kind: str) -> bytes:
    # Matplotlib takes longer to load than a map takes to make.
    from ..display.map_figures import reflector_figure
    from ..display.saving import picture_of

    return picture_of(reflector_figure(found), kind)


def run(arguments: argparse.Namespace) -> int:
    outputs = [None if path == Path("-") else path for path in arguments.output]
    if wrong := [path for path in outputs if path and path.suffix.lower() not in _KINDS]:
        raise InputError(
            f"{wrong[0]}: the extension chooses the format, and must be one of {', '.join(_KINDS)}"
        )
    check_outputs([(path, _KINDS[path.suffix.lower()] if path else MAP) for path in outputs], arguments.files)
    found = map_reflectors(
        arguments.files, array_heading_deg=arguments.array_heading, progress=True, warn=warn
    )
    for path in outputs:
        if not path:
            sys.stdout.buffer.write(geojson_of(found))
            continue
        kind = path.suffix.lower()
        with replacing(path) as file:
            file.write(geojson_of(found) if _KINDS[kind] == MAP else _picture_of(found, kind[1:]))
    names = ", ".join(map(str, arguments.output))
    ending = f"Wrote {names}" if names else "Add `-o map.geojson` or `-o map.png` to keep the map."
    print(f"{account_of(found)}\n\n{ending}", file=sys.stderr if None in outputs else sys.stdout)
    return 0
