"""A first search with some unknowns held where the model asks, such as the breakpoints of a cycle.

A phase that vanished before its price was right would leave that price without effect, and the search on a saddle.
"""

import itertools
from dataclasses import replace

import numpy as np

from runners.engine.instance import Instance
from runners.engine.search.regimes import RegimeSearch
from runners.engine.search.sample import Starts


def held_axes(instance: Instance) -> dict[int, tuple[float, ...]]:
    return {index: axis.held_at for index, axis in enumerate(instance.statement.axes) if axis.held_at}


def ways_to_hold(instance: Instance) -> np.ndarray:
    """[way, held unknown]. A model that holds none has one way."""
    return np.array(list(itertools.product(*held_axes(instance).values())))


def held(regime: RegimeSearch) -> RegimeSearch:
    """Its rows, once for each way to hold them."""
    axes, ways = list(held_axes(regime.instance)), ways_to_hold(regime.instance)
    places = np.tile(np.arange(len(regime.rows)), len(ways))
    instance, levels = regime.instance[places], np.repeat(ways.T, len(regime.rows), axis=1)
    lower, upper = instance.block.lower.copy(), instance.block.upper.copy()
    lower[axes] = upper[axes] = np.clip(levels, lower[axes], upper[axes])
    instance = replace(instance, block=replace(instance.block, lower=lower, upper=upper))
    return replace(regime, rows=regime.rows[places], instance=instance, box=regime.box[places])


def released(searched: RegimeSearch, least_loss: bool) -> Starts:
    """The best end and every local optimum of each held problem, as starts for the regime itself."""
    ends, size = searched.ends, len(searched.rows) // len(ways_to_hold(searched.instance))
    order = np.lexsort((np.where(ends.feasible, -ends.profit, ends.violation), ~ends.feasible))
    best = order[np.unique(searched.places[order], return_index=True)[1]]
    chosen = np.union1d(best, searched.optima(least_loss))
    return Starts(searched.places[chosen] % size, ends.point[chosen])
