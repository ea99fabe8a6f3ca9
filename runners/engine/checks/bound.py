"""An upper bound on an item's profit over all allowed prices and all cycles. See docs/methods/proof.md.

It allows 2e-15 of revenue for rounding, and a profit under 1e-11 of revenue counts as 0. On a curve that
never reaches 0, prices are searched until demand has fallen 1e60-fold. The revenue there is part of the gap,
which matters only for an elasticity within a few per cent of 1. A user's own curve is searched from 800
prices.
"""

from dataclasses import dataclass

import numpy as np

from formulations.closed_forms.prices import PriceRange
from formulations.columns import Items, Rows
from runners.engine.checks.best_cycle import best_cycle

#: A profit below this share of revenue cannot be told from 0 in floating point.
BREAK_EVEN = 1e-11
#: The bound is refined until it lies within this share of the best profit.
TARGET_GAP = 5e-8
_ROUNDING = 2e-15
_KNOTS_AROUND_BEST = np.array([-0.06, -4e-3, -2e-4, 0, 2e-4, 4e-3, 0.06])
_QUARTERS = np.linspace(0, 1, 5)
_MOST_INTERVALS = 5000


@dataclass
class Bound(Rows):
    #: No policy earns more. It is 0 where none pays and the loss merely tends to 0.
    ceiling: np.ndarray
    #: The best profit met on the way, and its price; NaN where no price pays and none has a least loss.
    best: np.ndarray
    price: np.ndarray
    rounding: np.ndarray

    def confirms(self, profit: np.ndarray) -> np.ndarray:
        """Whether a profit is the best there is. One above the bound exposes an error just as well."""
        return np.abs(self.ceiling - profit) <= 2 * TARGET_GAP * np.abs(profit) + 4 * self.rounding


def pays(profit: np.ndarray, price: np.ndarray, demand: np.ndarray) -> np.ndarray:
    return (profit > BREAK_EVEN * price * demand) & (demand > 0)


def bound_profit(items: Items, prices: PriceRange, hint: np.ndarray) -> Bound:
    """Branch and bound on price. `hint` is a price to look closely at, or NaN; it cannot make the bound wrong."""
    size = len(items)
    bound = Bound(
        np.full(size, -np.inf), np.where(prices.capped, -np.inf, 0.0), np.full(size, np.nan), np.zeros(size)
    )
    rows, knots = np.arange(size), _first_knots(items, prices, hint)
    for round_number in range(60):
        part = items[rows[:, None]]
        demand = np.maximum(part.demand_rate(knots), 0)
        corner_price, corner_demand = _corners(part, knots, demand)
        points = np.hstack([knots, corner_price]), np.hstack([demand, corner_demand])
        profit = best_cycle(items, np.repeat(rows, points[0].shape[1]), *map(np.ravel, points)).profit
        profit = profit.reshape(points[0].shape)
        profit = np.where(prices.capped[rows, None] | pays(profit, *points), profit, 0.0)
        at_knots, at_corners = profit[:, : knots.shape[1]], profit[:, knots.shape[1] :]
        _keep_best(bound, rows, knots, demand, at_knots)

        within = np.maximum(np.maximum(at_knots[:, :-1], at_knots[:, 1:]), at_corners)
        enough = bound.best + TARGET_GAP * np.abs(bound.best) + bound.rounding
        loose = (within > enough[rows, None]) & (knots[:, 1:] > knots[:, :-1] * (1 + 1e-14))
        crowded = np.bincount(rows, loose.sum(axis=1), size) > _MOST_INTERVALS
        loose &= ~crowded[rows, None] & (round_number < 59)
        np.maximum.at(bound.ceiling, rows, np.where(loose, -np.inf, within).max(axis=1))
        if not loose.any():
            break
        rows = rows[np.nonzero(loose)[0]]
        knots = _between(knots[:, :-1][loose], knots[:, 1:][loose], _QUARTERS)
    return bound


def revenue_beyond(items: Items, prices: PriceRange) -> np.ndarray:
    """A bound on profit past the searched prices: there revenue only falls, and profit is less."""
    unsearched = ~prices.capped & (items.mu == 0) & (not items.curve.concave)
    return np.where(unsearched, prices.ceiling * items.demand_rate(prices.ceiling), -np.inf)


def _first_knots(items: Items, prices: PriceRange, hint: np.ndarray) -> np.ndarray:
    floor, ceiling = prices.floor, prices.ceiling
    hint = np.where(np.isnan(hint), _between(floor, ceiling, _QUARTERS)[:, 2], hint)
    width = np.fmin(hint, items.demand_rate(hint) / -items.curve.slope(hint, items.a, items.b))
    knots = [floor[:, None], ceiling[:, None], hint[:, None] + width[:, None] * _KNOTS_AROUND_BEST]
    if not items.curve.concave:
        knots.append(items.curve.inflection(items.a, items.b, items.mu)[:, None])
    if not items.curve.provable:
        # Its curvature may change anywhere, so intervals are made short enough for that not to matter.
        knots += [np.linspace(floor, np.minimum(ceiling, 10 * hint), 400).T]
        knots += [_between(floor, ceiling, np.linspace(0, 1, 400))]
    return np.sort(np.fmin(np.fmax(np.hstack(knots), floor[:, None]), ceiling[:, None]), axis=1)


def _between(low: np.ndarray, high: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Prices from low to high: evenly spaced, or geometrically where the range is wide."""
    low, high = low[:, None], high[:, None]
    knots = np.where((high > 8 * low) & (low > 0), low * (high / low) ** shares, low + (high - low) * shares)
    knots[:, -1] = high[:, 0]
    return knots


def _corners(items: Items, knots: np.ndarray, demand: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Between neighbouring knots, the price and demand rate at which the tangents to revenue meet."""
    marginal = knots + demand / items.curve.slope(knots, items.a, items.b)
    (p1, p2), (d1, d2), (m1, m2) = ((array[:, :-1], array[:, 1:]) for array in (knots, demand, marginal))
    offset = np.minimum(np.maximum((d1 * (p1 - m1) - d2 * (p2 - m1)) / (m2 - m1), 0), d1 - d2)
    d = d2 + offset
    price = np.maximum(p1 * d1 + m1 * (d - d1), p2 * d2 + m2 * offset) / d
    # Without usable tangents, the higher price with the higher demand is a corner that always holds.
    usable = np.isfinite(price)
    return np.where(usable, np.minimum(np.maximum(price, p1), p2), p2), np.where(usable, d, d1)


def _keep_best(
    bound: Bound, rows: np.ndarray, knots: np.ndarray, demand: np.ndarray, profit: np.ndarray
) -> None:
    profit = np.where(profit < np.inf, profit, -np.inf)
    pick = np.arange(rows.size), profit.argmax(axis=1)
    top, before = profit[pick], bound.best[rows]
    np.maximum.at(bound.best, rows, top)
    better = (top > before) & (top == bound.best[rows])
    bound.price[rows[better]] = knots[pick][better]
    bound.rounding[rows[better]] = _ROUNDING * (knots[pick] * demand[pick])[better]
