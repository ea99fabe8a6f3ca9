"""Where the first climb starts. Every scale is found by trying the model, so none depends on the units."""

from dataclasses import replace

import numpy as np

from runners.engine.general.gauge import FAR
from runners.engine.general.ladder import Ladder, along
from runners.engine.general.posing import PROFIT, Posed

#: The middle comes first, so that it wins ties.
_LENGTHS = 10.0 ** np.array([0, -2, 2, -4, 4, -6, 6, -8, 8, -10, 10, -12, 12])[:, None]
_MARKUPS = 10.0 ** np.arange(-12, 12.1, 0.5)[:, None]


def usual_price(posed: Posed) -> np.ndarray:
    """Near the first peak of the gross margin; NaN where no allowed price has customers."""
    x, lower, upper = posed.block.start, posed.block.lower[0], posed.block.upper[0]
    x = np.array(posed.clipped([1.0 if axis in posed.times else row for axis, row in enumerate(x)]))
    cost, each = posed.unit_cost, np.arange(len(posed))
    base = np.where(cost > 0, cost, 1.0)
    origin = np.where((cost < upper) & (posed.demand_at(np.maximum(cost, 1e-100), x) > 0), cost, 0.0)
    prices = np.clip(np.maximum(origin, lower) + base * _MARKUPS, lower, upper)
    demand = posed.demand_at(prices, x)
    margin = np.where((demand > 0) & (demand < np.inf), (prices - origin) * demand, -np.inf)
    falls = (margin[1:] < margin[:-1] * (1 - 1e-12)) & (margin[:-1] > 0)
    peak = np.where(falls.any(axis=0), falls.argmax(axis=0), margin.argmax(axis=0))
    # With goods that cost nothing, the margin may only grow as the price falls.
    peak = np.where(
        (peak == 0) & (prices[0] * FAR < base) & (demand[len(prices) // 2] > 0), len(prices) // 2, peak
    )
    return np.where((margin[peak, each] > -np.inf) & (lower <= upper), prices[peak, each], np.nan)


def best_times(posed: Posed, x: np.ndarray, least_loss: bool) -> np.ndarray:
    """The point with a cycle of about the right length, of which the first phase takes most."""
    length = np.ones(len(posed))
    first, lower, upper = posed.times[0], posed.block.lower, posed.block.upper
    for factors, always in ((_LENGTHS, False), (np.array([1, 0.2, 5])[:, None], True)):
        trial = list(x)
        trial[first] = lower[first] + length * factors
        for axis in posed.times[1:]:
            trial[axis] = lower[axis] + 0.1 * length * factors * (always | (trial[first] > upper[first]))
        ladder = Ladder(posed, trial, least_loss)
        rungs = ladder.best_length()
        length = length * factors[rungs, 0]
    return ladder.at(rungs)


def first_start(posed: Posed, price: np.ndarray, least_loss: bool) -> tuple[Posed, np.ndarray]:
    """The problems, now with the sizes of their further decisions, and a start for each."""
    return sized(posed, best_times(posed, np.vstack([price, posed.block.start[1:]]), least_loss), least_loss)


def sized(posed: Posed, x: np.ndarray, least_loss: bool) -> tuple[Posed, np.ndarray]:
    """Try each further decision in turn. The point comes back with the best value of each."""
    sizes = posed.sizes.copy()
    for axis in posed.further:
        ladder = along(posed, x, axis, least_loss)
        moved = np.abs(ladder.x[axis] - ladder.x[axis][1])
        change = np.abs(ladder.values - ladder.values[:, 1:2])
        level = np.maximum(np.abs(ladder.values[:, :1]), np.abs(ladder.values[:, 1:2]))
        same = (change[1:] <= 0.3 * level[1:]) | ~posed.block.constrained[:, None]
        matters = ~(same.all(axis=0) & (change[PROFIT] <= 3e-3 * np.abs(ladder.values[PROFIT, 0])))
        size = np.where(matters & (moved > 0), moved, np.inf).min(axis=0)
        sizes[axis] = np.minimum(np.where(size < np.inf, size, 1.0), np.maximum(moved.max(axis=0), 1e-100))
        x = ladder.best()
        # Where the model overflows at the bound, every change from there seems to matter.
        sizes[axis] = np.maximum(sizes[axis], 1e-4 * np.abs(x[axis] - ladder.x[axis][1]))
    return replace(posed, sizes=sizes), x
