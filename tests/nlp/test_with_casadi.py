"""Without cyipopt, CasADi's IPOPT gives the same answers under its own name."""

import sys
from pathlib import Path
from types import ModuleType

import pandas as pd
import pytest

from formulations import Item
from runners import solve, solve_table
from runners.nlp import with_casadi
from runners.nlp.stack import Stack

REFERENCE = Path(__file__).parents[1] / "reference"
pytestmark = pytest.mark.usefixtures("without_cyipopt")


def test_one_item(capfd):
    result = solve(Item.example(), solver_options={"max_iter": 1e2})
    assert (result.status, result.solver, round(result.profit, 4)) == ("optimal", "ipopt-casadi", 643.9107)
    assert not result.message and capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["optima", "limits"])
def test_the_reference_answers_in_warm_stacks(name):
    items = pd.concat([pd.read_csv(REFERENCE / f"{name}.csv")] * 6, ignore_index=True)
    found = solve_table(items)
    optimal = found[items.expected_status == "optimal"]
    assert list(found.status) == list(items.expected_status) and set(optimal.solver) == {"ipopt-casadi"}
    assert list(optimal.profit) == pytest.approx(list(optimal.expected_profit), rel=1e-7)


def test_a_joint_plan():
    items = pd.read_csv(REFERENCE / "shared_room.csv")
    found = solve_table(items, shared_space=items.room[0])
    assert set(found.solver) == {"ipopt-casadi"}
    assert list(found.profit) == pytest.approx(list(items.expected_profit), rel=1e-6)


def test_an_interruption_is_not_swallowed(monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Stack, "hessian", interrupted)
    with pytest.raises(KeyboardInterrupt):
        solve(Item.example())


def test_an_empty_cyipopt_folder_counts_as_none(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", ModuleType("cyipopt"))
    result = solve(Item.example())
    assert (result.solver, round(result.profit, 4)) == ("ipopt" + with_casadi.SUFFIX, 643.9107)
