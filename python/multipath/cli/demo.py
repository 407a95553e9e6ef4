"""gr_multipath demo simulates a scene, measures it, and compares the records with the truth."""

import argparse
import math
from bisect import bisect
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..batch.playback import play
from ..blocks.sounder import sounder
from ..display.figures import demo_figure
from ..display.map_figures import reflector_figure
from ..display.saving import picture_of
from ..errors import InputError
from ..estimation.grid import OfdmGrid
from ..io.files import replacing
from ..io.guard import check_outputs
from ..io.kinds import FIGURE, JSON_LINES, MAP
from ..io.recordings import Span, open_recording
from ..io.results import WriterOptions, open_writer, read_results
from ..mapping import map_reflectors
from ..positions import Locator
from ..positions.geodesy import displaced
from ..records import Record
from ..simulation import Radios, Scene, align, distinct_paths
from ..simulation.comparison import DISTINCT_DB, STRONG_DB
from ..simulation.scene import HIGHWAY
from ..simulation.scene_file import find_scene
from ..text import plural, table
from .console import warn
from .map import account_of, geojson_of
from .simulate import simulation_outputs, truth_path, write_simulation

Pair = tuple[Record, Record]  # A frame's truth comes first, and its record second.
# An estimate this near a true path counts as finding it. That is a fifth of a resolution cell in delay, and
# in Doppler too for a frame of 1000 bytes at 10 MHz.
_NEAR_NS, _NEAR_HZ = 25, 150
_DRAWN_DB = -25  # The picture of a dense scene shows the true paths down to this power; more would hide it.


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
        "--scene",
        default=HIGHWAY,
        metavar="SCENE",
        help="highway (the default), street, square (which is mapped) or a file",
    )


def _nearest(true: Record, record: Record) -> Record | None:
    """Returns the estimate of a true path, if there is one near it."""

    def distance(path: Record) -> float:
        return math.hypot(
            (path["delay_ns"] - true["delay_ns"]) / _NEAR_NS,
            (path["doppler_hz"] - true["doppler_hz"]) / _NEAR_HZ,
        )

    near = [path for path in record["paths"] if distance(path) < 1]
    return min(near, key=distance) if near else None


def _comparison(truth: Record, record: Record, with_deviations: bool) -> str:
    rows = []
    for true in truth["paths"]:
        row, found = [true["label"]], _nearest(true, record)
        for name, deviation, digits in (
            ("delay_ns", "delay_std_ns", 1),
            ("doppler_hz", "doppler_std_hz", 0),
            ("power_db", None, 1),
        ):
            estimate = (
                f"{found[name]:.{digits}f}"
                + (f" +- {found[deviation]:.1f}" if deviation and with_deviations else "")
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
    body = table(header, rows) if rows else "  No path is distinct."
    return f"{truth['transmitter']} at {truth['time_s']:.3f} s\n{body}"


def _totals(pairs: list[Pair], sent: int, noun: str) -> str:
    echoes = [(true, _nearest(true, record)) for truth, record in pairs for true in truth["paths"]]
    errors = np.array(
        [[found[name] - true[name] for name in ("delay_ns", "doppler_hz")] for true, found in echoes if found]
    )
    text = (
        f"{len(pairs)} of {plural(sent, 'frame')} measured; {len(errors)} of their {len(echoes)} {noun} found"
    )
    return text + (
        ", with median errors of {:.1f} ns and {:.1f} Hz.".format(*np.median(np.abs(errors), axis=0))
        if len(errors)
        else "."
    )


def _paired(truths: list[Record], records: list[Record]) -> list[Pair]:
    """Pairs each record that has paths with the truth that starts nearest. The truths are in order."""
    starts, pairs = [truth["start_sample"] for truth in truths], []
    for record in records:
        if record["paths"] and truths:
            after = bisect(starts, record["start_sample"])
            neighbours = truths[max(0, after - 1) : after + 1]
            pairs.append(
                (min(neighbours, key=lambda t: abs(t["start_sample"] - record["start_sample"])), record)
            )
    return pairs


def _by_sender(pairs: list[Pair]) -> dict[str, list[Pair]]:
    senders = defaultdict(list)
    for truth, record in pairs:
        senders[truth["transmitter"]].append((truth, record))
    return senders


def _compare_sparse(pairs: list[Pair], sent: int) -> list[Pair]:
    """Prints each sender's first frame and the totals. Returns the pairs to draw."""
    for own in _by_sender(pairs).values():
        print(_comparison(*own[0], with_deviations=True), end="\n\n")
    # The first path is the reference, so finding it proves nothing.
    print(
        _totals([(truth | {"paths": truth["paths"][1:]}, record) for truth, record in pairs], sent, "echoes")
    )
    return pairs


def _for_drawing(truth: Record, distinct: list[Record]) -> Record:
    """Keeps the strong paths, and the labels of the distinct ones."""
    strong = [path for path in truth["paths"] if path["power_db"] > _DRAWN_DB]
    return truth | {"paths": [path if path in distinct else path | {"label": ""} for path in strong]}


def _compare_dense(pairs: list[Pair], sent: int, bandwidth: float) -> list[Pair]:
    """Prints the paths that a frame can resolve, and the whole channel's error. Returns the pairs to draw.

    The earliest of hundreds of rays is often too weak to see, so a record's first path need not be the
    truth's. Each record is therefore moved onto its truth's axes, where its deviations no longer hold.
    """
    distinct, drawn, errors = [], [], []
    for truth, record in pairs:
        alignment = align(record, truth, bandwidth)
        moved, paths = alignment.apply(record), distinct_paths(truth, bandwidth)
        errors.append(alignment.error_db)
        distinct.append((truth | {"paths": paths}, moved))
        drawn.append((_for_drawing(truth, paths), moved))
    for own in _by_sender(distinct).values():
        richest = max(own, key=lambda pair: len(pair[0]["paths"]))
        print(_comparison(*richest, with_deviations=False), end="\n\n")
    specular, diffuse = np.median(
        [[len(truth["paths"]), len(truth["scatter"])] for truth, _ in pairs], axis=0
    )
    median, worst_tenth = np.percentile(errors, [50, 90])
    print(
        f"{_totals(distinct, sent, 'distinct paths')}\n"
        f"A distinct path is within {STRONG_DB:g} dB of the whole, and {DISTINCT_DB:g} dB above the rest of "
        "its resolution cell.\n"
        f"The whole channel has about {specular:.0f} specular and {diffuse:.0f} diffuse rays. Its median "
        f"error is {median:.1f} dB, and in one frame\nof ten {worst_tenth:.1f} dB or worse, once the common "
        "delay, Doppler and gain are taken out."
    )
    return drawn


def _located(records: list[Record], scene: Scene) -> list[Record]:
    with Locator(warn=warn) as locator:
        return [
            locator.locate(
                record | {"receiver_position": scene.position(scene.receiver, record["time_s"])._asdict()}
            )
            for record in records
        ]


def _map(results: Path, scene: Scene, folder: Path) -> None:
    assert scene.origin
    found = map_reflectors(results)
    walls = [
        np.array([displaced(scene.origin, *end)[1::-1] for end in (wall.start, wall.end)])
        for wall in scene.walls
    ]
    for name, content in (
        ("map.png", picture_of(reflector_figure(found, walls), "png")),
        ("map.geojson", geojson_of(found)),
    ):
        with replacing(folder / name) as file:
            file.write(content)
    print(f"{account_of(found)}\n\nMap:       {folder / 'map.png'}, and map.geojson beside it")


def run(arguments: argparse.Namespace) -> int:
    scene, folder = Scene.load(arguments.scene), arguments.output
    base, results, picture = folder / "scene", folder / "results.jsonl", folder / "delay_doppler.png"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    outputs = [*simulation_outputs(base), (results, JSON_LINES), (picture, FIGURE)]
    is_mapped = scene.origin is not None and any(each.message != "none" for each in scene.vehicles)
    outputs += [(folder / "map.png", FIGURE), (folder / "map.geojson", MAP)] * is_mapped
    check_outputs(outputs, [find_scene(arguments.scene)])

    walls = f"{plural(len(scene.walls), 'wall')} and " if scene.walls else ""
    print(
        f"Simulating {scene.duration:g} s of {plural(len(scene.vehicles), 'vehicle')} among "
        f"{walls}{plural(len(scene.reflectors), 'reflector')}, at {scene.snr_db:g} dB SNR.\n"
    )
    rng, radios = np.random.default_rng(0), Radios(scene.snr_db, linewidth_hz=2)
    if not write_simulation(
        base,
        scene.bursts(radios, rng),
        radios,
        scene.bandwidth,
        scene.center_freq,
        rng,
        skip_silence=True,
        start_utc=scene.start_utc if is_mapped else None,
    ):
        raise InputError(f"the scene {arguments.scene} ends before any frame is heard")
    records: list[Record] = []
    settings = {"bandwidth": scene.bandwidth, "psdu": is_mapped}
    play(open_recording(base, bandwidth=scene.bandwidth), Span(), settings, records.extend)
    records = _located(records, scene) if is_mapped else records
    writer = open_writer(results, WriterOptions(sounder(scene.bandwidth).provenance()))
    writer.write(records)
    writer.close()

    truths = list(read_results(truth_path(base)))
    pairs = _paired(truths, records)
    if scene.is_dense and pairs:
        pairs = _compare_dense(pairs, len(truths), scene.bandwidth)
    else:
        pairs = _compare_sparse(pairs, len(truths))
    print(
        "Delay and Doppler are relative to the first path; positive Doppler means a path is getting "
        "shorter.\n"
    )
    drawn: dict[str, Sequence[Pair]] = dict(list(_by_sender(pairs).items())[:3])
    figure = demo_figure(drawn, scene.center_freq, OfdmGrid.ieee80211(scene.bandwidth))
    with replacing(picture) as file:
        file.write(picture_of(figure, "png"))
    if is_mapped:
        _map(results, scene, folder)
    print(f"Picture:   {picture}\nRecords:   {results}\nRecording: {base}.sigmf-meta")
    return 0
