"""The simulated shop, against answers known from elsewhere."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from runners.checks.shop import Shop, run_shop, trace_shop
from runners.checks.shop_floor import common_gamma

REFERENCE = pd.read_csv(Path(__file__).parents[1] / "reference" / "shop.csv")
GROCERY = Shop(
    price=4, cycle_length=2, order_up_to=80, demand_rate=20, demand_sd=8, unit_cost=2, order_cost=5,
    holding_cost=0.02, backlog_cost=0.3, lost_sale_cost=0.2, spoilage_cost=0.1, lead_time=1.5, shelf_life=5,
    decay_rate=0.2, fresh_time=1, impatience=1,
)  # fmt: skip


def reference_shop():
    r = REFERENCE
    return Shop(
        r.expected_price, r.expected_cycle_length, r.expected_order_up_to, r.a - r.b * r.expected_price,
        r.demand_sd, r.c, r.k, r.h, r.s, r.o, r.m, lead_time=r.lead_time.fillna(0), shelf_life=r.shelf_life,
        case_size=r.case_size, decay_rate=r.theta, fresh_time=r.t_d, impatience=r.delta,
        waiting_curve=r.waiting_curve,
    )  # fmt: skip


@pytest.mark.parametrize("shape", [0.05, 1, 30])
def test_the_variates_are_gamma(shape):
    draws = common_gamma(np.full((1, 1, 1), shape), 40_000, np.random.default_rng(1)).ravel()
    assert stats.kstest(draws, stats.gamma(shape).cdf).pvalue > 0.01


def test_finer_steps_change_the_profit_by_little():
    erratic = replace(GROCERY, demand_sd=16)
    usual, fine = (run_shop(erratic, runs=1000, **steps) for steps in ({}, {"steps": 64}))
    assert 0 < abs(usual.profit - fine.profit) < 0.002 * fine.money["revenue"]


def test_orders_that_swing_freely_have_settled():
    """An order a quarter into the cycle leaves deliveries evenly spread, from 0.25 to 1.75 cycles' demand."""
    bread = Shop(
        price=3, cycle_length=1, order_up_to=175, demand_rate=100, demand_sd=10, unit_cost=1, lead_time=0.75,
        shelf_life=1, waiting_curve="none",
    )  # fmt: skip
    assert run_shop(bread, runs=1500, cycles=10).waste_share == pytest.approx(0.75**2 / 3, abs=0.015)


def test_goods_that_keep_one_cycle_are_the_newsvendors():
    levels, demand = np.array([10.0, 20, 26, 40]), stats.gamma(4, scale=5)
    sold = np.array([demand.expect(lambda x, S=S: min(x, S)) for S in levels])
    outcome = run_shop(Shop(3, 1, levels, 20, 10, 1, shelf_life=1, waiting_curve="none"))
    assert (np.abs(outcome.profit - (3 * sold - levels)) < 1.5 * outcome.profit_error).all()
    assert outcome.profit_error.max() < 0.3
    assert outcome.fill_rate == pytest.approx(sold / 20, abs=0.005)
    assert outcome.waste_share == pytest.approx(1 - sold / levels, abs=0.005)
    assert outcome.profit_sd[2] == pytest.approx(
        3 * demand.expect(lambda x: (min(x, 26) - sold[2]) ** 2) ** 0.5, rel=0.03
    )


def test_the_cost_in_de_moor_et_al():
    """They find a best whole level of 7 at about 15.1 a day, with demand in whole units."""
    levels = np.arange(5, 8.1, 0.5)
    shop = Shop(5.5, 1, levels, 4, 2, 3, holding_cost=1, spoilage_cost=6, lead_time=1, shelf_life=2)
    cost = 20 - run_shop(replace(shop, waiting_curve="none")).profit
    assert levels[cost.argmin()] in (6.5, 7)
    assert cost.min() == pytest.approx(15.1, rel=0.02)


def test_the_reference_policies_earn_what_another_simulation_found():
    outcome = run_shop(reference_shop())
    assert (
        np.abs(outcome.profit - REFERENCE.expected_profit) < 0.004 * outcome.profit + outcome.profit_error
    ).all()
    assert outcome.fill_rate == pytest.approx(REFERENCE.expected_fill_rate, abs=0.006)
    assert outcome.waste_share == pytest.approx(REFERENCE.expected_waste_share, abs=0.004)


def test_without_noise_the_papers_policy_earns_the_papers_profit():
    d = 202 - 4 * 36.3812
    level = d * (0.08 + np.expm1(0.08 * (1.136 - 0.08)) / 0.08)
    shop = Shop(
        36.3812, 1.7124, level, d, 0, 20, 250, 1, 5, 25, 23, decay_rate=0.08, fresh_time=0.08, impatience=0.1
    )
    outcome = run_shop(shop, runs=3, cycles=2)
    assert outcome.profit == pytest.approx(643.9107, rel=3e-4)
    assert outcome.flows["order_quantity"] == pytest.approx(98.3933, rel=3e-4)


def test_a_row_does_not_depend_on_its_neighbours_but_does_on_the_seed():
    small = {"runs": 20, "cycles": 10}
    together = run_shop(replace(GROCERY, lead_time=[1.5, 9, 0], cycle_length=[2, 1, np.nan]), **small).profit
    assert together[0] == pytest.approx(run_shop(GROCERY, **small).profit[0], rel=1e-12)
    assert together[0] != run_shop(GROCERY, seed=1, **small).profit[0]
    assert np.isnan(together[2])


def test_curves_can_be_given():
    named = replace(GROCERY, decay_shape=2, waiting_curve="exponential")
    given = replace(
        GROCERY,
        survival=lambda age, rows: np.exp(-((0.2 * np.maximum(age - 1, 0)) ** 2)),
        waiting=lambda wait, rows: np.exp(-wait),
    )
    plain, named, given = (run_shop(shop, runs=20, cycles=10).profit[0] for shop in (GROCERY, named, given))
    assert given == pytest.approx(named) != plain


def test_the_trace_shows_whole_cases_and_no_stock_beside_a_queue():
    trace = trace_shop(replace(GROCERY, case_size=12, order_up_to=65), cycles=10)
    assert trace.time[0] == 0 and trace.time[-1] == 20 and (np.diff(trace.time) > -1e-12).all()
    assert (trace.orders % 12 == 0).all() and len(set(trace.orders)) > 1
    assert trace.order_times[:2].tolist() == [0.5, 2.5]
    assert trace.stock.max() > 0 and trace.backlog.max() > 0 and (trace.stock * trace.backlog == 0).all()
