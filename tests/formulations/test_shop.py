"""The smooth model of a shop, alone: against the paper, the newsvendor and known optima."""

from functools import partial

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy import stats

import runners
from benchmarks.shop import reference
from formulations import InputError, Item, Variation
from runners.solvers.ipopt import Ipopt

solve, solve_table = (partial(each, simulation=False) for each in (runners.solve, runners.solve_table))
YOGHURT = Item(
    a=120, b=20, c=2, k=18, h=0.02, s=0.3, o=0.3, m=0.1, theta=0.15, delta=1.5, t_d=2,
    demand_sd=14, lead_time=1, shelf_life=6,
)  # fmt: skip


def test_the_model_is_near_the_simulated_optima():
    items, best = reference("shop")
    plans = solve_table(items)
    assert (plans.status == "optimal").all() and (plans.solver == Ipopt.name).all()
    for name, usual in {"profit": 0.05, "price": 0.03, "order_up_to": 0.1}.items():
        assert (plans[name] / best[name] - 1).abs().quantile(0.9) < usual, name


@pytest.mark.parametrize(
    ("given", "absent"),
    [
        ({"lead_time": 1e-9}, {"lead_time": None}),
        ({"shelf_life": 1e9}, {"shelf_life": None}),
        ({"case_size": 1e-9}, {}),
        ({"decay_shape": 1 + 1e-9, "theta": 0}, {"theta": 0, "t_d": 5}),
        ({"delta": 1e9}, {"waiting_curve": "none", "s": None, "delta": None}),
    ],
    ids=str,
)
def test_a_cause_that_is_too_slight_to_matter_is_as_none(given, absent):
    slight, none = (solve(YOGHURT.replace(**each)) for each in (given, absent))
    for name in ("profit", "price", "cycle_length", "order_up_to"):
        assert getattr(slight, name) == pytest.approx(getattr(none, name), rel=1e-6)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"t_d": 2},
        {"shelf_life": 0.7},
        {"decay_shape": 2, "waiting_curve": "exponential"},
        {"max_stock": 40},
    ],
    ids=str,
)
def test_as_the_noise_vanishes_the_answer_is_the_papers(changes):
    item = Item.example().replace(**changes)
    steady, shop = solve(item), solve(item, demand_sd=1e-5)
    for name in ("profit", "price", "cycle_length", "stockout_time", "order_quantity", "peak_stock"):
        assert getattr(shop, name) == pytest.approx(getattr(steady, name), rel=1e-5)
    assert shop.order_up_to == pytest.approx(steady.peak_stock, rel=1e-5)


def test_goods_that_keep_one_cycle_are_the_newsvendors():
    bread = Item(current_price=3, current_demand=40, demand_sd=10, c=1, shelf_life=1, fixed_cycle=1)
    result, demand = solve(bread), stats.gamma(16, scale=2.5)
    level = demand.ppf(2 / 3)
    assert result.order_up_to == pytest.approx(level, rel=0.02)
    assert result.profit == pytest.approx(3 * demand.expect(lambda x: min(x, level)) - level, rel=0.01)


@pytest.mark.parametrize(
    ("name", "level"), [("min_fill_rate", 0.99), ("max_waste", 0.003), ("shelf_life", 3.5)]
)
def test_a_limit_has_its_shadow_price(name, level):
    step = 1e-5 * level
    table = solve_table(pd.DataFrame([YOGHURT.to_dict() | {name: level + n * step} for n in (-1, 0, 1)]))
    assert table[f"shadow_{name}"][1] == pytest.approx(np.diff(table.profit[::2])[0] / (2 * step), rel=1e-3)
    assert name in table.binding[1]


def test_the_rules_that_bind_come_in_a_fixed_order():
    assert solve(YOGHURT, case_size=12).binding == "shelf_life;case_size"


def test_shops_share_a_room():
    items = pd.DataFrame([YOGHURT.to_dict(), YOGHURT.replace(a=150).to_dict()])
    room = 0.7 * solve_table(items).peak_stock.sum()
    plan = solve_table(items, shared_space=room)
    assert plan.peak_stock.sum() == pytest.approx(room)
    alone = solve_table(items.assign(max_stock=plan.peak_stock))
    assert plan.profit.to_numpy() == pytest.approx(alone.profit)
    assert alone.shadow_max_stock[0] == pytest.approx(alone.shadow_max_stock[1], rel=1e-4)


def test_customize_can_bound_the_level():
    def cap(m):
        m.cap = pyo.Constraint(expr=m.order_up_to <= 140)

    result = solve(YOGHURT, customize=cap)
    assert result.order_up_to == pytest.approx(140) and result.profit < solve(YOGHURT).profit


def test_stock_that_is_free_to_keep_gets_a_modest_level_and_free_orders_no_cycle():
    milk = Item(current_price=1.29, current_demand=170, c=0.78, shelf_life=10, case_size=12)
    result = runners.solve(milk, fixed_cycle=2)
    assert result.profit == pytest.approx(0.51 * 170, rel=1e-5)
    assert result.safety_stock < 7 * (2 * 170) ** 0.5 and "holding_cost 0" in result.message
    assert solve(milk, h=0.01).status == "unbounded"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"demand_fade": 0.1}, "demand_fade"),
        ({"display_effect": 0.1}, "display_effect"),
        ({"interest_charged": 0.1}, "trade credit"),
        ({"discount_1_from": 100, "discount_1_cost": 1.9}, "discount_1_cost"),
        ({"min_fill_rate": 1}, "min_fill_rate must be below 1"),
        ({"max_wait": 0}, "max_wait must be above 0"),
        ({"max_waste": 0}, "max_waste must be above 0"),
    ],
)
def test_what_it_cannot_take_is_refused_by_name(changes, words):
    with pytest.raises(InputError, match=words):
        YOGHURT.replace(**changes)


def test_a_users_variation_that_it_cannot_take_is_refused_by_name():
    class Weekend(Variation):
        def course(self, m, time, share):
            return share * (1 + time)

    class Bruising(Variation):
        def decay(self, m, age, exponent):
            return exponent + 0.01 * age

    for variation in (Weekend, Bruising):
        with pytest.raises(InputError, match=f"{variation().name} cannot be combined with demand_sd"):
            solve(YOGHURT, variations=[variation])
