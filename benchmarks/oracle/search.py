"""Find the best policy of one item with any variations and limits, by a grid and then SLSQP from its local maxima."""

from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.oracle.profit import cycle, demand, discounts, one_item, price_span, slacks
from benchmarks.oracle.slsqp import best_step
from benchmarks.oracle.starts import MOST_GROWTH, cycle_span, grid, growth, longest_stock, starts

#: By how much of its size a limit may be missed.
TOLERANCE = 1e-10


class Policy(NamedTuple):
    """Hold a policy that keeps the limits, and its profit.

    That is -inf without a policy, and minus the cost with `cost_only`.
    """

    profit: float = -np.inf
    price: float = np.nan
    stockout_time: float = np.nan
    shortage_time: float = np.nan
    promotion_lift: float = np.nan
    preservation_spend: float = np.nan
    order_quantity: float = np.nan
    #: It lies at a far bound of the search, so there may be no best policy.
    may_be_unbounded: bool = False


def best_policy(item: pd.Series, per_cycle: bool = False) -> Policy:
    """Return the best policy.

    With `per_cycle`, its profit is that of a whole cycle, which tells the order_cost that breaks even.
    """
    x, found = one_item(item), [Policy()]
    with np.errstate(all="ignore"):
        # A discount never does harm, so each cost may be searched on all orders from its threshold up.
        undiscounted = {name: value for name, value in vars(x).items() if not name.startswith("discount_")}
        tiers = [
            SimpleNamespace(**undiscounted | {"c": cost, "min_order": np.fmax(x.min_order, threshold)})
            for threshold, cost in [(np.nan, x.c), *discounts(x)]
            if not np.isnan(cost)
        ]
        unit = grid(tiers[-1])
        for tier in tiers:
            found += (
                _in_whole_cases(tier, unit, per_cycle)
                if x.case_size > 0
                else _local_maxima(tier, unit, per_cycle)
            )
        return max(
            (_policy_at(x, np.array(each[1:6]), per_cycle) for each in found), key=lambda each: each.profit
        )


def _in_whole_cases(x: Any, unit: dict[str, Any], per_cycle: bool) -> list[Policy]:
    fewest = np.fmax(np.ceil(x.min_order / x.case_size - 1e-9), 1)
    most = np.floor(np.fmin(x.max_order, x.max_spend / x.c) / x.case_size + 1e-9)

    def between(low: float, high: float) -> list[Policy]:
        orders = {"min_order": low * x.case_size, "max_order": high * x.case_size}
        return _local_maxima(SimpleNamespace(**vars(x) | orders), unit, per_cycle)

    maxima = sorted(between(fewest, most), reverse=True)[:2]
    counts = {
        whole(round(each.order_quantity / x.case_size, 6)) for each in maxima for whole in (np.floor, np.ceil)
    }
    return [policy for count in sorted(counts) for policy in between(count, count)]


def _local_maxima(x: Any, unit: dict[str, Any], per_cycle: bool) -> list[Policy]:
    floor, ceiling = map(float, price_span(x))
    if floor > ceiling or demand(x, floor) <= 0 or x.min_order > np.fmin(x.max_order, x.max_spend / x.c):
        return []
    longest = 10 * cycle_span(x)[1]
    upper = [
        ceiling, min(longest, longest_stock(x)), np.fmin(longest, 0 if x.min_fill_rate == 1 else x.max_wait),
        np.inf if x.promotion_cost else 0, 40 / x.preservation_effect if x.preservation_effect else 0,
    ]  # fmt: skip
    box, maxima = np.array([[floor, 0, 0, 0, 0], upper]), []
    for start in starts(x, unit, per_cycle):
        best, point = _policy_at(x, start, per_cycle), start
        for _ in range(4):
            point = _local_search(x, np.clip(point, *box), box, per_cycle)
            end = _policy_at(x, point, per_cycle)
            settled = abs(end.profit - best.profit) <= 1e-9 * abs(end.profit)
            best = max(best, end, key=lambda each: each.profit)
            if settled or end.may_be_unbounded or not np.isfinite(point).all():
                break
        maxima += [best] if best.profit > -np.inf else []
    return maxima


def _policy_at(x: Any, point: np.ndarray, per_cycle: bool) -> Policy:
    terms = cycle(x, *point)
    if not (slacks(x, terms).min() >= -TOLERANCE and np.isfinite(terms["profit"]) and terms["d"] > 0):
        return Policy()
    if growth(x, point[1], point[4]) > 2 * MOST_GROWTH:
        return Policy()
    far = (
        terms["T"] > 0.5 * cycle_span(x)[1]
        or growth(x, point[1], point[4]) > MOST_GROWTH / 2
        or point[0] > 1e8 * x.c
    )
    profit = terms["profit"] * (terms["T"] if per_cycle else 1)
    return Policy(float(profit), *point.tolist(), float(terms["order"]), bool(far))


def _local_search(x: Any, start: np.ndarray, box: np.ndarray, per_cycle: bool) -> np.ndarray:
    """Run SLSQP, scaled so that a step of 1 in any decision changes the profit by about what the orders cost."""
    p, t1, tau, lift, _ = start
    at, T = cycle(x, *start, nodes=24), t1 + tau
    size = float(x.k / T + 1e-3 * abs(at["profit"]) + 1e-6 * at["revenue"])
    # The rise in price that would end demand, at its present slope.
    rise = min(p, 1e-6 * p * demand(x, p) / max(demand(x, p * (1 - 1e-6)) - demand(x, p), 1e-300))
    scale = np.array([
        rise * min(1, np.sqrt(size / (at["d"] * rise))), max(t1, 0.01 * T), max(tau, 0.1 * T),
        min(1 + lift, np.sqrt(size / x.promotion_cost)), 1 / x.preservation_effect,
    ])  # fmt: skip
    free = box[1] > box[0]
    if not (free.any() and np.isfinite(scale[free]).all() and (scale[free] > 0).all()):
        return start

    def moved(steps: np.ndarray) -> np.ndarray:
        points = np.tile(start, (len(steps), 1))
        points[:, free] += steps * scale[free]
        return np.clip(points, *box)

    def measure(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        terms = cycle(x, *moved(steps).T, nodes=24)
        weight = terms["T"] / T if per_cycle else 1
        return (terms["profit"] * weight - at["profit"]) / size, slacks(x, terms)

    # One search may change a time twentyfold; the next is scaled afresh.
    near = np.array(
        [np.maximum(box[0], start - 1e4 * scale), np.minimum(box[1], start + scale * [1e4, 20, 20, 1e4, 20])]
    )
    low, high = ((near - start) / scale)[:, free]
    return moved(best_step(measure, low, high, spacing=1e-5, iterations=40)[None])[0]
