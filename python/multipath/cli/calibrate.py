"""gr_multipath calibrate."""

import argparse
import textwrap
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..analysis.summary.antennas import RETUNING
from ..analysis.summary.responses import variation_db
from ..batch.learning import learn, of_senders
from ..batch.playback import play
from ..calibration.cable import learn_calibration
from ..calibration.self_calibration import Declined
from ..errors import InputError
from ..estimation.calibration import Calibration
from ..estimation.grid import OfdmGrid
from ..estimation.joint import job_for
from ..io.files import replacing
from ..io.guard import check_outputs
from ..io.kinds import CALIBRATION
from ..io.recordings import Recording, Span, read_blocks
from ..io.recordings.diagnosis import diagnose
from ..phy import Frame
from ..phy.mac import check_address
from ..phy.receiver import Receiver
from ..text import plural
from .console import tell, warn
from .options import add_input_options, add_transmitter_filter, open_input

_ENOUGH_ROWS = 50_000  # brings the noise 47 dB down


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="a recording of the two radios joined by a cable and an attenuator, or with --self of a drive",
    )
    parser.add_argument("-o", "--output", required=True, type=Path, metavar="CAL.json")
    parser.add_argument(
        "--self",
        action="store_true",
        help="the recording was made over the air: learn one sender's response from its changing channel",
    )
    parser.add_argument(
        "--calibration",
        metavar="FILE",
        help="with --self: a cable calibration to start from, which the result includes",
    )
    parser.add_argument(
        "--antenna-spacing",
        type=float,
        metavar="M",
        help="use all channels, fed from one splitter, and learn each one's response and the phase "
        "between them; the value itself does not matter here",
    )
    add_transmitter_filter(parser)
    add_input_options(parser)


def run(arguments: argparse.Namespace) -> int:
    recording = open_input(arguments.file, arguments)
    span = Span.of(recording, arguments.start, arguments.duration)
    wanted = set(map(check_address, arguments.transmitter))
    check_outputs(
        [(arguments.output, CALIBRATION)], [*recording.files, *filter(None, [arguments.calibration])]
    )
    if arguments.self:
        calibration = _from_the_air(recording, span, wanted, arguments.calibration, arguments.antenna_spacing)
        quality = f"it is known to {calibration.uncertainty_db:.0f} dB, and applies to that sender only"
        sender = calibration.transmitter
    elif arguments.calibration:
        raise InputError("--calibration goes only with --self; a cable recording needs none")
    else:
        calibration, sender = _from_a_cable(recording, span, wanted)
        quality = f"a typical frame differs from it by {calibration.scatter_db} dB"
    with replacing(arguments.output) as file:
        file.write(calibration.to_json().encode())
    print(
        f"Learnt from {plural(calibration.frames, 'frame')} of "
        f"{sender or 'a sender without an address'}, at a bandwidth of {recording.bandwidth / 1e6:g} MHz.\n"
        f"The response varies by {variation_db(calibration):.1f} dB across the band; {quality}.\n"
        f"{_between_channels(calibration)}"
        f"Wrote {arguments.output}. Use it with `--calibration {arguments.output}`."
    )
    return 0


def _between_channels(calibration: Calibration) -> str:
    if calibration.antennas is None:
        return ""
    lines = [
        f"Against channel 0, channel {index} has {20 * np.log10(abs(ratio)):+.1f} dB and "
        f"{np.angle(ratio, deg=True):+.1f} degrees."
        for index, ratio in enumerate(calibration.antennas[1:].mean(axis=1), 1)
    ]
    return "\n".join([*lines, textwrap.fill(RETUNING, 100), ""])


def _nothing_heard(recording: Recording, span: Span, wanted: set[str], signals: int) -> InputError:
    cause = "" if recording.is_stream or (wanted and signals) else f": {diagnose(recording, span, signals)}"
    return InputError(f"{recording.name}: no frame to calibrate on{cause}")


def _busiest(senders: Counter[str]) -> str | None:
    sender = senders.most_common(1)[0][0] if senders else None
    if len(senders) > 1:
        tell(
            f"warning: {len(senders)} transmitters were heard; using {sender}, the busiest. "
            "--transmitter chooses another"
        )
    return sender


def _from_the_air(
    recording: Recording, span: Span, wanted: set[str], cable_file: str | None, spacing: float | None
) -> Calibration:
    cable = Calibration.load(cable_file) if cable_file else None
    settings = {"calibration": cable, "antenna_spacing": spacing}
    outcomes = of_senders(learn(recording, span, settings | {"transmitters": wanted}), wanted)
    if not outcomes:
        played = play(
            recording, span, {"bandwidth": recording.bandwidth, "decode_only": True}, lambda _: None
        )
        raise _nothing_heard(recording, span, wanted, played.signals)
    sender = _busiest(
        Counter({address: outcome.frames for (address, _), outcome in outcomes.items() if address})
    )
    own = max(
        (outcome for key, outcome in outcomes.items() if key[0] == sender), key=lambda outcome: outcome.frames
    )
    if isinstance(own, Declined):
        raise InputError(f"{recording.name}: cannot learn the response of {sender}: {own.reason}")
    if not cable or cable.transmitter not in (None, sender):
        return own
    if doubt := cable.doubt_at(own.center_freq_hz):
        warn(doubt)
    both = own.response * cable.response
    return replace(own, antennas=cable.antennas, response=both / np.sqrt(np.mean(np.abs(both) ** 2)))


def _from_a_cable(recording: Recording, span: Span, wanted: set[str]) -> tuple[Calibration, str | None]:
    new_receiver = partial(Receiver, recording.bandwidth, antennas=recording.antennas)
    receiver, signals, rows, frequency = new_receiver(), 0, 0, None
    frames: list[Frame] = []
    for anchor, samples in read_blocks(recording, span):
        if anchor and anchor.broken:
            receiver, origin, frequency = new_receiver(), anchor, anchor.frequency
        for frame in receiver.push(samples.T):
            signals += 1
            in_span = span.first <= origin.sample + frame.header["start_sample"] * origin.step < span.last
            if in_span and frame.X is not None and (not wanted or frame.header["transmitter"] in wanted):
                frames.append(frame)
                rows += len(frame.X)
        if rows > _ENOUGH_ROWS:
            break
    if not frames:
        raise _nothing_heard(recording, span, wanted, signals)

    # A calibration is for one pair of radios, and frames without an address may be the other end's.
    sender = _busiest(Counter(frame.header["transmitter"] for frame in frames if frame.header["transmitter"]))
    jobs = [
        job_for(f.Y, f.X, f.header) for f in frames if f.header["transmitter"] == sender and f.X is not None
    ]
    calibration, warnings = learn_calibration(jobs, OfdmGrid.ieee80211(recording.bandwidth), frequency)
    for warning in warnings:
        warn(warning)
    return calibration, sender
