from contextlib import suppress

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy.optimize import brentq, minimize

from benchmarks import oracle
from formulations import InputError, Item
from formulations.schema import schema_for
from runners import solve, solve_table
from runners.solvers.ipopt import Ipopt

EXAMPLE = Item.example()
EXPONENTIAL = {"demand_curve": "exponential", "a": 900, "b": 0.07}
ISOELASTIC = {"demand_curve": "isoelastic", "a": 2e5, "b": 2.2, "mu": 0}


@pytest.mark.parametrize("name", ["theta", "delta", "t_d", "h", "s", "o"])
def test_a_tiny_value_gives_the_answer_of_zero(name):
    zero = solve(EXAMPLE, **{name: 0})
    for tiny in (1e-13, 1e-300):
        near = solve(EXAMPLE, **{name: tiny})
        assert (near.status, near.cross_check, zero.cross_check) == ("optimal", "agree", "agree")
        assert (near.profit, near.cycle_length) == pytest.approx((zero.profit, zero.cycle_length), rel=1e-10)


@pytest.mark.parametrize(
    ("huge", "limit"),
    [
        ({"delta": 1e14}, {"max_wait": 0}),
        ({"t_d": 1e14}, {"theta": 0}),
        ({"theta": 1e14}, {"shelf_life": 0.08}),
    ],
)
def test_a_huge_value_gives_the_answer_of_its_limit(huge, limit):
    result, expected = solve(EXAMPLE, **huge), solve(EXAMPLE, **limit)
    assert (result.status, result.cross_check) == ("optimal", "agree")
    assert (result.profit, result.cycle_length) == pytest.approx(
        (expected.profit, expected.cycle_length), rel=1e-10
    )


def test_a_vanishing_shortage_keeps_its_digits():
    backlog = [solve(EXAMPLE, delta=delta).max_backlog * delta for delta in (1e9, 1e14)]
    assert backlog[0] == pytest.approx(backlog[1], rel=1e-7)


@pytest.mark.parametrize("shift", [0, 1e-12, -1e-12, 1e-7, -1e-7, 1e-4, -1e-4])
def test_an_optimum_on_the_split(shift):
    fresh = solve(EXAMPLE, theta=0)
    result = solve(EXAMPLE, t_d=fresh.stockout_time * (1 + shift))
    assert (result.status, result.cross_check) == ("optimal", "agree")
    assert result.stockout_time == pytest.approx(fresh.stockout_time, rel=abs(shift) + 1e-10)
    assert abs(shift) < 1e-9 or result.regime == (2 if shift > 0 else 1)


@pytest.mark.parametrize(
    ("changes", "status", "named"),
    [
        ({"k": 0}, "unbounded", "order_cost"),
        ({"h": 0, "theta": 0}, "unbounded", "holding_cost"),
        ({"s": 0, "delta": 0}, "unbounded", "backlog_cost"),
        ({"s": 0, "delta": 0, "max_stock": 5}, "unbounded", "backlog_cost"),
        ({"b": 0}, "unbounded", "max_price"),
        (EXPONENTIAL, "unbounded", "max_price"),
        (EXPONENTIAL | {"max_cycle": 1}, "unbounded", "max_price"),
        (ISOELASTIC | {"b": 1}, "unbounded", "max_price"),
        (ISOELASTIC | {"b": 0.8}, "unbounded", "max_price"),
        (ISOELASTIC | {"c": 0}, "unbounded", "min_price"),
        ({"c": 60}, "unprofitable", "unit_cost"),
        ({"a": 0, "mu": 0}, "unprofitable", "no demand"),
        ({"k": 1e5}, "unprofitable", "order_cost"),
        ({"k": 0, "fixed_price": 10}, "unprofitable", "unit_cost"),
        ({"max_price": 10}, "unprofitable", "max_price"),
        ({"min_price": 60}, "unprofitable", "min_price"),
        ({"max_order": 3}, "unprofitable", "limits"),
        ({"min_price": 40, "max_price": 30}, "infeasible", "min_price = 40, max_price = 30"),
    ],
)
def test_items_without_an_optimum_say_why(changes, status, named):
    result = solve(EXAMPLE, **changes)
    assert (result.status, result.profit, result.price) == (status, None, None)
    assert named in result.message


@pytest.mark.parametrize(
    "changes",
    [
        {"k": 0, "min_cycle": 1},
        {"k": 0, "case_size": 10},
        {"h": 0, "theta": 0, "max_stock": 100},
        {"s": 0, "delta": 0, "max_wait": 1},
        {"s": 0, "delta": 0, "min_fill_rate": 0.5},
        EXPONENTIAL | {"min_order": 100, "max_cycle": 2},
        {"b": 0, "max_price": 50},
    ],
)
def test_a_limit_can_give_an_unbounded_item_an_optimum(changes):
    item = EXAMPLE.replace(**changes)
    row = pd.Series(
        {
            name: getattr(item, name)
            for name in [
                "a",
                "b",
                "mu",
                "k",
                "c",
                "h",
                "s",
                "o",
                "m",
                "theta",
                "delta",
                "t_d",
                "demand_curve",
            ]
        }
        | item.limits
    )
    assert solve(item).profit == pytest.approx(oracle.best_policy(row).profit, rel=1e-7)


@pytest.mark.parametrize(
    "free", [{"h": 0}, {"s": 0, "delta": 0}, {"h": 0, "theta": 0, "t_d": 0}, {"h": 0, "max_stock": 1}]
)
def test_free_orders_with_free_stock_or_waiting_attain_the_gross_margin(free):
    result = solve(EXAMPLE, k=0, **free)
    assert (result.status, result.price, result.profit) == (
        "optimal",
        pytest.approx(35.25),
        pytest.approx(930.25),
    )


@pytest.mark.parametrize("curve", [{}, EXPONENTIAL | {"mu": 0}, ISOELASTIC])
def test_break_even_is_found_from_both_sides(curve):
    item = EXAMPLE.replace(**curve)
    row = {
        name: getattr(item, name)
        for name in ["a", "b", "mu", "c", "h", "s", "o", "m", "theta", "delta", "t_d", "demand_curve"]
    }
    x = oracle.as_arrays(pd.DataFrame([row | {"k": 0}]))

    def lost_per_cycle(logs):
        terms = oracle.cycle(x, *np.exp(logs))
        return -float((terms["profit"] * terms["T"])[0])

    # An item pays exactly when some cycle earns more than its order costs.
    even = -minimize(lost_per_cycle, np.log([40, 3, 3]), method="Nelder-Mead", tol=1e-9).fun
    results = solve_table(pd.DataFrame(row | {"k": [even * (1 - 1e-7), even * (1 + 1e-7)]}))
    assert list(results.status) == ["optimal", "unprofitable"]
    assert results.optimality_gap[0] <= 1e-6 and results.cross_check[0] == "agree"


def test_the_cap_wins_exactly_when_it_beats_the_peak():
    item = EXAMPLE.replace(**EXPONENTIAL)
    peak = solve(item, max_price=60)
    even = brentq(lambda cap: solve(item, fixed_price=cap).profit - peak.profit, 200, 5000)
    assert solve(item, max_price=even * 0.9999).price == pytest.approx(peak.price, rel=1e-9)
    assert solve(item, max_price=even * 1.0001).price == even * 1.0001


def test_a_least_loss_is_shown_at_a_fixed_price():
    result = solve(EXAMPLE, fixed_price=21, theta=0, delta=0)
    assert result.status == "unprofitable" and result.optimality_gap is None
    assert result.profit == pytest.approx(118 - np.sqrt(2 * 250 * 118 * 5 / 6), rel=1e-12)


@pytest.mark.parametrize("limits", [{}, {"max_stock": 30}, {"max_price": 33}])
@pytest.mark.parametrize(
    ("built_in", "function"),
    [
        ({}, lambda p, a, b: a - b * p),
        (EXPONENTIAL | {"mu": 0}, lambda p, a, b: a * pyo.exp(-b * p)),
        (ISOELASTIC, lambda p, a, b: a / p**b),
    ],
)
def test_a_users_curve_matches_the_built_in_one(built_in, function, limits):
    item = EXAMPLE.replace(**built_in, **limits)
    own, expected = solve(item, demand_curve=function), solve(item)
    assert (own.price, own.profit) == pytest.approx((expected.price, expected.profit), rel=1e-9)
    assert own.optimality_gap is None


def test_a_users_curve_with_two_peaks_gets_the_higher():
    def two_segments(p, a, b):
        return a / (1 + pyo.exp(p - 30)) + b / (1 + pyo.exp((p - 120) / 5))

    assert solve(EXAMPLE, demand_curve=two_segments, mu=0, b=2).price < 30
    assert solve(EXAMPLE, demand_curve=two_segments, mu=0, b=20).price > 90


def test_a_users_curve_that_pyomo_cannot_follow_is_explained():
    with pytest.raises(InputError, match="demand_curve must be a function"):
        solve(EXAMPLE, demand_curve=lambda p, a, b: max(a - b * p, 0))


@pytest.mark.parametrize("order_cost", [2.5e5, 4e5, 6e5])
def test_an_item_that_pays_only_by_losing_nearly_every_sale(order_cost):
    """Waiting is free, so the best cycle is thousands of times the customers' patience."""
    demand = {
        "demand_curve": "quadratic",
        "a": 98098.0,
        "b": 108.2,
        "theta": 477.0,
        "delta": 23.4,
        "t_d": 0.1144,
    }
    inputs = demand | {"k": order_cost, "c": 4.574, "h": 0.034, "s": 0.0, "o": 0.0, "m": 0.0}
    result = solve(Item(**inputs))
    assert (result.status, result.solver) == ("optimal", Ipopt.name) and result.optimality_gap < 1e-6
    assert result.profit == pytest.approx(oracle.best_without_limits(pd.DataFrame([inputs]))[0], rel=1e-7)


def test_every_numeric_input_changes_the_result_or_says_why_not():
    plain, ignored = solve(EXAMPLE).to_dict(), []
    for name, entry in schema_for().inputs.items():
        if not entry.choices and name not in EXAMPLE.to_dict():
            with suppress(InputError):
                result = solve(
                    EXAMPLE, simulation=False, **{name: 2.0 if entry.allows(2.0) else 0.5}
                ).to_dict()
                if result == plain:
                    ignored.append(name)
    assert ignored == []
    both = solve(EXAMPLE, demand_sd=5, dispersion=2, simulation=False)
    assert "the variance of demand comes from demand_sd" in both.message
