"""gr_multipath report makes an HTML page from result files."""

import argparse
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path

from ..analysis.reading import result_files
from ..analysis.survey import Survey
from ..analysis.windows import check_window
from ..display.charts import Chart
from ..display.map_section import map_section
from ..display.report import Report
from ..display.saving import picture_of
from ..errors import InputError
from ..io.files import naming, replacing
from ..io.guard import check_outputs
from ..io.kinds import FIGURE, REPORT, table_kind
from ..io.recordings.compression import bare_name
from ..mapping.collector import Collector
from ..mapping.reflector_map import check_heading, map_collected
from ..text import plural
from .analysis_flags import add_array_heading, add_results, add_window
from .console import warn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_results(parser, "one set of figures for each label")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="PAGE.html", help="default: the first file's name, with .html"
    )
    parser.add_argument("--title", default="Multipath report")
    add_window(parser)
    add_array_heading(parser)
    parser.add_argument(
        "--figures",
        type=Path,
        metavar="FOLDER",
        help="also save the figures there as PDF and SVG, with CSV data",
    )


def _rereadable(file: Path, stack: ExitStack) -> Path:
    """The report reads twice, so a pipe is copied to a file without a name."""
    if not (file.is_fifo() or file.is_socket()):
        return file
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    with file.open("rb") as pipe, naming(Path(tempfile.gettempdir())):
        shutil.copyfileobj(pipe, copy)
        copy.flush()
    return Path(f"/proc/self/fd/{copy.fileno()}")


def _save_figures(charts: list[Chart], folder: Path, inputs: list[Path]) -> None:
    outputs = [(folder / f"{chart.name}.csv", table_kind(chart.header)) for chart in charts]
    check_outputs(
        outputs + [(path.with_suffix(kind), FIGURE) for path, _ in outputs for kind in (".pdf", ".svg")],
        inputs,
    )
    for chart in charts:
        figure = chart.figure()
        for kind in ("csv", "pdf", "svg"):
            with replacing(folder / f"{chart.name}.{kind}") as file:
                file.write(chart.table() if kind == "csv" else picture_of(figure, kind))
    print(f"Wrote {plural(len(charts), 'figure')} to {folder}")


def run(arguments: argparse.Namespace) -> int:
    files, window = result_files(arguments.files), check_window(arguments.window)
    heading = check_heading(arguments.array_heading)
    output = arguments.output or bare_name(files[0]).with_suffix(".html")
    check_outputs([(output, REPORT)], files)
    try:
        if arguments.figures:
            arguments.figures.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {arguments.figures}: {error.strerror}") from None
    collector = Collector()
    with ExitStack() as stack:
        survey = Survey(
            [_rereadable(file, stack) for file in files], window, progress=True, warn=warn, also=collector.add
        )
        survey.names = list(map(str, files))
        report = Report(survey, arguments.pool, progress=True)
        found = map_collected(collector, heading, progress=True) if collector.passes else None
        page = report.html(arguments.title, map_section(found) if found else ())
    with replacing(output) as file:
        file.write(page.encode(errors="backslashreplace"))
    print(f"Wrote {output}")
    if arguments.figures:
        _save_figures(report.charts, arguments.figures, [*files, output])
    return 0
