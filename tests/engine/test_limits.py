import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from benchmarks import oracle, samples
from formulations import InputError, Item
from formulations.closed_forms.region import Region, price_range
from formulations.columns import Items
from formulations.curves import CURVES
from formulations.inputs import input_named
from formulations.limits import LIMITS
from runners import solve, solve_table

EXAMPLE = Item.example()
BINDING = {
    "min_price": 38, "max_price": 34, "fixed_price": 33, "max_stock": 40, "min_order": 130, "max_order": 70,
    "case_size": 40, "max_spend": 1500, "shelf_life": 0.6, "min_cycle": 2.5, "max_cycle": 1, "fixed_cycle": 2,
    "min_fill_rate": 0.9, "max_wait": 0.2, "max_waste": 0.01,
}  # fmt: skip


def slope(item, name, step=1e-5, sides=(1, -1)):
    profits = [solve(item, **{name: getattr(item, name) + side * step}).profit for side in sides]
    return (profits[0] - profits[1]) / step / (sides[0] - sides[1])


@pytest.mark.parametrize("t_d", [0.08, 4])
@pytest.mark.parametrize("name", LIMITS)
def test_shadow_prices_match_finite_differences(name, t_d):
    item = EXAMPLE.replace(t_d=t_d, **{name: BINDING[name]})
    result = solve(item)
    assert result.shadow_prices[name] == pytest.approx(slope(item, name), rel=1e-5, abs=1e-6)
    assert result.binding == name or t_d == 4
    assert (result.cross_check == "not_applicable") == bool(result.binding)


@pytest.mark.parametrize(
    "limits",
    [
        {"max_order": 70, "max_spend": 1400},
        {"max_stock": 50, "max_order": 50, "max_wait": 0},
        {"shelf_life": 0.08},
        {"max_wait": 0},
        {"max_stock": 0},
        {"max_price": 34, "min_cycle": 2.5, "max_stock": 60},
    ],
)
def test_where_limits_coincide_each_price_is_that_of_raising_it(limits):
    item = EXAMPLE.replace(**limits)
    result = solve(item)
    for name in limits:
        assert result.shadow_prices[name] == pytest.approx(
            slope(item, name, 1e-6, (1, 0)), rel=1e-3, abs=1e-4
        )


def test_a_limit_on_a_quantity_that_cannot_move():
    assert solve(EXAMPLE, t_d=4, shelf_life=1, max_waste=0.01).profit == pytest.approx(
        solve(EXAMPLE, t_d=4, shelf_life=1).profit
    )


def test_a_sliver_of_waste_is_used():
    result = solve(EXAMPLE, max_waste=1e-10)
    assert (result.regime, result.waste_share, result.binding) == (1, 1e-10, "max_waste")


def test_no_waste_at_all():
    result = solve(EXAMPLE, max_waste=0)
    assert (result.stockout_time, result.waste_share, result.shadow_max_waste) == (0.08, 0, math.inf)


def test_where_no_limit_binds_the_checks_still_apply():
    result = solve(EXAMPLE, max_stock=500, min_cycle=0.1, max_price=45, max_waste=0.5)
    assert (result.binding, result.cross_check, set(result.shadow_prices.values())) == ("", "agree", {0})
    assert result.optimality_gap <= 1e-6 and result.profit == pytest.approx(643.9106900433, rel=1e-12)


@pytest.mark.parametrize("case", [7, 24, 65, 70, 300])
def test_cases_are_the_best_whole_number(case):
    result = solve(EXAMPLE, case_size=case)
    pinned = {
        n * case: solve(EXAMPLE, min_order=n * case, max_order=n * case).profit or 0
        for n in range(1, 200 // case + 2)
    }
    assert result.order_quantity == max(pinned, key=pinned.get)
    assert result.profit == pytest.approx(max(pinned.values()), rel=1e-12)


@pytest.mark.parametrize(
    "conflict",
    [
        {"min_cycle": 2, "max_cycle": 1},
        {"min_order": 100, "max_spend": 1000},
        {"max_order": 20, "case_size": 24},
        {"shelf_life": 0.5, "min_cycle": 2, "max_wait": 1},
        {"shelf_life": 0.62, "fixed_cycle": 1.05, "min_fill_rate": 0.75},
        {"max_stock": 20, "min_order": 100, "min_fill_rate": 0.9},
        {"min_order": 500, "max_cycle": 1},
        {"min_cycle": 3, "min_fill_rate": 0.9, "max_waste": 0.01},
        {"max_stock": 0, "max_wait": 0},
    ],
)
def test_a_conflict_names_its_limits_and_no_others(conflict):
    result = solve(EXAMPLE, max_price=100, **conflict)
    assert result.status == "infeasible"
    assert {name for name in LIMITS if name in result.message} == set(conflict)


def test_limits_that_only_touch_do_not_conflict():
    result = solve(EXAMPLE, shelf_life=0.7, max_wait=0.1, fixed_cycle=0.8)
    assert (result.status, result.stockout_time, result.cycle_length) == ("optimal", 0.7, 0.8)


def test_one_infeasible_scenario_leaves_the_other():
    result = solve(EXAMPLE, t_d=2, shelf_life=1)
    assert (result.status, result.regime, result.scenarios[0].profit) == ("optimal", 2, None)


def test_an_independent_global_search_agrees():
    items = samples.wide(40, seed=5, decades=2)
    free = solve_table(items)
    items = samples.with_limits(items[free.status == "optimal"], free[free.status == "optimal"], each=2.5)[
        :12
    ]
    results = solve_table(items)
    assert (results.status == "optimal").sum() >= 7
    for index, row in results.iterrows():
        best = oracle.best_policy(items.loc[index]).profit
        if row.status == "optimal":
            # The policy is allowed and earns what it says, and the search finds none better.
            x = oracle.one_item(items.loc[index])
            with np.errstate(all="ignore"):
                terms = oracle.cycle(x, row.price, row.stockout_time, row.cycle_length - row.stockout_time)
            assert oracle.slacks(x, terms).min() >= -1e-9
            assert row.profit == pytest.approx(float(terms["profit"]), rel=1e-9)
            assert best * (1 - 1e-7) <= row.profit
        else:
            assert row.status == ("infeasible" if best == -np.inf else "unprofitable") and best <= 0


def emissions_cap(cap):
    def add(model):
        per_cycle = 40 + 0.5 * model.order_quantity + 3 * model.units_spoiled
        model.emissions = pyo.Constraint(expr=per_cycle / model.cycle_length <= cap)

    return add


def test_a_users_constraint_holds_and_gets_its_dual():
    result = solve(EXAMPLE, customize=emissions_cap(45))
    emitted = (40 + result.order_quantity * (0.5 + 3 * result.waste_share)) / result.cycle_length
    assert emitted == pytest.approx(45, rel=1e-10)
    up, down = (solve(EXAMPLE, customize=emissions_cap(45 + step)).profit for step in (1e-4, -1e-4))
    assert result.shadow_emissions == pytest.approx((up - down) / 2e-4, rel=1e-6)
    assert (result.binding, result.cross_check, result.optimality_gap) == (
        "emissions",
        "not_applicable",
        None,
    )


def test_a_users_constraint_that_does_not_bind_keeps_the_proof():
    result = solve(EXAMPLE, customize=emissions_cap(100))
    assert (result.shadow_emissions, result.cross_check) == (0, "agree") and result.optimality_gap <= 1e-6


@pytest.mark.parametrize("name", sorted(set(LIMITS) - {"case_size"}))
def test_a_limit_written_by_hand_matches_the_built_in_one_in_any_units(name):
    row = samples.typical(1).assign(t_d=0.4, **{name: BINDING[name] * 1.0})
    item = Item(**samples.in_other_units(row, *np.array([[8760], [16000], [1e-3]])).iloc[0])
    limit, bound = LIMITS[name], getattr(item, name)

    def by_hand(model):
        sides = bound if limit.sense != "max" else None, bound if limit.sense != "min" else None
        model.own = pyo.Constraint(expr=(sides[0], model.component(limit.quantity), sides[1]))

    own, built_in = solve(item.replace(**{name: None}), customize=by_hand), solve(item)
    assert (own.profit, own.shadow_own) == pytest.approx(
        (built_in.profit, built_in.shadow_prices[name]), rel=1e-7
    )


def test_a_users_variable_and_cost():
    def rent_more_room(model):
        model.rented = pyo.Var(bounds=(0, None))
        model.room = pyo.Constraint(expr=model.peak_stock <= 30 + model.rented)
        model.extra_cost.expr += 1.2 * model.rented

    result = solve(EXAMPLE, customize=rent_more_room)
    same_room = solve(EXAMPLE, max_stock=30 + result.value_rented)
    assert (result.shadow_room, same_room.shadow_max_stock) == pytest.approx((1.2, 1.2), rel=1e-8)
    assert result.profit == pytest.approx(same_room.profit - 1.2 * result.value_rented, rel=1e-11)


def test_a_users_bounds_hold_together_with_cases():
    def pin(model):
        model.cycle_length.fix(2)
        model.price.setub(35)

    own, built_in = (
        solve(EXAMPLE, customize=pin, case_size=24),
        solve(EXAMPLE, fixed_cycle=2, max_price=35, case_size=24),
    )
    assert (own.order_quantity, own.profit) == pytest.approx(
        (built_in.order_quantity, built_in.profit), rel=1e-10
    )


def test_a_users_function_sees_each_row_of_a_table():
    def room(model):
        model.room = pyo.Constraint(expr=model.peak_stock <= model.row["shelf"])

    items = samples.typical(3).assign(shelf=[20, 30, 1000])
    own, built_in = (
        solve_table(items, customize=room),
        solve_table(items.rename(columns={"shelf": "max_stock"})),
    )
    np.testing.assert_allclose(
        own[["profit", "shadow_room"]], built_in[["profit", "shadow_max_stock"]], rtol=1e-9
    )


@pytest.mark.parametrize(
    ("rule", "changes", "status"),
    [
        (lambda m: m.stockout_time >= m.cycle_length + 1, {}, "infeasible"),
        (lambda m: m.order_quantity <= 3, {}, "unprofitable"),
        (lambda m: m.peak_stock <= 40, {"k": 0}, "unbounded"),
        (lambda m: m.cycle_length >= 1, {"k": 0}, "optimal"),
        (lambda m: m.units_spoiled <= 0, {}, "optimal"),
    ],
)
def test_statuses_under_a_users_constraint(rule, changes, status):
    result = solve(EXAMPLE, customize=lambda m: m.add_component("own", pyo.Constraint(rule=rule)), **changes)
    assert result.status == status


def test_a_users_integer_variable_is_refused():
    def trucks(model):
        model.trucks = pyo.Var(domain=pyo.PositiveIntegers)
        model.payload = pyo.Constraint(expr=model.order_quantity <= 50 * model.trucks)

    with pytest.raises(InputError, match="trucks is not continuous"):
        solve(EXAMPLE, customize=trucks)


@pytest.mark.parametrize("fresh_time", [0.08, 1.9, 2.2, 2.4, 3.0])
@pytest.mark.parametrize("case_size", [12, 45, 400])
def test_a_guess_of_the_cases_cannot_mislead(monkeypatch, fresh_time, case_size):
    item = Item.example().replace(t_d=fresh_time, case_size=case_size)
    orders = [n * case_size for n in range(1, 2 + 250 // case_size)]
    pinned = pd.DataFrame(
        [item.replace(case_size=None, min_order=order, max_order=order).to_dict() for order in orders]
    )
    best = solve_table(pinned).profit.max()
    for guess in (0.3, 4.0, 17.5):
        monkeypatch.setattr(
            "runners.engine.paper.strategy.guess_cases", lambda region, at=guess: np.array([at])
        )
        result = solve(item)
        assert result.profit == (pytest.approx(best, rel=1e-9) if best > 0 else None)


def test_no_scenario_is_shown_with_a_broken_case():
    shown = solve(Item.example(), case_size=12).scenarios
    assert shown[0].profit == pytest.approx(643.8292, abs=1e-4)
    assert shown[1].profit is None and "whole number of cases" in shown[1].note


def test_the_quick_verdict_on_conflicts_is_the_exact_one():
    plain = samples.typical(3000)
    table = samples.with_limits(plain, solve_table(plain).ffill().bfill(), each=3)
    table.loc[::7, "max_stock"] = 0.0
    table.loc[::2, "max_price"] = 40.0
    items = Items.from_columns(
        CURVES["linear"], {input_named(name): table[name].to_numpy() for name in table}
    )
    with np.errstate(all="ignore"):
        region = Region.of(items, price_range(items))
        quick, exact = (region.stockout_range(exact=each)[2] for each in (False, True))
    assert (quick == exact).all() and 0.2 < exact.mean() < 0.8
