"""Runs the sounder's flowgraph over a recording, or over a piece of one."""

from collections.abc import Callable
from typing import Any, NamedTuple

from gnuradio import gr

from ..blocks.core import faults
from ..blocks.core.running import run_flowgraph
from ..blocks.file_sink import record_sink
from ..blocks.recording_source import recording_source
from ..blocks.sounder import sounder
from ..calibration.learner import Outcomes
from ..io.recordings import Recording, Span
from ..records import Record


class Played(NamedTuple):
    """signals: frames found, before any filter. head: the first bytes of a pipe.
    learnt: what self-calibration learnt on the way.
    """

    signals: int
    samples: int
    head: bytes
    learnt: Outcomes


def play(
    recording: Recording,
    span: Span,
    settings: dict[str, Any],
    consume: Callable[[list[Record]], None],
    should_stop: Callable[[int], object] = lambda position: False,
) -> Played:
    """should_stop is called ten times a second, with how many of the span's samples have been read."""
    settings = settings | {"antennas": recording.antennas}
    with faults.collecting() as collected:
        source, chain, sink = (
            recording_source(recording, span=span, antennas=recording.antennas),
            sounder(**settings),
            record_sink(consume),
        )
    graph = gr.top_block("replay")
    for port in range(recording.antennas):
        graph.connect((source, port), (chain, port))
    graph.msg_connect(chain, "paths", sink, "paths")

    def samples_read() -> int:
        return round(min(max(source.position, span.first), span.last)) - span.first

    run_flowgraph(graph, collected, lambda: should_stop(samples_read()), source.end)
    return Played(chain.sync.frames, samples_read(), bytes(source.head), chain.self_calibrations())
