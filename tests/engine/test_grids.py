"""Price steps, cycle steps and cases, against solving every point of the grid."""

import itertools

import numpy as np
import pandas as pd
import pytest

from benchmarks import samples
from formulations import Item
from runners import solve, solve_table

EXAMPLE = Item.example()
ITEMS = samples.typical(3, seed=9).assign(t_d=[0.08, 0.9, 4], a=[220, 240, 260])
PRICES, CYCLES = np.arange(12, 28) * 2 + 0.99, np.arange(1, 6) * 0.7


@pytest.mark.parametrize(
    "more", [{}, {"case_size": 7}, {"promotion_cost": 2000}, {"demand_sd": 15, "shelf_life": 3}], ids=str
)
def test_the_best_point_of_the_grid(more):
    items = ITEMS.assign(**more)
    found = solve_table(items.assign(price_step=2, price_ending=0.99, cycle_step=0.7))
    points = pd.DataFrame(itertools.product(PRICES, CYCLES), columns=["fixed_price", "fixed_cycle"])
    profits = solve_table(items.merge(points, how="cross")).profit.to_numpy().reshape(len(items), -1)
    best = points.loc[np.nanargmax(profits, axis=1)]
    np.testing.assert_allclose(found.profit, np.nanmax(profits, axis=1), rtol=1e-8)
    assert list(found.price) == list(best.fixed_price.round(2))
    assert list(found.cycle_length) == list(best.fixed_cycle.round(1))


def test_a_step_binds_and_claims_no_proof():
    result = solve(EXAMPLE, price_step=0.1, price_ending=0.09, max_price=40)
    assert (result.price, result.binding, result.shadow_prices) == (36.39, "price_step", {"max_price": 0})
    assert result.cross_check == "not_applicable" and solve(EXAMPLE, cycle_step=1).optimality_gap is None


def test_whole_days_give_free_orders_a_best_cycle():
    assert solve(EXAMPLE, k=0, cycle_step=1).profit == pytest.approx(
        solve(EXAMPLE, k=0, fixed_cycle=1).profit
    )


@pytest.mark.parametrize("more", [{}, {"demand_fade": 0.1}])
def test_limits_that_leave_no_point_are_named(more):
    result = solve(EXAMPLE, min_cycle=1.2, max_cycle=1.8, cycle_step=1, max_price=45, **more)
    assert (
        result.status == "infeasible"
        and "min_cycle = 1.2, max_cycle = 1.8, cycle_step = 1;" in result.message
    )
    assert solve(EXAMPLE, fixed_price=38.9, price_step=1, price_ending=0.9, **more).price == 38.9


def test_a_steady_item_that_cannot_fill_its_cases_is_pointed_to_the_shop():
    result = solve(EXAMPLE, fixed_price=36, fixed_cycle=1, case_size=24, max_wait=0)
    assert result.status == "infeasible" and "demand_sd" in result.message


def test_in_a_joint_plan():
    items = ITEMS.assign(price_step=2, price_ending=0.99)
    plan = solve_table(items, shared_space=150)
    assert set(plan.price) <= set(PRICES.round(2)) and plan.peak_stock.sum() <= 150 * (1 + 1e-9)
    for row, step in itertools.product(range(3), (-2, 2)):
        other = ITEMS.assign(fixed_price=plan.price + step * (np.arange(3) == row))
        assert solve_table(other, shared_space=150).profit.sum() <= plan.profit.sum()
