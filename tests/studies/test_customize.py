"""Every study follows what `customize` edits."""

import json

import pandas as pd
import pytest
from pyomo.core import Constraint, Var

from formulations import InputError, Item
from runners import compare, evaluate, report, sensitivity, solve
from runners.analysis.policies.variants import find_limit_cost
from runners.cli.main import run

EXAMPLE = Item.example()
POLICY = {"price": 35, "stockout_time": 1, "cycle_length": 1}
SOURCE = """
from pyomo.core import Constraint, Var

def rent(m):
    m.rented = Var(bounds=(0, None))
    m.room = Constraint(expr=m.peak_stock <= 40 + m.rented)
    m.extra_cost.expr += 0.5 * m.rented

def slip(m):
    m.extra_cost.expr += m.prize
"""


def rent(m):
    m.rented = Var(bounds=(0, None))
    m.room = Constraint(expr=m.peak_stock <= 40 + m.rented)
    m.extra_cost.expr += 0.5 * m.rented


def test_an_edit_that_is_an_input_gives_that_inputs_sensitivity():
    def dearer(m):
        m.ordering.expr += m.row["order_cost"] / m.cycle_length

    how = {"steps": [-30, 30], "parameters": ["k", "theta"]}
    edited, plain = sensitivity(EXAMPLE, customize=dearer, **how), sensitivity(EXAMPLE, k=500, **how)
    numbers = ["price", "cycle_length", "profit", "kept_profit", "profit_lost"]
    pd.testing.assert_frame_equal(edited.table[numbers], plain.table[numbers], rtol=1e-6)
    pd.testing.assert_frame_equal(edited.elasticities, plain.elasticities, atol=1e-4)


def test_sensitivity_shows_and_keeps_the_added_variables():
    study = sensitivity(EXAMPLE, customize=rent, steps=[50], parameters=["theta"])
    (row,), base = study.table.itertuples(), study.base
    changed = EXAMPLE.replace(theta=row.value)
    kept = evaluate(changed, **{name: getattr(base, name) for name in POLICY})
    assert row.value_rented == pytest.approx(solve(changed, customize=rent).value_rented)
    assert (row.kept_profit, row.kept_breaks) == (
        pytest.approx(kept.profit - 0.5 * base.value_rented),
        "room",
    )
    assert study.elasticities.value_rented["decay_rate"] < 0


def test_evaluate_takes_a_variable_or_finds_its_best():
    plain = evaluate(EXAMPLE, **POLICY)
    given, found = (evaluate(EXAMPLE, customize=rent, **POLICY, **own) for own in ({"rented": 2}, {}))
    assert given.profit == pytest.approx(plain.profit - 1) and list(given.broken_limits) == ["room"]
    assert found.value_rented == pytest.approx(plain.peak_stock - 40) and not found.broken_limits
    assert found.profit + found.profit_lost == pytest.approx(solve(EXAMPLE, customize=rent).profit)
    assert "rented was not given" in found.notes[0]


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"rented": -1}, "rented must be 0 or more"),
        ({"hired": 1}, "hired is no input.*rented"),
        ({"price": 70, "rented": 0}, "demand at price 70"),
    ],
)
def test_a_bad_policy_is_refused(keywords, words):
    with pytest.raises(InputError, match=words):
        evaluate(EXAMPLE, customize=rent, **POLICY | keywords)


def test_a_limits_cost_is_that_in_the_edited_model():
    def reads_the_limit(m):
        m.extra_cost.expr += 3 * m.max_stock

    cost = find_limit_cost(
        solve(EXAMPLE, max_stock=40, customize=reads_the_limit), "max_stock", reads_the_limit
    )
    gain = solve(EXAMPLE, max_stock=41).profit - solve(EXAMPLE, max_stock=40).profit
    assert gain < 3 and (cost.gain_if_eased, cost.gain_if_removed) == (None, None)


def test_a_page_is_of_the_edited_model():
    page = report(EXAMPLE, customize=rent)
    assert f"{solve(EXAMPLE, customize=rent).profit:.4f}" in page and "cannot follow what customize" in page
    with pytest.raises(InputError, match="these are results"):
        report("results.csv", customize=rent)


def test_solvers_are_compared_on_the_edited_model():
    study = compare(EXAMPLE, customize=rent, solvers=["slsqp"], random_starts=0, repeats=1)
    assert study.runs.status.tolist() == ["solved"] and study.record["customize"] == "rent"
    assert study.runs.profit[0] == pytest.approx(solve(EXAMPLE, customize=rent).profit, rel=1e-6)


def test_the_flag_names_a_function_in_a_file(tmp_path, capsys):
    (file := tmp_path / "mine.py").write_text(SOURCE)
    command = [
        "evaluate",
        "--example",
        "--json",
        "--price=35",
        "--stockout-time=1",
        "--cycle-length=1",
        "--customize",
    ]
    assert run([*command, f"{file}:rent", "--decision", "rented=30"]) == 0
    assert json.loads(capsys.readouterr().out)["money"]["extra_cost"] == 15
    refusals = {
        f"{file}:slip": "mine.py, line 10: AttributeError",
        f"{file}:hire": "no function called hire; it has rent, slip",
        str(file): "no single function",
        "missing.py:rent": "there is no file missing.py",
    }
    for given, words in refusals.items():
        assert run([*command, given]) == 2 and words in capsys.readouterr().err
