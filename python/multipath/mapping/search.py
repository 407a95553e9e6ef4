"""Finds reflectors one after another, each from the echoes that the earlier ones have left."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..kernels import kernels
from ..mirrors import dot
from .bounces import Found, Shape, bounce_of
from .direct import blocks_of
from .sightings import Echoes, Sightings

LEAST_EVIDENCE = 12.0  # nats
# The constants from here on were fitted on ray-traced sites.
_STATED = 0.6  # of an echo's deviation, which covers heavy tails, is the scale of its Student's t.
# No wall or GPS avoids these errors. The last is in radians.
_ROUGHNESS_M, _SPEED_ERROR_MPS, _HEADING_ERROR = 1.0, 0.2, 0.04
_CLUTTER_M, _CLUTTER_MPS = 25.0, 5.0  # Over so much, the density of all echoes is averaged.
_MOST_FOR_CLUTTER = 300
_SEEDING_HOP, _MOST_SEEDING = 3, 500  # of the echoes, for the candidates
_WIDEST_GAP_M = 16.0  # between two bounces on walls that are taken to be in line
_FEWEST_ECHOES = 9
_VEHICLES_PRICE, _SLOWEST_MPS = 5.0, 1.5  # nats that two more unknowns win by chance, and its least speed
_MOST_FOUND = 60
_LEAST_OWN = 0.3  # of the echoes that fit a wall. With fewer it would be drawn from those of its neighbours.
# A point and the wall through it make nearly the same echoes over a short drive, and strong echoes mostly
# come from walls. So only this share of a point's evidence counts against a wall's, and of a vehicle's.
_POINTS_SHARE = 0.75
_ELSEWHERE_M = 6.0  # A rival lies this far from a reflector's bounces.


def widened(sightings: Sightings, gps_m: float) -> Echoes:
    """The echoes, with deviations that also hold an error of so many metres in each position."""
    looks, echoes = sightings.looks, sightings.echoes
    speed = np.hypot(*(looks.sender_velocity - looks.receiver_velocity).T)
    turn = np.minimum(gps_m / looks.direct[0], 0.5)[echoes.look]
    return replace(
        echoes,
        excess_std=np.hypot(_STATED * echoes.excess_std, np.hypot(_ROUGHNESS_M, gps_m)),
        rate_std=np.hypot(_STATED * echoes.rate_std, np.hypot(_SPEED_ERROR_MPS, speed[echoes.look] * turn)),
        sine_std=np.hypot(np.nan_to_num(echoes.sine_std), np.hypot(_HEADING_ERROR, turn)),
    )


def _radar_of(sightings: Sightings) -> Any:
    looks, echoes = sightings.looks, sightings.echoes
    hop = len(echoes) // _MOST_FOR_CLUTTER + 1
    apart = sum(
        np.subtract.outer(each := (values / width).astype(np.float32), each[::hop]) ** 2
        for values, width in ((echoes.excess, _CLUTTER_M), (echoes.rate, _CLUTTER_MPS))
    )
    clutter = (1 + hop * np.exp(-np.minimum(apart, 50) / 2).sum(axis=1)) / (
        2 * np.pi * _CLUTTER_M * _CLUTTER_MPS * len(looks)
    )
    columns = (echoes.excess, echoes.rate, echoes.sine, echoes.excess_std, echoes.rate_std, echoes.sine_std)
    return kernels.Radar(
        np.column_stack(
            [
                looks.sender,
                looks.receiver,
                looks.sender_velocity,
                looks.receiver_velocity,
                looks.axis,
                looks.time_s,
            ]
        ),
        blocks_of(looks),
        np.bincount(echoes.look, minlength=len(looks)),
        np.column_stack([*columns, looks.period[echoes.look], clutter]),
    )


class Search:
    """Its sightings' deviations must be widened()."""

    def __init__(self, sightings: Sightings) -> None:
        self._looks, self._echoes = sightings.looks, sightings.echoes
        self._radar, self._is_free = _radar_of(sightings), np.ones(len(sightings.echoes), bool)

    def _places(self, unknowns: np.ndarray, echoes: np.ndarray) -> np.ndarray:
        return bounce_of(unknowns, self._looks[self._echoes.look[echoes]]).place

    def _only(self, echoes: np.ndarray) -> None:
        is_free = np.zeros(len(self._is_free), bool)
        is_free[echoes] = True
        self._radar.set_free(is_free)

    def _best_stretch(self, unknowns: np.ndarray) -> np.ndarray:
        """A wall reaches as far as its bounces lie close together."""
        echoes, evidence = self._radar.hits(unknowns)
        if not unknowns[0] or not len(echoes):
            return echoes
        along = dot(self._places(unknowns, echoes), np.array([-np.sin(unknowns[1]), np.cos(unknowns[1])]))
        order = np.argsort(along)
        stretch = np.cumsum(np.diff(along[order], prepend=-np.inf) > _WIDEST_GAP_M)
        return echoes[order[stretch == np.bincount(stretch, evidence[order]).argmax()]]

    def _settle(self, unknowns: np.ndarray) -> Found:
        """Refines a candidate on its best stretch alone."""
        echoes = self._best_stretch(unknowns)
        self._only(echoes)
        (unknowns,), (evidence,) = self._radar.refined(unknowns[None], 0)
        self._radar.set_free(self._is_free)
        if len(echoes) < _FEWEST_ECHOES:
            return Found(Shape(unknowns, np.zeros((2, 2))), echoes, 0.0)
        found = Found(Shape.through(unknowns, self._places(unknowns, echoes)), echoes, evidence)
        return found if found.shape.is_wall else self._as_wall(found)

    def _as_wall(self, point: Found) -> Found:
        """The wall through a point, if that is nearly as good, or else the point."""
        self._only(point.echoes)
        seeds = self._radar.seeds(point.echoes[:: len(point.echoes) // 6 + 1].tolist())
        walls, evidence = self._radar.refined(seeds[seeds[:, 0] == 1], 1)
        self._radar.set_free(self._is_free)
        evidence[
            np.abs(
                dot(np.column_stack([np.cos(walls[:, 1]), np.sin(walls[:, 1])]), point.shape.ends[0])
                - walls[:, 2]
            )
            > _ELSEWHERE_M
        ] = 0
        if evidence.max(initial=0) < _POINTS_SHARE * point.evidence:
            return point
        return self._settle(walls[evidence.argmax()])

    def extend(self, found: Found) -> None:
        """Gives a wall all echoes that fit it, since one that is two reflectors' is listed only once."""
        self._radar.set_free(np.ones(len(self._is_free), bool))
        echoes = self._best_stretch(found.shape.unknowns)
        kept = np.isin(found.echoes, echoes).sum()
        if found.shape.is_wall and kept > max(len(found.echoes) / 2, _LEAST_OWN * len(echoes)):
            found.shape = Shape.through(found.shape.unknowns, self._places(found.shape.unknowns, echoes))
            found.echoes = echoes

    def rivals_of(self, found: Found, margin: float) -> list[Shape]:
        """Seeks other places that would make the same echoes, with at most `margin` nats less."""
        self._only(found.echoes)
        own = self._radar.refined(found.shape.unknowns[None], np.inf)[1][0]
        seeding = found.echoes[:: len(found.echoes) // 6 + 1].tolist()
        others, evidence = self._radar.refined(self._radar.seeds(seeding), own / 8)
        evidence[others[:, 0] < found.shape.is_wall] *= _POINTS_SHARE
        order = np.argsort(-evidence)[: np.sum(evidence > own - margin)]
        looks = self._looks[self._echoes.look[found.echoes]]
        shapes = [found.shape]
        for unknowns, places in zip(others[order], bounce_of(others[order, None], looks).place, strict=True):
            if all(np.mean(each.distance_to(places) > _ELSEWHERE_M) > 0.5 for each in shapes):
                shapes.append(Shape.through(unknowns, places))
        return shapes[1:]

    def run(self) -> list[Found]:
        count, found = len(self._is_free), list[Found]()
        seeding = range(0, count, max(_SEEDING_HOP, count // _MOST_SEEDING))
        candidates, bounds = self._radar.refined(self._radar.seeds(list(seeding)), LEAST_EVIDENCE / 4)
        # A candidate only loses as echoes are taken, so its earlier evidence is a bound.
        is_fresh, settled = np.ones(len(bounds), bool), dict[int, Found]()
        while (
            len(bounds) and bounds[best := int(bounds.argmax())] > LEAST_EVIDENCE and len(found) < _MOST_FOUND
        ):
            if not is_fresh[best]:
                stale = np.flatnonzero(~is_fresh & (bounds > max(0.7 * bounds[best], LEAST_EVIDENCE)))
                candidates[stale], bounds[stale] = self._radar.refined(
                    candidates[stale], LEAST_EVIDENCE * 0.7
                )
                is_fresh[stale] = True
            elif best not in settled:
                # Many candidates have come to the same place, and one stands for them all.
                scale = [1e3, 50 if candidates[best, 0] else 1, 1]
                bounds[np.abs((candidates - candidates[best]) * scale).max(axis=1) < 1.5] = 0
                settled[best] = self._settle(candidates[best])
                bounds[best] = settled[best].evidence
            else:
                own = settled[best]
                echoes, evidence, speed = self._radar.vehicle(
                    np.sort(own.echoes)[1 :: len(own.echoes) // 2].tolist()
                )
                if (
                    _POINTS_SHARE * evidence > own.evidence + _VEHICLES_PRICE
                    and speed > _SLOWEST_MPS
                    and len(echoes)
                ):
                    self._is_free[echoes] = False
                else:
                    found.append(own)
                    self._is_free[own.echoes] = False
                self._radar.set_free(self._is_free)
                is_fresh[:], settled = False, {}
        return found
