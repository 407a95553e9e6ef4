"""A long live run with changing senders and overflows: is memory flat, and is every frame accounted for?"""

import re
import sys
import tempfile
import time
from pathlib import Path

from common import arguments_of  # isort: skip

import numpy as np
import pmt
from gnuradio import gr, multipath
from gnuradio.multipath.analysis.summary.run import Summary
from gnuradio.multipath.blocks.core.streams import SourceBlock
from gnuradio.multipath.blocks.file_sink import record_sink
from gnuradio.multipath.phy import frame_samples
from gnuradio.multipath.simulation import Radios, draw_paths
from gnuradio.multipath.simulation.traffic import Burst, random_psdu, render

LENGTH, MCS, SENDERS, FRAMES_BETWEEN_OVERFLOWS = 60, 2, 20_000, 1000
PERIOD = frame_samples(MCS, LENGTH) + 160


def traffic() -> np.ndarray:
    """One frame of each sender."""
    rng, radios = np.random.default_rng(0), Radios(25)
    psdus = (random_psdu(LENGTH, rng, f"02{index:010x}") for index in range(SENDERS))
    bursts = (
        Burst(80 + index * PERIOD, psdu, MCS, 1, draw_paths("rural-los", rng), radios)
        for index, psdu in enumerate(psdus)
    )
    return np.concatenate([samples for _, samples in render(bursts, radios, 10e6, rng, margin=80)])


class overflowing_source(SourceBlock):
    """Loses the second half of every thousandth frame, and tags the gap as UHD would."""

    def __init__(self, loop: np.ndarray, frames: int) -> None:
        super().__init__(2**17)
        self.loop, self.end, self.position = loop, frames * PERIOD, 0

    def take(self, inputs: list) -> int:
        seconds, rest = divmod(self.position, 10**7)
        stamp = pmt.make_tuple(pmt.from_uint64(1_700_000_000 + seconds), pmt.from_double(rest / 1e7))
        size = FRAMES_BETWEEN_OVERFLOWS * PERIOD
        self.position += size
        self.exhausted = self.position >= self.end
        samples = self.loop[(self.position - size) % len(self.loop) :][
            : size - (not self.exhausted) * PERIOD // 2
        ]
        self.emit([samples], [(pmt.intern("rx_time"), stamp)])
        return 0


def megabytes() -> float:
    return int(re.findall(r"VmRSS:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6


def main() -> int:
    thousands = arguments_of(__doc__, frames=1_000_000).frames // FRAMES_BETWEEN_OVERFLOWS
    frames, summary, memory = thousands * FRAMES_BETWEEN_OVERFLOWS, Summary(), {}

    def count(records: list) -> None:
        summary.add(records)
        if (tenth := summary.frames * 10 // frames) not in memory:
            memory[tenth] = megabytes()

    with tempfile.TemporaryDirectory() as folder:
        (results := Path(folder) / "results.jsonl").symlink_to("/dev/null")
        source, chain = overflowing_source(traffic(), frames), multipath.sounder(live=True)
        sinks, graph = [record_sink(count), multipath.file_sink(results)], gr.top_block()
        graph.connect(source, chain)
        for sink in sinks:
            graph.msg_connect(chain, "paths", sink, "paths")
        started = time.monotonic()
        graph.run()

    status, failed = chain.sync.status(), summary.frames - summary.good
    print(
        f"{frames} frames from {SENDERS} senders in {time.monotonic() - started:.0f} s, with "
        f"{status['overflows']} overflows"
    )
    print(
        f"{summary.measured} measured, {summary.skipped} skipped, {failed} with a wrong FCS, "
        f"{status['frames_cut']} cut"
    )
    print("Memory in MB at each tenth:", *(f"{value:.0f}" for value in memory.values()))
    missing = frames - summary.measured - summary.skipped - failed - status["frames_cut"]
    growth = max(memory.values()) / memory[2]
    print(f"Unaccounted for: {missing}. Peak memory over that at a fifth of the run: {growth:.3f}")
    return int(missing != 0 or status["overflows"] != thousands - 1 or growth > 1.05)


if __name__ == "__main__":
    sys.exit(main())
