"""Slow, plain searches that share no code with perishopt, for judging its answers.

Profit is the textbook formula in extended precision, so whatever a search finds is a real policy's profit.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import differential_evolution, minimize

LIMITED = {
    "min_price": "p", "max_price": "p", "fixed_price": "p", "max_stock": "stock", "min_order": "order",
    "max_order": "order", "max_spend": "spend", "shelf_life": "t1", "min_cycle": "T", "max_cycle": "T",
    "fixed_cycle": "T", "min_fill_rate": "fill", "max_wait": "tau", "max_waste": "waste",
}  # fmt: skip


def as_arrays(items: pd.DataFrame) -> SimpleNamespace:
    defaults = {"demand_curve": "linear", "mu": 0.0} | dict.fromkeys([*LIMITED, "case_size"], np.nan)
    filled = items.assign(**{name: value for name, value in defaults.items() if name not in items})
    return SimpleNamespace(**{name: column.to_numpy() for name, column in filled.fillna(defaults).items()})


def one_item(item: pd.Series) -> SimpleNamespace:
    columns = vars(as_arrays(item.to_frame().T.infer_objects()))
    return SimpleNamespace(**{name: column[0] for name, column in columns.items()})


def demand(x: Any, p: Any) -> Any:
    curves = [x.demand_curve == name for name in ("quadratic", "exponential", "isoelastic")]
    with np.errstate(over="ignore"):  # in the curves that are not selected
        return x.mu + np.select(
            curves, [x.a - x.b * p**2, x.a * np.exp(-x.b * p), x.a * p**-x.b], x.a - x.b * p
        )


def cycle(x: Any, p: Any, t1: Any, tau: Any) -> dict[str, Any]:
    p, t1, tau = (np.asarray(number, dtype=np.longdouble) for number in (p, t1, tau))
    d, f, y = np.maximum(demand(x, p), 0), np.minimum(t1, x.t_d), np.maximum(t1 - x.t_d, 0)
    u, v = x.theta * y, x.delta * tau
    E = np.where(u > 0, np.expm1(u) / x.theta, y)
    W = np.where(u > 1e-5, (E - y) / x.theta, y**2 * (0.5 + u / 6 + u**2 / 24))
    L = np.where(v > 0, np.log1p(v) / x.delta, tau)
    B = np.where(v > 1e-5, (tau - L) / x.delta, tau**2 * (0.5 - v / 3 + v**2 / 4))
    order, T = d * (f + E + L), t1 + tau
    running = x.h * (f**2 / 2 + f * E + W) + x.s * B + x.o * x.delta * B + x.m * x.theta * W
    profit = (p * d * (t1 + L) - x.k - x.c * order - d * running) / T
    return {
        "profit": profit, "p": p, "d": d, "t1": t1, "tau": tau, "T": T, "stock": d * (f + E), "order": order,
        "spend": x.c * order, "fill": t1 / T, "waste": x.theta * W / (f + E + L),
    }  # fmt: skip


def price_span(x: Any) -> tuple[Any, Any]:
    low = np.where(np.isnan(x.fixed_price), np.fmax(x.c, x.min_price), x.fixed_price)
    below, above = low, low * 1e9
    for _ in range(70):
        middle = np.sqrt(below * above)
        sells = demand(x, middle) > 1e-30 * demand(x, low)
        below, above = np.where(sells, middle, below), np.where(sells, above, middle)
    return low, np.fmin(np.fmin(below, x.max_price), x.fixed_price)


def best_without_limits(items: pd.DataFrame) -> np.ndarray:
    """The best profit under price limits alone: a grid of prices, narrowed four times."""
    x = as_arrays(items)
    with np.errstate(all="ignore"):
        floor, ceiling = price_span(x)
        low, high, best = np.log(floor), np.log(ceiling), np.full(len(items), -np.inf)
        for points in (61, 13, 13, 13, 13, 13):
            logs = np.linspace(low, high, points)
            profits = np.array([_best_at_price(x, np.clip(np.exp(row), floor, ceiling)) for row in logs])
            centre, step = logs[profits.argmax(axis=0), np.arange(len(items))], (high - low) / (points - 1)
            low, high = np.maximum(centre - step, np.log(floor)), np.minimum(centre + step, np.log(ceiling))
            best = np.maximum(best, profits.max(axis=0))
    return np.where((floor > ceiling) | (x.fixed_price < x.min_price), -np.inf, best)


def _best_at_price(x: Any, p: np.ndarray) -> np.ndarray:
    """Bisect on τ, with t1 set to the same marginal cost, until that is also the average cost."""
    d, w, ageing = demand(x, p), x.s + x.delta * (p - x.c + x.o), x.h + x.theta * (x.c + x.m + x.h * x.t_d)
    low, high = np.full(p.shape, -60.0), np.full(p.shape, 60.0)
    for _ in range(32):
        tau = np.exp((low + high) / 2)
        z = w * tau / (1 + x.delta * tau)
        excess = np.maximum(z - x.h * x.t_d, 0) / ageing
        t1 = np.minimum(z / x.h, x.t_d) + np.where(x.theta > 0, np.log1p(x.theta * excess) / x.theta, excess)
        profit = cycle(x, p, t1, tau)["profit"]
        longer = profit < d * (p - x.c - z)
        low, high = np.where(longer, (low + high) / 2, low), np.where(longer, high, (low + high) / 2)
    return np.where(np.isfinite(profit) & (d > 0), profit, -np.inf).astype(float)


def slacks(x: Any, terms: dict[str, Any]) -> np.ndarray:
    """For one item, a row per side of each limit: 0 or more where it is met, relative to its size."""
    rows = [demand(x, terms["p"]) / demand(x, x.c)]
    for name, quantity in LIMITED.items():
        bound = getattr(x, name)
        if not np.isnan(bound):
            excess = (terms[quantity] - bound) / (bound or (terms["T"] if quantity == "tau" else 1e-6))
            rows += {"min": [excess], "fix": [excess, -excess]}.get(name[:3], [-excess])
    return np.array(np.broadcast_arrays(*rows), dtype=float)


def best_with_limits(item: pd.Series, time: float, seed: int = 0) -> float:
    """Differential evolution over (p, t1, τ) and then SLSQP, with times up to 100 times `time`.

    With a case size, it searches each whole number of cases near the best continuous order.
    """
    x = one_item(item)
    with np.errstate(all="ignore"):
        profit, order = _search(x, time, seed)
        if np.isnan(x.case_size) or np.isinf(profit):
            return profit
        orders = x.case_size * np.arange(max(order // x.case_size - 1, 1), order // x.case_size + 3)
        pinned = (
            vars(x) | {"min_order": np.fmax(q, x.min_order), "max_order": np.fmin(q, x.max_order)}
            for q in orders
        )
        return max(_search(SimpleNamespace(**each), time, seed)[0] for each in pinned)


def _search(x: Any, time: float, seed: int) -> tuple[float, float]:
    floor, ceiling = price_span(x)
    if floor > ceiling:
        return -np.inf, np.nan
    size = float(demand(x, floor) * floor * 1e-3 + x.k / time)

    def terms(u: np.ndarray) -> dict[str, Any]:
        return cycle(
            x, floor * (ceiling / floor) ** u[0], time * np.sinh(u[1]) / 10, time * np.sinh(u[2]) / 10
        )

    def fined(u: np.ndarray) -> np.ndarray:
        at = terms(u)
        cost = -np.arcsinh(at["profit"] / size) + 30 * np.maximum(-slacks(x, at), 0).sum(axis=0)
        return np.nan_to_num(cost.astype(float), nan=1e30, posinf=1e30)

    box, best = [(0, 1), (0, 7.6), (0, 7.6)], (-np.inf, np.nan)
    for attempt in range(2):
        start = differential_evolution(
            fined, box, popsize=40, maxiter=120, tol=1e-6, seed=seed + attempt, polish=False,
            vectorized=True, updating="deferred", strategy=("best1bin", "rand1bin")[attempt],
        ).x  # fmt: skip
        limits = {"type": "ineq", "fun": lambda u: slacks(x, terms(u))}
        end = minimize(
            lambda u: -float(terms(u)["profit"]) / size, start, bounds=box, constraints=limits, tol=1e-13
        ).x
        for at in (terms(start), terms(end)):
            if slacks(x, at).min() >= -1e-10 and at["profit"] > best[0]:
                best = float(at["profit"]), float(at["order"])
    return best
