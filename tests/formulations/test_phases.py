"""The built-in models in which prices, costs or demand change within the cycle, and production."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks import samples
from benchmarks.phases import verdict
from formulations import InputError, Item
from formulations.columns import Items
from runners import evaluate, simulate, solve, solve_table
from runners.analysis.policies.policy import policy_of
from runners.analysis.policies.profile import over_cycle
from runners.solvers.ipopt import Ipopt

REFERENCE = pd.read_csv(Path(__file__).parents[1] / "reference" / "phases.csv")
EXAMPLE = Item.example()
PAPER = {symbol: getattr(EXAMPLE, symbol) for symbol in samples.SYMBOLS}
WAREHOUSES = {"own_capacity": 30, "rented_holding_cost": 2}
MARKDOWN = {"price_changes": 1, "freshness_loss": 0.2}


def test_the_reference_rows_each_in_units_of_its_own():
    time, money, amount = 10 ** np.random.default_rng(0).uniform(-3, 3, (3, len(REFERENCE)))
    items = samples.in_other_units(REFERENCE, time, money, amount)
    results = solve_table(items)
    assert (set(results.status), set(results.solver)) == ({"optimal"}, {Ipopt.name})
    np.testing.assert_allclose(results.profit * time / money, REFERENCE.expected_profit, rtol=1e-6)
    units = {
        "price": money / amount,
        "price_2": money / amount,
        "order_quantity": amount,
        "rented_stock": amount,
    }
    for name in ("cycle_length", "rented_until", "price_2_from", "price_3_from", "production_time", *units):
        found = results[name] / units.get(name, time)
        np.testing.assert_allclose(found, REFERENCE[f"expected_{name}"], rtol=1e-3, atol=2e-4, err_msg=name)

    items["best_profit"] = REFERENCE.expected_profit * money / time
    assert {verdict(items.loc[row], result) for row, result in results.iterrows()} == {""}


def test_a_neutral_value_gives_the_papers_answer():
    neutral = [
        "net_discount_rate",
        "holding_slope",
        "ramp_time",
        "freshness_loss",
        "price_changes",
        "salvage_value",
    ]
    rows = [{name: 0} for name in neutral] + [
        {"own_capacity": 1e4, "rented_holding_cost": 2},
        {"own_capacity": 0, "rented_holding_cost": EXAMPLE.h},
        {"production_rate": 1e11},
    ]
    results, plain = solve_table(pd.DataFrame([PAPER | row for row in rows])), solve(EXAMPLE)
    for name in ("price", "stockout_time", "cycle_length", "profit"):
        np.testing.assert_allclose(results[name], getattr(plain, name), rtol=1e-6)
    assert set(results.cross_check[: len(neutral)]) == {"agree"}


def test_a_bad_value_or_pair_is_refused_by_name():
    rows = {
        "salvage_value must be below unit_cost": {"salvage_value": 20},
        "price_changes must be a whole number": {"price_changes": 1.5},
        "price_changes must be a number from 0 to 4": {"price_changes": 5},
        "rented_holding_cost": {"own_capacity": 30},
        "production_rate must be a finite number above 0": {"production_rate": 0},
        "production_rate must be above demand": {"production_rate": 50, "max_price": 36},
        "ramp_time cannot be combined with production_rate": {"production_rate": 300, "ramp_time": 1},
        "display_effect cannot be combined with own_capacity": WAREHOUSES | {"display_effect": 0.01},
        "net_discount_rate cannot be combined with trade credit": {
            "net_discount_rate": 0.1,
            "interest_charged": 0.1,
        },
        "price_changes cannot be combined with price_step": {"price_changes": 1, "price_step": 1},
        "holding_slope cannot be combined with demand_sd": {"holding_slope": 1, "demand_sd": 5},
    }
    results = solve_table(pd.DataFrame([PAPER | row for row in rows.values()]))
    assert set(results.status) == {"invalid"}
    assert [part for part, message in zip(rows, results.message, strict=True) if part not in message] == []


@pytest.mark.parametrize(
    ("inputs", "limit"), [(WAREHOUSES, "own_capacity"), ({"price_changes": 1, "max_price": 35}, "max_price")]
)
def test_a_shadow_price_is_the_slope_of_profit(inputs, limit):
    results = solve_table(
        pd.DataFrame([PAPER | inputs | {limit: inputs[limit] + step} for step in (-0.01, 0, 0.01)])
    )
    assert results[f"shadow_{limit}"][1] == pytest.approx(
        (results.profit[2] - results.profit[0]) / 0.02, rel=1e-3
    )
    assert results.binding[1] == limit and not results.get("price_2", results.price)[1] > inputs.get(
        "max_price", 99
    )


@pytest.mark.parametrize(
    "inputs",
    [
        WAREHOUSES
        | {"rented_decay_rate": 0.06, "net_discount_rate": 0.1, "holding_slope": 1, "salvage_value": 4},
        MARKDOWN | {"ramp_time": 0.1, "max_wait": 0.2},
    ],
)
@pytest.mark.filterwarnings("ignore:the noise has no spread")
def test_the_studies_follow_the_model(inputs):
    item = EXAMPLE.replace(**inputs)
    best = solve(item)
    policy = policy_of(best)
    assert evaluate(item, **policy).profit == pytest.approx(best.profit, rel=1e-9)
    run = simulate(item, **policy, noise=[1, 3], cycles=50)
    assert np.unique(run.matched.profits).mean() == pytest.approx(best.profit, rel=1e-7)
    assert simulate(item, **policy, sigma=0, cycles=2).planned.mean == pytest.approx(best.profit, rel=1e-7)
    stock, price = over_cycle(Items.from_item(item), policy, [0, best.stockout_time, best.cycle_length])
    assert list(stock) == pytest.approx([best.peak_stock, 0, -best.max_backlog], abs=1e-6)
    assert list(price[1:]) == [policy.get("price_2", best.price), best.price]


def test_production_in_the_studies():
    item = EXAMPLE.replace(production_rate=200)
    best = solve(item)
    assert best.order_quantity == pytest.approx(200 * best.production_time)
    assert evaluate(item, **policy_of(best)).profit == pytest.approx(best.profit, rel=1e-9)
    stock, _ = over_cycle(Items.from_item(item), policy_of(best), np.linspace(0, best.cycle_length, 4001))
    ends = stock[0], stock.max(), stock.min(), stock[-1]
    assert ends == pytest.approx((0, best.peak_stock, -best.max_backlog, 0), abs=0.05)
    with pytest.raises(InputError, match="simulate does not cover production_rate"):
        simulate(item)


def test_production_that_had_best_never_stop():
    results = solve_table(pd.DataFrame([PAPER | {"production_rate": rate} for rate in (30, 70, 90)]))
    assert list(results.status) == ["unbounded", "unbounded", "optimal"]
    assert "never to stop" in results.message[1] and results.profit[2] > (28 - 20) * 90


def test_discounting_does_not_hide_the_cost_of_an_endless_shortage():
    item = EXAMPLE.replace(cost_only=True, a=56, b=None, net_discount_rate=0.1)
    assert solve(item).running_cost == pytest.approx(solve(item, max_cycle=5).running_cost, rel=1e-8)


def test_a_given_policy_keeps_its_times_in_order():
    with pytest.raises(InputError, match=r"rented_until \(1.5\) must not exceed stockout_time"):
        evaluate(EXAMPLE, **WAREHOUSES, price=36, stockout_time=1, cycle_length=2, rented_until=1.5)
