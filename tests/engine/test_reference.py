from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from formulations import Item
from formulations.inputs import input_named
from runners import solve, solve_table
from runners.cli.main import run
from runners.solvers.ipopt import Ipopt

REFERENCE = Path(__file__).parents[1] / "reference"


def assert_agrees(results):
    if "expected_status" in results:
        assert list(results.status) == list(results.expected_status)
    solved = results[results.expected_profit.notna()]
    np.testing.assert_allclose(solved.profit, solved.expected_profit, rtol=1e-7)
    for name in ("price", "cycle_length", "order_quantity"):
        np.testing.assert_allclose(solved[name], solved[f"expected_{name}"], rtol=1e-4)
    assert ((solved.stockout_time - solved.expected_stockout_time).abs() <= 1e-4 * solved.cycle_length).all()


def batch(source, tmp_path, *flags):
    assert run(["batch", str(source), "-o", str(tmp_path / "out.csv"), *flags]) == 0
    return pd.read_csv(tmp_path / "out.csv")


def test_the_papers_rows(tmp_path):
    rows = pd.read_csv(REFERENCE / "paper_tables.csv")
    items = pd.DataFrame(
        Item.example().replace(**{row.parameter: row.value}).to_dict() for row in rows.itertuples()
    )
    items.join(rows.filter(like="expected_")).to_csv(tmp_path / "in.csv", index=False)
    results = batch(tmp_path / "in.csv", tmp_path)
    assert_agrees(results)
    assert len(results) == 28
    assert set(results.solver) == {Ipopt.name} and set(results.cross_check) == {"agree"}


@pytest.mark.parametrize("solver", ["ipopt", "fixed-point"])
def test_optima(tmp_path, solver):
    results = batch(REFERENCE / "optima.csv", tmp_path, "--solver", solver)
    assert_agrees(results)
    optimal = results[results.status == "optimal"]
    assert (optimal.optimality_gap <= 1e-6).all()
    free = optimal[optimal.binding.isna()]
    assert set(free.solver) == {Ipopt.name if solver == "ipopt" else solver}
    assert set(free.cross_check) == {"agree" if solver == "ipopt" else "not_applicable"}


def test_limits(tmp_path):
    results = batch(REFERENCE / "limits.csv", tmp_path)
    assert_agrees(results)
    assert list(results.binding) == [case[:-2].replace("+", ";") for case in results.case]


def test_shared_room(tmp_path):
    results = batch(REFERENCE / "shared_room.csv", tmp_path, "--shared-space", "517")
    assert_agrees(results)
    assert (results.unit_volume * results.peak_stock).sum() == pytest.approx(517, rel=1e-12)


def test_a_row_does_not_depend_on_its_neighbours():
    rows = pd.concat(
        [pd.read_csv(REFERENCE / name) for name in ("optima.csv", "limits.csv")], ignore_index=True
    )
    together = solve_table(rows).dropna(subset="profit")
    for index, row in rows.loc[together.index[::3]].iterrows():
        alone = solve(Item(**{name: value for name, value in row.dropna().items() if input_named(name)}))
        for name in ("price", "stockout_time", "cycle_length", "profit"):
            assert getattr(alone, name) == pytest.approx(together.loc[index, name], rel=1e-10)
