"""gr_multipath benchmark."""

import argparse
import os
import platform
import re
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import gr

from ..batch.learning import learn
from ..benchmark import chain, kernels, peer
from ..benchmark.workloads import ANTENNA_SPACING, CARRIER_HZ, SAMPLE_RATE, Workload
from ..errors import check_number, check_whole
from ..io.recordings import Span, open_recording
from ..kernels import VARIANT

_STREET = Workload(300, street=True, senders=100, real_radios=True)
_REPLAYS = (
    replace(_STREET, length=1500, senders=20),
    replace(_STREET, senders=1, real_radios=False),
    Workload(),
    Workload(100),
    Workload(1500, 7),
    Workload(0),
)


def _in_turn(runs: int, *timed: Callable[[], float]) -> np.ndarray:
    """The seconds that each took, in a row for each run. They take turns, so that a change in the machine's
    load leaves their ratios alone."""
    return np.array([[each() for each in timed] for _ in range(runs)])


class _Input:
    """A workload's recording, and the seconds that it takes to go through it in each way."""

    def __init__(self, workload: Workload, seconds: float, folder: Path) -> None:
        self._workload, self._repeats = workload, workload.repeats(seconds)
        self._path = workload.write(folder / "input", self._repeats)

    def replay(self) -> float:
        """With the defaults of `replay`, which first learns from a sample."""
        several = self._workload.antennas > 1
        settings: dict[str, Any] = {"antenna_spacing": ANTENNA_SPACING} if several else {}
        started = time.perf_counter()
        recording = open_recording(
            self._path, sample_rate=SAMPLE_RATE, center_freq=CARRIER_HZ, all_channels=several
        )
        settings |= {"learnt": learn(recording, Span.of(recording), settings), "self_calibrate": True}
        return (
            time.perf_counter()
            - started
            + chain.time_replay(self._workload, recording, self._repeats, **settings)
        )

    def decode(self) -> float:
        recording = open_recording(self._path, sample_rate=SAMPLE_RATE)
        return chain.time_replay(self._workload, recording, self._repeats, decode_only=True)

    def figures(self, runs: int) -> Iterator[tuple[str, str]]:
        """Of measuring and of decoding alone, beside gr-ieee802-11 if that is installed."""
        module, decoded, workload = peer.find_peer(), [], self._workload

        def with_peer() -> float:
            elapsed, frames = peer.time_peer(module, self._path)
            decoded.append(frames)
            return elapsed

        times = _in_turn(runs, self.replay, self.decode, *([with_peer] if module else []))
        for column, name in enumerate((str(workload), "  with --decode-only")):
            speeds = self._repeats * len(workload.loop) / SAMPLE_RATE / times[:, column]
            text = f"{np.median(speeds):.2f} times real time ({speeds.min():.2f} to {speeds.max():.2f})"
            if not column:
                text += f", {np.median(times[:, 0] / times[:, 1]):.1f} times the cost of decoding"
            if module:
                text += f", {np.median(times[:, 2] / times[:, column]):.1f} times gr-ieee802-11"
            if module and column and (sent := workload.frames(self._repeats)):
                text += f", which decoded {np.median(decoded) / sent:.0%}"
            yield name, text


def _street(seconds: float, runs: int, folder: Path) -> Iterator[tuple[str, str]]:
    yield from _Input(_STREET, seconds, folder).figures(runs)
    if not peer.find_peer():
        yield "gr-ieee802-11", "not installed, so not compared"


def _chain(seconds: float, runs: int, folder: Path) -> Iterator[tuple[str, str]]:
    for workload in _REPLAYS:
        yield from _Input(workload, seconds, folder).figures(runs)


def _options(seconds: float, runs: int, folder: Path) -> Iterator[tuple[str, str]]:
    one, several = (_Input(replace(_STREET, antennas=count), seconds, folder) for count in (1, 2))
    times = _in_turn(runs, one.replay, several.replay)
    yield "The street with 2 antennas", f"{np.median(times[:, 1] / times[:, 0]):.2f} times the cost with one"


def _decode(seconds: float, runs: int, folder: Path) -> Iterator[tuple[str, str]]:
    recording, workload = _Input(Workload(), seconds, folder), Workload()
    elapsed = np.median(_in_turn(runs, recording.decode))
    speed = workload.repeats(seconds) * len(workload.loop) / SAMPLE_RATE / elapsed
    yield f"{workload}, --decode-only", f"{speed:.2f} times real time"


def _kernels(seconds: float, runs: int, folder: Path) -> Iterator[tuple[str, str]]:
    joint, paper = kernels.time_estimator("joint"), kernels.time_estimator("paper")
    yield (
        "estimate_paths, 512 x 52, three paths",
        f"{paper / joint:.0f} times the paper's method ({joint * 1e3:.2f} against {paper * 1e3:.0f} ms)",
    )
    yield "Soft Viterbi, one core", f"{kernels.viterbi_rate() / 1e6:.0f} Mbit/s"


def _live(seconds: float, runs: int, folder: Path) -> Iterator[tuple[str, str]]:
    light = replace(_STREET, gap=round((_STREET.period - _STREET.gap) * 7 / 3))
    for name, workload in (("30% load", light), ("saturated", _STREET)):
        live = chain.run_live(workload, workload.repeats(seconds * runs))
        median, slow = np.quantile(live.delays, [0.5, 0.99]) * 1e3
        yield (
            f"Live on the street, {name}",
            f"frame to message {median:.1f} ms, 99% within {slow:.1f} ms; of {len(live.delays)} frames "
            f"{live.coarse} coarse and {live.skipped} skipped; "
            f"the source waited at most {live.worst_wait * 1e3:.0f} ms",
        )


def _memory(seconds: float, runs: int, folder: Path) -> Iterator[tuple[str, str]]:
    crowd = replace(_STREET, senders=2000)
    short, long = (
        chain.peak_memory(workload, workload.repeats(seconds) * n, folder / "memory.jsonl")
        for workload, n in ((_STREET, 1), (crowd, 10))
    )
    yield (
        "Peak memory on the street",
        f"{short:.0f} MB; {long / short:.2f} times that for ten times the samples, of {crowd.senders} cars",
    )


_PARTS = {
    "street": _street,
    "chain": _chain,
    "options": _options,
    "decode": _decode,
    "kernels": _kernels,
    "live": _live,
    "memory": _memory,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--only", choices=_PARTS, action="append", help="may be repeated (default: all)")
    parser.add_argument(
        "--seconds",
        type=float,
        default=10.0,
        help="of signal in a run; each takes 80 MB in TMPDIR (default: 10)",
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
                print(f"{name:<52} {figure}", flush=True)
    return 0
