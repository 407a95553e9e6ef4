"""Decides which of the shapes that explain echoes are really there."""

from collections.abc import Sequence

import numpy as np

from ..mirrors import crossing
from .bounces import Found, Shape, bounce_of, double_bounces
from .search import Search
from .sightings import Echoes, Looks, Sightings

MATCH = 3.0  # deviations, within which a prediction fits an echo
# Single bounces show only a part of a wall, and double ones may meet it elsewhere. A building's front is
# often so much longer at each end, and surely by the second figure.
_UNSEEN_WALL_M, _SURELY_THERE_M = 60.0, 10.0
_CLEARANCE_M = 2.0  # by which a wall's ends are shortened before it is said to stand in a path's way
_MOST_BLOCKED = 5  # direct paths, which GPS errors may lead through a wall's end
# A rival may fall short by so many nats, and by this share of the evidence, as echoes in a row err alike.
_MARGIN, _MARGIN_SHARE = 2.0, 0.1
_MOST_STD_M = 3.8  # fitted on ray-traced sites, where most shapes beyond it are multiple bounces
# With a fixed receiver, two walls that are not mapped make the same echo as one further off. On ray-traced
# sites, most of the tracks that come later than this are such.
_LATEST_AMONG_WALLS_M = 220.0
_AS_SURE = 0.6  # of the evidence; fitted likewise
_MOST_PAIRED = 12  # walls, whose pairs are tried


def misses(excess: np.ndarray, rate: np.ndarray, echoes: Echoes) -> np.ndarray:
    """In deviations."""
    return np.hypot((echoes.excess - excess) / echoes.excess_std, (echoes.rate - rate) / echoes.rate_std)


def by_two_walls(
    walls: Sequence[Shape], looks: Looks, echoes: Echoes, look: np.ndarray, stretch: float
) -> np.ndarray:
    """For each pair of walls, which echoes it makes. look: each echo's frame."""
    walls = walls[:_MOST_PAIRED]
    if not (pairs := [(first, second) for first in walls for second in walls if first is not second]):
        return np.zeros((0, len(echoes)), bool)
    first, second = map(list, zip(*pairs, strict=True))
    excess, rate = double_bounces(first, second, looks, stretch)
    return misses(excess[:, look], rate[:, look], echoes) < MATCH


def _is_double_bounce(found: Found, walls: Sequence[Shape], sightings: Sightings) -> bool:
    """Two walls make an echo in either order, with much the same length."""
    echoes = sightings.echoes[found.echoes[:: len(found.echoes) // 16 + 1]]
    made = by_two_walls(walls, sightings.looks[echoes.look], echoes, np.arange(len(echoes)), _UNSEEN_WALL_M)
    return made[np.argsort(made.sum(axis=1))[-2:]].any(axis=0).mean() >= 0.5


def _crossed(walls: Sequence[Shape], stretch: float, origin: np.ndarray, target: np.ndarray) -> np.ndarray:
    if not walls:
        return np.zeros(len(origin), bool)
    start, along = np.swapaxes([wall.stretched(stretch) for wall in walls], 0, 1)[:, :, None]
    return crossing(origin, target - origin, start, along)[1].any(axis=0)


def _can_be(shape: Shape, found: Found, walls: Sequence[Shape], sightings: Sightings) -> bool:
    """It must not stand in the way of direct paths that arrived, nor lie behind one of these walls."""
    every = sightings.looks
    if shape.is_wall and _crossed([shape], -_CLEARANCE_M, every.sender, every.receiver).sum() > _MOST_BLOCKED:
        return False
    looks = every[sightings.echoes.look[found.echoes]]
    places = bounce_of(shape.unknowns, looks).place
    # A wall in line with it does not hide it.
    walls = [
        wall
        for wall in walls
        if np.median(np.abs(places @ wall.normal - wall.unknowns[2])) > 2 * _CLEARANCE_M
    ]
    is_blocked = [_crossed(walls, _SURELY_THERE_M, end, places) for end in (looks.sender, looks.receiver)]
    return np.any(is_blocked, axis=0).mean() <= 0.5


def _stands(found: Found, others: list[Found], sightings: Sightings) -> bool:
    possible = [shape for each in others for shape in (each.shape, *each.rivals) if shape.is_wall]
    # A wall that may be elsewhere hides only what is not much surer than itself.
    hiding = [
        shape
        for each in others
        for shape in (each.shape, *each.rivals)
        if shape.is_wall and (not each.rivals or each.evidence > _AS_SURE * found.evidence)
    ]
    is_late = len(possible) > 1 and np.median(sightings.echoes.excess[found.echoes]) > _LATEST_AMONG_WALLS_M
    return (
        not is_late
        and _can_be(found.shape, found, hiding, sightings)
        and not _is_double_bounce(found, possible, sightings)
    )


def plausible(found: list[Found], sightings: Sightings, search: Search | None = None) -> list[Found]:
    """Leaves out what other walls hide, or make by two bounces. With `search`, it also sets the rivals."""
    kept: list[Found] = []
    for each in sorted(found, key=lambda each: np.median(sightings.echoes.excess[each.echoes])):
        if _stands(each, kept, sightings):
            # A rival behind a wall stays, since it hints at a double bounce off that wall.
            rivals = search.rivals_of(each, _MARGIN + _MARGIN_SHARE * each.evidence) if search else []
            each.rivals = [shape for shape in rivals if _can_be(shape, each, [], sightings)]
            kept.append(each)
    # The double bounce of a corner can be earlier than most single ones of its walls, but it is rarer.
    return [
        each
        for index, each in enumerate(kept)
        if all(other.evidence <= each.evidence for other in kept[index:])
        or _stands(each, [other for other in kept if other.evidence > each.evidence], sightings)
    ]


def is_placed(found: Found) -> bool:
    """With more than one rival it could be nearly anywhere."""
    return found.std_m <= _MOST_STD_M and len(found.rivals) < 2
