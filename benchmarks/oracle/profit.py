"""Work out what a policy earns with any of the variations, and whether it keeps the limits.

An item `x` has its inputs as attributes, by symbol where there is one. They are numbers, or arrays with a cell for each
row.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.oracle import flows

LIMITED = {
    "min_price": "p", "max_price": "p", "fixed_price": "p", "max_stock": "stock", "min_order": "order",
    "max_order": "order", "max_spend": "spend", "shelf_life": "t1", "min_cycle": "T", "max_cycle": "T",
    "fixed_cycle": "T", "min_fill_rate": "fill", "max_wait": "tau", "max_waste": "waste",
}  # fmt: skip
DEFAULTS = {
    "demand_curve": "linear", "b": 0.0, "mu": 0.0, "s": 0.0, "delta": 0.0, "waiting_curve": "hyperbolic",
    "decay_shape": 1.0, "demand_fade": 0.0, "display_effect": 0.0, "credit_period": 0.0, "interest_earned": 0.0,
    "interest_charged": 0.0, "promotion_cost": 0.0, "preservation_effect": 0.0, "cost_only": "no",
} | dict.fromkeys([*LIMITED, "case_size"], np.nan)  # fmt: skip
CURVES = {
    "linear": lambda p, a, b: a - b * p,
    "quadratic": lambda p, a, b: a - b * p**2,
    "exponential": lambda p, a, b: a * np.exp(-b * p),
    "isoelastic": lambda p, a, b: a * p**-b,
}
#: Enough points for every digit that is judged.
FINE = 128


def as_arrays(items: pd.DataFrame) -> SimpleNamespace:
    """Return the inputs as arrays.

    An item with `cost_only` becomes one that sells at its unit cost to a fixed demand.
    """
    x = {name: column.to_numpy() for name, column in items.items()}
    for name, default in DEFAULTS.items():
        given = x.get(name, np.full(len(items), np.nan))
        x[name] = np.where(pd.isna(given), default, given.astype(object)).astype(type(default))
    x["cost_only"] = only = x["cost_only"] == "yes"
    x["b"], x["fixed_price"] = np.where(only, 0, x["b"]), np.where(only, x["c"], x["fixed_price"])
    return SimpleNamespace(**x)


def one_item(item: pd.Series) -> SimpleNamespace:
    columns = vars(as_arrays(item.to_frame().T.infer_objects()))
    return SimpleNamespace(**{name: column[0] for name, column in columns.items()})


def demand(x: Any, p: Any) -> Any:
    if isinstance(x.demand_curve, str):
        return x.mu + CURVES[x.demand_curve](p, x.a, x.b)
    with np.errstate(over="ignore"):  # in the curves that are not selected
        return x.mu + np.select(
            [x.demand_curve == name for name in CURVES], [f(p, x.a, x.b) for f in CURVES.values()]
        )


def discounts(x: Any) -> list[tuple[Any, Any]]:
    """List the threshold and the unit cost of each discount. They are NaN where a row has none."""
    starts = sorted(name for name in vars(x) if name.startswith("discount_") and name.endswith("_from"))
    return [(getattr(x, name), getattr(x, name.replace("_from", "_cost"))) for name in starts]


def cycle(x: Any, p: Any, t1: Any, tau: Any, lift: Any = 0, xi: Any = 0, nodes: int = FINE) -> dict[str, Any]:
    """Return the profit and every quantity that a limit bounds. `xi`, ξ, is the spending on preservation."""
    p, t1, tau, lift, xi = (np.asarray(number, dtype=float) for number in (p, t1, tau, lift, xi))
    return priced(x, unit_cycle(x, t1, tau, xi, nodes), p, lift)


def unit_cycle(x: Any, t1: Any, tau: Any, xi: Any, nodes: int) -> dict[str, Any]:
    """Return the part of a cycle that depends on neither price nor promotion."""
    theta = x.theta * np.exp(-x.preservation_effect * xi)
    moved = flows.shelf(x, t1, theta, nodes) | flows.shortage(x, t1, tau, nodes)
    return moved | {"t1": t1, "tau": tau, "xi": xi}


def takings_and_costs(x: Any, unit: dict[str, Any], c: Any) -> tuple[Any, Any]:
    """Return the two terms by which a cycle earns (p − c)·takings − costs for each unit of the demand rate."""
    interest = x.interest_earned * (unit["backlog"] * x.credit_period + unit["banked"])
    costs = (
        x.h * unit["held"] + x.s * unit["waited"] + x.o * unit["lost"] + (x.m + c) * unit["spoiled"]
        + c * (x.interest_charged * unit["financed"] - interest)
    )  # fmt: skip
    return unit["sold"] + unit["backlog"] + interest, costs


def priced(x: Any, unit: dict[str, Any], p: Any, lift: Any) -> dict[str, Any]:
    """Complete a `unit_cycle` with a price and a promotion."""
    d, T = np.maximum(demand(x, p), 0) * (1 + lift), unit["t1"] + unit["tau"]
    bought = unit["stock"] + unit["backlog"]
    c, order = x.c, d * bought
    for threshold, cost in discounts(x):
        c = np.where(order >= threshold * (1 - 1e-8), cost, c)
    takings, costs = takings_and_costs(x, unit, c)
    profit = (d * ((p - c) * takings - costs) - x.k) / T - x.promotion_cost * lift**2 - unit["xi"]
    return {
        "profit": profit, "p": p, "d": d, "t1": unit["t1"], "tau": unit["tau"], "T": T, "stock": d * unit["stock"],
        "order": order, "spend": c * order, "fill": unit["t1"] / T, "paid": c, "revenue": p * d * takings / T,
        "waste": unit["spoiled"] / np.where(bought > 0, bought, 1), "spoiled": d * unit["spoiled"],
        "backlog": d * unit["backlog"],
    }  # fmt: skip


def price_span(x: Any) -> tuple[Any, Any]:
    """Return the least allowed price without a discount, and the highest that is allowed and has customers."""
    low = np.where(np.isnan(x.fixed_price), np.fmax(x.c, x.min_price), x.fixed_price)
    below, above, few = low, low * 1e9, 1e-30 * demand(x, low)
    for _ in range(70):
        middle = np.sqrt(below * above)
        sells = demand(x, middle) > few
        below, above = np.where(sells, middle, below), np.where(sells, above, middle)
    return low, np.fmin(np.fmin(below, x.max_price), x.fixed_price)


def slacks(x: Any, terms: dict[str, Any], whole_cases: bool = False) -> np.ndarray:
    """Return a row for each side of each limit of one item.

    It is 0 or more where the limit is met, relative to its size.
    """
    rows = [
        terms["p"] / terms["paid"] - 1 if np.isnan(x.fixed_price) and x.c else np.ones_like(terms["profit"])
    ]
    for name, quantity in LIMITED.items():
        bound = getattr(x, name)
        if not np.isnan(bound):
            excess = (terms[quantity] - bound) / (bound or (terms["T"] if quantity == "tau" else 1e-6))
            rows += {"min": [excess], "fix": [excess, -excess]}.get(name[:3], [-excess])
    if whole_cases and not np.isnan(x.case_size):
        cases = terms["order"] / x.case_size
        rows.append(-np.abs(cases / np.maximum(np.round(cases), 1) - 1))
    return np.array(np.broadcast_arrays(*rows, terms["profit"])[:-1], dtype=float)
