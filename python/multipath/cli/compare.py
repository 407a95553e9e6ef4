"""gr_multipath compare."""

import argparse
from collections.abc import Iterable, Iterator
from typing import TypeVar

import numpy as np
from tqdm import tqdm

from ..benchmark.paper_score import Outcome, draw_trials, score_trials
from ..benchmark.street_score import FRAMES_OF_A_DRIVE, Score, score, street_frames
from ..errors import check_whole
from ..estimation.methods import JOINT, find_method
from ..text import plural, table

# One of the paper's lengths, from the SNR at which its weakest path begins to be found.
_SYMBOLS, _SNRS = 256, (20, 30, 40)

_T = TypeVar("_T")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--method",
        nargs="+",
        action="extend",
        default=[],
        metavar="MODULE:NAME",
        help="your own function, or paper; may be repeated. joint is always scored",
    )
    parser.add_argument(
        "--trials",
        type=int,
        default=FRAMES_OF_A_DRIVE,
        metavar="N",
        help="at each SNR, and frames on the street (default: %(default)s)",
    )


def _counted(items: Iterable[_T], bar: tqdm) -> Iterator[_T]:
    for item in items:
        yield item
        bar.update()


def _experiment(outcomes: dict[tuple[str, int], Outcome], trials: int) -> str:
    rows = [
        [name, snr, f"{each.missed:.0%}"]
        + ["-" if np.isnan(ratio) else f"{ratio:.2f}" for ratio in np.max(each.rms / each.bound, axis=1)]
        for (name, snr), each in outcomes.items()
    ]
    return (
        f"The paper's experiment: three paths, {_SYMBOLS} symbols, {plural(trials, 'trial')} at each SNR\n"
        + table(["Method", "SNR (dB)", "Missed", "Delay error", "Doppler error"], rows)
        + "\nAn error is the worst path's RMS over its Cramer-Rao bound, without the missed trials. It is"
        f"\nuncertain by {(2 * trials) ** -0.5:.0%} or more. The SNR is the paper's, 17.2 dB above a cell's."
    )


def _street(scores: dict[str, Score], frames: int) -> str:
    rows = [
        [
            name,
            *(f"{error:.1f}" for error in np.percentile(each.errors_db, [50, 90])),
            f"{each.invented} of {each.listed}",
            f"{each.found} of {each.distinct}",
            f"{np.median(each.seconds) * 1e3:.1f}" if each.seconds else "-",
        ]
        for name, each in scores.items()
    ]
    header = ["Method", "Error (dB)", "Worst tenth", "Invented paths", "Echoes found", "ms a frame"]
    return (
        f"A simulated street: hundreds of rays, free-running radios, {plural(frames, 'frame')}\n"
        + table(header, rows)
        + "\nThe error is that of the whole channel, in the median frame. An invented path has ten times the"
        "\npower of the rays near it. Echoes are the strong rays that stand alone, the direct one included."
    )


def run(arguments: argparse.Namespace) -> int:
    trials = check_whole("--trials", arguments.trials, 1, 100_000)
    names = [find_method(name).name for name in dict.fromkeys([JOINT.name, *arguments.method])]
    outcomes, scores = {}, {}
    with tqdm(total=len(names) * (len(_SNRS) + 1) * trials, unit=" frames", leave=False, disable=None) as bar:
        for name in names:
            bar.set_description(name)
            for snr in _SNRS:
                drawn = _counted(draw_trials(_SYMBOLS, snr, trials), bar)
                outcomes[name, snr] = score_trials(drawn, method=name)
            scores[name] = score(_counted(street_frames(trials), bar), method=name)
    print(_experiment(outcomes, trials), _street(scores, trials), sep="\n\n")
    return 0
