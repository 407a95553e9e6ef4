"""Repeats the paper's experiment with both methods, redraws its figures, and prints the tables of the
docs."""

from itertools import product
from pathlib import Path

from common import arguments_of, in_parallel, print_table  # isort: skip

import numpy as np
from gnuradio.multipath import (
    PaperOptions,
    ambiguity,
    approximate_ambiguity,
    estimate_paths,
    single_path_bound,
)
from gnuradio.multipath.benchmark.paper_score import UNITS, Outcome, draw_trials, score_trials
from gnuradio.multipath.simulation.experiment import draw_trial
from matplotlib.figure import Figure

LENGTHS, SNRS = (128, 256, 512), (0, 10, 20, 30, 40, 50)
METHODS = {
    "Algorithm 1": ({"method": "paper", "paper": PaperOptions(refinements=0)}, "s", "#E69F00"),
    "Algorithms 1 and 2": ({"method": "paper"}, "o", "#D55E00"),
    "joint": ({}, "D", "#0072B2"),
}


def measure(method: str, symbols: int, snr_db: int, trials: int) -> Outcome:
    return score_trials(draw_trials(symbols, snr_db, trials), **METHODS[method][0])


def right_count(symbols: int, snr_db: float | None, trials: int) -> float:
    """The share of trials with three paths or, without an SNR, of trials on noise alone with none."""
    rng, right = np.random.default_rng(symbols), 0
    for _ in range(trials):
        Y = (
            rng.standard_normal((symbols, 104)).view(complex)
            if snr_db is None
            else draw_trial(symbols, snr_db, rng).Y
        )
        right += len(estimate_paths(Y, np.ones(Y.shape)).delay) == (0 if snr_db is None else 3)
    return right / trials


def draw_ambiguity(folder: Path) -> None:
    figure = Figure((10, 3.8), layout="constrained")
    delays, dopplers = np.linspace(-400, 400, 81), np.linspace(-3000, 3000, 81)
    for axes, symbols in zip(figure.subplots(1, 2, sharey=True), (90, 242), strict=True):
        X = np.exp(0.5j * np.pi * np.random.default_rng(0).integers(0, 4, (symbols, 52)))
        exact, approximate = (
            np.abs(function(X, delays * 1e-9, dopplers)) for function in (ambiguity, approximate_ambiguity)
        )
        shade = axes.contourf(delays, dopplers, exact, np.linspace(0, 1, 11), cmap="Blues")
        axes.contour(delays, dopplers, approximate, [0.2, 0.5, 0.8], colors="#D55E00", linewidths=0.8)
        axes.set(title=f"L = {symbols}: exact (shade), approximate (lines)", xlabel="Delay (ns)")
    figure.axes[0].set_ylabel("Doppler (Hz)")
    figure.colorbar(shade, label="Magnitude")
    figure.savefig(folder / "ambiguity.png", dpi=90)


def draw_misses(results: dict, folder: Path) -> None:
    figure = Figure((10, 3.4), layout="constrained")
    for axes, symbols in zip(figure.subplots(1, 3, sharey=True), LENGTHS, strict=True):
        for method, (_, marker, colour) in METHODS.items():
            axes.plot(
                SNRS,
                [100 * results[method, symbols, snr].missed for snr in SNRS],
                marker=marker,
                color=colour,
                label=method,
                fillstyle="none",
            )
        axes.set(title=f"L = {symbols}", xlabel="The paper's SNR (dB)")
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("Trials missed (%)")
    axes.legend()
    figure.savefig(folder / "misses.png", dpi=90)


def draw_errors(results: dict, folder: Path) -> None:
    figure = Figure((10, 6.4), layout="constrained")
    plots = figure.subplots(2, 3, sharex=True, sharey="row")
    for (row, label), (column, symbols) in product(
        enumerate(("delay error (ns)", "Doppler error (Hz)")), enumerate(LENGTHS)
    ):
        axes = plots[row, column]
        for method, (_, marker, colour) in METHODS.items():
            axes.semilogy(
                SNRS,
                [results[method, symbols, snr].rms[row, 2] for snr in SNRS],
                marker=marker,
                color=colour,
                label=method,
                fillstyle="none",
            )
        axes.plot(
            SNRS,
            [results["joint", symbols, snr].bound[row, 2] for snr in SNRS],
            "k",
            linewidth=1,
            label="three-path bound",
        )
        alone = [single_path_bound(0.1, symbols, 52 * 10 ** (-snr / 10))[row] * UNITS[row, 0] for snr in SNRS]
        axes.plot(SNRS, alone, "k--", linewidth=1, label="single-path bound")
        axes.grid(alpha=0.3)
        plots[0, column].set_title(f"L = {symbols}, the -20 dB path")
        plots[1, column].set_xlabel("The paper's SNR (dB)")
        plots[row, 0].set_ylabel(f"RMS {label}")
    plots[0, 0].legend(loc="lower left")
    figure.savefig(folder / "errors.png", dpi=90)


def main() -> None:
    arguments = arguments_of(__doc__, trials=10_000, paper_trials=200)
    cases = [
        (method, *point, arguments.trials if method == "joint" else arguments.paper_trials)
        for method in METHODS
        for point in product(LENGTHS, SNRS)
    ]
    results = {case[:3]: outcome for case, outcome in in_parallel(measure, cases).items()}
    draw_ambiguity(arguments.figures)
    draw_misses(results, arguments.figures)
    draw_errors(results, arguments.figures)

    rows = []
    for symbols, snr in product(LENGTHS, SNRS[2:]):
        joint = results["joint", symbols, snr]
        cells = [
            "{:.2%}; {:.2g} ns, {:.3g} Hz".format(each.missed, *3 * each.rms[:, 2])
            for each in (results[method, symbols, snr] for method in METHODS)
        ]
        rows.append(
            [
                symbols,
                snr,
                *cells,
                f"{np.max(joint.rms / joint.bound):.3f}",
                f"{joint.coverage.min():.1%} to {joint.coverage.max():.1%}",
            ]
        )
    print_table(["L", "SNR", *METHODS, "Worst RMS over bound", "95% intervals hold"], rows)

    points = [
        (symbols, snr, arguments.trials // 5)
        for symbols, lowest in ((512, 20), (256, 30), (128, 40))
        for snr in range(lowest, 71, 10)
    ]
    counts = in_parallel(right_count, points + [(symbols, None, arguments.trials) for symbols in LENGTHS])
    print_table(
        ["L", "SNR", "Right number of paths"],
        ([symbols, snr or "noise only", f"{share:.2%}"] for (symbols, snr, _), share in counts.items()),
    )


if __name__ == "__main__":
    main()
