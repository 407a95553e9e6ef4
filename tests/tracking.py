"""How well the tracker follows a scene, on 300-byte frames."""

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
from gnuradio.multipath.phy import receive
from gnuradio.multipath.records import new_record
from gnuradio.multipath.simulation import Radios, Scene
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


def follow_scene(path, snr_db, seed) -> Score:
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
        (frame,) = receive(
            np.concatenate(
                [samples for _, samples in render([burst], radios, scene.bandwidth, rng, skip_silence=True)]
            )
        )
        if frame.X is None:
            continue
        record = new_record(frame.header | {"time_s": truth["time_s"]})
        add_fit(record, estimator.fit([job_for(frame.Y, frame.X, frame.header)])[0], 1)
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
