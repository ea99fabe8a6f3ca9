"""The sensitivity table, the elasticities, and the cost of a misjudged parameter."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pyomo.environ import exp

from formulations import InputError, Item
from formulations.inputs import input_named
from runners import evaluate, sensitivity, solve
from runners.cli.main import run

EXAMPLE = Item.example()


@pytest.fixture(scope="module")
def study():
    return sensitivity(EXAMPLE)


def test_table_has_the_true_optima_of_the_papers_study(study):
    paper = pd.read_csv(Path(__file__).parents[1] / "reference" / "paper_tables.csv").query("table == 2")
    both = paper.assign(parameter=paper.parameter.map(input_named)).merge(
        study.table, on=["parameter", "change_percent"]
    )
    assert len(both) == 24
    for name in ("price", "stockout_time", "cycle_length", "order_quantity", "profit"):
        np.testing.assert_allclose(both[name], both[f"expected_{name}"], rtol=1e-7)


def test_elasticities_match_finite_differences_of_the_papers_algorithm(study):
    step = 1e-3
    for name, slopes in study.elasticities.iterrows():
        below, above = (
            solve(EXAMPLE, solver="fixed-point", **{name: getattr(EXAMPLE, name) * np.exp(change)})
            for change in (-step, step)
        )
        for response, slope in slopes.items():
            expected = np.log(getattr(above, response) / getattr(below, response)) / (2 * step)
            assert slope == pytest.approx(expected, rel=1e-4, abs=1e-6), (name, response)


@pytest.mark.parametrize(
    "changes",
    [
        {"max_stock": 40},
        {"fixed_price": 21},
        {"b": 4e-6, "k": 250e6, "c": 20e6, "h": 1e6, "s": 5e6, "o": 25e6, "m": 23e6},
        {"demand_curve": "isoelastic", "a": 4e5, "b": 2.5, "mu": 0},
        {"demand_curve": lambda p, a, b: a * exp(-((p / b) ** 2)), "b": 35, "mu": 0},
    ],
)
def test_profit_moves_with_a_cost_by_that_costs_share(changes):
    costs = {"k": "ordering", "h": "holding", "s": "backlogging", "o": "lost_sales", "m": "spoilage"}
    found = sensitivity(EXAMPLE.replace(**changes), steps=[1], parameters=costs)
    shares = [-found.base.money[name] / abs(found.base.profit) for name in costs.values()]
    assert found.elasticities.profit.tolist() == pytest.approx(shares, abs=1e-7)


def test_the_square_root_law_and_zero_parameters():
    slopes = sensitivity(EXAMPLE.replace(theta=0, delta=0, fixed_price=35), steps=[1]).elasticities
    assert slopes.loc["order_cost"].tolist()[:3] == pytest.approx([0, 0.5, 0.5], abs=1e-6)
    assert slopes.loc["decay_rate"].tolist() == [0, 0, 0, 0]


def test_no_slope_is_claimed_where_a_limit_starts_to_bind():
    on_the_edge = EXAMPLE.replace(max_cycle=solve(EXAMPLE).cycle_length)
    slopes = sensitivity(on_the_edge, steps=[1], parameters=["k"]).elasticities
    assert np.isnan(slopes.cycle_length["order_cost"])
    assert slopes.profit["order_cost"] == pytest.approx(-0.2267, abs=1e-4)


def test_keeping_todays_policy_never_beats_the_optimum(study):
    assert (study.table.profit_lost.dropna() > 0).all()
    row = study.table.query("parameter == 'decay_rate' and change_percent == 50").iloc[0]
    today = {name: getattr(study.base, name) for name in ("price", "stockout_time", "cycle_length")}
    assert row.profit_lost == pytest.approx(evaluate(EXAMPLE.replace(theta=0.12), **today).profit_lost)


def test_a_price_that_nobody_pays_still_costs_the_orders(study):
    row = study.table.query("parameter == 'demand_scale' and change_percent == -50").iloc[0]
    assert row.status == "unprofitable"
    assert row.kept_profit == pytest.approx(-250 / study.base.cycle_length)


def test_limits_hold_and_can_be_varied():
    item = EXAMPLE.replace(max_stock=40, min_fill_rate=0.6)
    table = sensitivity(item, steps=[-25, 100], parameters=["max_stock", "min_fill_rate"]).table
    assert table.status.tolist() == ["optimal", "optimal", "optimal", "invalid"]
    assert table.kept_breaks.tolist() == ["max_stock", "", "", "min_fill_rate"]
    assert table.profit[0] == pytest.approx(solve(item, max_stock=30).profit)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"steps": [-150]}, "-100 or more"),
        ({"steps": [np.nan]}, "finite"),
        ({"steps": 10}, "a list"),
        ({"steps": []}, "from 1 to"),
        ({"parameters": ["demand_curve"]}, "cannot vary 'demand_curve'"),
        ({"parameters": ["max_stock"]}, "no such limit"),
    ],
)
def test_bad_requests_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        sensitivity(EXAMPLE, **arguments)


def test_command_prints_and_writes_the_tables(study, capsys, tmp_path):
    assert run(["sensitivity", "--example", "--csv"]) == 0
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert list(printed) == list(study.table)
    np.testing.assert_allclose(printed.profit_lost, study.table.profit_lost)
    assert run(["sensitivity", "--example", "--elasticities", "-o", str(tmp_path / "slopes.csv")]) == 0
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "slopes.csv", index_col=0), study.elasticities)


def test_command_shows_what_would_make_an_item_pay(capsys):
    assert run(["sensitivity", "--example", "--a", "120", "--t-d", "0", "--steps", "+50%"]) == 0
    printed = capsys.readouterr()
    assert "Unprofitable" in printed.err
    assert f"{solve(EXAMPLE, a=180, t_d=0).profit:.4f}" in printed.out
    assert "changes nothing: fresh_time (t_d)" in printed.out
    assert run(["sensitivity", "--example", "--steps", "a few"]) == 2
    assert "--steps takes changes in per cent" in capsys.readouterr().err


def test_command_names_the_flags_that_it_does_not_use(capsys, tmp_path):
    command = ["sensitivity", "--example", "--parameters", "k", "--elasticities", "--csv", "-o"]
    assert run([*command, str(tmp_path / "slopes.csv")]) == 0
    assert capsys.readouterr().err == ""
    assert run([*command, str(tmp_path / "slopes.jsonl"), "--steps", "10"]) == 0
    warnings = capsys.readouterr().err
    assert "--csv is not used" in warnings and "--steps is not used" in warnings
