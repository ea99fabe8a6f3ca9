"""A second, plain simulation of the rules in docs/reference/shop.md, which shares no code with the one that plans.

It runs one shop from an empty shelf, with unstratified draws, and keeps each delivery by its number.
"""

import math
from collections.abc import Mapping
from typing import Any

import numba
import numpy as np

#: The steps of a cycle, and the periods that are run before any is measured.
_STEPS, _SETTLING = 20, 700
_DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_PATIENCE = {"none": 0, "hyperbolic": 1, "exponential": 2}
_INPUTS = {
    "lead_time": 0.0, "shelf_life": math.inf, "case_size": 0.0, "lifo_share": 0.0, "decay_rate": 0.0,
    "fresh_time": 0.0, "decay_shape": 1.0, "impatience": 0.0,
}  # fmt: skip
_RULES = np.dtype([(name, float) for name in (*_INPUTS, "patience", "is_whole", "dispersion", "is_week")])


def judge(row: Mapping[str, Any], plan: Mapping[str, Any], periods: int) -> dict[str, float]:
    """Return the profit, fill rate and waste share of a plan over so many periods, which are cycles or days.

    `row` holds the completed inputs of an item with linear demand, and `plan` its result columns.
    """
    price, levels = plan["price"], np.array([plan.get(f"level_{day}", np.nan) for day in _DAYS])
    d, is_week = row["demand_scale"] - row["price_sensitivity"] * price, not np.isnan(levels).all()
    is_whole = row.get("whole_units") == "yes"
    rules = np.array(
        [(
            *(row.get(name, default) for name, default in _INPUTS.items()),
            _PATIENCE[row.get("waiting_curve", "hyperbolic")], is_whole,
            row.get("dispersion", row["demand_sd"] ** 2 / d), is_week,
        )],
        _RULES,
    )  # fmt: skip
    rules["case_size"] = rules["case_size"] if rules["case_size"][0] else is_whole
    period, weights = plan["cycle_length"], np.ones(1)
    if is_week:
        period, weights, edges = (
            1.0,
            np.array([row.get(f"demand_{day}", 1.0) for day in _DAYS]),
            np.array([0.0, 1.0]),
        )
    else:
        levels = np.array([plan["order_up_to"]])
        events = [-rules["lead_time"][0] % period, row.get("shelf_life", 0.0) % period]
        edges = (
            np.unique(np.round(np.append(np.linspace(0, 1, _STEPS + 1), np.divide(events, period)), 10))
            * period
        )
    sums = _run(rules[0], d * weights / weights.mean(), levels, edges, periods) / (periods * period)
    demanded, short, lost, spoiled, stock, backlog = sums
    lost *= d / demanded
    profit = (price - row["unit_cost"]) * (d - lost) - (row["unit_cost"] + row["spoilage_cost"]) * spoiled
    profit -= row["lost_sale_cost"] * lost + row["holding_cost"] * stock + row["backlog_cost"] * backlog
    return {
        "profit": profit - row["order_cost"] / plan["cycle_length"],
        "fill_rate": 1 - short / demanded,
        "waste_share": spoiled / (d - lost + spoiled),
    }


@numba.njit(cache=True)
def _run(rules: Any, rates: np.ndarray, levels: np.ndarray, edges: np.ndarray, periods: int) -> np.ndarray:
    """Run the shop, and return its total demand, shortage, lost sales, spoilage, stock-time and backlog-time."""
    np.random.seed(0)
    period, days = edges[-1], len(levels)
    lead = math.ceil(rules.lead_time / period - 1e-9)
    order_time = lead * period - rules.lead_time
    units, sums = np.zeros(_SETTLING + periods + lead + 1), np.zeros(6)
    oldest, waiting = np.int64(0), 0.0
    for now in range(_SETTLING + periods):
        if now == _SETTLING:
            sums[:] = 0
        while oldest < now and units[oldest] == 0:
            oldest += 1
        for step in range(len(edges) - 1):
            start, end = edges[step], edges[step + 1]
            level = levels[(now + lead) % days]
            if abs(start - order_time) < 1e-8 * period and not np.isnan(level):
                counted = np.sum(units[oldest : now + lead + 1]) - waiting
                if rules.is_week:
                    counted = _projected(
                        rules, units[oldest : now + lead + 1].copy(), waiting, rates, levels, now
                    )
                order = max(level - counted, 0.0)
                case = rules.case_size
                units[now + lead] = case * math.floor(order / case + 0.5 + 1e-9) if case else order
            if step == 0:
                served = min(units[now], waiting)
                units[now], waiting = units[now] - served, waiting - served

            mean, dispersion = rates[now % days] * (end - start), rules.dispersion
            asked = np.random.gamma(mean / dispersion, dispersion) if mean and not rules.is_whole else 0.0
            freshest = asked * rules.lifo_share
            if mean and rules.is_whole:
                mean = np.random.gamma(mean / (dispersion - 1), dispersion - 1) if dispersion > 1 else mean
                asked = float(np.random.poisson(mean))
                freshest = float(np.random.binomial(int(asked), rules.lifo_share))
            unmet, spoiled, left = _sell(
                rules, units[oldest : now + 1], asked - freshest, freshest, start, end, period
            )
            empty = unmet / asked * (end - start) if unmet else 0.0
            stayed = unmet * _staying(rules, _until_delivery(levels, now) * period - end, empty)
            held = left * (end - start) + (asked - unmet) / 2 * (
                end - start - (0.0 if rules.is_week else empty)
            )
            waited = waiting * (end - start) + stayed * empty / 2
            for index, amount in enumerate((asked, unmet, unmet - stayed, spoiled, held, waited)):
                sums[index] += amount
            waiting += stayed
    return sums


@numba.njit(cache=True)
def _sell(
    rules: Any, shelf: np.ndarray, oldest: float, freshest: float, start: float, end: float, period: float
) -> tuple[float, float, float]:
    """Run one step on the deliveries that have come, oldest first. Return the unmet demand, spoilage and stock left."""
    spoiled, left, middle, newest = 0.0, 0.0, (start + end) / 2, len(shelf) - 1
    for index in range(newest, -1, -1):
        age = (newest - index) * period
        gone = shelf[index] * _decayed(rules, age + start, age + middle)
        sold = min(shelf[index] - gone, freshest)
        shelf[index], freshest, spoiled = shelf[index] - gone - sold, freshest - sold, spoiled + gone
    for index in range(newest + 1):
        age, sold = (newest - index) * period, min(shelf[index], oldest)
        rest, oldest = shelf[index] - sold, oldest - sold
        expires = age + end >= rules.shelf_life - 1e-8 * period
        gone = rest if expires else rest * _decayed(rules, age + middle, age + end)
        shelf[index], spoiled, left = rest - gone, spoiled + gone, left + rest
    return oldest + freshest, spoiled, left


@numba.njit(cache=True)
def _projected(
    rules: Any, units: np.ndarray, waiting: float, rates: np.ndarray, levels: np.ndarray, now: int
) -> float:
    """Return a week's projected stock. `units` ends with the order that is being placed, which is still 0."""
    lead, share = int(rules.lead_time), rules.lifo_share
    for day in range(now, now + lead):
        shelf = units[: len(units) - (now + lead - day)]
        served = min(shelf[-1], waiting)
        shelf[-1] -= served
        mean = rates[day % 7]
        unmet = _sell(rules, shelf, mean * (1 - share), mean * share, 0.0, 1.0, 1.0)[0]
        empty = unmet / mean if unmet else 0.0
        waiting += unmet * _staying(rules, _until_delivery(levels, day) - 1.0, empty) - served
    stock = units.sum() - waiting
    for day in range(now + lead, now + lead + _until_delivery(levels, now + lead) - 1):
        stock -= _sell(rules, units, rates[day % 7] * (1 - share), 0.0, 0.0, 1.0, 1.0)[1]
        units = np.append(units, 0.0)
    return stock


@numba.njit(cache=True)
def _until_delivery(levels: np.ndarray, now: int) -> int:
    later = 1
    while np.isnan(levels[(now + later) % len(levels)]):
        later += 1
    return later


@numba.njit(cache=True)
def _decayed(rules: Any, age: float, older: float) -> float:
    if not rules.decay_rate or older <= rules.fresh_time:
        return 0.0
    before, after = (
        rules.decay_rate * max(age - rules.fresh_time, 0),
        rules.decay_rate * (older - rules.fresh_time),
    )
    return -math.expm1(before**rules.decay_shape - after**rules.decay_shape)


@numba.njit(cache=True)
def _staying(rules: Any, wait: float, empty: float) -> float:
    """Return the share who stay, of customers whose waits are spread evenly from `wait` to `wait + empty`."""
    x, span = rules.impatience * wait, rules.impatience * empty + 1e-12
    if rules.patience == 1:
        return math.log1p(span / (1 + x)) / span
    return -math.exp(-x) * math.expm1(-span) / span if rules.patience else 0.0
