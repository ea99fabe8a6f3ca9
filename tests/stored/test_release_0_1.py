"""What release 0.1.0 wrote opens whole: every row, every column, and the same answers."""

import io
import json
from pathlib import Path

import pandas as pd
import pytest

from runners import compare, report, solve_table
from runners.cli.main import run
from runners.solvers.comparison.study import Study
from tests.stored.reading import assert_whole, read, solved_again

STORED = Path(__file__).parent / "0.1.0"
FORMATS = ["csv", "tsv", "xlsx", "parquet", "jsonl"]


@pytest.mark.parametrize("kind", FORMATS)
def test_a_template_gives_the_papers_answer(kind, capsys):
    new, old = solved_again(capsys, STORED / f"template.{kind}"), read(STORED / "template.csv")
    pd.testing.assert_frame_equal(new[list(old)], old, check_dtype=False)
    assert new.profit.tolist() == pytest.approx([643.9107], abs=1e-4)


@pytest.mark.parametrize("kind", FORMATS)
def test_results_are_solved_again(kind, capsys):
    assert_whole(solved_again(capsys, STORED / f"results.{kind}", status=1), read(STORED / "results.csv"))


@pytest.mark.parametrize(("name", "flags"), [("joint.csv", ["--shared-space", "400"]), ("sweep.csv", [])])
def test_a_joint_plan_and_a_sweep_are_solved_again(name, flags, capsys):
    assert_whole(solved_again(capsys, STORED / name, *flags), read(STORED / name))


def test_results_give_one_page_in_every_format():
    (page,) = {report(STORED / f"results.{kind}", title="Stored") for kind in FORMATS}
    for text in ("00101 Strawberries, 400 g", "00103 =Avocados", "Żurek", "58.54", "not &#39;lots&#39;"):
        assert text in page
    assert "Optimal: 4 of 6 rows." in page


@pytest.mark.parametrize(("name", "rows"), [("joint.csv", 3), ("sweep.csv", 6), ("sensitivity.csv", 4)])
def test_other_results_give_a_page(name, rows):
    page = report(STORED / name)
    assert f"Optimal: {rows} of {rows} rows." in page
    assert all(f"{profit:.2f}" in page for profit in read(STORED / name).profit)


def test_a_sensitivity_table_has_the_same_columns_and_figures(capsys):
    assert run(["sensitivity", "--example", "--parameters", "theta,k", "--steps", "-10,10", "--csv"]) == 0
    new, old = read(io.StringIO(capsys.readouterr().out)), read(STORED / "sensitivity.csv")
    pd.testing.assert_frame_equal(new.drop(columns="evidence"), old, rtol=1e-6)


def test_a_studys_items_are_solved_and_compared_again():
    items, runs = STORED / "study" / "items.csv", read(STORED / "study" / "runs.csv")
    profits = runs.reference_profit[runs.solver == "slsqp"].tolist()
    assert solve_table(read(items)).profit.tolist() == pytest.approx(profits, rel=1e-9)
    again = compare(items, solvers=["slsqp"], random_starts=0, repeats=1, jobs=1)
    assert again.runs.reference_profit.tolist() == pytest.approx(profits, rel=1e-9)
    assert set(runs) <= set(again.runs)


def test_a_studys_runs_are_ranked_again():
    folder = STORED / "study"
    record = json.loads((folder / "study.json").read_text(encoding="utf-8"))
    study = Study(read(folder / "runs.csv"), read(folder / "items.csv"), record)
    assert study.ranking.solver.tolist() == ["slsqp", "ipopt"]
