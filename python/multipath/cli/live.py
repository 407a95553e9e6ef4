"""gr_multipath live."""

import argparse
import os
import sys
import time
from typing import Any

from gnuradio import blocks, gr

from ..blocks import faults
from ..blocks.file_sink import record_sink
from ..blocks.iq_recorder import iq_recorder
from ..blocks.sounder import sounder
from ..errors import check_number
from ..io.recordings.sigmf_output import sigmf_paths
from ..records import DEFAULT_CARRIER_HZ
from .flowgraph import catching_signals, run_flowgraph
from .options import add_bandwidth, add_channel, add_sounder_options, channel_freq, sounder_settings
from .outputs import Outputs
from .radios import Tuning, open_soapy, open_usrp
from .summary import plural

_SILENCE_SECONDS = 10.0  # without a sample, after which the device counts as gone
_ENDLESS = 2**62


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("radio (receive only)")
    device = group.add_mutually_exclusive_group()
    device.add_argument(
        "--args",
        default="",
        metavar="ARGS",
        help="UHD device arguments, such as type=b200 (default: the first USRP)",
    )
    device.add_argument(
        "--soapy", metavar="ARGS", help="use this Soapy device instead, such as driver=hackrf"
    )
    add_channel(group, "default: 180, at 5.9 GHz")
    add_bandwidth(group)
    group.add_argument("--gain", type=float, metavar="DB", help="default: the middle of the range")
    group.add_argument("--antenna", metavar="NAME", help="such as RX2")
    group.add_argument("--clock-source", metavar="NAME", help="such as internal, external or gpsdo")
    group.add_argument(
        "--time-source", metavar="NAME", help="such as external or gpsdo (default: the computer's clock)"
    )
    group.add_argument(
        "--lo-offset", type=float, default=0.0, metavar="HZ", help="moves the LO, and its DC, off the channel"
    )
    group = parser.add_argument_group("run")
    group.add_argument(
        "--display", action="store_true", help="show the delay-Doppler map, paths over time and link status"
    )
    group.add_argument(
        "--duration",
        type=float,
        metavar="S",
        help="stop after this many seconds of samples (default: at Ctrl-C)",
    )
    group.add_argument(
        "--record", metavar="NAME", help="also record the IQ samples, as NAME.sigmf-data and NAME.sigmf-meta"
    )
    group.add_argument(
        "--record-format", choices=("cf32", "ci16"), default="cf32", help="ci16 is half the size"
    )
    add_sounder_options(parser)


class _Watch:
    """Shows the counts on a terminal, and notices a device that has gone silent."""

    def __init__(self, gate: Any, chain: sounder, outputs: Outputs) -> None:
        self._gate, self._chain, self._outputs = gate, chain, outputs
        self._samples, self._heard = 0, time.monotonic()

    def status(self) -> str:
        status = self._chain.sync.status()
        return (
            f"{plural(status['overflows'], 'overflow')} and {plural(status['retunes'], 'retune')} cut "
            f"{plural(status['frames_cut'], 'frame')}"
        )

    def is_silent(self) -> bool:
        if (samples := self._gate.nitems_written(0)) > self._samples:
            self._samples, self._heard = samples, time.monotonic()
        if sys.stderr.isatty():
            print(f"\r{self._outputs.summary.counts()}; {self.status()}\x1b[K", end="", file=sys.stderr)
        return time.monotonic() - self._heard > _SILENCE_SECONDS


def run(arguments: argparse.Namespace) -> int:
    os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "warning")
    bandwidth, frequency = arguments.bandwidth, channel_freq(arguments)
    frequency = (
        DEFAULT_CARRIER_HZ if frequency is None else check_number("the frequency", frequency, 1e5, 1e12, "Hz")
    )
    check_number("--lo-offset", arguments.lo_offset, -1e9, 1e9, "Hz")
    duration = arguments.duration
    outputs = Outputs(
        arguments, sounder_settings(arguments), [], sigmf_paths(arguments.record) if arguments.record else ()
    )
    limit = (
        _ENDLESS
        if duration is None
        else round(check_number("--duration", duration, 1e-3, 1e9, "s") * bandwidth)
    )
    tuning = Tuning(
        bandwidth,
        frequency,
        arguments.gain,
        arguments.antenna,
        arguments.clock_source,
        arguments.time_source,
        arguments.lo_offset,
    )
    outputs.options.provenance["input"] = vars(tuning) | {"device": arguments.soapy or arguments.args}

    with faults.collecting() as collected:
        chain, sink = sounder(live=True, **outputs.settings), record_sink(outputs.write)
        recorder = (
            iq_recorder(arguments.record, bandwidth, arguments.record_format) if arguments.record else None
        )
        window = None
        if arguments.display:
            from .window import LiveWindow

            window = LiveWindow(frequency, arguments.bandwidth)
    source = (
        open_usrp(arguments.args, tuning) if arguments.soapy is None else open_soapy(arguments.soapy, tuning)
    )
    gate = blocks.head(gr.sizeof_gr_complex, limit)
    graph = gr.top_block("live")
    graph.connect(source, gate, chain)
    graph.msg_connect(chain, "paths", sink, "paths")
    if recorder:
        graph.connect(gate, recorder)
    if window:
        window.connect(graph, chain)

    watch = _Watch(gate, chain, outputs)
    outputs.say(f"Listening at {frequency / 1e6:g} MHz. Ctrl-C stops.")
    outputs.console.flush()
    with catching_signals() as caught, outputs:
        run_flowgraph(
            graph,
            collected,
            lambda: watch.is_silent() or caught or (window and window.closed),
            lambda: gate.set_length(0),
            **({"wait": window.wait} if window else {}),
        )
        silent = watch.is_silent()
        outputs.complete = not silent
    if sys.stderr.isatty():
        print("\r\x1b[K", end="", file=sys.stderr)
    outputs.say(f"{gate.nitems_written(0) / bandwidth:.3f} s received; {watch.status()}\n")
    outputs.conclude(chain.self_calibrations())
    if silent:
        raise RuntimeError(f"the device has sent no samples for {_SILENCE_SECONDS:g} s")
    return 0
