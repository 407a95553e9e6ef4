"""How well a method describes a channel of hundreds of rays."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, count, islice
from typing import Any

import numpy as np

from .. import phy
from ..estimation.grid import OfdmGrid
from ..estimation.settings import FitSettings
from ..fitting.fitter import Fitter, Input, Symbols
from ..records import Record
from ..simulation import Scene, SimulatedFrame, align, distinct_paths, scene_frames

_GRID = OfdmGrid()
# A quarter and a sixth of a delay cell, and a share of a Doppler cell. They are conventions.
_LEAST_REACH_NS, _FOUND_WITHIN_NS, _WITHIN_CELLS = 30, 20, 0.1
_MOST_REACH_NS = 60  # half a delay cell
FRAMES_OF_A_DRIVE = 40  # so many take a method in Python some seconds


@dataclass(frozen=True)
class Score:
    """Scores add up, and Score() is that of no frame.

    errors_db: each frame's channel error.
    listed, invented: the paths of the records, and those of them that no ray accounts for.
    distinct, found: the rays that a sounder should list, and those that it did.
    echoes, covered: how many distinct rays were found as a later path than the first, and for how many of
        those the 95% intervals of both the delay and the Doppler hold.
    ratios: each listed echo's error over its deviation, in delay and in Doppler. Its true place is the centre
        of power of the rays that lie within half a cell, and nearer to it than to any other path.
    seconds: what each fit took.
    """

    errors_db: list[float] = field(default_factory=list)
    listed: int = 0
    invented: int = 0
    distinct: int = 0
    found: int = 0
    echoes: int = 0
    covered: int = 0
    ratios: list[np.ndarray] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)

    def __add__(self, other: "Score") -> "Score":
        return Score(**{name: value + getattr(other, name) for name, value in vars(self).items()})

    def honesty(self) -> tuple[np.ndarray, np.ndarray]:
        """How often the 95% intervals hold, and the median ratio, which is 0.67 if they are honest."""
        return np.mean(np.less(self.ratios, 1.96), axis=0), np.median(self.ratios, axis=0)


def _columns(entries: list[Record], *names: str) -> Iterator[np.ndarray]:
    return (np.array([entry[name] for entry in entries], float) for name in names)


def _powers(entries: list[Record]) -> np.ndarray:
    return np.array([abs(complex(*entry["gain"])) ** 2 for entry in entries])


def _reach(deviation: np.ndarray, least: float, most: float) -> np.ndarray:
    return np.clip(3 * np.nan_to_num(deviation, nan=most), least, most)[:, None]


def _errors(paths: np.ndarray, rays: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """From the centres of power, with all places in cells. A path without any ray has NaN."""
    distances = np.linalg.norm(paths[:, None] - rays, axis=2)
    weights = np.where(distances <= np.minimum(distances.min(axis=0), 0.5), powers, 0)
    totals = weights.sum(axis=1, keepdims=True)
    return paths - weights @ rays / np.where(totals > 0, totals, np.nan)


def judge(record: Record | None, truth: Record) -> Score:
    """A path is invented if it has ten times the power of all rays within three deviations of it. That reach
    is at least 30 ns and a tenth of a Doppler cell. It is at most half a cell, which a path without
    deviations is given. A distinct echo is found if a path lies within 20 ns and a tenth of a Doppler cell of
    it. A frame without paths counts as an error of 0 dB."""
    distinct = distinct_paths(truth)
    if not record or not record["paths"]:
        return Score([0.0], distinct=len(distinct))
    cell_hz = 1 / (phy.frame_rows(truth["mcs"], truth["length"]) * _GRID.symbol_period)
    alignment = align(record, truth)
    paths, rays = alignment.apply(record)["paths"], truth["paths"] + truth["scatter"]
    ns, hz, ns_std, hz_std = _columns(paths, "delay_ns", "doppler_hz", "delay_std_ns", "doppler_std_hz")
    ray_ns, ray_hz = _columns(rays, "delay_ns", "doppler_hz")
    near = np.abs(ray_ns - ns[:, None]) < _reach(ns_std, _LEAST_REACH_NS, _MOST_REACH_NS)
    near &= np.abs(ray_hz - hz[:, None]) < _reach(hz_std, _WITHIN_CELLS * cell_hz, cell_hz / 2)
    invented = int(np.sum(_powers(paths) > 10 * (near @ _powers(rays))))

    found = echoes = covered = 0
    for echo in distinct:
        ns_error, hz_error = np.abs(ns - echo["delay_ns"]), np.abs(hz - echo["doppler_hz"])
        hits = (ns_error < _FOUND_WITHIN_NS) & (hz_error < _WITHIN_CELLS * cell_hz)
        found += bool(hits.any())
        if not hits[0]:
            echoes += bool(hits.any())
            covered += bool(np.any(hits & (ns_error < 1.96 * ns_std) & (hz_error < 1.96 * hz_std)))
    cell = np.array([1e9 * _GRID.delay_cell, cell_hz])
    errors = cell * _errors(np.c_[ns, hz] / cell, np.c_[ray_ns, ray_hz] / cell, _powers(rays))
    ratios = [
        row for row in np.abs(errors - errors[0])[1:] / np.c_[ns_std, hz_std][1:] if np.isfinite(row).all()
    ]
    return Score([alignment.error_db], len(paths), invented, len(distinct), found, echoes, covered, ratios)


def street_frames(frames: int) -> Iterator[SimulatedFrame]:
    """The built-in street, the same for every method. The drive is repeated with other noise and data."""
    scene = Scene.load("street")
    rate = min(frames, FRAMES_OF_A_DRIVE) / scene.duration / len(scene.vehicles)
    scene = replace(scene, vehicles=tuple(replace(each, frames_per_second=rate) for each in scene.vehicles))
    return islice(chain.from_iterable(scene_frames(scene, seed=seed) for seed in count()), frames)


def score(frames: Iterable[SimulatedFrame], **settings: Any) -> Score:
    """Decodes and fits what scene_frames or ray_frames yields, as `replay` would."""
    fitter, total = Fitter(Input(_GRID), FitSettings(**settings)), Score()
    for frame in frames:
        record = None
        if heard := next((each for each in phy.receive(frame.samples) if each.X is not None), None):
            started = time.perf_counter()
            ((measurement,),) = fitter.fit([Symbols(heard.header, heard.Y, heard.X)])
            total += Score(seconds=[time.perf_counter() - started])
            record = measurement.record
        total += judge(record, frame.truth)
    return total
