"""How well records describe a channel of hundreds of rays."""

from typing import NamedTuple

import numpy as np
from filters import distance_db, through
from frames import measure, noise
from gnuradio.multipath import Calibration, OfdmGrid, phy
from gnuradio.multipath.calibration.learner import Learner
from gnuradio.multipath.simulation import align, distinct_paths

DELAY_CELL_NS = 120


class Score(NamedTuple):
    """errors_db: each frame's channel error.
    echoes, covered: how many distinct rays were found as a later path than the first, and for how many of
        those the 95% intervals of both the delay and the Doppler hold.
    """

    errors_db: list
    listed: int
    invented: int
    distinct: int
    found: int
    echoes: int
    covered: int

    def __add__(self, other):
        return Score(*(mine + others for mine, others in zip(self, other, strict=True)))


NOTHING = Score([], 0, 0, 0, 0, 0, 0)


def _columns(entries, *names):
    return (np.array([entry[name] for entry in entries], float) for name in names)


def _powers(entries):
    return np.array([abs(complex(*entry["gain"])) ** 2 for entry in entries])


def judge(record, truth):
    """A path is invented if it has ten times the power of all rays within three deviations of it. That reach
    is at most half a cell, and at least 30 ns and a tenth of a Doppler cell. A distinct echo is found if a
    path lies within 20 ns and a tenth of a Doppler cell of it."""
    distinct, cell_hz = distinct_paths(truth), 1 / (phy.frame_rows(truth["mcs"], truth["length"]) * 8e-6)
    if not record or not record["paths"]:
        return Score([0.0], 0, 0, len(distinct), 0, 0, 0)
    alignment = align(record, truth)
    paths, rays = alignment.apply(record)["paths"], truth["paths"] + truth["scatter"]
    ns, hz, ns_std, hz_std = _columns(paths, "delay_ns", "doppler_hz", "delay_std_ns", "doppler_std_hz")
    ray_ns, ray_hz = _columns(rays, "delay_ns", "doppler_hz")
    near = np.abs(ray_ns - ns[:, None]) < np.clip(3 * ns_std, 30, DELAY_CELL_NS / 2)[:, None]
    near &= np.abs(ray_hz - hz[:, None]) < np.clip(3 * hz_std, cell_hz / 10, cell_hz / 2)[:, None]
    invented = int(np.sum(_powers(paths) > 10 * (near @ _powers(rays))))

    found = echoes = covered = 0
    for echo in distinct:
        ns_error, hz_error = np.abs(ns - echo["delay_ns"]), np.abs(hz - echo["doppler_hz"])
        hits = (ns_error < 20) & (hz_error < cell_hz / 10)
        found += bool(hits.any())
        if not hits[0]:
            echoes += bool(hits.any())
            covered += bool(np.any(hits & (ns_error < 1.96 * ns_std) & (hz_error < 1.96 * hz_std)))
    return Score([alignment.error_db], len(paths), invented, len(distinct), found, echoes, covered)


def score(frames, **settings):
    """Of what scene_frames or ray_frames yields. A frame that is lost counts as an error of 0 dB."""
    return sum(
        (judge(next(iter(measure(frame.samples, **settings)), None), frame.truth) for frame in frames),
        NOTHING,
    )


def score_through_filter(frames, response, learns):
    """Takes noiseless frames, and sends them through a filter at 25 dB. With `learns`, each sender is
    self-calibrated. Also returns each learnt response's true and stated error in dB."""
    rng, heard, learner = np.random.default_rng(0), [], Learner(OfdmGrid())
    for frame in frames:
        samples = through(frame.samples, response)
        samples = samples + noise(rng, len(samples), 10**-2.5 * np.mean(np.abs(samples) ** 2))
        heard.append((samples, frame.truth))
        for record in measure(samples) if learns else ():
            learner.add(record, phy.frame_rows(record["mcs"], record["length"]))
    learnt = {
        key[0]: outcome for key, outcome in learner.finish().items() if isinstance(outcome, Calibration)
    }
    scores = (
        judge(next(iter(measure(samples, calibration=learnt.get(truth["transmitter"]))), None), truth)
        for samples, truth in heard
    )
    return sum(scores, NOTHING), [
        (distance_db(each.response, response), each.uncertainty_db) for each in learnt.values()
    ]
