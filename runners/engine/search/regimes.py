"""The searches of each regime, and how those of many regimes run together."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from formulations.columns import Items
from runners.engine.instance import Instance, instance_of
from runners.engine.search.box import SearchBox, search_box
from runners.engine.search.pool import Pool, padded
from runners.engine.search.sample import Starts
from runners.engine.search.sqp import SAME_OPTIMUM, LocalResults, local_search
from runners.engine.shapes import statements

#: Searches in one pool, which bounds its memory.
_AT_ONCE = 20000


@dataclass(frozen=True)
class RegimeSearch:
    """One regime of one group, for the items `rows` on which its bounds leave anything."""

    items: Items
    number: int
    rows: np.ndarray
    instance: Instance
    box: SearchBox
    #: The searches so far: their places among those rows, and their ends.
    places: np.ndarray
    ends: LocalResults

    def optima(self, least_loss: bool) -> np.ndarray:
        """One search for each distinct local optimum, by place and then from the best down."""
        worth = self.ends.worth(least_loss)
        order = np.lexsort((-worth, self.places))
        order = order[(self.ends.converged & self.ends.feasible)[order]]
        is_lower = -np.diff(worth[order], prepend=0) > SAME_OPTIMUM * np.abs(worth[order])
        return order[(np.diff(self.places[order], prepend=-1) != 0) | is_lower]


class Searches(NamedTuple):
    """Those of all the regimes of one group."""

    item: np.ndarray
    regime: np.ndarray
    pool: Pool
    ends: LocalResults


def open_regimes(items: Items) -> list[RegimeSearch]:
    found = []
    for number in range(1, len(statements(items)) + 1):
        instance = instance_of(items, number)
        if (rows := np.flatnonzero(~instance.empty)).size:
            instance, box = search_box(instance[rows])
            no_ends = LocalResults.none(0, len(box.centre))
            found.append(RegimeSearch(items, number, rows, instance, box, rows[:0], no_ends))
    return found


def search_from(regimes: list[RegimeSearch], starts: list[Starts], least_loss: bool) -> list[RegimeSearch]:
    """The regimes, with the ends of a local search from each of their `starts` added."""
    starts = [own[_is_open(each.instance)[own.place]] for each, own in zip(regimes, starts, strict=True)]
    live = [index for index, own in enumerate(starts) if own.place.size]
    if not live:
        return regimes
    pool = _pool([replace(regimes[index], places=starts[index].place) for index in live])
    x = padded([starts[index].point.T for index in live], 0.0)
    pieces = [slice(first, first + _AT_ONCE) for first in range(0, len(pool), _AT_ONCE)]
    has_rival = np.concatenate(
        [_known_to_pay(regimes, regimes[index])[starts[index].place] for index in live]
    )
    ends = LocalResults.joined(
        [local_search(pool[span], x[:, span], least_loss, has_rival[span]) for span in pieces]
    )
    searched = list(regimes)
    for part, index in enumerate(live):
        each, own = regimes[index], ends[pool.part == part]
        own.point = own.point[:, : len(each.box.centre)]
        places = np.append(each.places, starts[index].place)
        searched[index] = replace(each, places=places, ends=LocalResults.joined([each.ends, own]))
    return searched


def _known_to_pay(regimes: list[RegimeSearch], regime: RegimeSearch) -> np.ndarray:
    """Return for which rows of `regime` a search in any regime of the same items has ended at a profit."""
    pays = np.zeros(len(regime.items), dtype=bool)
    for each in regimes:
        if each.items is regime.items:
            pays[each.rows[each.places[each.ends.pays & each.ends.feasible]]] = True
    return pays[regime.rows]


def together(regimes: list[RegimeSearch]) -> Searches:
    pool = _pool(regimes)
    ends = LocalResults.joined([each.ends.replace(point=each.places) for each in regimes])
    ends.point = padded([each.ends.point.T for each in regimes], 0.0).T
    item = np.concatenate([each.rows[each.places] for each in regimes])
    return Searches(item, np.array([each.number for each in regimes])[pool.part], pool, ends)


def _is_open(instance: Instance) -> np.ndarray:
    """A cap on the price may lie below the unit cost, which the price must cover."""
    return ~instance.empty & (instance.block.lower[0] <= instance.block.upper[0])


def _pool(regimes: list[RegimeSearch]) -> Pool:
    return Pool.of(*zip(*((each.instance, each.box, each.places) for each in regimes), strict=True))
