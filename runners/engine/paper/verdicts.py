"""The statuses that follow from an item's data alone, before any solver runs."""

import numpy as np

from formulations.closed_forms.prices import price_range
from formulations.closed_forms.region import Region
from formulations.columns import Items
from formulations.limits import CYCLE_LIMITS
from runners.engine import messages
from runners.engine.answers import Answers


def decide_by_reasoning(region: Region, answers: Answers) -> None:
    items, prices = region.items, region.prices
    if items.limits:
        answers.decide(~feasible(items), "infeasible")
    below_cost = items.bounds("price")[1] < prices.floor
    answers.decide(below_cost, "unprofitable", messages.CAP_BELOW_COST)
    answers.decide(~prices.sells, "unprofitable", messages.NO_DEMAND)

    limited = items.has_any(CYCLE_LIMITS)
    answers.decide(prices.open_above & ~limited, "unbounded", messages.PRICE_UNBOUNDED)
    has_margin = prices.ceiling > items.c
    for is_unbounded, message in _unbounded_cycles(region):
        answers.decide(is_unbounded & has_margin, "unbounded", message)
        answers.decide(
            is_unbounded, "unprofitable", "the price does not exceed unit_cost; raise it, or lower the cost"
        )


def _unbounded_cycles(region: Region) -> list[tuple[np.ndarray, str]]:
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
            "order_cost is 0, so a shorter cycle is always better; give an order_cost, "
            "or set fixed_cycle, cycle_step or min_cycle",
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
