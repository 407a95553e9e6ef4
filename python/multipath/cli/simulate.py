"""gr_multipath simulate writes a simulated recording, with the truth beside it."""

import argparse
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from ..analysis.frames import Drive
from ..errors import InputError, check_number, check_whole
from ..io.files import replacing
from ..io.guard import check_outputs
from ..io.kinds import SIMULATED, SIMULATION, TRUTH, FileKind, table_kind
from ..io.recordings.sigmf_output import SigmfRecorder, sigmf_paths
from ..io.results import WriterOptions, open_writer, provenance_of
from ..phy import frame_samples
from ..phy.rates import BANDWIDTHS, FFT_SIZE, check_antennas, check_bandwidth
from ..positions import Position
from ..positions.table import table_of
from ..records import DEFAULT_CARRIER_HZ
from ..simulation import MODELS, Antennas, Branch, Radios, Scene, read_rays
from ..simulation.measured import channel_of, measured_traffic
from ..simulation.models import angles_of, load_model, make_taps, taps_of
from ..simulation.ray_traffic import ray_traffic
from ..simulation.scene import HIGHWAY
from ..simulation.scene_file import find_scene
from ..simulation.traffic import Burst, model_traffic, render
from ..text import plural
from .console import warn
from .options import add_bandwidth

_MOST_SAMPLES = 2**36  # This is half a terabyte of cf32, so more is taken for a mistake.
_DEFAULT_FRAMES, _DEFAULT_LENGTH, _DEFAULT_MCS = 100, 400, 2
_INTEGER_LEVEL = 0.125  # This RMS, over full scale, leaves 18 dB of room for the peaks.
_ERRORS = {
    "cfo": ("cfo_hz", "HZ", "carrier offset"),
    "clock-ppm": ("clock_ppm", "PPM", "sample clock offset"),
    "linewidth": ("linewidth_hz", "HZ", "of the oscillators, for phase noise"),
    "dc": ("dc", "RATIO", "DC offset over the signal's amplitude"),
    "iq-gain": ("iq_gain_db", "DB", "the receiver's IQ gain imbalance"),
    "iq-phase": ("iq_phase_deg", "DEG", "the receiver's IQ phase imbalance"),
    "droop": ("droop_db", "DB", "the filters' loss at the band edge"),
}
_BRANCH_ERRORS = {
    "antenna-gain": ("gain_db", "DB", "each receive chain's gain"),
    "antenna-phase": ("phase_deg", "DEG", "each receive chain's phase"),
    "antenna-droop": ("droop_db", "DB", "each receive chain's further loss at the band edge"),
    "antenna-noise": ("noise_db", "DB", "each receive chain's noise over that of --snr"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        default="simulated",
        metavar="NAME",
        help="writes NAME.sigmf-meta, NAME.sigmf-data and NAME.truth.jsonl (default: simulated)",
    )
    parser.add_argument("--format", choices=("cf32", "ci16", "ci8"), default="cf32")
    parser.add_argument("--seed", type=int, default=0)
    group = parser.add_argument_group("channel")
    choice = group.add_mutually_exclusive_group()
    choice.add_argument(
        "--model",
        default="highway-los",
        help=f"{', '.join(MODELS)}, or a file from `gr_multipath model` (default: highway-los)",
    )
    choice.add_argument(
        "--path",
        type=float,
        nargs=3,
        action="append",
        metavar=("NS", "HZ", "DB"),
        help="delay, Doppler and power; may be repeated",
    )
    choice.add_argument(
        "--scene",
        nargs="?",
        const=str(HIGHWAY),
        metavar="SCENE",
        help="vehicles among reflectors and walls: highway (without SCENE), street, square or a file",
    )
    choice.add_argument("--rays", metavar="FILE", help="each frame's rays, from a CSV or .npz file")
    choice.add_argument(
        "--measured", metavar="RESULTS.jsonl", help="a frame for each record, through its paths and scatter"
    )
    choice.add_argument(
        "--splitter", action="store_true", help="a cable through a splitter to each antenna's input"
    )
    group.add_argument(
        "--fading", action="store_true", help="taps after the first fade, instead of being one path each"
    )
    group.add_argument("--transmitter", metavar="MAC", help="the sender of --measured (default: the busiest)")
    group.add_argument(
        "--keep-power", action="store_true", help="the frames of --measured keep their relative powers"
    )
    group = parser.add_argument_group("frames (a scene sets its own)")
    group.add_argument(
        "--frames", type=int, metavar="N", help=f"default: {_DEFAULT_FRAMES}, or all of --rays or --measured"
    )
    group.add_argument(
        "--length", type=int, metavar="BYTES", help=f"default: {_DEFAULT_LENGTH}, or the record's"
    )
    group.add_argument("--mcs", type=int, help=f"0 to 7 (default: {_DEFAULT_MCS}, or the record's)")
    group.add_argument("--gap", type=int, default=580, metavar="SAMPLES", help="default: 580")
    add_bandwidth(group)
    group.add_argument(
        "--center-freq", type=float, default=DEFAULT_CARRIER_HZ, metavar="HZ", help="default: 5.9e9"
    )
    group = parser.add_argument_group("radios (perfect by default)")
    group.add_argument("--snr", type=float, metavar="DB", help="default: 25, or the scene's")
    for flag, (field, unit, text) in _ERRORS.items():
        group.add_argument(f"--{flag}", dest=field, type=float, default=0.0, metavar=unit, help=text)
    group = parser.add_argument_group("several antennas in a line (one by default)")
    group.add_argument(
        "--antenna-spacing", type=float, metavar="M", help="in metres (default: half a wavelength)"
    )
    group.add_argument(
        "--antennas", type=int, metavar="N", help="1 to 4 (default: 2 with --antenna-spacing or --splitter)"
    )
    group.add_argument(
        "--angle",
        type=float,
        nargs="+",
        metavar="DEG",
        help="from broadside, for each tap of --model or each --path (default: 0 30 -20 50 -45)",
    )
    for flag, (_, unit, text) in _BRANCH_ERRORS.items():
        group.add_argument(f"--{flag}", type=float, nargs="+", metavar=unit, help=text)


def truth_path(name: str | Path) -> Path:
    return sigmf_paths(name)[0].with_suffix(".truth.jsonl")


def simulation_outputs(name: str | Path) -> list[tuple[Path, FileKind]]:
    return [*((path, SIMULATION) for path in sigmf_paths(name)), (truth_path(name), TRUTH)]


def write_simulation(
    name: str | Path,
    bursts: Iterable[Burst],
    radios: Radios,
    bandwidth: float,
    center_freq: float,
    rng: np.random.Generator,
    *,
    settings: dict | None = None,
    format: str = "cf32",
    margin: int = 580,
    skip_silence: bool = False,
    start_utc: float | None = None,
) -> int:
    """Writes the recording and its truth, and returns the number of samples."""
    recorder = SigmfRecorder(
        name, bandwidth, SIMULATED, format, radios.antennas.count if radios.antennas else 1
    )
    truth = open_writer(truth_path(name), WriterOptions(provenance_of(settings or {})))
    truth.kind = TRUTH
    sent: list[Burst] = []

    def noting() -> Iterator[Burst]:
        for burst in bursts:
            sent.append(burst)
            yield burst

    end = None
    try:
        for position, samples in render(noting(), radios, bandwidth, rng, margin, skip_silence):
            if position != end:
                since_ns = round(position / bandwidth * 1e9)
                utc_ns = None if start_utc is None else round(start_utc * 1e6) * 1000 + since_ns
                recorder.start_capture(center_freq, utc_ns, position)
            end, skipped = position + samples.shape[-1], position - recorder.samples
            recorder.write(samples.T if format == "cf32" else samples.T * _INTEGER_LEVEL)
            truth.write(
                [b.truth(bandwidth) | {"start_sample": b.start - skipped} for b in sent if b.start < end]
            )
            sent[:] = [burst for burst in sent if burst.start >= end]
    finally:
        recorder.close()
        truth.close(complete=bool(recorder.samples))
    return recorder.samples


class _Traffic(NamedTuple):
    """`frames` is None where it is not known ahead. `skip_silence` suits frames with their own times."""

    bursts: Iterable[Burst]
    frames: int | None
    radios: Radios
    bandwidth: float
    center_freq: float
    skip_silence: bool
    placed: Scene | None = None  # a scene with a place and a time on the Earth


def _antennas(arguments: argparse.Namespace) -> Antennas | None:
    given = {flag: getattr(arguments, flag.replace("-", "_")) for flag in _BRANCH_ERRORS}
    given = {flag: values for flag, values in given.items() if values}
    several = arguments.antenna_spacing is not None or arguments.splitter
    count = check_antennas(1 + several if arguments.antennas is None else arguments.antennas)
    if arguments.angle and (arguments.scene or arguments.rays or arguments.splitter):
        raise InputError("--angle goes only with --model or --path; the other channels have their own angles")
    if count == 1:
        if several:
            raise InputError("--antenna-spacing and --splitter need at least two antennas")
        if given or arguments.angle:
            raise InputError(f"--{next(iter(given), 'angle')} needs several antennas; give --antenna-spacing")
        return None
    for flag, values in given.items():
        if len(values) != count:
            raise InputError(f"--{flag} needs one value for each of the {count} antennas, not {len(values)}")
    branches = [
        Branch(**{_BRANCH_ERRORS[flag][0]: values[antenna] for flag, values in given.items()})
        for antenna in range(count)
    ]
    return Antennas(count, arguments.antenna_spacing, arguments.center_freq, branches)


def _scene_traffic(arguments: argparse.Namespace, radios: Radios, rng: np.random.Generator) -> _Traffic:
    if radios.cfo_hz or radios.clock_ppm or arguments.fading:
        raise InputError(
            "--cfo, --clock-ppm and --fading do not go with a scene; set clock_ppm for each of its vehicles"
        )
    scene = Scene.load(arguments.scene)
    radios = replace(radios, snr_db=scene.snr_db) if arguments.snr is None else radios
    placed = scene if scene.origin else None
    return _Traffic(scene.bursts(radios, rng), None, radios, scene.bandwidth, scene.center_freq, True, placed)


def _write_gps_log(path: Path, scene: Scene) -> None:
    """Writes the receiver's fixes, once a second until after the last frame."""
    times = range(math.ceil(scene.duration) + 2)
    with replacing(path) as file:
        file.write(table_of((scene.start_utc + time, scene.position(scene.receiver, time)) for time in times))


def _measured_traffic(arguments: argparse.Namespace, radios: Radios, rng: np.random.Generator) -> _Traffic:
    if arguments.fading or radios.antennas:
        raise InputError(
            "--fading and several antennas do not go with --measured, which plays one whole channel"
        )
    drive = Drive(arguments.measured, arguments.transmitter, progress=True, warn=warn)
    if choice := drive.choice():
        warn(f"{choice}. --transmitter chooses another")
    frames = drive.count if arguments.frames is None else check_whole("--frames", arguments.frames, 1, 10**9)
    first = next(iter(drive))
    # The flags stand in where the records are of another OFDM system, or do not know their frequency.
    own = float(round(FFT_SIZE / channel_of(first).band.symbol_time))
    bandwidth = own if own in BANDWIDTHS else check_bandwidth(arguments.bandwidth)
    center_freq = first.center_freq_hz if first.center_freq_hz > 0 else arguments.center_freq
    shape = {name: getattr(arguments, name) for name in ("length", "mcs", "gap", "keep_power")}
    # All records are checked here, so that a bad one leaves an earlier recording as it is.
    bursts = list(islice(measured_traffic(drive, rng, bandwidth=bandwidth, radios=radios, **shape), frames))
    return _Traffic(
        bursts, len(bursts), radios, bandwidth, check_number("--center-freq", center_freq, 0, 1e12), True
    )


def _flag_traffic(arguments: argparse.Namespace, radios: Radios, rng: np.random.Generator) -> _Traffic:
    """Returns the frames that the flags describe, over a model, given paths or a file's rays."""
    frames = None if arguments.frames is None else check_whole("--frames", arguments.frames, 1, 10**9)
    bandwidth = check_bandwidth(arguments.bandwidth)
    center_freq = check_number("--center-freq", arguments.center_freq, 0, 1e12)
    gap = check_whole("--gap", arguments.gap, 0, _MOST_SAMPLES)
    arguments.length = _DEFAULT_LENGTH if arguments.length is None else arguments.length
    arguments.mcs = _DEFAULT_MCS if arguments.mcs is None else arguments.mcs
    period = frame_samples(arguments.mcs, arguments.length) + gap
    shape: dict[str, Any] = {"length": arguments.length, "mcs": arguments.mcs, "gap": gap, "radios": radios}
    bursts: Iterable[Burst]
    if arguments.rays is not None:
        if arguments.fading:
            raise InputError("--fading does not go with --rays, since the rays are the whole channel")
        snapshots = read_rays(arguments.rays)[:frames]
        # All snapshots are checked here, so that a bad one leaves an earlier recording as it is.
        bursts = list(ray_traffic(snapshots, rng, bandwidth=bandwidth, **shape))
        frames, timed = len(bursts), snapshots[0].time is not None
    else:
        if arguments.splitter:
            arguments.model = "awgn"  # Its one path is at broadside, so all antennas get the same signal.
        model = (
            make_taps(*zip(*arguments.path, strict=True)) if arguments.path else load_model(arguments.model)
        )
        angles_deg = angles_of(taps_of(model), arguments.angle)  # A wrong list must not cost an earlier file.
        frames, timed = frames or _DEFAULT_FRAMES, False
        arguments.frames = frames  # The provenance names the number that was used.
        bursts = model_traffic(model, frames, rng, fading=arguments.fading, angles_deg=angles_deg, **shape)
    if frames * period > _MOST_SAMPLES:
        raise InputError(f"that would be {frames * period:.3g} samples; the limit is {_MOST_SAMPLES:.3g}")
    return _Traffic(bursts, frames, radios, bandwidth, center_freq, timed)


def run(arguments: argparse.Namespace) -> int:
    rng = np.random.default_rng(check_whole("--seed", arguments.seed, 0, 2**62))
    errors = {field: getattr(arguments, field) for field, _, _ in _ERRORS.values()}
    radios = Radios(25.0 if arguments.snr is None else arguments.snr, **errors, antennas=_antennas(arguments))
    meta, data = sigmf_paths(arguments.output)
    gps_log = meta.with_suffix(".gps.csv")
    if arguments.measured is None and (arguments.transmitter or arguments.keep_power):
        raise InputError("--transmitter and --keep-power go only with --measured")
    source = find_scene(arguments.scene) if arguments.scene else arguments.rays or arguments.measured
    inputs = [source or arguments.model]
    check_outputs(simulation_outputs(meta), inputs)
    make = (
        _scene_traffic
        if arguments.scene
        else _flag_traffic
        if arguments.measured is None
        else _measured_traffic
    )
    traffic = make(arguments, radios, rng)
    if traffic.placed:  # A real log may have the same columns, so one is replaced only beside a simulation.
        own = table_kind(("utc", *Position._fields)) if meta.exists() else FileKind("a simulation's GPS log")
        check_outputs([(gps_log, own)], inputs)

    with tqdm(
        traffic.bursts, total=traffic.frames, unit=" frames", delay=1, leave=False, disable=None
    ) as progress:
        samples = write_simulation(
            meta,
            progress,
            traffic.radios,
            traffic.bandwidth,
            traffic.center_freq,
            rng,
            settings={key: value for key, value in vars(arguments).items() if key != "run"},
            format=arguments.format,
            skip_silence=traffic.skip_silence,
            start_utc=traffic.placed.start_utc if traffic.placed else None,
        )
    each = f" for each of {radios.antennas.count} antennas" if radios.antennas else ""
    print(
        f"Wrote {plural(samples, 'sample')}{each} to {data}, with {meta.name} and the truth in "
        f"{truth_path(meta).name}"
    )
    if traffic.placed:
        _write_gps_log(gps_log, traffic.placed)
        print(f"The receiver's positions are in {gps_log.name}")
    return 0
