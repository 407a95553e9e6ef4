"""gr_multipath locate adds positions and distances to stored results."""

import argparse
import sys
from contextlib import ExitStack
from pathlib import Path

from ..analysis.reading import progress_bar, result_files
from ..errors import InputError
from ..io.guard import check_outputs
from ..io.kinds import LOCATED_FROM
from ..io.recordings.timing import check_start_time
from ..io.results import WriterOptions, open_writer, provenance_of, read_results
from ..io.results.annotations import AnnotationWriter
from ..records import Record
from .console import warn
from .positions import Positions, add_position_flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="RESULTS.jsonl", help="from replay, live or the file sink")
    parser.add_argument(
        "-o",
        "--output",
        action="append",
        required=True,
        metavar="FILE",
        help=".jsonl, .csv, .npz or .mat, or - for standard output; may be repeated",
    )
    parser.add_argument(
        "--start-time", metavar="TIME", help="the UTC at which time_s was zero, if the recording did not say"
    )
    add_position_flags(parser)


def _prepared(record: Record, start: float | None) -> Record:
    if start is not None:
        record["utc"] = round(start + record["time_s"], 7)
    if isinstance(record.get("psdu"), str):
        record["psdu"] = bytes.fromhex(record["psdu"])
    return record


def run(arguments: argparse.Namespace) -> int:
    (file,), positions = result_files([arguments.file]), Positions(arguments, keep_psdu=True, is_live=False)
    start = None if arguments.start_time is None else check_start_time(arguments.start_time) / 1e9
    if not positions.are_asked and start is None:
        raise InputError("there is nothing to add; give --gps, --sender-gps or --positions")
    options = WriterOptions(marks_interruption=True)
    writers = [open_writer(name, options) for name in arguments.output]
    if any(isinstance(writer, AnnotationWriter) for writer in writers):
        raise InputError("SigMF annotations need the recording; write them with replay")
    check_outputs([each for writer in writers for each in writer.outputs], [file, *positions.files])

    def describe(provenance: Record) -> None:
        settings = provenance.get("settings", {}) | positions.settings
        options.describe(provenance | {"settings": settings, LOCATED_FROM: str(file)}, None)

    describe(provenance_of({}))
    complete = False
    with ExitStack() as stack, positions, progress_bar(None, "records", True) as bar:
        for writer in writers:
            stack.callback(lambda writer=writer: writer.close(complete))  # type: ignore[misc]
        for count, record in enumerate(read_results(file, warn), 1):
            try:
                if "provenance" in record:
                    describe(record.pop("provenance"))
                located = positions.apply([_prepared(record, start)])
                for writer in writers:
                    writer.write(located)
            except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
                detail = f"it lacks {error}" if isinstance(error, KeyError) else error
                raise InputError(f"{file}: record {count} cannot be used: {detail}") from None
            bar.update()
        complete = True
    lines = [positions.account(), f"Wrote {', '.join(arguments.output)}"]
    print("\n".join(filter(None, lines)), file=sys.stderr if "-" in arguments.output else sys.stdout)
    return 0
