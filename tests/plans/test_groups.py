"""Customers who switch, and joint deliveries."""

import itertools

import numpy as np
import pandas as pd
import pytest

from formulations import InputError
from runners import solve_table
from tests.plans.cases import ITEMS, by_oracle, total, without_price

GREENS = ITEMS.assign(
    substitute_group="greens", switch_share=[0.2, 0.5, 0, 0.4], current_price=[34, 36, 33, 38]
)
TRUCK = ITEMS.assign(k=[5, 20, 300, 0], delivery_group="truck", joint_order_cost=120)


def gains(items, prices):
    today, own = (items.a - items.b * each + items.mu for each in (items.current_price, prices))
    lost = items.switch_share * (today - own) / (today.sum() - today)
    return today * (lost.sum() - lost)


def test_switching_follows_its_formula_with_limits_steps_and_variations():
    items = GREENS.assign(price_step=[1, None, None, None], max_stock=[None, 40, None, None])
    results = solve_table(items.assign(salvage_value=[None, None, None, 0]))
    np.testing.assert_allclose(results.switched_demand, gains(items, results.price), rtol=1e-9)
    np.testing.assert_allclose(
        results.profit, by_oracle(items.assign(mu=items.mu + results.switched_demand), results), rtol=1e-9
    )
    assert results.price[0] % 1 == 0 and results.peak_stock[1] == 40


def test_switching_is_the_same_under_customize():
    def halve_the_order_cost(m):
        m.order_cost.set_value(m.order_cost / 2)

    edited = solve_table(GREENS, customize=halve_the_order_cost)
    assert total(edited) == pytest.approx(total(solve_table(GREENS.assign(k=GREENS.k / 2))), rel=1e-10)


def test_customers_switch_only_within_a_store():
    stores = solve_table(GREENS.assign(store=["north", "north", "south", "south"]))
    assert total(stores) == pytest.approx(
        total(solve_table(GREENS[:2])) + total(solve_table(GREENS[2:])), rel=1e-10
    )


def test_a_row_cannot_lose_more_customers_than_it_has():
    items = GREENS[:2].assign(switch_share=1, c=[44, 5], max_cycle=2)
    results = solve_table(items)
    own = items.a - items.b * results.price + items.mu
    assert own[0] == pytest.approx(0, abs=0.01) and (own > -1e-9).all() and (results.demand_rate > 0).all()


@pytest.mark.parametrize("column", [{"substitute_group": "greens"}, {"delivery_group": "truck"}])
def test_a_group_without_its_share_or_cost_is_a_users_own_column(column):
    assert "plan" not in solve_table(ITEMS.assign(**column)).attrs


def test_each_row_of_a_truck_bears_an_equal_share():
    results = solve_table(TRUCK)
    base_cycle = results.base_cycle[0]
    np.testing.assert_allclose(results.cycle_length, results.cycle_multiple * base_cycle, rtol=1e-12)
    np.testing.assert_allclose(results.profit, by_oracle(TRUCK, results) - 120 / base_cycle / 4, rtol=1e-10)
    assert results.cycle_multiple.max() > 1 and results.profit.sum() == pytest.approx(total(results))


@pytest.mark.parametrize(("count", "seed"), [(4, 1), (6, 2), (16, 3)])
def test_joint_deliveries_match_a_scan_of_the_base_cycle(count, seed):
    rng = np.random.default_rng(seed)
    order_costs, demands = rng.uniform(1, 30, count), 10 ** rng.uniform(0, 2, count)
    cycles = np.geomspace(0.05, 5, 20_000)[:, None, None] * np.arange(1, 30)[:, None]
    scanned = (order_costs / cycles + demands * cycles / 2).min(axis=1).sum(axis=1) + 10 / cycles[:, 0, 0]
    results = solve_table(without_price(order_costs, demands, 1, delivery_group="truck", joint_order_cost=10))
    assert results.running_cost.sum() == pytest.approx(scanned.min(), rel=1e-6 if count < 10 else 1e-3)


def test_a_truck_with_cases_and_a_capacity_matches_enumeration():
    items = without_price([2, 9], [20, 5], [1, 1], delivery_group="truck", joint_order_cost=10, case_size=5)
    costs = []
    for base, first, second in itertools.product(np.arange(1, 13) / 4, range(1, 9), range(1, 9)):
        cycles = base * np.array([first, second])
        if not ((orders := cycles * [20, 5]) % 5).any() and orders.sum() <= 22:
            costs.append(10 / base + ([2, 9] / cycles + orders / 2).sum())
    results = solve_table(items, rules={"per": "delivery_group", "rule": "sum(order_quantity) <= 22"})
    assert results.running_cost.sum() == pytest.approx(min(costs), rel=1e-9)


@pytest.mark.parametrize(
    ("items", "named"),
    [
        (GREENS.assign(current_price=[34, None, 33, 38]), "needs current_price"),
        (GREENS.assign(current_price=[34, 500, 33, 38]), "demand at current_price is below 0"),
        (TRUCK.assign(joint_order_cost=[120, None, 90, 120]), "joint_order_cost is 90 here and 120"),
        (
            TRUCK.assign(delivery_group=["a", "a", "b", "b"], joint_order_cost=[1, 1, None, None]),
            "needs a joint_order_cost",
        ),
        (
            pd.DataFrame(
                {"current_price": [4], "current_demand": 20, "c": 2, "h": 0.01, "delivery_days": "mon"}
            ).assign(delivery_group="a", joint_order_cost=9),
            "cannot be combined with delivery_days",
        ),
    ],
)
def test_a_group_that_makes_no_sense_is_refused(items, named):
    with pytest.raises(InputError, match=named):
        solve_table(items)
