"""Work out what a small linked plan earns and whether it keeps its rules, and search for its best policies.

The items follow the paper's model with linear demand. Arrays of policies are indexed [point, item]. The rules are
stated here a second time, as NumPy formulas, so no rule's text is ever parsed.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.oracle.profit import as_arrays, takings_and_costs, unit_cycle
from benchmarks.oracle.slsqp import best_step

#: A plan keeps a rule if it misses it by less than this share of the rule's size.
KEEPS_WITHIN = 1e-8
_SHORTEST_CYCLE, _LONGEST_CYCLE = 0.02, 30.0
_MOST_MULTIPLE = 4
#: The starts for each set of kept rows. Each combination of multiples gets only one, as there are many.
_STARTS = 4
_LADDER_STEP, _PRICE_INDEX = 1.25, 1.02

#: A function of the inputs and the quantities of one group's kept rows. It lists slacks, which are 0 or more if met.
Slacks = Callable[[Any, Any], list[np.ndarray]]


class JudgedRule(NamedTuple):
    """Hold a rule as perishopt reads it, and as the judge works it out."""

    per: str
    text: str
    slacks: Slacks


def _at_most(amounts: np.ndarray, limit: np.ndarray) -> list[np.ndarray]:
    return [1 - amounts.sum(axis=1) / limit[0]]


def _ladder(x: Any, v: Any) -> list[np.ndarray]:
    pairs = itertools.product(np.flatnonzero(x.tier == "organic"), np.flatnonzero(x.tier == "plain"))
    return [v.price[:, high] / v.price[:, low] / _LADDER_STEP - 1 for high, low in pairs]


RULES = {
    "room": JudgedRule(
        "zone",
        "sum(unit_volume * peak_stock) <= room_size",
        lambda x, v: _at_most(x.unit_volume * v.stock, x.room_size),
    ),
    "budget": JudgedRule(
        "", "sum(purchasing) <= budget", lambda x, v: _at_most(x.c * v.order / v.cycle, x.budget)
    ),
    "waste": JudgedRule(
        "",
        "sum(units_spoiled / cycle_length) <= waste_cap",
        lambda x, v: _at_most(v.spoiled / v.cycle, x.waste_cap),
    ),
    "fill": JudgedRule(
        "",
        "mean(fill_rate, demand_rate) >= fill_target",
        lambda x, v: [(v.fill * v.demand).sum(axis=1) / v.demand.sum(axis=1) - x.fill_target[0]],
    ),
    "dock": JudgedRule(
        "", "sum(1 / cycle_length) <= dock_slots", lambda x, v: _at_most(1 / v.cycle, x.dock_slots)
    ),
    "ladder": JudgedRule(
        "family", f"price[tier == 'organic'] >= {_LADDER_STEP} * price[tier == 'plain']", _ladder
    ),
    "index": JudgedRule(
        "",
        f"mean(price / rival_price) <= {_PRICE_INDEX}",
        lambda x, v: [_PRICE_INDEX - (v.price / x.rival_price).mean(axis=1)],
    ),
    "one_price": JudgedRule(
        "sku", "same(price)", lambda x, v: [1 - v.price.max(axis=1) / v.price.min(axis=1)]
    ),
    "truck": JudgedRule(
        "delivery_group",
        "sum(order_quantity) <= truck_size",
        lambda x, v: _at_most(v.order, x.truck_size),
    ),
}


class KeptRows:
    """Value the policies of the rows that a plan keeps. If any rows share their deliveries, all do."""

    def __init__(self, items: pd.DataFrame, rules: Sequence[str]) -> None:
        self.x, self.size = as_arrays(items), len(items)
        self.switches, self.shares_deliveries = "substitute_group" in items, "delivery_group" in items
        labels = items.get("substitute_group", pd.Series("", items.index)).fillna("").to_numpy(str)
        self._competitors = (labels == labels[:, None]) & (labels != "") & ~np.eye(self.size, dtype=bool)
        self.groups = [
            (name, rows, _select(self.x, rows))
            for name in rules
            for rows in (_groups(items[RULES[name].per]) if RULES[name].per else [np.arange(self.size)])
        ]

    def demand(self, price: np.ndarray) -> np.ndarray:
        """Return each row's demand, with the customers who switch to it."""
        x = self.x
        own = x.a + x.mu - x.b * price
        if not self.switches:
            return own
        today = x.a + x.mu - x.b * x.current_price
        others = self._competitors @ np.nan_to_num(today)
        passed_on = x.switch_share * (today - own) / np.where(others > 0, others, np.inf)
        return own + np.nan_to_num(today * (np.nan_to_num(passed_on) @ self._competitors))

    def quantities(self, price: np.ndarray, t1: np.ndarray, cycle: np.ndarray, base_cycle: Any) -> Any:
        """Return each row's profit, and every quantity that a rule reads."""
        x, demand = self.x, self.demand(price)
        unit = unit_cycle(x, t1, np.maximum(cycle - t1, 0), 0, nodes=0)
        takings, costs = takings_and_costs(x, unit, x.c)
        profit = (demand * ((price - x.c) * takings - costs) - x.k) / cycle
        if self.shares_deliveries:
            profit = profit - x.joint_order_cost / base_cycle / self.size
        return SimpleNamespace(
            profit=profit, price=price, demand=demand, cycle=cycle, fill=t1 / cycle, stock=demand * unit["stock"],
            order=demand * (unit["stock"] + unit["backlog"]), spoiled=demand * unit["spoiled"],
        )  # fmt: skip

    def slacks(self, v: Any, without: str = "") -> np.ndarray:
        """Return a row for each rule in each group and each limit of an item, with a column for each point."""
        x = self.x
        slacks = [*(v.demand / x.a).T, *(1 - v.cycle / np.fmin(x.max_cycle, np.inf)).T]
        for name, rows, inputs in self.groups:
            if name != without:
                slacks += RULES[name].slacks(inputs, _select(v, rows))
        return np.array(slacks, dtype=float)


def _groups(labels: pd.Series) -> list[np.ndarray]:
    return [np.flatnonzero(labels == label) for label in labels.unique()]


def _select(arrays: SimpleNamespace, rows: np.ndarray) -> SimpleNamespace:
    return SimpleNamespace(**{name: array[..., rows] for name, array in vars(arrays).items()})


def must_stay(items: pd.DataFrame) -> np.ndarray:
    """Return the rows that a plan may not leave out."""
    cells = (
        items.reindex(columns=["must_stock", "substitute_group", "delivery_group"]).astype(object).fillna("")
    )
    return (
        (cells.must_stock == "yes") | (cells.substitute_group != "") | (cells.delivery_group != "")
    ).to_numpy()


def best_alone(items: pd.DataFrame) -> pd.DataFrame:
    """Return the quantities of each row's best policy, without any link to the others."""
    alone = items.drop(columns=["substitute_group", "delivery_group"], errors="ignore")
    _, best = _best_of_starts(KeptRows(alone, ()), None, np.random.default_rng(0), starts=1)
    return pd.DataFrame({name: column[0] for name, column in vars(best).items()}, dtype=float)


def best_total(items: pd.DataFrame, rules: Sequence[str]) -> float:
    """Return the highest total profit that SLSQP finds over all sets of kept rows, or -inf if none keeps the rules."""
    rng, stays, alone = np.random.default_rng(0), must_stay(items), best_alone(items).profit.to_numpy()
    choices = [np.array(kept) for kept in itertools.product(*([True] if s else [True, False] for s in stays))]
    best = -np.inf
    for kept in sorted(choices, key=lambda kept: -alone[kept].sum()):
        if not kept.any():
            best = max(best, 0.0)
        # A link can only cost, unless customers switch.
        elif alone[kept].sum() > best or "substitute_group" in items:
            rows = KeptRows(items[kept], rules)
            for multiples in _multiples(rows):
                starts = _STARTS if multiples is None else 1
                best = max(best, _best_of_starts(rows, multiples, rng, starts)[0])
    return best


def _multiples(rows: KeptRows) -> Iterator[np.ndarray | None]:
    """Yield each combination of multiples of the base cycle. One with a common factor only pays for empty trucks."""
    if not rows.shares_deliveries:
        yield None
        return
    for multiples in itertools.product(range(1, _MOST_MULTIPLE + 1), repeat=rows.size):
        if math.gcd(*multiples) == 1:
            yield np.array(multiples)


def _best_of_starts(
    rows: KeptRows, multiples: np.ndarray | None, rng: np.random.Generator, starts: int
) -> tuple[float, Any]:
    """Return the best total and its quantities, from a usual policy and then from random ones.

    A point holds shares of the range of each distinct price, the fill rates, and the logarithms of the cycles.
    """
    x, size = rows.x, rows.size
    price_of_row = np.arange(size)
    for name, group, _ in rows.groups:
        if name == "one_price":
            price_of_row[group] = group[0]
    distinct, price_of_row = np.unique(price_of_row, return_inverse=True)
    is_shared = price_of_row == price_of_row[:, None]
    cheapest = np.where(is_shared, x.c, 0).max(axis=1)
    dearest = np.where(is_shared, (x.a + x.mu) / x.b, np.inf).min(axis=1)
    shares, cycles = len(distinct) + size, size if multiples is None else 1
    low = np.r_[np.zeros(shares), np.full(cycles, np.log(_SHORTEST_CYCLE))]
    high = np.r_[np.ones(shares), np.full(cycles, np.log(_LONGEST_CYCLE))]
    # The search works with profit in units of about what the orders cost.
    money = 10 * x.k.mean()

    def quantities(points: np.ndarray) -> Any:
        price = cheapest + points[:, price_of_row] * (dearest - cheapest)
        base_cycle = np.exp(points[:, shares:])
        cycle = base_cycle if multiples is None else base_cycle * multiples
        return rows.quantities(price, points[:, len(distinct) : shares] * cycle, cycle, base_cycle)

    def climb(start: np.ndarray) -> np.ndarray:
        level = quantities(start[None]).profit.sum()

        def measure(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            v = quantities(start + steps)
            return (v.profit.sum(axis=1) - level) / money, rows.slacks(v, without="one_price")

        return np.clip(start + best_step(measure, low - start, high - start, 1e-6, 150), low, high)

    usual_cycle = 0.0 if multiples is None else -np.log(multiples.mean())
    points = [np.r_[np.full(len(distinct), 0.55), np.full(size, 0.7), np.full(cycles, usual_cycle)]]
    points += [np.r_[rng.uniform(0.2, 0.98, shares), rng.uniform(-1, 1.2, cycles)] for _ in range(starts - 1)]
    best: tuple[float, Any] = -np.inf, None
    for point in points if (cheapest <= dearest).all() else ():
        v = quantities(climb(point)[None])
        if rows.slacks(v).min() >= -KEEPS_WITHIN and v.profit.sum() > best[0]:
            best = float(v.profit.sum()), v
    return best
