"""Picks the subcommand, and turns errors into messages and exit statuses."""

import argparse
import gc
import os
import re
import sys
from importlib import import_module

from .. import __version__
from ..errors import InputError
from .console import replace_closed_streams, silence, tell

# Each module has add_arguments(parser) and run(arguments) -> exit status.
SUBCOMMANDS = {
    "demo": "simulate a highway or a street, and compare the estimated paths with the true ones",
    "replay": "measure the paths of every frame in recordings",
    "live": "measure paths from a USRP or a Soapy device",
    "calibrate": "learn a pair of radios' response from a cabled recording, or a sender's from a drive",
    "locate": "add positions and distances to stored results, from a GPS log that came later",
    "report": "make an HTML page from results",
    "statistics": "write delay and Doppler spreads, Rice factors and profiles from results, as CSV",
    "model": "distil results into a tapped-delay-line model that the simulator can play",
    "map": "find the walls and points that reflect, from results with positions",
    "simulate": "write a simulated SigMF recording, with the truth beside it",
    "grc": "start GNU Radio Companion with the blocks in it",
    "compare": "score your own estimator beside ours, on the paper's experiment and on a street",
    "benchmark": "measure speed and memory on this machine",
}


def _parse(argv: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="gr_multipath", description="Channel sounding from 802.11p frames.")
    parser.add_argument("--version", action="version", version=f"gr-multipath {__version__}")
    subparsers = parser.add_subparsers(dest="subcommand", required=True, metavar="SUBCOMMAND")
    for name, summary in SUBCOMMANDS.items():
        subparser = subparsers.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
        )
        # argparse takes -5e6 for a flag.
        subparser._negative_number_matcher = re.compile(r"-\.?\d")
        if argv[:1] == [name]:  # the others' imports would only cost time and memory
            module = import_module(f".{name}", __package__)
            module.add_arguments(subparser)
            subparser.set_defaults(run=module.run)
    return parser.parse_args(argv)


def main(argv: list[str] | None = None) -> int:
    """Exit status: 0 done, 1 failed on the way, 2 bad input, 130 interrupted, 141 output closed."""
    replace_closed_streams()
    # The flowgraph's threads fill the cores; BLAS threads would only spin against them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Each record is dozens of small containers, so the default of 700 would collect garbage every few frames.
    gc.set_threshold(50_000)
    # GNU Radio logs to standard output, where records may go.
    for option, value in (("LOG_FILE", "stderr"), ("LOG_LEVEL", "warn"), ("DEBUG_LEVEL", "warn")):
        os.environ.setdefault(f"GR_CONF_LOG_{option}", value)
    try:
        arguments = _parse(sys.argv[1:] if argv is None else argv)
        status: int = arguments.run(arguments)
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        silence(sys.stdout)
        return 141
    except Exception as error:
        if os.environ.get("MULTIPATH_DEBUG"):
            raise
        expected = isinstance(error, InputError | OSError | RuntimeError)
        fault = f"{type(error).__name__}: {error} (MULTIPATH_DEBUG=1 shows where)"
        tell(str(error) if expected else fault)
        return 2 if isinstance(error, InputError) else 1
