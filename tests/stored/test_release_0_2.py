"""What release 0.2.0 wrote opens whole: every row, every column, and the same answers."""

import json
from pathlib import Path

import pandas as pd
import pytest

from runners import compare, export, order, report
from runners.comparison.study import Study
from tests.read_back import read_items
from tests.stored.reading import assert_carried, assert_whole, read, solved_again

STORED = Path(__file__).parent / "0.2.0"
NO_INPUTS = ["item", "name", "elasticity_low", "elasticity_high", "fit_status", "fit_message"]


@pytest.mark.parametrize("name", ["fitted.csv", "template_shop.csv"])
def test_every_input_of_a_shops_items_is_read(name):
    old = read(STORED / name).drop(columns=NO_INPUTS, errors="ignore").fillna({"demand_curve": "linear"})
    old.columns = [heading.split(" (")[0] for heading in old]
    new = read_items(STORED / name, warn=pytest.fail)
    pd.testing.assert_frame_equal(new[list(old)], old, check_dtype=False)


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_a_shops_plan_is_solved_again(kind, capsys):
    new, old = solved_again(capsys, STORED / f"plan.{kind}", "--simulate"), read(STORED / "plan.csv")
    assert_carried(new, old)
    assert set(old) <= set(new)
    # A shop's results are simulated means, so only their first digits are sure to stay.
    assert new.profit.tolist() == pytest.approx(old.simulated_profit.tolist(), rel=0.01)


def test_a_shops_plan_gives_one_page_in_every_format():
    (page,) = {report(STORED / f"plan.{kind}", title="Stored") for kind in ("csv", "xlsx")}
    for text in ("00101 Strawberries, 400 g punnet", "3.89", ">174<", "64.18", "Optimal: 3 of 3 rows."):
        assert text in page


def test_a_shops_plan_gives_orders():
    stock = pd.DataFrame(
        {"item": ["00101", "00201", "00301"], "units": [94, 1073, 0], "expires": "2026-03-03"}
    )
    with pytest.warns(UserWarning, match="no delivery_days"):
        orders = order(STORED / "plan.csv", stock=stock, date="2026-03-02")
    assert orders.order_units.tolist() == [80, 0, 130]


def test_results_with_variations_are_solved_again(capsys):
    new, old = solved_again(capsys, STORED / "variations.csv"), read(STORED / "variations.csv")
    assert_whole(new, old)
    added = ["running_cost", "promotion_lift", "preservation_spend", "unit_cost_paid"]
    pd.testing.assert_frame_equal(new[added], old[added], rtol=1e-5)


def test_results_with_variations_give_a_page():
    page = report(STORED / "variations.csv")
    for text in ("Optimal: 7 of 7 rows.", "687.05", "279.88", "promotion lift", "30.81"):
        assert text in page


def test_a_study_is_ranked_and_compared_again():
    folder = STORED / "study"
    runs, record = read(folder / "runs.csv"), json.loads((folder / "study.json").read_text(encoding="utf-8"))
    assert Study(runs, read(folder / "items.csv"), record).ranking.solver.tolist() == ["slsqp", "ipopt"]
    again = compare(folder / "items.csv", solvers=["slsqp"], random_starts=0, repeats=1, jobs=1)
    profits = runs.reference_profit[runs.solver == "slsqp"].tolist()
    assert again.runs.reference_profit.tolist() == pytest.approx(profits, rel=1e-9)
    assert set(runs) <= set(again.runs)


def test_an_index_of_instances_lists_what_is_exported_today(tmp_path):
    new, old = export(STORED / "study" / "items.csv", tmp_path), read(STORED / "instances.csv")
    assert set(old) <= set(new)
    same = ["file", "row", "regime", "best_known_profit", "status"]
    pd.testing.assert_frame_equal(new[same], old[same], check_dtype=False, rtol=1e-6)
