"""Shops' plans, as the search in the simulation leaves them."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.shop import FORGONE, reference, shops
from benchmarks.shop_samples import shelves
from formulations import Input, Item, Variation
from runners import evaluate, simulate, solve, solve_table
from runners.shop.pages.shop_rows import shop_of
from runners.shop.simulation.plans import COUNTS_EXPIRING, MODEL_ALONE, SWINGS
from runners.shop.simulation.trials import Sampling, Trial
from runners.shop.simulation.valuation import valuing_trial
from runners.solvers.ipopt import Ipopt

ITEMS = Path(__file__).parent / "items"
YOGHURT = Item(
    a=120, b=20, c=2, k=18, h=0.02, s=0.3, o=0.3, m=0.1, theta=0.15, delta=1.5, t_d=2,
    demand_sd=14, lead_time=1, shelf_life=6,
)  # fmt: skip


def table(name):
    return pd.read_csv(ITEMS / f"{name}.csv", index_col=0)


@pytest.mark.parametrize("name", ["shop", "week"])
def test_the_reference_plans_earn_the_best_known_and_what_they_state(name):
    """The benchmark takes all rows."""
    items, best = (frame[::2].reset_index(drop=True) for frame in reference(name))
    plans = solve_table(items)
    assert (
        (plans.status == "optimal").all()
        and (plans.solver == Ipopt.name).all()
        and (plans.message == "").all()
    )
    ours, theirs = (
        pd.Series(
            {
                row: valuing_trial(shop, plan).on(seed=(8, 0)).means(plan.levels).profit
                for row, shop, plan in shops(items, each)
            }
        )
        for each in (plans, best)
    )
    assert (100 * (1 - ours / theirs)).quantile(0.9) < FORGONE and (ours > 0.985 * theirs).all()
    assert plans.profit.to_numpy() == pytest.approx(ours.sort_index(), rel=0.01)
    assert plans.profit_error.between(0, 0.003 * plans.profit).all()


@pytest.mark.parametrize("demand_sd", [1e-9, 1e-200])
def test_noise_too_slight_to_matter_earns_what_steady_demand_does(demand_sd):
    items = reference("shop")[0].drop(columns="case_size").iloc[[8, 11, 26, 31]]
    steady, plans = (solve_table(items.assign(demand_sd=each)) for each in (0, demand_sd))
    assert (plans.status == "optimal").all()
    assert plans.profit.to_numpy() == pytest.approx(steady.profit, rel=0.002)


def test_a_thin_profit_under_fast_decay_is_that_of_much_finer_steps():
    item = Item(
        a=83.9, b=15.65, c=2.92, k=12.3, h=0.048, s=0.52, o=0.67, m=0.2, theta=0.43, delta=2.73, t_d=0.436,
        demand_sd=10.2, waiting_curve="exponential",
    )  # fmt: skip
    policy = {"price": 4.14, "cycle_length": 1.33, "order_up_to": 20.3}
    shop, plan = shop_of(item, policy)
    fine = Trial(shop, plan, Sampling((5,), 100, 4, steps=32)).means(plan.levels)
    assert evaluate(item, **policy).profit == pytest.approx(fine.profit, abs=0.06)


@pytest.mark.parametrize(("decay_rate", "cycle"), [(2, 4), (8, 2)])
def test_the_steps_are_doubled_until_the_profit_settles(decay_rate, cycle):
    item = Item(
        current_price=8, current_demand=40, demand_sd=8, c=1, k=10, theta=decay_rate, fixed_cycle=cycle
    )
    best = solve(item)
    shop, plan = shop_of(item, {"price": 8, "cycle_length": cycle, "order_up_to": best.order_up_to})
    coarse, fine = (Trial(shop, plan, Sampling((5,), 8, 2, steps=n)).means(plan.levels) for n in (12, 768))
    assert best.profit == pytest.approx(fine.profit, rel=0.005) and coarse.profit < 0.98 * fine.profit


def test_only_a_simulated_row_has_that_evidence():
    rows = [YOGHURT.to_dict() | changes for changes in ({}, {"demand_sd": 0}, {"order_cost": 0})]
    evidence = solve_table(pd.DataFrame(rows)).evidence.tolist()
    assert evidence[0] == "simulated" and "simulated" not in evidence[1:]
    assert solve(YOGHURT, simulation=False).evidence == "searched"


@pytest.mark.parametrize("name", ["dispersion", "delivery_days", "lifo_share", "whole_units", "demand_mon"])
def test_a_users_own_input_may_have_the_name_of_one_of_the_shops(name):
    class Rent(Variation):
        inputs = [Input(name)]

        def cost(self, m):
            return getattr(m, name)

    milk = Item(current_price=1.3, current_demand=40, demand_sd=9, c=0.8, h=0.01, shelf_life=5, fixed_cycle=2)
    for simulation in (True, False):
        plain = solve(milk, simulation=simulation)
        rented = solve(milk, simulation=simulation, variations=[Rent], **{name: 0.7})
        assert rented.profit == pytest.approx(plain.profit - 0.7, abs=0.01)


def test_a_variation_that_changes_nothing_leaves_the_plan_as_it_is():
    class Free(Variation):
        def cost(self, m):
            return 0 * m.order_quantity

    milk = Item(current_price=1.3, current_demand=40, c=0.8, h=0.001, shelf_life=5, fixed_cycle=2)
    assert solve(milk, variations=[Free]).profit == solve(milk).profit


def test_a_row_gives_the_same_bytes_whatever_its_neighbours():
    items = pd.concat(
        [shelves(6, 0), reference("shop")[0][8::8], reference("week")[0][::9]], ignore_index=True
    )
    together, reverse = solve_table(items), solve_table(items[::-2])
    assert together[::-2].to_csv() == reverse.to_csv()


@pytest.mark.parametrize(
    ("name", "bound", "quantity"),
    [
        ("min_fill_rate", 0.99, "fill_rate"),
        ("max_waste", 0.003, "waste_share"),
        ("max_stock", 90, "peak_stock"),
        ("min_order", 130, "order_quantity"),
    ],
)
def test_a_limit_holds_in_the_simulation_and_leaves_no_slack(name, bound, quantity):
    plan, sign = solve(YOGHURT, **{name: bound}), 1 if name.startswith("min") else -1
    assert 0 <= sign * (getattr(plan, quantity) - bound) < 0.06 * min(bound, abs(1 - bound))
    policy = {each: getattr(plan, each) for each in ("price", "cycle_length", "order_up_to")}
    again = evaluate(plan.item, **policy)
    assert again.broken_limits == {} and again.profit == plan.profit < solve(YOGHURT).profit


def test_limits_that_pin_the_order_leave_a_plan():
    plan = solve(YOGHURT, min_order=100, max_order=100)
    assert plan.status == "optimal" and plan.order_quantity == pytest.approx(100, rel=0.005)


def test_limits_that_no_simulated_plan_keeps_leave_no_plan():
    bread = Item(current_price=3, current_demand=40, demand_sd=10, c=1, shelf_life=1, fixed_cycle=1)
    plan = solve(bread, min_fill_rate=0.99, max_waste=0.05)
    assert (plan.status, plan.profit, plan.order_up_to) == ("infeasible", None, None)
    assert "in the simulation" in plan.message


def test_the_best_whole_level_in_de_moor_et_al():
    """They find a best whole level of 7 at about 15.1 a day."""
    costs = {"c": 3, "h": 1, "m": 6, "shelf_life": 2, "lead_time": 1, "fixed_cycle": 1}
    result = solve(Item(current_price=5.5, current_demand=4, demand_sd=2, **costs))
    assert 6 < result.order_up_to < 7.5 and 20 - result.profit == pytest.approx(15.1, rel=0.02)


def test_a_plan_earns_its_profit_from_an_empty_shelf():
    plans = solve_table(table("bread_lead1")[:4])
    assert plans.profit["bread L0"] == pytest.approx(100.5, abs=0.3)
    assert plans.message.tolist() == ["", COUNTS_EXPIRING, SWINGS, SWINGS]
    # From an empty shelf, such an order comes every second or third day.
    for name, days in (("bread L1", 2), ("bread L2", 3)):
        level, demand = plans.order_up_to[name], stats.gamma(16, scale=6.25)
        sold = demand.expect(lambda x, level=level: min(x, level))
        assert plans.profit[name] == pytest.approx((2 * sold - 0.8 * level) / days, rel=0.005)

    bread = Item(**table("bread_lead1").loc["bread L1"])
    run = pytest.warns(UserWarning, simulate, bread, order_up_to=209, cycles=200_000)
    assert run.shop.mean == pytest.approx(16.4, abs=0.3)
    standing = solve(bread, delivery_days="daily")
    assert (standing.level_wed, standing.profit) == pytest.approx((104, 100.5), rel=0.02)


def test_a_slow_seller_is_planned_in_whole_units():
    cake, tart = solve_table(table("slow_seller").assign(case_size=1)).itertuples()
    assert (cake.status, cake.order_up_to, tart.status, tart.order_up_to) == ("unprofitable", 1, "optimal", 1)
    exact = 30 * -np.expm1(-0.5) - 12, 24 * -np.expm1(-0.8) - 12
    assert (cake.profit, tart.profit) == pytest.approx(
        exact, abs=4 * max(cake.profit_error, tart.profit_error)
    )
    assert tart.profit_error < 0.005


def test_a_plan_is_the_same_in_hours_and_in_days():
    hours, days = solve_table(table("grid_not_best")).itertuples()
    assert (hours.price, hours.cycle_length / 24, hours.order_up_to) == (
        days.price,
        days.cycle_length,
        days.order_up_to,
    )
    assert 24 * hours.profit == pytest.approx(days.profit) and days.profit >= days.profit_at_current_price


def test_no_neighbour_on_the_grids_is_plainly_better():
    items = pd.concat([table("grid_miss"), table("grid_not_best")[1:]])
    for (_, item), plan in zip(items.iterrows(), solve_table(items).itertuples(), strict=True):
        prices = [plan.price] if np.isnan(item.elasticity) else (plan.price + np.arange(-1, 2) / 10).round(2)
        around = pd.DataFrame(
            dict(item, fixed_price=price, fixed_cycle=cycle)
            for price, cycle in itertools.product(prices, plan.cycle_length + np.arange(-2, 3))
        )
        around = around[(around.fixed_cycle > 0) & ~(around.fixed_price > item.max_price)]
        assert solve_table(around).profit.max() < plan.profit + 0.01 * abs(plan.profit)


def test_shops_stay_within_their_shares_of_a_room():
    """The first needs more for its fill rate than the model gives it, so the second gives way."""
    rows = [{"min_fill_rate": 0.95, "demand_sd": 14}, {"demand_sd": 5}]
    items = pd.DataFrame(rows).assign(
        current_price=3, current_demand=20, c=1.5, h=0.01, shelf_life=4, fixed_cycle=1
    )
    modelled, plan = (solve_table(items, shared_space=58, simulation=each) for each in (False, True))
    assert plan.status.tolist() == ["optimal"] * 2 and plan.fill_rate[0] >= 0.95
    assert plan.peak_stock[0] > modelled.peak_stock[0] and 57.5 < plan.peak_stock.sum() <= 58


class Capped(Variation):
    inputs = [Input("most_level")]

    def constraints(self, m):
        return {"cap": m.order_up_to <= m.most_level}


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"simulation": False}, "switched off"),
        ({"customize": lambda m: m.price.setub(3.9)}, "customize"),
        ({"variations": [Capped], "most_level": 140}, "constraints"),
        ({"lead_time": 600, "fixed_cycle": 1, "demand_sd": 1}, "500 orders"),
    ],
)
def test_a_plan_that_was_not_simulated_says_so(changes, why):
    plan = solve(YOGHURT, **changes)
    assert plan.status == "optimal" and plan.profit_error is None
    assert MODEL_ALONE in plan.message and why in plan.message


def test_the_variations_costs_are_charged_on_the_simulated_flows():
    bread = Item(current_price=2, current_demand=80, demand_sd=16, c=0.9, shelf_life=1, fixed_cycle=1)
    plan, demand = solve(bread, salvage_value=0.5), stats.gamma(25, scale=3.2)
    level = demand.ppf(1.1 / 1.5)
    assert plan.order_up_to == pytest.approx(level, rel=0.02)
    assert plan.profit == pytest.approx(1.5 * demand.expect(lambda x: min(x, level)) - 0.4 * level, rel=0.003)
    assert 2 * plan.money["revenue"] - sum(plan.money.values()) == pytest.approx(plan.profit)


def test_promotion_preservation_and_weibull_decay_earn_about_what_the_model_says():
    item = YOGHURT.replace(promotion_cost=200, preservation_effect=1, decay_shape=1.5, theta=0.5, t_d=1)
    plan, modelled = solve(item), solve(item, simulation=False)
    assert plan.promotion_lift > 0.05 and plan.preservation_spend > 0.5
    assert plan.profit == pytest.approx(modelled.profit, rel=0.02) and plan.profit != modelled.profit
