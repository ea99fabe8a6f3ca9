"""Edits of the paper's example whose answers are known from an independent search."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import Expr_if

from benchmarks import oracle, samples
from formulations import Item
from runners import solve, solve_table

EXAMPLE = Item.example()


def sell_the_waste(m):
    m.revenue.expr += 5 * m.units_spoiled / m.cycle_length


def buy_cheaper(m):
    m.purchasing.expr *= 0.9


def lose_some_in_transit(m):
    m.order_quantity.expr /= 0.9


def cool_by_assignment(m):
    m.u = pyo.Var(bounds=(0, 100))
    m.decay_rate = 0.08 * pyo.exp(-0.1 * m.u)
    m.extra_cost.expr += m.u


def cool_by_replacement(m):
    m.u = pyo.Var(bounds=(0, 100))
    m.del_component("decay_rate")
    m.decay_rate = pyo.Expression(expr=0.08 * pyo.exp(-0.1 * m.u))
    m.extra_cost.expr += m.u


def advertise(m):
    m.u = pyo.Var(bounds=(0, 400))
    m.demand_rate.expr *= 1 + m.u**2 / (200**2 + m.u**2)
    m.extra_cost.expr += m.u


def subsidy_as_revenue(m):
    m.revenue.expr += 25 * m.units_sold / m.cycle_length


def subsidy_as_negative_cost(m):
    m.extra_cost.expr -= 25 * m.units_sold / m.cycle_length


def buy_demand(m):
    m.e = pyo.Var(bounds=(0, None))
    m.demand_rate.expr += m.e
    m.extra_cost.expr += 0.1 * m.e**2


def double_the_scale(m):
    m.demand_scale = 400


def triple_demand(m):
    m.demand_rate.expr *= 3


def discount(m):
    m.purchasing.expr *= Expr_if(m.order_quantity >= 250, 0.9, 1)


def compost(m, domain=pyo.Binary):
    m.z = pyo.Var(domain=domain)
    m.spoilage.expr *= 1 - 0.9 * m.z
    m.extra_cost.expr += 10 * m.z


def compost_by_an_equation(m):
    compost(m, pyo.UnitInterval)
    m.whole = pyo.Constraint(expr=m.z * (1 - m.z) == 0)


KNOWN = [
    (sell_the_waste, {}, 651.858, {}),
    (buy_cheaper, {}, 763.186, {}),
    (lose_some_in_transit, {}, 521.610, {}),
    (cool_by_assignment, {}, 725.215, {}),
    (cool_by_replacement, {}, 725.215, {}),
    (advertise, {}, 906.705, {"value_u": 327}),
    (subsidy_as_revenue, {"c": 48}, 454.037, {"price": 38.09}),
    (subsidy_as_negative_cost, {"c": 48}, 454.037, {"price": 38.09}),
    (subsidy_as_revenue, {"c": 55}, 159.439, {}),
    (buy_demand, {}, 2004.574, {"price": 60}),
    (double_the_scale, {}, 6002.727, {}),
    (triple_demand, {"fixed_price": 36, "min_order": 100, "max_cycle": 1}, 2304.29, {}),
    (discount, {}, 646.13, {"order_quantity": 250}),
    (compost, {}, 673.168, {"value_z": 1}),
    (compost_by_an_equation, {}, 673.168, {"value_z": 1}),
]


@pytest.mark.parametrize(
    ("edit", "changes", "profit", "policy"), KNOWN, ids=[row[0].__name__ for row in KNOWN]
)
def test_known_answers(edit, changes, profit, policy):
    result = solve(EXAMPLE, customize=edit, **changes)
    assert result.status == "optimal", result.message
    last_digit = 0.01 if profit == round(profit, 2) and profit != 521.610 else 0.001
    assert result.profit == pytest.approx(profit, abs=last_digit / 2)
    assert {name: getattr(result, name) for name in policy} == pytest.approx(policy, rel=1e-2)
    revenue, *costs = result.money.values()
    assert revenue - sum(costs) == pytest.approx(result.profit, rel=1e-9)
    if edit is not double_the_scale:  # which leaves the model the paper's
        assert (result.cross_check, result.optimality_gap) == ("not_applicable", None)


def test_a_variable_that_earns_without_limit_is_unbounded():
    def mint(m):
        m.coins = pyo.Var(bounds=(0, None))
        m.extra_cost.expr -= m.coins

    result = solve(EXAMPLE, customize=mint)
    assert (result.status, result.profit) == ("unbounded", None) and "coins" in result.message


def test_the_waste_share_and_its_limit_follow_the_units_spoiled():
    def double_the_waste(m):
        m.units_spoiled.expr *= 2

    free, plain = solve(EXAMPLE, customize=double_the_waste), solve(EXAMPLE, m=46)
    assert free.waste_share == pytest.approx(2 * plain.waste_share, rel=1e-6)
    limited = solve(EXAMPLE, customize=double_the_waste, max_waste=0.02)
    assert (limited.binding, limited.waste_share) == ("max_waste", pytest.approx(0.02, rel=1e-8))
    assert limited.profit == pytest.approx(solve(EXAMPLE, m=46, max_waste=0.01).profit, rel=1e-8)


def promotion_by_hand(m):
    m.lift = pyo.Var(bounds=(0, None))
    m.demand_rate.expr *= 1 + m.lift
    m.extra_cost.expr += m.row["own_promotion_cost"] * m.lift**2


def preservation_by_hand(m):
    m.care = pyo.Var(bounds=(0, None))
    m.decay_rate = m.row["theta"] * pyo.exp(-m.row["own_preservation_effect"] * m.care)
    m.extra_cost.expr += m.care


def discounts_by_hand(m):
    row, Q = m.row, m.order_quantity
    cost = Expr_if(row["own_discount_1_from"] <= Q, row["own_discount_1_cost"], row["c"])
    m.spend.expr = Q * Expr_if(row["own_discount_2_from"] <= Q, row["own_discount_2_cost"], cost)


@pytest.mark.parametrize(
    ("variation", "edit"),
    [
        ("promotion", promotion_by_hand),
        ("preservation", preservation_by_hand),
        ("discounts", discounts_by_hand),
    ],
)
@pytest.mark.filterwarnings("ignore:.*unless customize reads it")
def test_a_variation_written_by_hand_matches_the_search_in_any_units(variation, edit):
    plain = samples.typical(6, seed=4).assign(t_d=[0.08, 0.9, 4] * 2, theta=0.2)
    items = samples.with_variations(plain, np.tile(np.array(samples.VARIATIONS) == variation, (6, 1)))
    items = items.dropna(axis=1, how="all").ffill().bfill()
    if variation == "discounts":
        items = items.assign(
            discount_2_from=2 * items.discount_1_from, discount_2_cost=0.95 * items.discount_1_cost
        )
    items = samples.in_other_units(items, *10 ** np.random.default_rng(0).uniform(-2, 2, (3, 6)))
    hidden = items.rename(columns={name: f"own_{name}" for name in items if name not in plain})
    results = solve_table(hidden, customize=edit)
    np.testing.assert_allclose(
        results.profit, [oracle.best_policy(row).profit for _, row in items.iterrows()], rtol=1e-7
    )


def test_whole_trucks_match_enumeration():
    def trucks(m):
        m.trucks = pyo.Var(domain=pyo.Integers, bounds=(1, 12))
        m.payload = pyo.Constraint(expr=m.order_quantity <= m.row["payload"] * m.trucks)
        m.ordering.expr += 40 * m.trucks / m.cycle_length

    items = samples.typical(4, seed=2).assign(payload=[15, 30, 45, 70])
    by_count = np.array(
        [
            solve_table(items.assign(k=items.k + 40 * n, max_order=items.payload * n)).profit
            for n in range(1, 13)
        ]
    )
    results = solve_table(items, customize=trucks)
    np.testing.assert_allclose(results.profit, np.nanmax(by_count, axis=0), rtol=1e-8)
    assert list(results.value_trucks) == list(1 + np.nanargmax(by_count, axis=0))
