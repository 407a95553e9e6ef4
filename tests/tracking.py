"""How well the tracker follows a scene, either of a few reflectors or the street."""

from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from gnuradio.multipath.estimation.describe import add_fit
from gnuradio.multipath.estimation.grid import OfdmGrid
from gnuradio.multipath.estimation.joint import JointEstimator, job_for
from gnuradio.multipath.estimation.settings import FitSettings
from gnuradio.multipath.estimation.tracks import Tracker
from gnuradio.multipath.phy import frame_rows, receive
from gnuradio.multipath.records import Record, new_record
from gnuradio.multipath.simulation import Radios, Scene, align, scene_frames
from gnuradio.multipath.simulation.traffic import render
from scipy.optimize import linear_sum_assignment

CONVOY = Path(__file__).parents[1] / "examples" / "convoy.json"


class Score(NamedTuple):
    """kept: the share of detections that carry their reflector's usual track.

    The errors are RMS Doppler in Hz, over the frames in which all paths were told apart: where two reflectors
    are reported as one, there is no true value to compare with.
    """

    kept: float
    single_error: float
    smoothed_error: float


def _measure(estimator: JointEstimator, samples: np.ndarray, truth: Record) -> Record | None:
    (frame,) = receive(samples)
    if frame.X is None:
        return None
    record = new_record(frame.header | {"time_s": truth["time_s"]})
    add_fit(record, estimator.fit([job_for(frame.Y, frame.X, frame.header)])[0], 1)
    return record


def follow_scene(path, snr_db, seed) -> Score:
    """The scene's vehicles send 300-byte frames."""
    scene, rng, radios, grid = (
        Scene.load(path),
        np.random.default_rng(seed),
        Radios(snr_db, linewidth_hz=5),
        OfdmGrid(),
    )
    scene = replace(scene, vehicles=tuple(replace(vehicle, length=300) for vehicle in scene.vehicles))
    estimator = JointEstimator(grid, FitSettings())
    tracker, tracks, errors = Tracker(), defaultdict(Counter), []
    for burst in scene.bursts(radios, rng):
        truth = burst.truth(scene.bandwidth)
        chunks = render([burst], radios, scene.bandwidth, rng, skip_silence=True)
        record = _measure(estimator, np.concatenate([samples for _, samples in chunks]), truth)
        if record is None:
            continue
        paths = tracker.follow(record)["paths"]
        distance = [
            [
                abs(p["delay_ns"] - t["delay_ns"]) / 20 + abs(p["doppler_hz"] - t["doppler_hz"]) / 200
                for t in truth["paths"]
            ]
            for p in paths
        ]
        for found, true in zip(*linear_sum_assignment(distance), strict=True):
            path, true_path = paths[found], truth["paths"][true]
            tracks[truth["transmitter"], true_path["label"]][path["track"]] += 1
            if true and len(paths) == len(truth["paths"]):
                errors.append(
                    [path[name] - true_path["doppler_hz"] for name in ("doppler_hz", "smoothed_doppler_hz")]
                )
    kept = sum(max(counts.values()) for counts in tracks.values()) / sum(
        counts.total() for counts in tracks.values()
    )
    return Score(kept, *np.sqrt(np.mean(np.square(errors), axis=0)))


class StreetScore(NamedTuple):
    """How the tracks follow the strong echoes.

    A strong echo is within 20 dB of the whole channel, and outweighs all else in its resolution cell.
    `listed` counts the strong echoes that have a path within a third of a resolution cell, and `followed`
    those whose track is at least three frames old. A hop is a track whose last strong echo was another one.
    A break is an echo whose track has changed since it was last listed, within the tracker's `max_age`.
    The errors are the mean absolute (ns, Hz) of each echo against the frame's strongest.
    """

    strong: int
    listed: int
    followed: int
    hops: int
    breaks: int
    single_error: np.ndarray
    smoothed_error: np.ndarray


def _position(path: Record, prefix: str = "") -> np.ndarray:
    return np.array([path[f"{prefix}delay_ns"], path[f"{prefix}doppler_hz"]])


def _strong_echoes(record: Record, truth: Record) -> list[tuple[Record, Record | None]]:
    """Returns each strong echo, the strongest first, with the path that lists it."""
    grid, moved = OfdmGrid(), align(record, truth).apply(record)["paths"]
    duration = frame_rows(truth["mcs"], truth["length"]) * grid.symbol_period
    cell = np.array([1e9 * grid.delay_cell, 1 / duration])
    rays = truth["paths"] + truth["scatter"]
    cells = np.array([_position(ray) for ray in rays]) / cell
    power = np.array([abs(complex(*ray["gain"])) ** 2 for ray in rays])
    pairs = []
    for index in np.argsort(-power[: len(truth["paths"])]):
        in_cell = power[np.linalg.norm(cells - cells[index], axis=1) < 1].sum()
        if power[index] < max(0.01 * power.sum(), in_cell / 2):
            continue
        echo = rays[index]
        near = [
            path
            for path, placed in zip(record["paths"], moved, strict=True)
            if all(abs(_position(placed) - _position(echo)) < cell / 3)
        ]
        pairs.append((echo, max(near, key=lambda path: path["power_db"], default=None)))
    return pairs


def follow_street(snr_db: float, seed: int) -> StreetScore:
    estimator, tracker = JointEstimator(OfdmGrid(), FitSettings()), Tracker()
    echo_of: dict[int, str] = {}
    track_of: dict[tuple[str, str], tuple[int, float]] = {}
    counts: Counter[str] = Counter()
    errors = []
    for samples, _, truth in scene_frames("street", Radios(snr_db, linewidth_hz=5), seed=seed):
        record = _measure(estimator, samples, truth)
        if record is None or not record["paths"]:
            continue
        strong = _strong_echoes(tracker.follow(record), truth)
        listed = [(echo, path) for echo, path in strong if path]
        counts.update(strong=len(strong), listed=len(listed))
        for echo, path in listed:
            track, key = path["track"], (truth["transmitter"], echo["label"])
            last_track, last_time = track_of.get(key, (track, 0.0))
            counts["followed"] += path["track_age"] >= 3
            counts["hops"] += echo_of.get(track, echo["label"]) != echo["label"]
            counts["breaks"] += last_track != track and truth["time_s"] - last_time < tracker.max_age
            echo_of[track], track_of[key] = echo["label"], (track, truth["time_s"])
        for echo, path in listed[1:]:
            true = _position(echo) - _position(listed[0][0])
            errors.append(
                [_position(path, kind) - _position(listed[0][1], kind) - true for kind in ("", "smoothed_")]
            )
    single, smoothed = np.mean(np.abs(errors), axis=0)
    return StreetScore(**counts, single_error=single, smoothed_error=smoothed)
