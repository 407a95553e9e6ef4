"""gr_multipath report makes an HTML page from result files."""

import argparse
from pathlib import Path

from ..analysis.frames import result_files
from ..analysis.totals import gather
from ..display.report import make_report
from ..io.files import check_distinct, check_writable, replacing


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", type=Path, metavar="RESULTS.jsonl", help="from replay, live or the file sink"
    )
    parser.add_argument(
        "-o", "--output", type=Path, metavar="PAGE.html", help="default: the first file's name, with .html"
    )
    parser.add_argument("--title", default="Multipath report")


def run(arguments: argparse.Namespace) -> int:
    files = result_files(arguments.files)
    output = arguments.output or files[0].with_suffix(".html")
    check_writable(output)
    check_distinct([output], files)
    page = make_report(gather(files, progress=True), arguments.title, progress=True)
    with replacing(output) as file:
        file.write(page.encode(errors="backslashreplace"))
    print(f"Wrote {output}")
    return 0
