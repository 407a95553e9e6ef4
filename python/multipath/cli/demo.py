"""gr_multipath demo."""

import argparse
import math
from collections import defaultdict
from pathlib import Path

import numpy as np

from ..blocks.sounder import sounder
from ..display.figures import demo_figure
from ..errors import InputError
from ..io.files import check_distinct, replacing
from ..io.recordings import Span, open_recording
from ..io.results import WriterOptions, open_writer, read_results
from ..records import Record
from ..simulation import Radios, Scene
from ..simulation.scene import HIGHWAY
from .playback import play
from .simulate import truth_path, write_simulation
from .summary import plural, table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("multipath-demo"),
        metavar="FOLDER",
        help="default: multipath-demo",
    )
    parser.add_argument(
        "--scene", type=Path, default=HIGHWAY, metavar="FILE", help="instead of the built-in highway"
    )


def _nearest(true: Record, record: Record) -> Record | None:
    """The estimate of a true path, if one lies within 25 ns and 150 Hz."""

    def distance(path: Record) -> float:
        return math.hypot(
            (path["delay_ns"] - true["delay_ns"]) / 25, (path["doppler_hz"] - true["doppler_hz"]) / 150
        )

    near = [path for path in record["paths"] if distance(path) < 1]
    return min(near, key=distance) if near else None


def _comparison(truth: Record, record: Record) -> str:
    rows = []
    for true in truth["paths"]:
        row, found = [true["label"]], _nearest(true, record)
        for name, deviation, digits in (
            ("delay_ns", "delay_std_ns", 1),
            ("doppler_hz", "doppler_std_hz", 0),
            ("power_db", None, 1),
        ):
            estimate = (
                f"{found[name]:.{digits}f}" + (f" +- {found[deviation]:.1f}" if deviation else "")
                if found
                else "missed"
            )
            row += [f"{true[name]:.{digits}f}", estimate]
        rows.append(row)
    header = [
        "Path",
        "True delay (ns)",
        "estimated",
        "True Doppler (Hz)",
        "estimated",
        "True power (dB)",
        "estimated",
    ]
    return f"{truth['transmitter']} at {truth['time_s']:.3f} s\n{table(header, rows)}"


def _totals(pairs: list[tuple[Record, Record]], sent: int) -> str:
    echoes = [(true, _nearest(true, record)) for truth, record in pairs for true in truth["paths"][1:]]
    errors = np.array(
        [[found[name] - true[name] for name in ("delay_ns", "doppler_hz")] for true, found in echoes if found]
    )
    text = (
        f"{len(pairs)} of {plural(sent, 'frame')} measured; {len(errors)} of their {len(echoes)} echoes found"
    )
    return text + (
        ", with median errors of {:.1f} ns and {:.1f} Hz.".format(*np.median(np.abs(errors), axis=0))
        if len(errors)
        else "."
    )


def run(arguments: argparse.Namespace) -> int:
    scene, folder = Scene.load(arguments.scene), arguments.output
    base, results, picture = folder / "scene", folder / "results.jsonl", folder / "delay_doppler.png"
    check_distinct([results, picture, truth_path(base)], [arguments.scene])
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None

    print(
        f"Simulating {scene.duration:g} s of {plural(len(scene.vehicles), 'vehicle')} among "
        f"{plural(len(scene.reflectors), 'reflector')}, at {scene.snr_db:g} dB SNR.\n"
    )
    rng, radios = np.random.default_rng(0), Radios(scene.snr_db, linewidth_hz=2)
    if not write_simulation(
        base, scene.bursts(radios, rng), radios, scene.bandwidth, scene.center_freq, rng, skip_silence=True
    ):
        raise InputError(f"the scene {arguments.scene} ends before any frame is heard")
    records: list[Record] = []
    settings = {"bandwidth": scene.bandwidth}
    play(open_recording(base, bandwidth=scene.bandwidth), Span(), settings, records.extend)
    writer = open_writer(results, WriterOptions(sounder(scene.bandwidth).provenance()))
    writer.write(records)
    writer.close()

    truths = list(read_results(truth_path(base)))
    by_sender = defaultdict(list)
    for record in records:
        truth = min(truths, key=lambda truth: abs(truth["start_sample"] - record["start_sample"]))
        if record["paths"]:
            by_sender[truth["transmitter"]].append((truth, record))
    for pairs in by_sender.values():
        print(_comparison(*pairs[0]), end="\n\n")
    print(_totals([pair for pairs in by_sender.values() for pair in pairs], len(truths)))
    print(
        "Delay and Doppler are relative to the first path; positive Doppler means a path is getting "
        "shorter.\n"
    )
    with replacing(picture) as file:
        demo_figure(dict(list(by_sender.items())[:3]), scene.center_freq).savefig(file, format="png", dpi=110)
    print(f"Picture:   {picture}\nRecords:   {results}\nRecording: {base}.sigmf-meta")
    return 0
