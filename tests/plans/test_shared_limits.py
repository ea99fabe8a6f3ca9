import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from benchmarks import oracle
from formulations import InputError, Item
from runners import solve_table
from tests.plans.cases import ITEMS, without_price


def total(items, **shared):
    return solve_table(items, **shared).attrs["shared"]["total_profit"]


def best_subset_by_slsqp(items, budget):
    best = 0.0
    for count in range(1, len(items) + 1):
        for rows in itertools.combinations(items.index, count):
            x = oracle.as_arrays(items.loc[list(rows)])

            def summed(v, name, x=x):
                return float(oracle.cycle(x, *v.reshape(3, -1))[name].sum())

            price = 0.75 * x.a / x.b + 0.25 * x.c
            time = budget * x.k**0.5 / (x.k**0.5).sum() / x.c / oracle.demand(x, price) / 2
            bounds = [*zip(x.c, x.a / x.b, strict=True), *[(1e-4, 20)] * (2 * count)]
            spend = {"type": "ineq", "fun": lambda v: 1 - summed(v, "spend") / budget}
            end = minimize(
                lambda v: -summed(v, "profit") / 100,
                np.r_[price, time, time],
                bounds=bounds,
                constraints=spend,
                tol=1e-12,
            )
            best = max(best, -100 * end.fun if end.success else 0)
    return best


@pytest.mark.parametrize("budget", [300, 500, 800, 1300, 2500])
def test_the_best_choice_of_items_is_found(budget):
    results = solve_table(ITEMS, shared_budget=budget)
    summary = results.attrs["shared"]
    with np.errstate(all="ignore"):
        best = best_subset_by_slsqp(ITEMS, budget)
    assert summary["total_profit"] == pytest.approx(best, rel=1e-6)
    assert (results.demand_rate.dropna() > 1).all()
    assert summary["dual_bound"] >= best * (1 - 1e-9)
    assert (results.c * results.order_quantity).sum() == pytest.approx(budget, rel=1e-10)
    assert list(np.flatnonzero(results.status == "unprofitable")) == list(summary["dropped"])


def test_shadow_prices_of_both_resources_and_of_a_rows_own_limit():
    items, shared = (
        ITEMS.assign(min_fill_rate=[0.8, None, None, None]),
        {"shared_space": 170, "shared_budget": 4300},
    )
    results = solve_table(items, **shared)
    assert results.attrs["shared"]["gap"] < 1e-8
    for name, amount in shared.items():
        up, down = (total(items, **shared | {name: amount + step}) for step in (0.01, -0.01))
        assert results[f"shadow_{name}"][0] == pytest.approx((up - down) / 0.02, rel=1e-5) and up > down
    up, down = (
        total(items.assign(min_fill_rate=items.min_fill_rate + step), **shared) for step in (1e-4, -1e-4)
    )
    assert results.shadow_min_fill_rate[0] == pytest.approx((up - down) / 2e-4, rel=1e-5)


def test_ample_room_changes_nothing():
    results = solve_table(ITEMS, shared_space=1e6)
    np.testing.assert_allclose(results.profit, solve_table(ITEMS).profit, rtol=1e-13)
    assert set(results.cross_check) == {"agree"} and set(results.shadow_shared_space) == {0}


@pytest.mark.parametrize("changes", [{}, {"h": 0, "theta": 0}])
def test_one_item_in_a_room_is_a_limit_on_its_stock(changes):
    item = ITEMS[1:2].assign(**changes)
    shared, own = solve_table(item, shared_space=60), solve_table(item.assign(max_stock=30))
    assert shared.profit[1] == pytest.approx(own.profit[1], rel=1e-10)
    assert shared.shadow_shared_space[1] == pytest.approx(own.shadow_max_stock[1] / 2, rel=1e-6)


def test_whole_cases_within_a_budget_match_enumeration():
    items, counts = ITEMS[:3].assign(case_size=20), np.arange(1, 9)
    profits = [np.zeros(3)] + [
        solve_table(items.assign(min_order=20 * n, max_order=20 * n)).profit.fillna(0).to_numpy()
        for n in counts
    ]
    for budget in (1500, 2600, 4000):
        choices = (n for n in itertools.product(range(9), repeat=3) if 20 * items.c @ np.array(n) <= budget)
        best = max(sum(profits[count][row] for row, count in enumerate(n)) for n in choices)
        assert total(items, shared_budget=budget) == pytest.approx(best, rel=1e-9)


def test_copies_of_one_item_can_part_ways():
    summary = solve_table(pd.concat([ITEMS[:1]] * 200), shared_budget=20_000).attrs["shared"]
    assert 0 < len(summary["dropped"]) < 200 and summary["gap"] < 1e-4


def test_mixed_curves_and_statuses():
    items = pd.read_csv("data/groceries.csv").assign(max_cycle=[1] + [None] * 11, min_cycle=[2] + [None] * 11)
    results = solve_table(items, shared_space=1500)
    assert results.status[0] == "infeasible" and results.attrs["shared"]["gap"] < 1e-6
    assert (results.peak_stock * results.unit_volume).sum() == pytest.approx(1500, rel=1e-10)


@pytest.mark.parametrize(
    ("changes", "named"), [({"k": [250, -1, 250, 250]}, "-1"), ({"k": [250, 0, 250, 250]}, "order_cost is 0")]
)
def test_a_row_without_an_answer_stops_the_plan(changes, named):
    with pytest.raises(InputError, match=f"(?s)pears.*{named}"):
        solve_table(ITEMS.assign(**changes).set_axis(["apples", "pears", "figs", "plums"]), shared_space=100)


@pytest.mark.parametrize("amount", [0, -5, float("nan"), float("inf"), "lots"])
def test_a_bad_room_is_named(amount):
    with pytest.raises(InputError, match="shared_space"):
        solve_table(ITEMS, shared_space=amount)


@pytest.mark.parametrize(("budget", "unit_costs"), [(1500, [30, 20]), (1510, [31, 17]), (90, [30, 20])])
def test_whole_orders_that_must_be_stocked_fit_a_budget(budget, unit_costs):
    order_costs, demands, holding_costs = np.array([[40, 35], [120, 90], [6, 4]])
    items = without_price(order_costs, demands, holding_costs, case_size=1).assign(c=unit_costs)
    orders = np.array(list(itertools.product(range(1, 80), repeat=2)))
    costs = (order_costs * demands / orders + holding_costs * orders / 2).sum(axis=1)
    results = solve_table(items, shared_budget=budget)
    assert results.running_cost.sum() == pytest.approx(costs[orders @ unit_costs <= budget].min(), rel=1e-10)
    assert budget != 1500 or (results.order_quantity.tolist(), results.running_cost.sum()) == (
        [30, 30],
        pytest.approx(415),
    )


def test_whole_orders_that_cannot_fit_are_named():
    with pytest.raises(InputError, match="do not all fit; raise shared_budget"):
        solve_table(without_price([40, 35], [120, 90], [6, 4], case_size=10), shared_budget=15)


def test_the_shadow_price_of_a_room_that_whole_orders_fill_is_the_trend_of_the_total():
    room = 250
    items = without_price([60, 45], [300, 500], [3, 2], case_size=1, unit_volume=[2, 1])
    trend = (total(items, shared_space=room + 1) - total(items, shared_space=room - 1)) / 2
    assert solve_table(items, shared_space=room).shadow_shared_space[0] == pytest.approx(trend, rel=0.03)


@pytest.mark.parametrize("column", [{}, {"unit_volume": 50}])
def test_a_formula_for_the_unit_volume_counts_in_the_room(column):
    def add_a_facing(m):
        m.unit_volume.set_value(0.01 + 0.1 / m.peak_stock)

    items = pd.DataFrame([Item.example().replace(mu=0, max_wait=0).to_dict()] * 2)
    faced = total(items.assign(**column), customize=add_a_facing, shared_space=1)
    assert faced == pytest.approx(total(items.assign(unit_volume=0.01), shared_space=0.8), rel=1e-9)
    assert faced == pytest.approx(961.04, abs=0.005)
