"""gr_multipath calibrate."""

import argparse
from collections import Counter
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..estimation.calibrate import learn_calibration
from ..estimation.grid import OfdmGrid
from ..estimation.joint import job_for
from ..io.files import check_distinct, check_writable, replacing
from ..io.recordings import Span, read_blocks
from ..io.recordings.diagnosis import diagnose
from ..phy import Frame
from ..phy.mac import check_address
from ..phy.receiver import Receiver
from .options import add_input_options, add_transmitter_filter, open_input, tell
from .summary import plural

_ENOUGH_ROWS = 50_000  # brings the noise 47 dB down


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="a recording of the two radios joined by a cable and an attenuator"
    )
    parser.add_argument("-o", "--output", required=True, type=Path, metavar="CAL.json")
    add_transmitter_filter(parser)
    add_input_options(parser)


def run(arguments: argparse.Namespace) -> int:
    recording = open_input(arguments.file, arguments)
    span = Span.of(recording, arguments.start, arguments.duration)
    wanted = set(map(check_address, arguments.transmitter))
    check_writable(arguments.output)
    check_distinct([arguments.output], recording.files)

    receiver, signals, rows, frequency = Receiver(recording.bandwidth), 0, 0, None
    frames: list[Frame] = []
    for anchor, samples in read_blocks(recording, span):
        if anchor and anchor.broken:
            receiver, origin, frequency = Receiver(recording.bandwidth), anchor, anchor.frequency
        for frame in receiver.push(samples):
            signals += 1
            in_span = span.first <= origin.sample + frame.header["start_sample"] * origin.step < span.last
            if in_span and frame.X is not None and (not wanted or frame.header["transmitter"] in wanted):
                frames.append(frame)
                rows += len(frame.Y)
        if rows > _ENOUGH_ROWS:
            break
    if not frames:
        cause = (
            "" if recording.is_stream or (wanted and signals) else f": {diagnose(recording, span, signals)}"
        )
        raise InputError(f"{recording.name}: no frame to calibrate on{cause}")

    # A calibration is for one pair of radios, and frames without an address may be the other end's.
    senders = Counter(frame.header["transmitter"] for frame in frames if frame.header["transmitter"])
    sender = senders.most_common(1)[0][0] if senders else None
    if len(senders) > 1:
        tell(
            f"warning: {len(senders)} transmitters were heard; using {sender}, the busiest. "
            "--transmitter chooses another"
        )
    jobs = [
        job_for(f.Y, f.X, f.header) for f in frames if f.header["transmitter"] == sender and f.X is not None
    ]
    calibration, warnings = learn_calibration(jobs, OfdmGrid.ieee80211(recording.bandwidth), frequency)
    for warning in warnings:
        tell(f"warning: {warning}")
    with replacing(arguments.output) as file:
        file.write(calibration.to_json().encode())
    print(
        f"Learnt from {plural(calibration.frames, 'frame')} of "
        f"{sender or 'a sender without an address'}, at a bandwidth of {recording.bandwidth / 1e6:g} MHz.\n"
        f"The response varies by {np.ptp(20 * np.log10(np.abs(calibration.response))):.1f} dB across "
        "the band; "
        f"a typical frame differs from it by {calibration.scatter_db} dB.\n"
        f"Wrote {arguments.output}. Use it with `--calibration {arguments.output}`."
    )
    return 0
