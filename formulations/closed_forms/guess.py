"""A first policy from an item's own data, by the economic order quantity with backorders."""

from dataclasses import dataclass

import numpy as np

from formulations.closed_forms.integrals import log_ratio
from formulations.closed_forms.prices import PriceRange
from formulations.columns import Items, Rows, where


@dataclass
class Point(Rows):
    """Policies, with the cycle split into parts so that a very short one keeps its digits."""

    price: np.ndarray
    #: The part of t1 that the scenario leaves free: t1 − t_d in scenario 1, t1 in scenario 2.
    stocked: np.ndarray
    #: T − t1.
    shortage: np.ndarray

    def as_array(self) -> np.ndarray:
        return np.array([self.price, self.stocked, self.shortage])

    def stockout_time(self, items: Items, scenario: int | np.ndarray) -> np.ndarray:
        return self.stocked + np.where(scenario == 1, items.t_d, 0.0)


def first_guess(items: Items, prices: PriceRange, scenario: int) -> Point:
    """Alternate an EOQ cycle, whose holding cost steps up at t_d, with a markup on the costs it implies."""
    if len(items) == 1:
        price, stocked, shortage = np.array(_alternate(items[0], prices[0], scenario))[:, None]
    else:
        price, stocked, shortage = _alternate(items, prices, scenario)
    # A zero cost leaves the formula without a time scale; any will do, as limits or nothing decide it.
    spare = np.where((items.t_d > 0) & (items.t_d < 1), items.t_d / 2, 0.5)
    usable = np.isfinite(stocked + shortage) & (items.k > 0)
    point = Point(price, np.where(usable, stocked, spare), np.where(usable, shortage, spare))
    # With free orders, a cycle that has only a free phase costs nothing at all.
    waits_free = (items.k == 0) & (items.s == 0) & (items.delta == 0)
    keeps_free = (items.k == 0) & (items.h == 0) & ~waits_free
    point.stocked[waits_free], point.shortage[keeps_free] = 0, 0
    return point


def _alternate(items: Items, prices: PriceRange, scenario: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    cost = items.c
    for _ in range(3):
        price = items.curve.markup_price(cost, items.a, items.b, items.mu)
        price = np.fmin(np.maximum(price, prices.floor), prices.ceiling)
        # An item too dear to sell still needs a point with customers to start from.
        dead = ~prices.capped & (price >= prices.ceiling) & ~prices.open_above
        price = where(dead, prices.floor + 0.9 * (prices.ceiling - prices.floor), price)
        stocked, shortage, running_cost = _eoq_cycle(items, price, scenario)
        cost = items.c + where(np.isfinite(running_cost), running_cost / 2, 0)
    return price, stocked, shortage


def _eoq_cycle(items: Items, price: np.ndarray, scenario: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cycle with all costs taken as quadratic in time, and its cost per unit of demand."""
    h, t_d = items.h, items.t_d
    setup = 2 * items.k / items.demand_rate(price)
    waiting = items.s + items.delta * (price - items.c + items.o)
    if scenario == 1:
        ageing = h + items.theta * (items.c + items.m + h * t_d)
        # The cost exceeds h·t_d by the root of a quadratic, written so that nothing cancels.
        spare = np.maximum(setup - h * t_d**2 - (h * t_d) ** 2 / waiting, 0)
        half = t_d * (1 + h / waiting)
        excess = spare / (half + np.sqrt(half**2 + spare * (1 / ageing + 1 / waiting)))
        stocked = excess / ageing * log_ratio(items.theta * excess / ageing)
        stocked = where(ageing > 0, stocked, np.inf)
        cost, at_split = h * t_d + excess, spare == 0
    else:
        cost = np.sqrt(setup / (1 / h + 1 / waiting))
        stocked = np.fmin(cost / h, t_d)
        at_split = stocked == t_d
    total = setup + h * t_d**2
    cost = where(at_split, total / (t_d + np.sqrt(t_d**2 + total / waiting)), cost)
    # Impatient customers make the cost of a long shortage level off, which lengthens it.
    shortage = cost / waiting / np.maximum(1 - 0.7 * items.delta * cost / waiting, 0.3)
    return stocked, shortage, cost
