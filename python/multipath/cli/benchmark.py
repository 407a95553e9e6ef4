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

from ..batch.learning import FirstPass
from ..batch.playback import play
from ..benchmark import chain, kernels, peer
from ..benchmark.workloads import SAMPLE_RATE, Workload
from ..errors import check_number, check_whole
from ..io.recordings import Span, open_recording
from ..kernels import VARIANT

_STREET, _STEADY = Workload(300, street=True), Workload()
_REPLAYS = (
    _STREET,
    Workload(1500, street=True),
    Workload(220, street=True, senders=100),
    replace(_STREET, linewidth_hz=5),
    _STEADY,
    Workload(100),
    Workload(1500, 7),
    Workload(4095, 0),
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

    def replay(self, **settings: Any) -> float:
        return chain.time_replay(self._workload, self._path, self._repeats, **settings)

    def self_calibrate(self) -> float:
        """Both passes and the learning between them, as in `replay`."""
        started, first = time.perf_counter(), FirstPass({"bandwidth": SAMPLE_RATE})
        recording = open_recording(self._path)
        play(recording, Span.of(recording, 0.0, None), first.settings, first.add)
        learnt = first.finish()
        return time.perf_counter() - started + self.replay(self_calibrate=True, learnt=learnt)

    def speed_beside_peer(self, runs: int, **settings: Any) -> str:
        module, decoded = peer.find_peer(), []

        def with_peer() -> float:
            elapsed, frames = peer.time_peer(module, self._path)
            decoded.append(frames)
            return elapsed

        times = _in_turn(runs, lambda: self.replay(**settings), *([with_peer] if module else []))
        speeds = self._repeats * len(self._workload.loop) / SAMPLE_RATE / times[:, 0]
        text = f"{np.median(speeds):.2f} times real time ({speeds.min():.2f} to {speeds.max():.2f})"
        if not module:
            return text
        text += f", {np.median(times[:, 1] / times[:, 0]):.1f} times gr-ieee802-11"
        sent = self._workload.frames(self._repeats)
        return f"{text}, which decoded {np.median(decoded) / sent:.0%}" if sent else text


def _chain(seconds: float, runs: int, folder: Path) -> Iterator[tuple[str, str]]:
    for workload in _REPLAYS:
        yield str(workload), _Input(workload, seconds, folder).speed_beside_peer(runs)


def _options(seconds: float, runs: int, folder: Path) -> Iterator[tuple[str, str]]:
    one, several = _Input(_STREET, seconds, folder), replace(_STREET, antennas=2)
    times = _in_turn(runs, one.self_calibrate, one.replay, _Input(several, seconds, folder).replay)
    for name, column in ((f"{_STREET}, --self-calibrate", 0), (str(several), 2)):
        yield name, f"{np.median(times[:, column] / times[:, 1]):.2f} times the cost without"


def _decode(seconds: float, runs: int, folder: Path) -> Iterator[tuple[str, str]]:
    for workload in (_STREET, _STEADY):
        recording = _Input(workload, seconds, folder)
        yield f"{workload}, --decode-only", recording.speed_beside_peer(runs, decode_only=True)
    if not peer.find_peer():
        yield "gr-ieee802-11", "not installed, so not compared"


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
    short, long = (
        chain.peak_memory(_STREET, _STREET.repeats(seconds) * n, folder / "memory.jsonl") for n in (1, 10)
    )
    yield (
        "Peak memory on the street",
        f"{short:.0f} MB; {long / short:.2f} times that for ten times the samples",
    )


_PARTS = {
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
                print(f"{name:<47} {figure}", flush=True)
    return 0
