"""The built-in variations, row by row."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks import oracle, samples
from benchmarks.judging import judged
from benchmarks.sweep_variations import WRONG, searched_items, verdict
from formulations import InputError, Item
from runners import solve, solve_table
from runners.cli.main import run
from runners.solvers.ipopt import Ipopt

ROOT = Path(__file__).parents[2]
REFERENCE = pd.read_csv(ROOT / "tests" / "reference" / "variations.csv")
EXAMPLE = Item.example()
PAPER = {symbol: getattr(EXAMPLE, symbol) for symbol in samples.SYMBOLS}


def without(*symbols):
    return {symbol: value for symbol, value in PAPER.items() if symbol not in symbols}


def test_the_reference_rows(tmp_path):
    assert (
        run(["batch", str(ROOT / "tests" / "reference" / "variations.csv"), "-o", str(tmp_path / "out.csv")])
        == 0
    )
    results = pd.read_csv(tmp_path / "out.csv")
    assert list(results.status) == ["optimal"] * 48
    assert (set(results.solver), set(results.cross_check)) == ({Ipopt.name}, {"not_applicable"})
    np.testing.assert_allclose(results.profit, results.expected_profit, rtol=1e-6)
    for name in ("price", "cycle_length", "order_quantity"):
        np.testing.assert_allclose(results[name], results[f"expected_{name}"], rtol=1e-3)
    assert (
        (results.stockout_time - results.expected_stockout_time).abs() <= 1e-3 * results.cycle_length
    ).all()
    assert list(results.regime) == list(np.where(results.expected_stockout_time > results.t_d, 1, 2))
    for name, switch in {
        "promotion_lift": "promotion_cost",
        "preservation_spend": "preservation_effect",
        "unit_cost_paid": "discount_1_from",
    }.items():
        rows = results[results[switch].notna()]
        np.testing.assert_allclose(rows[name], rows[f"expected_{name}"], rtol=1e-3, atol=1e-6)


def test_a_change_of_units_changes_nothing():
    time, money, amount = 10 ** np.random.default_rng(0).uniform(-4, 4, (3, len(REFERENCE)))
    results = solve_table(samples.in_other_units(REFERENCE, time, money, amount))
    np.testing.assert_allclose(results.profit * time / money, REFERENCE.expected_profit, rtol=1e-6)
    np.testing.assert_allclose(results.order_quantity / amount, REFERENCE.expected_order_quantity, rtol=1e-3)


def test_random_combinations_with_every_curve_and_limit():
    results = judged(searched_items(16, seed=1), verdict)
    assert results[results.verdict.isin([*WRONG, "failed"])].verdict.to_dict() == {}
    assert (results.status == "optimal").sum() >= 6


def test_a_neutral_value_gives_the_papers_answer():
    neutral = [
        {"waiting_curve": "hyperbolic"}, {"decay_shape": 1}, {"demand_fade": 0}, {"display_effect": 0},
        {"credit_period": 0, "interest_earned": 0.1, "interest_charged": 0}, {"preservation_effect": 0},
        {"credit_period": 0.5, "interest_earned": 0, "interest_charged": 0}, {"cost_only": "no"},
        {"discount_1_from": 1e6, "discount_1_cost": 19.99}, {"promotion_cost": 1e15},
    ]  # fmt: skip
    results, plain = solve_table(pd.DataFrame([PAPER | row for row in neutral])), solve(EXAMPLE)
    for name in ("price", "stockout_time", "cycle_length", "profit"):
        np.testing.assert_allclose(results[name], getattr(plain, name), rtol=1e-7)
    assert (results.optimality_gap[:4] <= 1e-6).all() and set(results.cross_check[:4]) == {"agree"}


@pytest.mark.parametrize(
    ("variation", "same_as"),
    [
        ({"waiting_curve": "exponential", "delta": 0}, {"delta": 0}),
        ({"waiting_curve": "none"}, {"max_wait": 0}),
        ({"decay_shape": 2, "theta": 0}, {"theta": 0}),
        ({"credit_period": 0, "interest_earned": 0, "interest_charged": 0.1}, {"h": 3}),
        ({"discount_1_from": 1, "discount_1_cost": 18}, {"c": 18}),
    ],
)
def test_a_variation_that_amounts_to_other_inputs(variation, same_as):
    assert solve(EXAMPLE, **variation).profit == pytest.approx(solve(EXAMPLE, **same_as).profit, rel=1e-8)


@pytest.mark.parametrize(
    ("unused", "reason"),
    [(("s", "delta"), {"waiting_curve": "none"}), (("s",), {"max_wait": 0}), (("b",), {"cost_only": "yes"})],
)
def test_an_input_that_a_row_cannot_use_is_not_required(unused, reason):
    assert solve(Item(**without(*unused), **reason)).cycle_length == pytest.approx(
        solve(EXAMPLE, **reason).cycle_length
    )
    results = solve_table(pd.DataFrame([without(*unused) | reason, without(*unused), PAPER]))
    assert list(results.status) == ["optimal", "invalid", "optimal"]
    assert solve_table(pd.DataFrame([without(*unused) | reason])).status[0] == "optimal"


BAD = [
    ({"decay_shape": 0.5}, "decay_shape"),
    ({"demand_fade": -0.1}, "demand_fade"),
    ({"display_effect": -0.1}, "display_effect"),
    ({"promotion_cost": 0}, "promotion_cost"),
    ({"waiting_curve": "linear"}, "waiting_curve.*exponential"),
    ({"cost_only": "perhaps"}, "cost_only"),
    ({"discount_1_from": 100}, "discount_1_cost"),
    ({"discount_1_cost": 19}, "discount_1_from"),
    ({"discount_1_from": 100, "discount_1_cost": 21}, "discount_1_cost"),
    ({"discount_1_from": 200, "discount_1_cost": 19, "discount_2_from": 100, "discount_2_cost": 18}, "discount_2_from"),
    ({"discount_1_from": 100, "discount_1_cost": 18, "discount_2_from": 200, "discount_2_cost": 19}, "discount_2_cost"),
]  # fmt: skip
GOOD = {
    "decay_shape": 1, "demand_fade": 0, "display_effect": 0, "promotion_cost": 1e4, "waiting_curve": "hyperbolic",
    "cost_only": "no",
}  # fmt: skip


@pytest.mark.parametrize(("inputs", "named"), BAD)
def test_bad_input_is_named(inputs, named):
    with pytest.raises(InputError, match=named):
        solve(EXAMPLE, **inputs)
    good = {name: GOOD[name] for name in inputs.keys() & GOOD.keys()}
    # A column in which no cell can be the input passes through as the user's own, so the other row has good ones.
    results = solve_table(pd.DataFrame([PAPER | inputs, PAPER | good]))
    assert list(results.status) == ["invalid", "optimal"] and results.message.str.contains(named)[0]


KEEPS = {
    "cost_only": "yes",
    "a": 60,
    "k": 250,
    "c": 20,
    "h": 2,
    "s": 5,
    "o": 25,
    "m": 0,
    "theta": 0,
    "delta": 0,
    "t_d": 0,
}


@pytest.mark.parametrize(("changes", "holding"), [({"waiting_curve": "none"}, 2), ({}, 2 * 5 / (2 + 5))])
def test_cost_only_is_the_economic_order_quantity_with_or_without_backorders(changes, holding):
    result = solve(Item(**KEEPS | changes))
    assert (result.status, result.price, result.profit) == ("optimal", None, None)
    assert result.order_quantity == pytest.approx(math.sqrt(2 * 250 * 60 / holding), rel=1e-7)
    assert result.running_cost == pytest.approx(math.sqrt(2 * 250 * 60 * holding), rel=1e-9)


def test_cost_only_with_a_discount_orders_up_to_its_threshold():
    result = solve(Item(**KEEPS, max_wait=0, discount_1_from=200, discount_1_cost=19))
    assert (result.order_quantity, result.unit_cost_paid) == pytest.approx((200, 19))
    assert result.running_cost == pytest.approx(250 * 60 / 200 + 2 * 200 / 2 - (20 - 19) * 60)


def test_cost_only_has_no_best_cycle_where_losing_every_sale_is_cheapest():
    assert solve(Item(**KEEPS | {"o": 1, "waiting_curve": "none"})).status == "unbounded"


def test_a_display_that_pays_for_its_stock_is_unbounded_until_a_limit_stops_it():
    result = solve(EXAMPLE, display_effect=0.5)
    assert result.status == "unbounded" and result.message
    limited = PAPER | {"display_effect": 0.5, "max_stock": 300}
    assert solve(Item(**limited)).profit == pytest.approx(
        oracle.best_policy(pd.Series(limited)).profit, rel=1e-7
    )


@pytest.mark.parametrize(
    "variation", [{"promotion_cost": 30}, {"discount_1_from": 90, "discount_1_cost": 25}]
)
def test_a_variation_can_make_an_item_pay(variation):
    item = PAPER | {"c": 37.5}
    assert solve(Item(**item)).status == "unprofitable"
    best = oracle.best_policy(pd.Series(item | variation)).profit
    assert best > 0 and solve(Item(**item | variation)).profit == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("variation", [{}, {"demand_fade": 0.2, "promotion_cost": 2000}])
@pytest.mark.parametrize(
    "steps",
    [
        {"price_step": 5, "price_ending": 4.99},
        {"cycle_step": 0.7},
        {"price_step": 4, "cycle_step": 0.5, "max_stock": 40},
        {"price_step": 3, "price_ending": 0.5, "case_size": 35},
    ],
)
def test_a_grid_of_prices_and_cycles_matches_enumeration(variation, steps):
    rest = {name: value for name, value in steps.items() if not name.endswith(("_step", "_ending"))}
    prices = (
        steps.get("price_ending", 0) + steps["price_step"] * np.arange(20)
        if "price_step" in steps
        else [np.nan]
    )
    cycles = steps["cycle_step"] * np.arange(1, 7) if "cycle_step" in steps else [np.nan]
    grid = [{"fixed_price": p, "fixed_cycle": T} for p in prices if not (p < 28 or p > 46) for T in cycles]
    best = max(oracle.best_policy(pd.Series(PAPER | variation | rest | point)).profit for point in grid)
    result = solve(EXAMPLE, **variation, **steps)
    assert result.status == "optimal" and result.profit == pytest.approx(best, rel=1e-7)


def test_the_sample_file_has_a_row_for_each_kind_of_model():
    results = solve_table(pd.read_csv(ROOT / "data" / "variations.csv"))
    assert set(results.status) == {"optimal"}
    switches = samples.one_variation_each(9).columns.difference(samples.SYMBOLS)
    assert results[switches].notna().any().all()
