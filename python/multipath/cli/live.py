"""gr_multipath live."""

import argparse
import os
import sys
from contextlib import ExitStack
from pathlib import Path

from gnuradio import gr

from ..analysis.summary.antennas import RETUNING
from ..blocks.core import faults
from ..blocks.core.running import catching_signals, run_flowgraph
from ..blocks.file_sink import record_sink
from ..blocks.sounder import sounder
from ..errors import check_number
from ..io.files import check_distinct
from ..io.guard import check_outputs
from ..io.kinds import STATUS
from ..io.recordings.describe import ENDLESS
from ..io.recordings.sigmf_output import sigmf_paths
from ..radios import Radio, Tuning, open_soapy, open_usrp
from ..radios.clock import LEAST_LOSS_NS
from ..radios.front_end import front_end
from ..radios.iq_recorder import iq_recorder
from ..records import DEFAULT_CARRIER_HZ
from . import watch as watching
from .console import tell, warn
from .options import add_bandwidth, add_channel, add_sounder_options, channel_freq, sounder_settings
from .outputs import Outputs
from .positions import add_position_flags

_WITHOUT_CLOCK = (
    "This device has no clock, so times come from the computer's. A loss of samples that it does not report\n"
    f"is noticed only from {LEAST_LOSS_NS / 1e6:g} ms, and up to a second late."
)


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
    group.add_argument(
        "--sample-rate",
        type=float,
        metavar="HZ",
        help="of the device; it is resampled (default: the lowest that holds the channel)",
    )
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
        "--display", action="store_true", help="show the spectrum, the level, the paths and the counts"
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
    group.add_argument(
        "--status", type=Path, metavar="FILE", help="write the receiver's health there each second, as JSON"
    )
    add_sounder_options(parser)
    add_position_flags(parser)


def _tuning(arguments: argparse.Namespace) -> Tuning:
    bandwidth, frequency, rate = arguments.bandwidth, channel_freq(arguments), arguments.sample_rate
    return Tuning(
        bandwidth,
        DEFAULT_CARRIER_HZ
        if frequency is None
        else check_number("the frequency", frequency, 1e5, 1e12, "Hz"),
        arguments.gain,
        arguments.antenna,
        arguments.clock_source,
        arguments.time_source,
        check_number("--lo-offset", arguments.lo_offset, -1e9, 1e9, "Hz"),
        None if rate is None else check_number("--sample-rate", rate, bandwidth, 100 * bandwidth, "Hz"),
        channels=1 if arguments.antenna_spacing is None else 2,
    )


def _open(arguments: argparse.Namespace, tuning: Tuning, outputs: Outputs) -> Radio:
    os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "warning")
    radio = (
        open_usrp(arguments.args, tuning) if arguments.soapy is None else open_soapy(arguments.soapy, tuning)
    )
    outputs.options.provenance["input"] = vars(tuning) | {
        "device": arguments.soapy or arguments.args,
        "hardware": radio.name,
        "sample_rate": radio.sample_rate,
        "gain": radio.gain,
    }
    for note in radio.notes:
        warn(note)
    if tuning.channels > 1 and arguments.calibration:
        tell(f"note: this run has retuned the radio. {RETUNING}")
    outputs.say(
        f"Listening at {tuning.frequency / 1e6:g} MHz, with {radio.sample_rate / 1e6:g} MS/s and a gain of "
        f"{radio.gain:g} dB. Ctrl-C stops."
    )
    return radio


def run(arguments: argparse.Namespace) -> int:
    bandwidth, duration, record = arguments.bandwidth, arguments.duration, arguments.record
    tuning = _tuning(arguments)
    settings = sounder_settings(arguments) | {"antennas": tuning.channels}
    recorded = sigmf_paths(record) if record else ()
    outputs = Outputs(arguments, settings, [], recorded, is_live=True, from_radio=True)
    if arguments.status:
        check_outputs([(arguments.status, STATUS)])
        check_distinct([*outputs.files, arguments.status], [])
    limit = (
        ENDLESS
        if duration is None
        else round(check_number("--duration", duration, 1e-3, 1e9, "s") * bandwidth)
    )

    with faults.collecting() as collected:
        chain, sink = sounder(live=True, **outputs.settings), record_sink(outputs.write)
        recorder = (
            iq_recorder(record, bandwidth, arguments.record_format, tuning.channels) if record else None
        )
        window = None
        if arguments.display:
            from ..blocks.displays.window import LiveWindow

            window = LiveWindow(tuning.frequency, bandwidth, with_angles=tuning.channels > 1)
        radio = _open(arguments, tuning, outputs)
        front = front_end(radio.sample_rate, bandwidth, radio.offset, tuning.channels, limit)
    if window:
        window.spectrum.set_band(radio.sample_rate, radio.offset)
        front.meter.keeps_excerpts = True
    graph = gr.top_block("live")
    for channel in range(tuning.channels):
        graph.connect((radio.source, channel), (front, channel), (chain, channel))
        if recorder:
            graph.connect((front, channel), (recorder, channel))
    graph.msg_connect(chain, "paths", sink, "paths")
    if window:
        window.connect(graph, chain)

    watch = watching.Watch(radio, front, chain, outputs, window, arguments.status)

    def should_stop() -> bool:
        watch.look()
        return bool(watch.is_silent or caught or (window and window.closed))

    with catching_signals() as caught, ExitStack() as last, outputs:
        last.callback(watch.beat, has_ended=True)
        run_flowgraph(graph, collected, should_stop, front.end, **({"wait": window.wait} if window else {}))
        watch.look()
        silent = watch.is_silent and front.samples < limit
        outputs.complete = not silent
    if sys.stderr.isatty():
        print("\r\x1b[K", end="", file=sys.stderr)
    outputs.say(f"{front.samples / bandwidth:.3f} s received; {watch.status()}")
    outputs.say(f"{_WITHOUT_CLOCK}\n" if front.samples and not front.clock.has_stamps else "")
    outputs.conclude(chain.self_calibrations())
    if silent:
        raise RuntimeError(f"the device has sent no samples for {watching.SILENCE_SECONDS:g} s")
    return 0
