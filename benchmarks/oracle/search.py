"""The best policy of one item, with any variations and limits: a grid, then SLSQP from each of its hills."""

from functools import lru_cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from benchmarks.oracle.profit import cycle, demand, discounts, one_item, price_span, slacks
from benchmarks.oracle.starts import MOST_GROWTH, cycle_span, grid, growth, longest_stock, starts

#: By how much of its size a limit may be missed.
LEEWAY = 1e-10


class Policy(NamedTuple):
    """A policy that keeps the limits, and its profit; -inf without one. With `cost_only`, profit is minus the cost."""

    profit: float = -np.inf
    price: float = np.nan
    stockout_time: float = np.nan
    shortage_time: float = np.nan
    promotion_lift: float = np.nan
    preservation_spend: float = np.nan
    order_quantity: float = np.nan
    #: It lies at the far edge of what was searched, so there may be no best policy.
    runs_away: bool = False


def best_policy(item: pd.Series, per_cycle: bool = False) -> Policy:
    """With `per_cycle`, the profit is that of a whole cycle, which tells the order_cost that breaks even."""
    x, found = one_item(item), [Policy()]
    with np.errstate(all="ignore"):
        # A discount never does harm, so each cost may be searched on all orders from its threshold up.
        bare = {name: value for name, value in vars(x).items() if not name.startswith("discount_")}
        tiers = [
            SimpleNamespace(**bare | {"c": cost, "min_order": np.fmax(x.min_order, threshold)})
            for threshold, cost in [(np.nan, x.c), *discounts(x)]
            if not np.isnan(cost)
        ]
        unit = grid(tiers[-1])
        for tier in tiers:
            found += (
                _in_whole_cases(tier, unit, per_cycle) if x.case_size > 0 else _peaks(tier, unit, per_cycle)
            )
        return max(
            (_judged(x, np.array(each[1:6]), per_cycle) for each in found), key=lambda each: each.profit
        )


def _in_whole_cases(x: Any, unit: dict[str, Any], per_cycle: bool) -> list[Policy]:
    fewest = np.fmax(np.ceil(x.min_order / x.case_size - 1e-9), 1)
    most = np.floor(np.fmin(x.max_order, x.max_spend / x.c) / x.case_size + 1e-9)

    def between(low: float, high: float) -> list[Policy]:
        orders = {"min_order": low * x.case_size, "max_order": high * x.case_size}
        return _peaks(SimpleNamespace(**vars(x) | orders), unit, per_cycle)

    peaks = sorted(between(fewest, most), reverse=True)[:2]
    counts = {
        whole(round(peak.order_quantity / x.case_size, 6)) for peak in peaks for whole in (np.floor, np.ceil)
    }
    return [policy for count in sorted(counts) for policy in between(count, count)]


def _peaks(x: Any, unit: dict[str, Any], per_cycle: bool) -> list[Policy]:
    floor, ceiling = map(float, price_span(x))
    if floor > ceiling or demand(x, floor) <= 0 or x.min_order > np.fmin(x.max_order, x.max_spend / x.c):
        return []
    longest = 10 * cycle_span(x)[1]
    upper = [
        ceiling, min(longest, longest_stock(x)), np.fmin(longest, 0 if x.min_fill_rate == 1 else x.max_wait),
        np.inf if x.promotion_cost else 0, 40 / x.preservation_effect if x.preservation_effect else 0,
    ]  # fmt: skip
    box, peaks = np.array([[floor, 0, 0, 0, 0], upper]), []
    for start in starts(x, unit, per_cycle):
        best, point = _judged(x, start, per_cycle), start
        for _ in range(4):
            point = _climb(x, np.clip(point, *box), box, per_cycle)
            end = _judged(x, point, per_cycle)
            settled = abs(end.profit - best.profit) <= 1e-9 * abs(end.profit)
            best = max(best, end, key=lambda each: each.profit)
            if settled or end.runs_away or not np.isfinite(point).all():
                break
        peaks += [best] if best.profit > -np.inf else []
    return peaks


def _judged(x: Any, point: np.ndarray, per_cycle: bool) -> Policy:
    terms = cycle(x, *point)
    if not (slacks(x, terms).min() >= -LEEWAY and np.isfinite(terms["profit"]) and terms["d"] > 0):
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


def _climb(x: Any, start: np.ndarray, box: np.ndarray, per_cycle: bool) -> np.ndarray:
    """SLSQP, in steps that each change the profit about as much as the orders cost."""
    p, t1, tau, lift, _ = start
    at, T = cycle(x, *start, nodes=24), t1 + tau
    size = float(x.k / T + 1e-3 * abs(at["profit"]) + 1e-6 * at["revenue"])
    reach = min(p, 1e-6 * p * demand(x, p) / max(demand(x, p * (1 - 1e-6)) - demand(x, p), 1e-300))
    scale = np.array([
        reach * min(1, np.sqrt(size / float(at["d"] * reach))), max(t1, 0.01 * T), max(tau, 0.1 * T),
        min(1 + lift, np.sqrt(size / x.promotion_cost)), 1 / x.preservation_effect,
    ])  # fmt: skip
    free = box[1] > box[0]
    # One climb may change a time twentyfold; the next is scaled afresh.
    near = np.array(
        [np.maximum(box[0], start - 1e4 * scale), np.minimum(box[1], start + scale * [1e4, 20, 20, 1e4, 20])]
    )
    low, high, count = *((near - start) / scale)[:, free], free.sum()

    @lru_cache(maxsize=2)
    def values_and_slopes(step: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
        up, down = np.minimum(step + 1e-5 * np.eye(count), high), np.maximum(step - 1e-5 * np.eye(count), low)
        points = np.tile(start, (1 + 2 * count, 1))
        points[:, free] += np.vstack([step, up, down]) * scale[free]
        terms = cycle(x, *np.clip(points, *box).T, nodes=24)
        weight = terms["T"] / T if per_cycle else 1
        gain = 10 * np.arcsinh((terms["profit"] * weight - at["profit"]) / size / 10)
        rows = np.nan_to_num(
            np.vstack([-gain, np.arcsinh(slacks(x, terms))]).astype(float), nan=1e3, posinf=1e3, neginf=-1e3
        )
        return rows[:, 0], (rows[:, 1 : 1 + count] - rows[:, 1 + count :]) / np.diag(up - down)

    def part(order: int, rows: Any) -> Any:
        return lambda step: values_and_slopes(tuple(step))[order][rows].copy()

    if not (count and np.isfinite(scale[free]).all() and (scale[free] > 0).all()):
        return start
    limits = {"type": "ineq", "fun": part(0, slice(1, None)), "jac": part(1, slice(1, None))}
    step = minimize(
        part(0, 0), np.zeros(count), jac=part(1, 0), method="SLSQP", bounds=np.c_[low, high], constraints=limits,
        options={"ftol": 1e-11, "maxiter": 40},
    ).x  # fmt: skip
    end = start.copy()
    end[free] += step * scale[free]
    return np.clip(end, *box)
