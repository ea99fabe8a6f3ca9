"""An upper bound on an item's profit over all allowed prices and all cycles. See docs/methods/proof.md.

It allows 2e-15 of revenue for rounding, and a profit under 1e-11 of revenue counts as 0. On a curve that
never reaches 0, prices are searched until demand has fallen 1e60-fold. The revenue there is part of the gap,
which matters only for an elasticity within a few per cent of 1. A user's own curve is searched from 800
prices.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from formulations.closed_forms.integrals import decay_integral, exp_ratio, log_ratio
from formulations.closed_forms.region import PriceRange
from formulations.columns import Items, Rows
from formulations.roots import solve_rising

#: A profit below this share of revenue cannot be told from 0 in floating point.
BREAK_EVEN = 1e-11
#: The bound is refined until it lies within this share of the best profit.
TARGET_GAP = 5e-8
#: The share of revenue that is allowed for rounding in a profit.
_ROUNDING = 2e-15
#: The first prices, as shares of the distance over which demand changes. They crowd in where profit is flattest.
_KNOTS_AROUND_BEST = np.array([-0.06, -4e-3, -2e-4, 0, 2e-4, 4e-3, 0.06])
_QUARTERS = np.linspace(0, 1, 5)
#: Refining stops at these, and the bound is then valid but less tight.
_MOST_INTERVALS, _MOST_ROUNDS = 5000, 60


@dataclass
class Bound(Rows):
    """For each item, an upper bound on its profit, and the best policy that was met while finding it."""

    #: No policy earns more. It is 0 where none pays and the loss merely tends to 0.
    ceiling: np.ndarray
    #: The best profit met on the way, and its price; NaN where no price pays and none has a least loss.
    best: np.ndarray
    price: np.ndarray
    rounding: np.ndarray

    def confirms(self, profit: np.ndarray) -> np.ndarray:
        """Return whether each profit meets the bound. One above it does not, as it shows an error somewhere."""
        return np.abs(self.ceiling - profit) <= 2 * TARGET_GAP * np.abs(profit) + 4 * self.rounding


def pays(profit: np.ndarray, price: np.ndarray, demand: np.ndarray) -> np.ndarray:
    """Return whether a profit is above 0 by more than rounding."""
    return (profit > BREAK_EVEN * price * demand) & (demand > 0)


def bound_profit(items: Items, prices: PriceRange, hint: np.ndarray) -> Bound:
    """Bound each item's profit, by branch and bound on the price.

    `hint` is a price to look at closely, or NaN. A poor hint costs time, and cannot make the bound wrong.
    """
    size = len(items)
    bound = Bound(
        np.full(size, -np.inf), np.where(prices.capped, -np.inf, 0.0), np.full(size, np.nan), np.zeros(size)
    )
    rows, knots = np.arange(size), _first_knots(items, prices, hint)
    for round_number in range(_MOST_ROUNDS):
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
        loose &= ~crowded[rows, None] & (round_number < _MOST_ROUNDS - 1)
        np.maximum.at(bound.ceiling, rows, np.where(loose, -np.inf, within).max(axis=1))
        if not loose.any():
            break
        rows = rows[np.nonzero(loose)[0]]
        knots = _between(knots[:, :-1][loose], knots[:, 1:][loose], _QUARTERS)
    return bound


def revenue_beyond(items: Items, prices: PriceRange) -> np.ndarray:
    """Bound the profit beyond the prices that were searched. There revenue only falls, and profit is less than it."""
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
    """Return prices from low to high: evenly spaced, or geometrically where the range is wide."""
    low, high = low[:, None], high[:, None]
    knots = np.where((high > 8 * low) & (low > 0), low * (high / low) ** shares, low + (high - low) * shares)
    knots[:, -1] = high[:, 0]
    return knots


def _corners(items: Items, knots: np.ndarray, demand: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the price and the demand rate at which the tangents to revenue at neighbouring knots meet."""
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


@dataclass
class BestCycle(Rows):
    """The best cycle at a given price and demand rate, as the lengths of its three phases."""

    #: The most that any cycle earns. Infinite where it could not be computed, so that it never understates.
    profit: np.ndarray
    #: NaN where no finite cycle earns that profit.
    fresh: np.ndarray
    decaying: np.ndarray
    shortage: np.ndarray


def best_cycle(items: Items, rows: np.ndarray, price: np.ndarray, demand: np.ndarray) -> BestCycle:
    """Find the best cycle of `items[rows]`, as the root of one rising function.

    The price and the demand rate need not lie on the item's demand curve.
    """
    k, c, h, t_d = items.k[rows], items.c[rows], items.h[rows], items.t_d[rows]
    theta, delta = items.theta[rows], items.delta[rows]
    # What one more unit of time adds to the cost of a unit: that of a wait, and that of stock which decays.
    waiting_cost = items.s[rows] + delta * (price - c + items.o[rows])
    ageing_cost = h + theta * (c + items.m[rows] + h * t_d)
    setup = k / demand

    data = (setup, waiting_cost, ageing_cost, h, t_d, theta, delta)
    has_root = (k > 0) & (waiting_cost > 0) & (ageing_cost > 0) & (demand > 0)
    backlog = np.full(price.shape, np.nan)
    start = np.sqrt(2 * setup / (1 / ageing_cost + 1 / waiting_cost)) / waiting_cost
    backlog[has_root] = solve_rising(_gain, start[has_root], *(array[has_root] for array in data))

    cost = waiting_cost * backlog * exp_ratio(-delta * backlog)
    fresh, decaying = _times_in_stock(cost, ageing_cost, h, t_d, theta)
    # Where something is free, cost per unit tends to 0; where a lost sale saves money, to that saving.
    cost = np.where(has_root, cost, np.where(waiting_cost < 0, waiting_cost / delta, 0.0))
    profit = np.where(demand > 0, demand * (price - c - cost), 0.0)
    return BestCycle(
        np.where(np.isnan(profit), np.inf, profit), fresh, decaying, backlog * exp_ratio(delta * backlog)
    )


def _times_in_stock(
    cost: Any, ageing_cost: Any, h: Any, t_d: Any, theta: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Return the times fresh and decaying after which one more unit from the shelf costs `cost`."""
    undecayed = np.maximum(cost - h * t_d, 0) / ageing_cost
    return np.minimum(cost / h, t_d), undecayed * log_ratio(theta * undecayed)


def _gain(
    backlog: Any, setup: Any, waiting_cost: Any, ageing_cost: Any, h: Any, t_d: Any, theta: Any, delta: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Return what a cycle gains if each unit of demand is worth z, divided by its order cost, and the slope of that.

    The unknown is the backlog per unit of demand rate, L, since z itself has a pole within rounding.
    """
    decline = -delta * backlog
    z = waiting_cost * backlog * exp_ratio(decline)
    f, y = _times_in_stock(z, ageing_cost, h, t_d, theta)
    from_stock = f * (z - h * f / 2) + y * (z - h * t_d) - ageing_cost * decay_integral(theta, y)
    from_backlog = waiting_cost * decay_integral(-delta, backlog)
    return (from_stock + from_backlog) / setup, ((f + y) * waiting_cost * np.exp(decline) + z) / setup
