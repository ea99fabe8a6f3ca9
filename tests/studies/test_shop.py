"""The studies of an item whose demand is random from day to day."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import gamma

from formulations import Input, InputError, Item, Variation
from formulations.item import as_columns
from formulations.schema import BUILT_IN_SCHEMA
from runners import evaluate, figures, sensitivity, simulate, solve
from runners.cli.main import run
from runners.engine.problem import build_problem
from runners.solving import add_simulated

BREAD = Item(current_price=3, current_demand=20, demand_sd=5, c=1, shelf_life=1, fixed_cycle=1)
FLAGS = [
    "--current-price",
    "3",
    "--current-demand",
    "20",
    "--demand-sd",
    "5",
    "--c",
    "1",
    "--shelf-life",
    "1",
    "--fixed-cycle",
    "1",
]
DEMAND = gamma(16, scale=1.25)
REFERENCE = pd.read_csv(Path(__file__).parents[1] / "reference" / "shop.csv", index_col="case")


class SalesTax(Variation):
    inputs = [Input("tax_rate")]

    def cost(self, m):
        return m.tax_rate * m.revenue


def newsvendor(level, price=3):
    return price * DEMAND.expect(lambda demand: min(demand, level), points=[level], ub=200) - level


def test_the_best_level_beside_the_papers_is_the_newsvendors():
    found = simulate(BREAD, cycles=20_000)
    assert found.shop.order_up_to == pytest.approx(DEMAND.ppf(2 / 3), rel=0.02)
    assert (found.paper.order_up_to, found.paper.model_profit) == pytest.approx((20, 40))
    for reading in (found.shop, found.paper):
        assert reading.mean == pytest.approx(newsvendor(reading.order_up_to), rel=0.004)
        assert reading.interval[0] < reading.mean < reading.interval[1]
    assert found == simulate(BREAD, cycles=20_000) != simulate(BREAD, cycles=20_000, seed=1)


def test_a_users_level_and_variation_are_simulated():
    found = simulate(BREAD, order_up_to=30, cycles=20_000, variations=[SalesTax], tax_rate=0.1)
    assert found.shop.mean == pytest.approx(newsvendor(30, price=2.7), rel=0.004)
    assert found.shop.money["sales_tax"] == pytest.approx(0.1 * found.shop.money["revenue"])


@pytest.mark.parametrize("lead", [0, 0.4, 2.5])
def test_without_noise_the_papers_level_earns_the_papers_profit(lead):
    item = Item.example().replace(demand_sd=0.01, lead_time=lead, decay_shape=1.3, promotion_cost=1500)
    found = simulate(item, price=35, cycle_length=1, order_up_to=90, promotion_lift=0, cycles=100)
    assert found.paper.mean == pytest.approx(solve(item, demand_sd=0).profit, rel=0.003)


def test_a_given_level_is_valued_in_the_simulation():
    best = solve(BREAD)
    assert evaluate(BREAD, order_up_to=best.order_up_to).profit_lost == pytest.approx(0, abs=1e-7)
    mine = evaluate(BREAD.replace(min_fill_rate=0.9), order_up_to=16)
    assert (mine.profit, mine.safety_stock) == pytest.approx((newsvendor(16), -4), rel=0.003)
    assert list(mine.broken_limits) == ["min_fill_rate"]


@pytest.mark.parametrize("changes", [{}, {"promotion_cost": 5}, {"variations": [SalesTax], "tax_rate": 0.1}])
def test_a_simulated_policy_lists_every_cost_that_the_optimum_does(changes):
    mine = evaluate(BREAD, order_up_to=25, **changes)
    assert mine.money.keys() == mine.optimum.money.keys()
    assert mine.to_dict()["money"]["extra_cost"] == 0
    assert 2 * mine.money["revenue"] - sum(mine.money.values()) == pytest.approx(mine.profit)


def test_a_level_beyond_the_model_is_only_simulated():
    assert evaluate(BREAD, order_up_to=-1).profit == 0
    found = simulate(BREAD, order_up_to=-1, cycles=100).shop
    assert (found.model_profit, found.mean) == (None, pytest.approx(0, abs=1e-9))


def test_noise_is_a_parameter_even_where_it_was_assumed():
    table = sensitivity(BREAD.replace(demand_sd=None), steps=[50]).table.set_index("parameter")
    assert table.value["demand_sd"] == pytest.approx(1.5 * 20**0.5)
    assert table.order_up_to["demand_sd"] == pytest.approx(solve(BREAD, demand_sd=1.5 * 20**0.5).order_up_to)
    assert (table.profit_lost.dropna() >= 0).all() and table.profit_lost["current_demand"] > 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"noise": [1, 2]}, "set demand_sd to 0"),
        ({"stockout_time": 1}, "its policy is price, cycle_length, order_up_to"),
    ],
)
def test_what_belongs_to_steady_demand_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        simulate(BREAD, **arguments)


def test_each_row_of_a_table_gets_its_simulated_profit():
    rows = REFERENCE.iloc[::16]
    columns = {name: cells.to_numpy() for name, cells in rows.items() if not name.startswith("expected_")}
    columns = {BUILT_IN_SCHEMA.named(name): cells for name, cells in columns.items()}
    policies = {
        name: rows[f"expected_{name}"].to_numpy() for name in ("price", "cycle_length", "order_up_to")
    }
    found = add_simulated(build_problem(columns), policies | {"message": [""] * len(rows)})
    np.testing.assert_allclose(found["simulated_profit"], rows.expected_profit, rtol=0.01)


def test_rows_that_are_not_simulated_stay_empty():
    columns = as_columns(BREAD.to_dict(), 3) | {
        "demand_sd": np.array([5, 0, 5.0]),
        "lead_time": np.array([0, 0, 600.0]),
    }
    results = build_problem(columns | {"lead_time": np.zeros(3)}).solve()
    found = add_simulated(build_problem(columns), results)
    assert np.isnan(found["simulated_profit"]).tolist() == [False, True, True]
    assert "not simulated: more than 500 orders" in found["message"][2]


def test_the_commands_speak_a_shops_words(capsys):
    best = solve(BREAD)
    assert run(["solve", *FLAGS]) == 0
    printed = capsys.readouterr().out
    assert f"Keep the price at 3.00. Every unit of time, order up to {best.order_up_to:.0f} units." in printed
    assert f"{best.safety_stock:.1f} units are safety stock" in printed
    assert "Assumed: 0 for order_cost" in printed and "Scenario" not in printed
    assert run(["simulate", *FLAGS, "--order-up-to", "25", "--cycles", "500", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["shop"]["order_up_to"] == 25


def test_the_page_shows_simulated_stock_and_other_levels():
    drawn = figures(BREAD)
    assert list(drawn) == ["stock", "level", "money", "tornado"]
    assert drawn["stock"].axes[0].lines[0].get_ydata().max() == pytest.approx(solve(BREAD).order_up_to)
    (levels, profit), (_, fill), (_, waste) = (axes.lines[0].get_data() for axes in drawn["level"].axes)
    np.testing.assert_allclose(profit[::10], list(map(newsvendor, levels[::10])), rtol=0.01)
    assert (np.diff(fill) >= 0).all() and (np.diff(waste) >= 0).all() and waste[-1] > 30
