"""The whole chain: its speed from a file, its delay behind a paced source, and its memory."""

import subprocess
import sys
import time
from array import array
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gnuradio import gr

from ..blocks.core.streams import SourceBlock
from ..blocks.file_sink import file_sink, record_sink
from ..blocks.recording_source import recording_source
from ..blocks.sounder import sounder
from ..io.recordings import Recording
from ..io.results import read_results
from ..records import Record
from .workloads import SAMPLE_RATE, Workload, require

_PACKET = 10_000  # samples


def time_replay(workload: Workload, recording: Recording, repeats: int, **settings: Any) -> float:
    """Seconds from starting the flowgraph until its JSON Lines file is closed."""
    results = recording.files[0].with_suffix(".jsonl")
    source = recording_source(recording, antennas=workload.antennas)
    graph, chain, sink = gr.top_block(), sounder(antennas=workload.antennas, **settings), file_sink(results)
    for port in range(workload.antennas):
        graph.connect((source, port), (chain, port))
    graph.msg_connect(chain, "paths", sink, "paths")
    started = time.perf_counter()
    graph.run()
    elapsed = time.perf_counter() - started
    is_right = (lambda record: record["fcs_ok"]) if settings.get("decode_only") else workload.is_right
    require(sum(map(is_right, read_results(results))), workload.frames(repeats), f"right on {workload}")
    return elapsed


class paced_source(SourceBlock):
    """Hands over each packet once it would have come in from the air.

    worst_wait: how long one had to wait.
    """

    def __init__(self, loop: np.ndarray, samples: int) -> None:
        super().__init__(2**16)
        self._loop, self._samples = loop, samples
        self.set_blkd_input_timer_value(1)

    def reset(self) -> None:
        self.began, self._sent, self.worst_wait = time.monotonic(), 0, 0.0

    def take(self, inputs: list) -> int:
        wait = self.began + (self._sent + _PACKET) / SAMPLE_RATE - time.monotonic()
        self.worst_wait = max(self.worst_wait, -wait)
        time.sleep(max(wait, 0))
        count = min(_PACKET + int(max(-wait, 0) * SAMPLE_RATE), self.batch, self._samples - self._sent)
        samples = self._loop[self._sent % len(self._loop) :][:count]
        self.emit([samples])
        self._sent += len(samples)
        self.exhausted = self._sent >= self._samples
        return 0


class Live(NamedTuple):
    delays: np.ndarray  # seconds from each frame's last sample to its message
    coarse: int
    skipped: int
    worst_wait: float


def run_live(workload: Workload, repeats: int) -> Live:
    arrivals = array("d")  # a list of tuples would make the garbage collector pause the receiver

    def note(records: list[Record]) -> None:
        now = time.monotonic()
        for record in records:
            arrivals.extend((now, record["start_sample"], bool(record["paths"]), "coarse" in record))

    source = paced_source(workload.loop, repeats * len(workload.loop) + workload.gap)
    chain, sink = sounder(live=True, self_calibrate=True), record_sink(note)
    graph = gr.top_block()
    graph.connect(source, chain)
    graph.msg_connect(chain, "paths", sink, "paths")
    graph.run()
    times, starts, measured, coarse = np.reshape(arrivals, (-1, 4)).T
    skipped = chain.estimator.frames_skipped
    require(int(measured.sum()) + skipped, workload.frames(repeats), "measured or skipped")
    ends = (starts + workload.period - workload.gap) / SAMPLE_RATE
    return Live(times - source.began - ends, int(coarse.sum()), skipped, source.worst_wait)


def peak_memory(workload: Workload, repeats: int, results: Path) -> float:
    """In megabytes, of `gr_multipath replay` on samples from a pipe."""
    # The kernel's own figure for a child would include this process's memory, from before the exec.
    program = (
        "import sys; from gnuradio.multipath.cli.main import main; status = main(); "
        "print(*(line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line)); sys.exit(status)"
    )
    command = [
        sys.executable,
        "-c",
        program,
        "replay",
        "-",
        "--format",
        "cf32",
        "--sample-rate",
        "10e6",
        "-o",
        str(results),
    ]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdin
        for _ in range(repeats):
            process.stdin.write(workload.loop.data)
        output, _ = process.communicate()
    require(sum(map(workload.is_right, read_results(results))), workload.frames(repeats), "right from a pipe")
    return int(output.split()[-1]) * 1024 / 1e6
