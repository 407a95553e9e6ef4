"""gr_multipath benchmark."""

import argparse
import os
import platform
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from gnuradio import gr

from ..benchmark import chain, kernels, peer
from ..benchmark.workloads import SAMPLE_RATE, Workload
from ..errors import check_number, check_whole
from ..kernels import VARIANT

_BUSY = Workload()
_REPLAYS = (_BUSY, Workload(1500, 7), Workload(100, 2), Workload(4095, 0))


def _speed(workload: Workload, seconds: float, runs: int, folder: Path, **settings: bool) -> float:
    """Samples a second: the median of the runs."""
    repeats, recording = workload.repeats(seconds), folder / "input.cf32"
    workload.write(recording, repeats)
    elapsed = np.median([chain.time_replay(workload, recording, repeats, **settings) for _ in range(runs)])
    return repeats * len(workload.loop) / float(elapsed)


def _rate(samples_per_second: float) -> str:
    return f"{samples_per_second / SAMPLE_RATE:.2f} times real time ({samples_per_second / 1e6:.1f} MS/s)"


def _chain(seconds: float, runs: int, folder: Path) -> Iterator[tuple[str, str]]:
    for workload in (*_REPLAYS, Workload(0)):
        yield f"Whole chain, {workload}", _rate(_speed(workload, seconds, runs, folder))


def _decode(seconds: float, runs: int, folder: Path) -> Iterator[tuple[str, str]]:
    ours = _speed(_BUSY, seconds, runs, folder, decode_only=True)
    yield f"Decode only, {_BUSY}", _rate(ours)
    if not (module := peer.find_peer()):
        yield "gr-ieee802-11", "not installed, so not compared"
        return
    repeats = _BUSY.repeats(seconds)
    elapsed, frames = np.median([peer.time_peer(module, folder / "input.cf32") for _ in range(runs)], axis=0)
    theirs = repeats * len(_BUSY.loop) / elapsed
    yield (
        "gr-ieee802-11 on the same",
        f"{_rate(theirs)}, decoding {frames / _BUSY.frames(repeats):.0%} of the frames",
    )
    yield "Decode only against it", f"{ours / theirs:.1f} times as fast"


def _kernels(seconds: float, runs: int, folder: Path) -> Iterator[tuple[str, str]]:
    joint, paper = kernels.time_estimator("joint"), kernels.time_estimator("paper")
    yield (
        "estimate_paths, 512 x 52, three paths",
        f"{paper / joint:.0f} times the paper's method ({joint * 1e3:.2f} against {paper * 1e3:.0f} ms)",
    )
    yield "Soft Viterbi, one core", f"{kernels.viterbi_rate() / 1e6:.0f} Mbit/s"


def _live(seconds: float, runs: int, folder: Path) -> Iterator[tuple[str, str]]:
    light = Workload(gap=round((_BUSY.period - _BUSY.gap) * 7 / 3))
    for name, workload in (("30% load", light), ("saturated", _BUSY)):
        live = chain.run_live(workload, workload.repeats(seconds * runs))
        median, slow = np.quantile(live.delays, [0.5, 0.99]) * 1e3
        yield (
            f"Live, {name}",
            f"frame to message {median:.1f} ms, 99% within {slow:.1f} ms; {live.skipped} of "
            f"{len(live.delays)} skipped; "
            f"the source waited at most {live.worst_wait * 1e3:.0f} ms",
        )


def _memory(seconds: float, runs: int, folder: Path) -> Iterator[tuple[str, str]]:
    short, long = (
        chain.peak_memory(_BUSY, _BUSY.repeats(seconds) * n, folder / "memory.jsonl") for n in (1, 10)
    )
    yield "Peak memory", f"{short:.0f} MB; {long / short:.2f} times that for ten times the samples"


_PARTS = {"chain": _chain, "decode": _decode, "kernels": _kernels, "live": _live, "memory": _memory}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--only", choices=_PARTS, action="append", help="may be repeated (default: all)")
    parser.add_argument(
        "--seconds",
        type=float,
        default=3.0,
        help="of signal in a run; each takes 80 MB in TMPDIR (default: 3)",
    )
    parser.add_argument("--runs", type=int, default=3, help="of which the median counts (default: 3)")


def _processor() -> str:
    found = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return found[1] if found else platform.machine()


def run(arguments: argparse.Namespace) -> int:
    seconds, runs = (
        check_number("--seconds", arguments.seconds, 0.1, 100),
        check_whole("--runs", arguments.runs, 1, 100),
    )
    print(
        f"{_processor()}, {len(os.sched_getaffinity(0))} cores, {VARIANT} kernels, GNU Radio "
        f"{gr.version()}, Python {platform.python_version()}"
    )
    with tempfile.TemporaryDirectory(prefix="gr-multipath-") as folder:
        for part in arguments.only or _PARTS:
            for name, figure in _PARTS[part](seconds, runs, Path(folder)):
                print(f"{name:<38} {figure}", flush=True)
    return 0
