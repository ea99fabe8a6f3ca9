"""Shops whose profit has cliffs: at each half case of the level, and where an order meets an expiry."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.shop import TARGETS
from benchmarks.shop_search import POLICY, simulate
from formulations.shop.waves import sawtooth, until_whole
from runners import solve_table

TABLE = pd.read_csv(Path(__file__).parents[1] / "reference" / "shop_ripples.csv")
ITEMS = TABLE.loc[:, ~TABLE.columns.str.startswith("expected_")]
BEST = TABLE[[f"expected_{name}" for name in POLICY]].to_numpy()


def test_each_plan_is_on_the_best_crest_and_earns_what_it_states():
    plans = solve_table(ITEMS)
    ours, best = (simulate(ITEMS, each, runs=400).profit for each in (plans[POLICY].to_numpy(), BEST))
    assert 100 * (1 - ours / best).max() <= TARGETS["forgone"][1]
    assert plans.profit.to_numpy() == pytest.approx(ours, rel=TARGETS["misstated"][1] / 100)


def test_with_a_fixed_price_and_cycle_no_other_level_earns_much_more():
    items = ITEMS.assign(fixed_price=BEST[:, 0], fixed_cycle=BEST[:, 1]).dropna(subset="case_size")
    cases = np.linspace(-0.75, 0.75, 13)
    policies = solve_table(items)[POLICY].to_numpy().repeat(len(cases), axis=0)
    policies[:, 2] += np.outer(items.case_size, cases).ravel()
    repeated = items.loc[items.index.repeat(len(cases))]
    profits = simulate(repeated, policies, runs=100).profit.reshape(len(items), -1)
    assert 100 * (1 - profits[:, len(cases) // 2] / profits.max(axis=1)).max() <= TARGETS["forgone"][1]


def test_a_sawtooth_is_the_way_up_to_the_next_whole_number():
    for x in (0.1, 0.5, 2.3, 7.9):
        assert sawtooth(x, 1e-4)() == pytest.approx(np.ceil(x) - x, abs=1e-3)


def test_an_order_at_the_moment_of_an_expiry_comes_after_it():
    assert until_whole(3.0)() < 0.1 and until_whole(3.05)() > 0.9


@pytest.mark.parametrize("cycle", [{"fixed_cycle": 2}, {"min_cycle": 2}], ids=str)
def test_a_cycle_held_at_a_bound_gets_the_best_number_of_cases(cycle):
    """Each order meets an empty shelf, so the shop is a newsvendor who buys whole cases."""
    demands = np.arange(40, 70, 3.0)
    bread = {"current_price": 3.99, "unit_cost": 1.7, "shelf_life": 2, "case_size": 10} | cycle
    plans = solve_table(pd.DataFrame({"current_demand": demands} | bread))
    for demand, level in zip(demands, plans.order_up_to, strict=True):
        orders, sales = np.arange(0, 200, 10), stats.gamma(2 * demand).ppf(np.arange(0.5, 1000) / 1000)
        profits = 3.99 * np.minimum(orders[:, None], sales).mean(axis=1) - 1.7 * orders
        assert profits[round(level / 10)] >= (1 - TARGETS["forgone"][1] / 100) * profits.max()
