"""Work out what a policy earns where prices, costs or demand change within the cycle, or where goods are made.

perishopt follows the stock through time. This module instead prices each unit by the time at which it is sold: what was
bought for it, and what holding and spoilage cost until then, have closed forms. Each row of an array is a policy.
"""

from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.oracle.flows import gauss
from benchmarks.oracle.profit import demand, one_item, price_span, slacks

NEUTRAL = {
    "own_capacity": np.inf, "rented_holding_cost": 0.0, "rented_decay_rate": np.nan, "net_discount_rate": 0.0,
    "holding_slope": 0.0, "ramp_time": 0.0, "freshness_loss": 0.0, "price_changes": 0.0, "salvage_value": 0.0,
    "production_rate": np.inf,
}  # fmt: skip


class Schedule(NamedTuple):
    """Hold some policies, one in each row of every field."""

    #: The first price, and then the later ones.
    prices: np.ndarray
    #: The ages at which the later prices begin.
    ages: np.ndarray
    rented_until: np.ndarray
    t1: np.ndarray
    #: The time from t1 until the delivery, or until production restarts.
    wait: np.ndarray


def phased_item(item: pd.Series) -> SimpleNamespace:
    """Return an item with a neutral value for each input of the phases that it lacks."""
    x = one_item(item)
    for name, neutral in NEUTRAL.items():
        setattr(x, name, neutral if pd.isna(item.get(name)) else float(item[name]))
    x.rented_decay_rate = x.theta if np.isnan(x.rented_decay_rate) else x.rented_decay_rate
    x.price_changes = 0 if x.fixed_price > 0 else int(x.price_changes)
    x.choke = float(price_span(SimpleNamespace(**vars(x) | _NO_PRICE_LIMITS | {"c": 1e-3 * x.c}))[1])
    return x


_NO_PRICE_LIMITS = dict.fromkeys(("min_price", "max_price", "fixed_price"), np.nan)


def outcome(x: Any, plan: Schedule, nodes: int) -> dict[str, Any]:
    """Return the profit of each policy, and every quantity that a limit bounds."""
    p, r = plan.prices[:, 0], x.net_discount_rate
    d = np.maximum(demand(x, p), 0)
    backlog, waited, lost = _shortage(x, plan, nodes)
    if np.isfinite(x.production_rate):
        d = np.where(d < x.production_rate, d, np.nan)
        shelf, catching_up = _made(x, plan, d, nodes), d * backlog / (x.production_rate - d)
        waited, served = waited + backlog * catching_up / 2, d * (backlog + catching_up)
    else:
        shelf, catching_up, served = _delivered(x, plan, nodes), 0, d * backlog
    T, order = plan.t1 + plan.wait + catching_up, shelf["bought"] + served
    worth = shelf["worth"] + (p - x.c) * served * np.exp(-r * T) - d * (x.s * waited + x.o * lost) - x.k
    return shelf | {
        "profit": worth / (T * _mean_discount(r * T)), "p": p, "paid": x.c, "d": d, "t1": plan.t1, "T": T,
        "tau": plan.wait + catching_up, "order": order, "spend": x.c * order, "fill": plan.t1 / T,
        "waste": shelf["spoiled"] / np.where(order > 0, order, 1), "revenue": p * order / T,
    }  # fmt: skip


def all_slacks(x: Any, plan: Schedule, terms: dict[str, Any]) -> np.ndarray:
    """Return the `slacks`, and those of the later prices, the own warehouse and the rate of production."""
    rows = [*slacks(x, terms)]
    if x.price_changes:
        later = plan.prices[:, 1:].T
        rows += [*(later / np.fmax(x.c, x.min_price) - 1), *(1 - later / np.fmin(x.max_price, np.inf))]
    if np.isfinite(x.own_capacity):
        rows.append((x.own_capacity - terms["own"]) / (x.own_capacity or 1))
    if np.isfinite(x.production_rate):
        rows.append(1 - terms["d"] / x.production_rate)
    return np.array(rows)


def _delivered(x: Any, plan: Schedule, nodes: int) -> dict[str, Any]:
    """Return the flows of the shelf where goods are delivered."""
    r, t1 = x.net_discount_rate, plan.t1[:, None]
    cuts = [0 * t1, t1, x.t_d + 0 * t1, plan.ages]
    cuts += [x.ramp_time + 0 * t1] if x.ramp_time else []
    cuts += [plan.rented_until[:, None]] if np.isfinite(x.own_capacity) else []
    cuts += [np.log(x.choke / plan.prices) / x.freshness_loss] if x.freshness_loss else []
    t, dt = _points(np.sort(np.clip(np.hstack(cuts), 0, t1)), nodes)

    price = np.take_along_axis(plan.prices, (t[:, :, None] > plan.ages[:, None]).sum(axis=2), axis=1)
    sold = np.maximum(demand(x, price * np.exp(x.freshness_loss * t)), 0) * _ramp(x, t) * dt
    is_rented = t < plan.rented_until[:, None]
    h, theta = (
        np.where(is_rented, x.rented_holding_cost, x.h),
        np.where(is_rented, x.rented_decay_rate, x.theta),
    )
    f, y = np.minimum(t, x.t_d), np.maximum(t - x.t_d, 0)
    later = h + x.holding_slope * f + (x.m - x.salvage_value) * theta
    keeping = _discounted(h, x.holding_slope, r, f) + np.exp(-r * f) * _discounted(
        later, x.holding_slope, r + theta, y
    )
    spoiled = np.where(sold > 0, sold * np.expm1(theta * y), 0)
    bought = sold + spoiled
    return {
        "worth": (sold * price * np.exp(-r * t) - bought * (x.c + keeping)).sum(axis=1),
        "bought": bought.sum(axis=1), "stock": bought.sum(axis=1), "spoiled": spoiled.sum(axis=1),
        "own": (bought * ~is_rented).sum(axis=1),
    }  # fmt: skip


def _made(x: Any, plan: Schedule, d: np.ndarray, nodes: int) -> dict[str, Any]:
    """Return the flows where goods are made. Production stops where its stock meets the stock that lasts until t1."""
    d, t1, theta = d[:, None], plan.t1[:, None], x.theta or 1e-30

    def built(t: np.ndarray) -> np.ndarray:
        y = np.maximum(t - x.t_d, 0)
        return (x.production_rate - d) * ((t - y) * np.exp(-theta * y) - np.expm1(-theta * y) / theta)

    def needed(t: np.ndarray) -> np.ndarray:
        fresh = np.maximum(np.minimum(t1, x.t_d) - t, 0)
        return d * (fresh + np.expm1(theta * np.maximum(t1 - t - fresh, 0)) / theta)

    low, high = 0 * t1, t1
    for _ in range(52):
        middle = (low + high) / 2
        is_early = built(middle) < needed(middle)
        low, high = np.where(is_early, middle, low), np.where(is_early, high, middle)
    t, dt = _points(np.sort(np.hstack([0 * t1, low, np.minimum(t1, x.t_d), t1])), nodes)
    stock = np.where(t < low, built(t), needed(t)) * dt
    sold, spoiled = (d * t1)[:, 0], x.theta * (stock * (t > x.t_d)).sum(axis=1)
    return {
        "worth": (plan.prices[:, 0] - x.c) * sold - x.h * stock.sum(axis=1) - (x.c + x.m - x.salvage_value) * spoiled,
        "bought": sold + spoiled, "spoiled": spoiled,
        "stock": np.maximum(built(low), built(np.minimum(low, x.t_d)))[:, 0],
    }  # fmt: skip


def _shortage(x: Any, plan: Schedule, nodes: int) -> tuple[np.ndarray, ...]:
    """Return the backlog, its discounted waiting and the discounted lost sales, for a demand rate of 1."""
    tau, r, rate = plan.wait[:, None], x.net_discount_rate, x.delta or 1e-30
    end = plan.t1[:, None] + tau
    edges = np.hstack([0 * tau, *([np.clip(end - x.ramp_time, 0, tau)] if x.ramp_time else []), tau])
    u, du = _points(np.log1p(rate * edges), nodes)
    wait = np.expm1(u) / rate
    t = end - wait
    come = _ramp(x, t) * np.exp(u) * du / rate
    stay = {"hyperbolic": np.exp(-u), "exponential": np.exp(-x.delta * wait), "none": 0}[x.waiting_curve]
    parts = stay, stay * np.exp(-r * t) * wait * _mean_discount(r * wait), (1 - stay) * np.exp(-r * t)
    return tuple((come * part).sum(axis=1) for part in parts)


def _ramp(x: Any, t: np.ndarray) -> Any:
    return np.minimum(t / x.ramp_time, 1) if x.ramp_time else 1


def _mean_discount(u: np.ndarray) -> np.ndarray:
    return np.where(u > 0, -np.expm1(-u) / u, 1)


def _discounted(level: Any, slope: float, rate: Any, length: np.ndarray) -> np.ndarray:
    """Return ∫(level + slope·s)·e^(−rate·s) ds from 0 to the length."""
    u = rate * length
    mean = _mean_discount(u)
    if not slope:
        return level * length * mean
    moment = np.where(u > 1e-4, (mean - np.exp(-u)) / u, 1 / 2 - u / 3 + u**2 / 8)
    return length * (level * mean + slope * length * moment)


def _points(edges: np.ndarray, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss's points and weights on every piece, side by side."""
    points, weights, _ = gauss(nodes)
    widths = np.diff(edges)[:, :, None]
    shape = len(edges), -1
    return (edges[:, :-1, None] + widths * points).reshape(shape), (widths * weights).reshape(shape)
