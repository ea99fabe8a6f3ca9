"""The best cycle at a given price and demand rate, as the root of one rising function. See docs/methods/proof.md."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from formulations.closed_forms.integrals import decay_integral, exp_ratio, log_ratio
from formulations.columns import Items, Rows
from formulations.roots import solve_rising


@dataclass
class BestCycle(Rows):
    #: The most that any cycle earns. Infinite where it could not be computed, so that it never understates.
    profit: np.ndarray
    #: NaN where no finite cycle earns that profit.
    fresh: np.ndarray
    decaying: np.ndarray
    shortage: np.ndarray


def best_cycle(items: Items, rows: np.ndarray, price: np.ndarray, demand: np.ndarray) -> BestCycle:
    """For `items[rows]`. The price and the demand rate need not lie on the item's demand curve."""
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
    """The times fresh and decaying after which one more unit from the shelf costs `cost`."""
    undecayed = np.maximum(cost - h * t_d, 0) / ageing_cost
    return np.minimum(cost / h, t_d), undecayed * log_ratio(theta * undecayed)


def _gain(
    backlog: Any, setup: Any, waiting_cost: Any, ageing_cost: Any, h: Any, t_d: Any, theta: Any, delta: Any
) -> tuple[np.ndarray, np.ndarray]:
    """What a cycle gains if each unit of demand is worth z, over its order cost; and the slope.

    The unknown is the backlog per unit of demand rate, L, since z itself has a pole within rounding.
    """
    decline = -delta * backlog
    z = waiting_cost * backlog * exp_ratio(decline)
    f, y = _times_in_stock(z, ageing_cost, h, t_d, theta)
    from_stock = f * (z - h * f / 2) + y * (z - h * t_d) - ageing_cost * decay_integral(theta, y)
    from_backlog = waiting_cost * decay_integral(-delta, backlog)
    return (from_stock + from_backlog) / setup, ((f + y) * waiting_cost * np.exp(decline) + z) / setup
