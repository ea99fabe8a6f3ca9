"""Variations in a joint plan, against SLSQP on every choice of items and discounts."""

import itertools
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from benchmarks import oracle, samples
from runners import solve_table

PLAIN = samples.typical(3, seed=3).assign(t_d=[0.08, 0.5, 0.2], unit_volume=[1, 2, 0.5])
CATALOGUES = {
    "flows": PLAIN.assign(
        waiting_curve=["exponential", None, None],
        decay_shape=[None, 2.5, None],
        display_effect=[None, 0.01, None],
    ),
    "decisions": PLAIN.assign(
        promotion_cost=[1500, None, None],
        preservation_effect=[None, 0.1, None],
        demand_fade=[None, None, 0.2],
    ),
    "discount": PLAIN.assign(
        discount_1_from=[90, None, None], discount_1_cost=[0.9 * PLAIN.c[0], None, None]
    ),
    "cost_only": PLAIN.assign(cost_only=["yes", None, None], a=[60, *PLAIN.a[1:]]),
}


def ways_to_stock(row):
    """The item at each unit cost, and None where it may be left out."""
    x = oracle.one_item(row.drop(row.filter(like="discount_").index))
    cheaper = {"c": row.get("discount_1_cost", np.nan), "min_order": row.get("discount_1_from")}
    return [x] + [SimpleNamespace(**vars(x) | cheaper)] * bool(cheaper["c"] > 0) + [None] * (not x.cost_only)


def best_plan(items, resource, amount):
    best = -np.inf
    for choice in itertools.product(*(ways_to_stock(row) for _, row in items.iterrows())):
        stocked = [x for x in choice if x]
        if not stocked:
            best = max(best, 0)
            continue
        spans = [tuple(map(float, oracle.price_span(x))) for x in stocked]
        cache = {}

        def terms(v, stocked=stocked, cache=cache):
            policies = list(enumerate(map(tuple, v.reshape(-1, 5) * [10, 1, 1, 1, 30])))
            cache.update(
                {
                    key: oracle.cycle(stocked[key[0]], *key[1], nodes=16)
                    for key in policies
                    if key not in cache
                }
            )
            return [cache[key] for key in policies]

        def room(v, stocked=stocked):
            at = terms(v)
            used = sum(
                t["spend"] if resource == "shared_budget" else x.unit_volume * t["stock"]
                for x, t in zip(stocked, at, strict=True)
            )
            orders = [
                t["order"] / x.min_order - 1 for x, t in zip(stocked, at, strict=True) if x.min_order > 0
            ]
            return np.array([1 - used / amount, *orders], dtype=float)

        start = np.ravel([[(0.4 * low + 0.6 * high) / 10, 0.4, 0.3, 0, 0] for low, high in spans])
        bounds = [
            side
            for x, (low, high) in zip(stocked, spans, strict=True)
            for side in [
                (low / 10, high / 10),
                (1e-4, 20),
                (0, 20),
                (0, 5 * bool(x.promotion_cost)),
                (0, 5 * bool(x.preservation_effect)),
            ]
        ]
        end = minimize(
            lambda v: -float(sum(t["profit"] for t in terms(v))) / 100, start, bounds=bounds,
            constraints={"type": "ineq", "fun": room}, tol=1e-10,
        )  # fmt: skip
        best = max(best, -100 * end.fun if room(end.x).min() > -1e-9 else -np.inf)
    return best


@pytest.mark.parametrize(
    ("catalogue", "resource", "amount"),
    [
        ("flows", "shared_space", 90),
        ("flows", "shared_budget", 700),
        ("decisions", "shared_space", 150),
        ("discount", "shared_budget", 1500),
        ("discount", "shared_budget", 3600),
        ("cost_only", "shared_budget", 500),
    ],
)
def test_a_joint_plan_matches_slsqp(catalogue, resource, amount):
    items = CATALOGUES[catalogue]
    results = solve_table(items, **{resource: amount})
    with np.errstate(all="ignore"):
        best = best_plan(items, resource, amount)
    costs = results.get("running_cost", pd.Series(0.0, items.index))[results.profit.isna()]
    assert results.profit.sum() - costs.sum() == pytest.approx(best, rel=1e-6)
    paid = results.get("unit_cost_paid", items.c).fillna(items.c)
    used = (
        paid * results.order_quantity
        if resource == "shared_budget"
        else items.unit_volume * results.peak_stock
    )
    assert used.sum() == pytest.approx(amount, rel=1e-8)
    assert catalogue != "cost_only" or results.status[0] == "optimal"
