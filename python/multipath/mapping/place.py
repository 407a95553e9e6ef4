"""Maps one place, from its sightings in metres."""

from dataclasses import dataclass, replace

import numpy as np

from ..mirrors import cross
from . import verdicts
from .adjustment import GPS_STD_M, Offsets, adjust
from .bounces import Found, Shape, bounce_of
from .direct import has_direct_path
from .search import Search, widened
from .sightings import Looks, Sightings

_HELD_OUT = 5  # Every fifth frame is kept for the check.
_CORRECTED_GPS_M = 1.0  # what the adjustment leaves of the GPS errors between the ends
_DRAWN_GAP_M, _FEWEST_DRAWN = 6.0, 3  # between two bounces, and the bounces of one piece
_MOST_ROUNDS = 3  # of the first search; it is repeated while it moves a GPS further than it allowed for
_REACH_M = 3.0  # beyond a wall's ends, within which it still predicts an echo


@dataclass
class PlaceMap:
    """The arrays have a value for each echo of the frames with a direct path, which `sightings` holds.

    maker: the index in `found` of the reflector that predicts it, or -1.
    is_held_out, is_predicted: whether its frame was not used, and whether one bounce or two predict it.
    is_predicted_by_chance: the same if the echo is put into a frame from another time.
    """

    sightings: Sightings
    found: list[Found]
    maker: np.ndarray
    is_held_out: np.ndarray
    is_predicted: np.ndarray
    is_predicted_by_chance: np.ndarray


def _predict(found: list[Found], sightings: Sightings, look: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which reflector makes each echo if it is in this frame, and whether any does, or any two walls."""
    looks, echoes = sightings.looks, sightings.echoes
    maker, least = np.full(len(echoes), -1), np.full(len(echoes), verdicts.MATCH)
    for index, each in enumerate(found):
        excess, rate, places = bounce_of(each.shape.unknowns, looks)
        excess[~(each.shape.distance_to(places) < _REACH_M)] = np.nan
        is_better = (miss := verdicts.misses(excess[look], rate[look], echoes)) < least
        maker[is_better], least[is_better] = index, miss[is_better]
    walls = [each.shape for each in found if each.shape.is_wall and not each.rivals]
    return maker, (maker >= 0) | verdicts.by_two_walls(walls, looks, echoes, look, _REACH_M).any(axis=0)


def _pieces(found: Found, looks: Looks) -> list[Found]:
    """A wall is drawn only where its bounces lie close together. Each echo has its own look."""
    if not found.shape.is_wall or found.rivals:
        return [found]
    unknowns = found.shape.unknowns
    places = bounce_of(unknowns, looks).place
    order = np.argsort(along := cross(found.shape.normal, places))
    parts = np.split(order, np.flatnonzero(np.diff(along[order]) > _DRAWN_GAP_M) + 1)
    return [
        replace(found, shape=Shape.through(unknowns, places[part]), echoes=found.echoes[part])
        for part in parts
        if len(part) >= _FEWEST_DRAWN
    ]


def _find(given: Sightings, offsets: Offsets) -> list[Found]:
    """A first search allows for the GPS errors, which its reflectors then tell. The second is sharper."""
    fine = Sightings(given.looks, widened(given, _CORRECTED_GPS_M))
    coarse = widened(given, GPS_STD_M)
    for _ in range(_MOST_ROUNDS):
        rough, before = Sightings(offsets.corrected(given.looks), coarse), offsets.values.copy()
        adjust(verdicts.plausible(Search(rough).run(), rough), fine, offsets)
        if np.abs(offsets.values - before).max() < GPS_STD_M:
            break
    search = Search(corrected := Sightings(offsets.corrected(given.looks), fine.echoes))
    found = verdicts.plausible(search.run(), corrected, search)
    for each in found:
        search.extend(each)
    adjust(found, fine, offsets)
    looks = offsets.corrected(given.looks)
    placed = [each for each in found if verdicts.is_placed(each)]
    return [piece for each in placed for piece in _pieces(each, looks[given.echoes.look[each.echoes]])]


def map_place(sightings: Sightings, receivers: np.ndarray) -> PlaceMap:
    """receivers: for each pass, a number that is the same where the receiver's GPS has the same error."""
    direct = sightings.of_looks(np.flatnonzero(has_direct_path(sightings.looks)))
    count, look = len(direct.looks), direct.echoes.look
    is_held_out, offsets = np.arange(count) % _HELD_OUT == _HELD_OUT // 2, Offsets(direct.looks, receivers)
    used = direct.of_looks(np.flatnonzero(~is_held_out))
    found = _find(used, offsets) if len(used.echoes) else []
    for each in found:
        each.echoes = np.flatnonzero(~is_held_out[look])[each.echoes]
    corrected = Sightings(offsets.corrected(direct.looks), widened(direct, _CORRECTED_GPS_M))
    maker, is_predicted = _predict(found, corrected, look)
    others = np.random.default_rng(0).permutation(count)[look]
    return PlaceMap(
        corrected, found, maker, is_held_out[look], is_predicted, _predict(found, corrected, others)[1]
    )
