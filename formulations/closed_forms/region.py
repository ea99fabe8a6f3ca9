"""Work out, without a solver, which policies of the paper's model an item allows, and guess a good one.

At a given t1, every limit leaves an interval of shortage times. At a given cycle, it leaves an interval of prices. A
limit on a quantity that this module does not know is ignored here, and left to the solver.
"""

import functools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from formulations.closed_forms.integrals import decay_integral, exp_ratio, log_ratio
from formulations.columns import Items, Rows, where
from formulations.roots import last_true

#: Where a curve has no end, prices are searched until demand has changed by this factor.
_DEMAND_SPAN = 1e60
#: Limits that touch, such as 0.1 + 0.2 against 0.3, do not conflict.
SLACK = 1 + 1e-12
#: These two times stand for 0 and for infinity.
_INSTANT, _LONGEST = 1e-150, 1e100
#: e to this power dwarfs any time, yet does not overflow.
_DECAY_CAP = 300


@dataclass
class PriceRange(Rows):
    """Hold the range of prices that is open to each item."""

    floor: np.ndarray
    ceiling: np.ndarray
    #: Some allowed price has customers.
    sells: np.ndarray
    #: The ceiling is the user's own limit, and there is demand at it.
    capped: np.ndarray
    #: There is no cap, and revenue never dies away: the ceiling merely stands for infinity.
    open_above: np.ndarray
    #: Demand grows without bound as the price falls to 0: the floor merely stands for 0.
    open_below: np.ndarray


def price_range(items: Items) -> PriceRange:
    """Return the prices from the unit cost, or a lower fixed price, to where demand ends, within the price limits."""
    lowest, highest = items.bounds("price")
    floor = np.where(np.isnan(items.limit("fixed_price")), np.maximum(items.c, lowest), lowest)
    open_below = (floor == 0) & ~np.isfinite(items.demand_rate(floor))
    if open_below.any():
        floor = np.where(open_below, np.fmax(items.price_for(_DEMAND_SPAN + items.mu), 1e-100), floor)
    most = items.demand_rate(floor)
    flat = ((items.a == 0) | (items.b == 0)) & items.curve.provable
    end = np.where(flat, np.inf, items.price_for(0.0))
    persists = np.isinf(end) & ((items.mu > 0) | items.curve.revenue_persists(items.a, items.b))
    fades = (np.isinf(end) | ((items.mu == 0) & (not items.curve.provable))) & ~persists
    reference = np.where(open_below | (floor == 0), 1.0, floor)
    if fades.any():
        negligible = items.price_for(np.minimum(most, 1) / _DEMAND_SPAN)
        end = np.where(fades, np.fmin(negligible, 1e100 * reference), end)
    open_above = persists & np.isinf(highest)
    capped = highest < end
    ceiling = np.where(open_above, 1e30 * reference, np.minimum(highest, end))
    sells = (most > 1e-200) & (floor <= highest)
    return PriceRange(floor, np.fmax(ceiling, floor), sells, capped, open_above, open_below)


@dataclass
class Point(Rows):
    """Hold one policy for each item. The cycle is split into its phases, so that a very short one keeps its digits."""

    price: np.ndarray
    #: The part of t1 that the scenario leaves free: t1 − t_d in scenario 1, t1 in scenario 2.
    stocked: np.ndarray
    #: The shortage time, T − t1.
    shortage: np.ndarray

    def as_array(self) -> np.ndarray:
        return np.array([self.price, self.stocked, self.shortage])

    def stockout_time(self, items: Items, scenario: int | np.ndarray) -> np.ndarray:
        return self.stocked + np.where(scenario == 1, items.t_d, 0.0)


def first_guess(items: Items, prices: PriceRange, scenario: int) -> Point:
    """Guess a policy from the economic order quantity (EOQ) with backorders.

    It alternates between an EOQ cycle, whose holding cost steps up at t_d, and a markup on the costs of that cycle.
    """
    if len(items) == 1:
        price, stocked, shortage = np.array(_alternate_cycle_and_price(items[0], prices[0], scenario))[
            :, None
        ]
    else:
        price, stocked, shortage = _alternate_cycle_and_price(items, prices, scenario)
    # A zero cost leaves the formula without a time scale; any will do, as limits or nothing decide it.
    spare = np.where((items.t_d > 0) & (items.t_d < 1), items.t_d / 2, 0.5)
    usable = np.isfinite(stocked + shortage) & (items.k > 0)
    point = Point(price, np.where(usable, stocked, spare), np.where(usable, shortage, spare))
    # With free orders, a cycle that has only a free phase costs nothing at all.
    waits_free = (items.k == 0) & (items.s == 0) & (items.delta == 0)
    keeps_free = (items.k == 0) & (items.h == 0) & ~waits_free
    point.stocked[waits_free], point.shortage[keeps_free] = 0, 0
    return point


def _alternate_cycle_and_price(
    items: Items, prices: PriceRange, scenario: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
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
    """Return the two phases of the best cycle if all costs were quadratic in time, and its cost per unit of demand."""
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


@dataclass
class Region(Rows):
    """Hold each item's limits, restated as bounds on the quantities of the paper's cycle."""

    items: Items
    prices: PriceRange
    least_demand: np.ndarray
    most_demand: np.ndarray
    max_stock: np.ndarray
    min_order: np.ndarray
    max_order: np.ndarray
    shelf_life: np.ndarray
    min_cycle: np.ndarray
    max_cycle: np.ndarray
    min_fill_rate: np.ndarray
    max_wait: np.ndarray
    max_waste: np.ndarray

    @classmethod
    def of(cls, items: Items, prices: PriceRange) -> "Region":
        min_order, max_order = items.bounds("order_quantity")
        min_order, max_order = (
            np.maximum(min_order, 0),
            np.fmin(max_order, items.bounds("spend")[1] / items.c),
        )
        case = items.limit("case_size")
        min_order = np.where(case > 0, np.maximum(np.ceil(min_order / case / SLACK), 1) * case, min_order)
        max_order = np.where(case > 0, np.floor(max_order / case * SLACK) * case, max_order)
        min_cycle, max_cycle = items.bounds("cycle_length")
        max_stock, shelf_life = items.bounds("peak_stock")[1], items.bounds("stockout_time")[1]
        min_fill_rate, max_waste = np.maximum(items.bounds("fill_rate")[0], 0), items.bounds("waste_share")[1]
        # These extremes pin a variable, and a solver is better told so than left to find it.
        shelf_life = np.where(
            (max_waste == 0) & (items.theta > 0), np.minimum(shelf_life, items.t_d), shelf_life
        )
        shelf_life = np.where(max_stock == 0, 0.0, shelf_life)
        max_wait = np.where(min_fill_rate == 1, 0.0, items.bounds("shortage_time")[1])
        least = np.where(
            prices.capped | prices.open_above, np.maximum(items.demand_rate(prices.ceiling), 0), 0.0
        )
        return cls(
            items, prices, least, items.demand_rate(prices.floor), max_stock, min_order, max_order,
            shelf_life, np.maximum(min_cycle, 0), max_cycle, min_fill_rate, max_wait, max_waste,
        )  # fmt: skip

    def only(self, rows: np.ndarray) -> "Region":
        """Return the region of some rows, without copying if they are all of them."""
        return self if rows.size == len(self.items) else self[rows]

    def stockout_range(self, *, exact: bool = True) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the least and the greatest t1 of any allowed policy, and whether there is such a policy.

        Unless `exact` is set, the greatest may be overstated. That saves a search, and leaves the verdict as it is.
        """
        shortest = np.zeros(len(self.items))
        longest = np.minimum(np.minimum(self.shelf_life, self.max_cycle), _LONGEST)
        rows = np.flatnonzero(self._too_short(shortest))
        if rows.size:
            part = self[rows]
            shortest[rows] = np.nextafter(last_true(part._too_short, shortest[rows], longest[rows]), np.inf)
        # Only a limit on units can rule out a t1 that the limits on time allow.
        counts_units = np.isfinite(np.minimum(np.minimum(self.max_stock, self.max_order), self.max_waste))
        rows = np.flatnonzero(counts_units & self._too_long(longest))
        if rows.size:
            part = self[rows]
            if exact:
                longest[rows] = last_true(lambda t1: ~part._too_long(t1), np.zeros(rows.size), longest[rows])
            else:
                longest[rows[part._too_long(np.full(rows.size, _INSTANT))]] = 0
        high = self.shortage_range(*self._split(longest))[1]
        possible = (
            ~self._too_short(longest)
            & ~(counts_units & self._too_long(shortest))
            & (self.min_order <= self.max_order * SLACK)
            & (self.min_cycle <= self.max_cycle * SLACK)
            & (longest + high > _INSTANT)
        )
        return np.minimum(shortest, longest), longest, possible

    def shortage_range(self, fresh: np.ndarray, decaying: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the greatest T − t1 that are allowed after these times in stock."""
        needs, allows = self._shortage_bounds(fresh, decaying)
        high = np.maximum(_least(allows.values()), 0)
        return np.minimum(_greatest(needs.values()), high), high

    def price_interval(self, stock: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the range of prices allowed with this peak stock and order, both per unit of demand rate."""
        low, high = self.prices.floor, self.prices.ceiling
        if np.isfinite(np.minimum(self.max_stock, self.max_order)).any():
            most = np.fmin(self.max_stock / stock, self.max_order / order)
            binds = most * SLACK < self.most_demand
            low = np.where(binds, np.clip(self.items.price_for(most), low, high), low)
        if (self.min_order > 0).any():
            least = self.min_order / order
            binds = least > self.least_demand * SLACK
            high = np.where(binds, np.clip(self.items.price_for(least), low, high), high)
        return low, high

    def _split(self, t1: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.minimum(t1, self.items.t_d), np.maximum(t1 - self.items.t_d, 0)

    def _shortage_bounds(
        self, fresh: np.ndarray, decaying: np.ndarray
    ) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """Return the shortage time that each limit needs, and that each allows.

        Limits that no item has are left out.
        """
        t1, theta = fresh + decaying, self.items.theta
        needs = {"cycle": np.maximum(self.min_cycle - t1, 0)}
        allows = {"cycle": self.max_cycle - t1, "wait": self.max_wait}
        if (self.min_fill_rate > 0).any():
            allows["fill"] = np.where(self.min_fill_rate > 0, t1 * (1 / self.min_fill_rate - 1), np.inf)
        wastes, orders = (self.max_waste < 1).any(), (self.min_order > 0).any()
        if not (wastes or orders or np.isfinite(self.max_order).any()):
            return needs, allows

        def shortage_for(backlog: np.ndarray) -> np.ndarray:
            backlog = np.clip(backlog, -1e-300, 1e200)
            return backlog * exp_ratio(np.minimum(self.items.delta * backlog, 200))

        stock = self._stock(fresh, decaying)
        room = self.max_order / self.least_demand - stock
        allows["order"] = np.where(np.isfinite(room), shortage_for(room), np.inf)
        if orders:
            needs["order"] = shortage_for(self.min_order / self.most_demand - stock)
            needs["stock"] = shortage_for(np.nan_to_num(stock * (self.min_order / self.max_stock - 1)))
        if wastes:
            spoiled = theta * decay_integral(theta, np.minimum(decaying, _DECAY_CAP / theta))
            needs["waste"] = shortage_for(np.where(spoiled > 0, spoiled / self.max_waste - stock, 0))
        return needs, allows

    def _stock(self, fresh: np.ndarray, decaying: np.ndarray) -> np.ndarray:
        """Return the peak stock per unit of demand rate."""
        decaying = np.minimum(decaying, _DECAY_CAP / self.items.theta)
        return fresh + decaying * exp_ratio(self.items.theta * decaying)

    def _too_short(self, t1: np.ndarray) -> np.ndarray:
        """Return where t1 is too short for the limits.

        Each pair of a least and a greatest shortage time conflicts only below some t1, or only above one.
        """
        needs, allows = self._shortage_bounds(*self._split(t1))
        patience = np.minimum(allows["wait"], allows.get("fill", np.inf))
        return _exceeds(needs["cycle"], patience, t1) | _exceeds(
            np.maximum(needs.get("order", 0), 0), np.minimum(patience, allows["cycle"]), t1
        )

    def _too_long(self, t1: np.ndarray) -> np.ndarray:
        """Return where t1 is too long for the limits."""
        times = self._split(t1)
        needs, allows = self._shortage_bounds(*times)
        rising = np.maximum(np.maximum(needs.get("stock", 0), needs.get("waste", 0)), 0)
        stock = self._stock(*times) * self.least_demand
        return (
            (stock > np.minimum(self.max_stock, self.max_order) * SLACK)
            | _exceeds(rising, np.minimum(_least(allows.values()), 1e80), t1)
            | _exceeds(needs["cycle"], allows.get("order", np.inf), t1)
        )


def region_of(items: Items) -> Region:
    """Return the region of some items. It is worked out once, and then kept on them."""
    if "_region" not in vars(items):
        vars(items)["_region"] = Region.of(items[:], price_range(items))
    return vars(items)["_region"]


def _exceeds(needed: np.ndarray, allowed: np.ndarray | float, t1: np.ndarray) -> np.ndarray:
    return t1 + needed > (t1 + np.maximum(allowed, 0)) * SLACK


def _least(arrays: Iterable[np.ndarray]) -> np.ndarray:
    return functools.reduce(np.minimum, arrays)


def _greatest(arrays: Iterable[np.ndarray]) -> np.ndarray:
    return functools.reduce(np.maximum, arrays)
