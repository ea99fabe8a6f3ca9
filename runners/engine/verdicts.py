"""The statuses that follow from an item's data alone, before any solver runs."""

import numpy as np

from formulations.columns import Items
from formulations.limits import CYCLE_LIMITS
from formulations.paper.prices import price_range
from formulations.paper.region import Region
from runners.engine.answers import Answers

NO_PROFIT = "no allowed price and cycle earn a profit; lower order_cost, unit_cost or the running costs"
NO_PROFIT_WITHIN_LIMITS = (
    "no price and cycle within the limits earn a profit; relax a limit or lower the costs"
)
ENDLESS_PRICE = (
    "revenue does not fall off as the price grows (see demand_curve, price_sensitivity and noise_mean), "
    "so no price is best; set max_price"
)
BOTTOMLESS_PRICE = "with unit_cost 0, profit grows without bound as the price falls; set min_price"
UNVERIFIED = "no solver gave an answer that passes the optimality checks; look for extreme values in this row"


def decide_by_reasoning(region: Region, answers: Answers) -> None:
    items, prices = region.items, region.prices
    if items.limits:
        conflicting = np.flatnonzero(~feasible(items))
        if conflicting.size:
            answers.status[conflicting] = "infeasible"
            answers.message[conflicting] = _name_conflicts(items[conflicting])
    below_cost = items.bounds("price")[1] < prices.floor
    answers.decide(below_cost, "unprofitable", "max_price is below unit_cost; raise it, or lower the cost")
    message = "there is no demand at any allowed price; check unit_cost, min_price, fixed_price and the demand curve"
    answers.decide(~prices.sells, "unprofitable", message)

    limited = items.has_any(CYCLE_LIMITS)
    answers.decide(prices.endless & ~limited, "unbounded", ENDLESS_PRICE)
    has_margin = prices.ceiling > items.c
    for runs_away, message in _cycles_without_end(region):
        answers.decide(runs_away & has_margin, "unbounded", message)
        answers.decide(
            runs_away, "unprofitable", "the price does not exceed unit_cost; raise it, or lower the cost"
        )


def _cycles_without_end(region: Region) -> list[tuple[np.ndarray, str]]:
    """Where a cost is 0, the running costs can be driven towards 0 but never get there, unless a limit stops it."""
    items = region.items
    free_waiting = (items.s == 0) & (items.delta == 0) & (region.min_fill_rate == 0) & (region.max_wait > 0)
    keeps_free = (items.h == 0) & (items.theta * (items.c + items.m) == 0)
    starts_free = (keeps_free | ((items.h == 0) & (items.t_d > 0))) & (region.shelf_life > 0)
    may_shrink = (region.min_cycle == 0) & (region.min_order == 0)
    may_grow = (items.k > 0) & np.isinf(np.minimum(region.max_cycle, region.max_order))
    may_stock = np.isinf(np.minimum(region.shelf_life, region.max_stock)) & (
        (region.max_waste >= 1) | (items.theta == 0)
    )
    return [
        (
            (items.k == 0) & may_shrink & ~starts_free & ~free_waiting,
            "order_cost is 0, so a shorter cycle is always better; give an order_cost, or set min_cycle",
        ),
        (
            keeps_free & may_grow & may_stock,
            "stock costs nothing to keep (holding_cost is 0, and decay_rate loses no money), so a longer "
            "cycle is always better; give a holding_cost, or set max_cycle or max_stock",
        ),
        (
            free_waiting & may_grow & np.isinf(region.max_wait),
            "backlog_cost and impatience are 0, so a longer shortage is always better; give either, "
            "or set max_wait or max_cycle",
        ),
    ]


def feasible(items: Items) -> np.ndarray:
    lowest, highest = items.bounds("price")
    possible = lowest <= highest
    rows = np.flatnonzero(possible & items.has_any(CYCLE_LIMITS))
    if rows.size:
        part = items[rows]
        prices = price_range(part)
        possible[rows] = ~prices.sells | Region.of(part, prices).stockout_range(exact=False)[2]
    return possible


def _name_conflicts(items: Items) -> list[str]:
    """Drop each limit in turn, for good if the rest still conflict. Those that remain are all to blame."""
    names, limits = list(items.limits), np.array(list(items.limits.values()))
    # Every row's first limit is tried at once, then every row's second, whatever their names.
    turns = np.where(np.isnan(limits), 0, np.cumsum(~np.isnan(limits), axis=0))
    for turn in range(1, turns.max() + 1):
        rows = np.flatnonzero((turns == turn).any(axis=0))
        without = np.where(turns == turn, np.nan, limits)[:, rows]
        still = ~feasible(items[rows].replace(**dict(zip(names, without, strict=True))))
        limits[:, rows[still]] = without[:, still]
    items = items.replace(**dict(zip(names, limits, strict=True)))
    return [conflict_message(items, row) for row in range(len(items))]


def conflict_message(items: Items, row: int) -> str:
    named = [
        f"{name} = {column[row]:.10g}" for name, column in items.limits.items() if not np.isnan(column[row])
    ]
    return f"these limits conflict: {', '.join(named)}; relax one of them"
