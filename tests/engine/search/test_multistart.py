"""Items on which one optimum hides another, judged by the independent searches; and when the rounds stop."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from benchmarks import oracle, samples
from benchmarks.oracle.phases_search import best_with_phases
from formulations import Item
from runners import solve, solve_table
from runners.engine.messages import MANY_OPTIMA
from runners.engine.search import multistart

SYMBOLS = ("demand_curve", *samples.SYMBOLS)


def item(*paper, **others):
    return dict(zip(SYMBOLS, paper, strict=True)) | others


WITH_PHASES = {
    "a limit that a scan meets only at absurd lengths": item(
        "isoelastic", 223990, 1.2245, -0.22545, 10146, 1665.7, 94.64, 26.322, 331.65, 659.49, 0.12017, 0.10337, 0,
        max_price=139970, own_capacity=3.6099, rented_holding_cost=101.84, rented_decay_rate=0.054924,
        ramp_time=1.4785, freshness_loss=0.015095, salvage_value=84.971, min_cycle=17.004,
    ),
    "two peaks along the limits": item(
        "isoelastic", 2.9498e9, 2.5587, 6.7966, 45692, 304.67, 16.388, 0, 108.41, 0, 0.20023, 0.74634, 0.0057502,
        max_price=1687.5, ramp_time=0.040496, freshness_loss=0.66532, salvage_value=83.953, max_order=119.61,
        min_cycle=6.6845,
    ),
    "a price that changes nothing": item(
        "exponential", 2179.4, 17.852, 60.109, 15.522, 0.044677, 0.00062569, 0.081535, 0.14588, 0.027635, 0.15284,
        0.30059, 0.35502, max_price=0.31965, waiting_curve="exponential", net_discount_rate=0.1412,
        freshness_loss=0.25747, price_changes=2, salvage_value=0.026219, max_cycle=2.9116,
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", WITH_PHASES)
def test_the_highest_peak_is_found(name):
    best = best_with_phases(pd.Series(WITH_PHASES[name])).profit
    assert solve(Item(**WITH_PHASES[name])).profit == pytest.approx(best, rel=1e-6)


def test_limits_that_only_a_very_long_cycle_meets_do_not_conflict():
    inputs = item(
        "isoelastic",
        968930,
        2.4704,
        -0.269,
        1171.3,
        9.7984,
        3.56,
        0.21676,
        3.055,
        229,
        0.0064,
        0.001077,
        0.35,
    )
    inputs.update(fixed_price=19.572, demand_fade=0.15809, max_spend=4168.9, min_cycle=4.0981)
    assert -np.inf < oracle.best_policy(pd.Series(inputs)).profit < 0
    # Out there the integrals are too rough to show that nothing pays, and the row may say so.
    assert solve(Item(**inputs)).status in ("unprofitable", "failed")


def test_a_cost_that_falls_again_beyond_its_local_minimum():
    inputs = {"cost_only": True, "waiting_curve": "exponential", "max_waste": 0, "t_d": 0, "delta": 0.031032}
    inputs.update(a=52.656, k=208.87, c=26.08, h=0.031253, s=0.98442, o=2.6534, m=120.48, theta=0.003308)
    assert solve(Item(**inputs)).status == "unbounded"


def test_a_display_that_sells_without_end_only_near_the_highest_price():
    inputs = item(
        "isoelastic",
        3.7958e8,
        2.4582,
        0,
        594.42,
        124.17,
        9.0311,
        63.382,
        2771.1,
        265.07,
        0.0249,
        0.0124,
        0.057,
    )
    statuses = [solve(Item(**inputs, display_effect=0.0074789, max_price=cap)).status for cap in (2400, 2674)]
    assert statuses == ["optimal", "unbounded"]


def test_a_row_with_more_optima_than_its_starts_can_vouch_for_says_so():
    def twelve_peaks(m):
        m.extra_cost.expr -= 60 * pyo.cos(8 * np.pi * m.cycle_length)

    example = Item.example().replace(min_cycle=0.5, max_cycle=3.25, fixed_price=36, max_wait=0)
    usual, wide = (solve(example, customize=twelve_peaks, starts=starts) for starts in (None, 400))
    assert (usual.status, usual.message, wide.message) == ("optimal", MANY_OPTIMA, "")


def test_typical_rows_need_few_searches(monkeypatch):
    counts, search_from = [], multistart.search_from

    def counting(regimes, starts, least_loss):
        counts.append(sum(each.place.size for each in starts))
        return search_from(regimes, starts, least_loss)

    monkeypatch.setattr(multistart, "search_from", counting)
    assert set(solve_table(samples.typical(20).assign(demand_fade=0.1)).message) == {""}
    assert 2 * 20 <= sum(counts) <= 6 * 20


def test_a_better_policy_counts_though_its_derivatives_overflow():
    inputs = {
        "cost_only": True,
        "a": 39.3447,
        "k": 124.899,
        "c": 29.5655,
        "h": 25.0926,
        "s": 30.6808,
        "o": 1495.95,
    }
    inputs.update(m=12.4112, theta=0.0217822, delta=3.74604, t_d=0.0222612, demand_fade=0.0412397)
    inputs.update(preservation_effect=0.019093, min_order=23.8065, min_cycle=0.457438, min_fill_rate=0.890153)
    # A cycle of 0.6 costs 511 and is a local minimum, but one of 18,000 costs 140.
    assert oracle.best_policy(pd.Series(inputs | {"cost_only": "yes"})).profit > -200
    assert solve(Item(**inputs)).status in ("unbounded", "failed")
