"""What each release from 0.2.0 on wrote opens whole: every row, every column, and the same answers."""

import io
import json
from pathlib import Path

import pandas as pd
import pytest

from runners import backtest, compare, export, order, report
from runners.cli.main import run
from runners.solvers.comparison.study import Study
from tests.read_back import read_items
from tests.stored.reading import assert_carried, assert_whole, read, solved_again

HERE = Path(__file__).parent
#: A shop's plans: with a cycle, and with delivery days.
PLAN, WEEK = HERE / "0.2.0" / "plan.csv", HERE / "0.3.0" / "week.csv"
NO_INPUTS = ["item", "name", "elasticity_low", "elasticity_high", "fit_status", "fit_message", "time_unit"]
NO_INPUTS += ["fit_last_date", "fit_stockouts", "fit_events"]
LINKED = HERE / "0.4.0"


@pytest.fixture(params=["0.2.0", "0.3.0", "0.4.0"])
def stored(request):
    return HERE / request.param


@pytest.mark.parametrize("name", ["fitted.csv", "template_shop.csv"])
def test_every_input_of_a_shops_items_is_read(stored, name):
    old = read(stored / name).drop(columns=NO_INPUTS, errors="ignore")
    old = old.fillna({"demand_curve": "linear", "whole_units": ""})
    old.columns = [heading.split(" (")[0] for heading in old]
    new = read_items(stored / name, warn=pytest.fail)
    pd.testing.assert_frame_equal(new[list(old)], old, check_dtype=False)


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_a_shops_plan_is_solved_again(kind, capsys):
    new, old = solved_again(capsys, PLAN.with_suffix(f".{kind}"), "--simulate"), read(PLAN)
    assert_carried(new, old)
    assert set(old) <= set(new)
    # A shop's results are simulated means, so only their first digits are sure to stay.
    assert new.profit.tolist() == pytest.approx(old.simulated_profit.tolist(), rel=0.01)


def test_a_shops_plan_gives_one_page_in_every_format():
    (page,) = {report(PLAN.with_suffix(f".{kind}"), title="Stored") for kind in ("csv", "xlsx")}
    for text in ("00101 Strawberries, 400 g punnet", "3.89", ">174<", "64.18", "Optimal: 3 of 3 rows."):
        assert text in page


def test_a_shops_plan_gives_orders():
    stock = pd.DataFrame(
        {"item": ["00101", "00201", "00301"], "units": [94, 1073, 0], "expires": "2026-03-03"}
    )
    with pytest.warns(UserWarning, match="no delivery_days"):
        orders = order(PLAN, stock=stock, date="2026-03-02")
    assert orders.order_units.tolist() == [80, 0, 130]


def test_a_weekly_plan_is_solved_again(capsys):
    new, old = solved_again(capsys, WEEK), read(WEEK)
    assert_carried(new, old)
    assert new.status.tolist() == old.status.tolist()
    assert new.profit.tolist() == pytest.approx(old.profit.tolist(), rel=0.01, nan_ok=True)


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_a_weekly_plan_gives_a_page_and_orders(kind):
    plan = WEEK.with_suffix(f".{kind}")
    page = report(plan)
    for text in ("Salmon fillet", "7.49", "Brie", "4.79", ">31 <"):
        assert text in page
    stock = pd.DataFrame({"item": ["Salmon fillet", "Brie"], "units": [44, 14], "expires": "2025-10-15"})
    with pytest.warns(UserWarning, match="'Asparagus': no order"):
        orders = order(plan, stock=stock, date="2025-09-30")
    # About 5 of the 14 sell before Thursday's delivery, which fills up to 31 in cases of 6.
    assert orders[["item", "level", "order_units"]].values.tolist() == [["Brie", 31, 24]]


def test_results_with_variations_are_solved_again(stored, capsys):
    new, old = solved_again(capsys, stored / "variations.csv"), read(stored / "variations.csv")
    assert_whole(new, old)
    added = ["running_cost", "promotion_lift", "preservation_spend", "unit_cost_paid"]
    pd.testing.assert_frame_equal(new[added], old[added], rtol=1e-5)


def test_results_with_variations_give_a_page(stored):
    page = report(stored / "variations.csv")
    for text in ("Optimal: 7 of 7 rows.", "687.05", "279.88", "promotion lift", "30.81"):
        assert text in page


def test_a_study_is_ranked_and_compared_again(stored):
    folder = stored / "study"
    runs, record = read(folder / "runs.csv"), json.loads((folder / "study.json").read_text(encoding="utf-8"))
    assert Study(runs, read(folder / "items.csv"), record).ranking.solver.tolist()[:2] == ["slsqp", "ipopt"]
    again = compare(folder / "items.csv", solvers=["slsqp"], random_starts=0, repeats=1, jobs=1)
    profits = runs.reference_profit[runs.solver == "slsqp"].tolist()
    assert again.runs.reference_profit.tolist() == pytest.approx(profits, rel=1e-9)
    assert set(runs) <= set(again.runs)


def test_an_index_of_instances_lists_what_is_exported_today(stored, tmp_path):
    new, old = export(stored / "study" / "items.csv", tmp_path), read(stored / "instances.csv")
    assert set(old) <= set(new)
    same = ["file", "row", "regime", "best_known_profit", "status"]
    pd.testing.assert_frame_equal(new[same], old[same], check_dtype=False, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("results.csv", []),
        ("results.parquet", []),
        ("results.jsonl", []),
        ("sweep.csv", []),
        ("joint.csv", ["--shared-space", "400", "--shared-budget", "900"]),
    ],
)
def test_plain_results_a_sweep_and_a_joint_plan_are_solved_again_and_give_a_page(name, flags, capsys):
    path = WEEK.with_name(name)
    old = read(path.with_suffix(".csv"))
    assert_whole(solved_again(capsys, path, *flags), old)
    page = report(path)
    assert all(f"{profit:.2f}" in page for profit in old.profit)


def test_the_template_and_a_sensitivity_table_keep_their_figures(capsys):
    new = solved_again(capsys, WEEK.with_name("template.csv"))
    assert new.profit.tolist() == pytest.approx([643.9107], abs=1e-4)
    assert run(["sensitivity", "--example", "--parameters", "theta,k", "--steps", "-10,10", "--csv"]) == 0
    new, old = read(io.StringIO(capsys.readouterr().out)), read(WEEK.with_name("sensitivity.csv"))
    pd.testing.assert_frame_equal(new[list(old)], old, rtol=1e-6)


def test_orders_keep_their_columns_and_their_quantities():
    stock = pd.DataFrame({"item": ["Salmon fillet"], "units": 44, "expires": "2025-10-03"})
    with pytest.warns(UserWarning):
        new = order(WEEK, stock=stock, date="2025-09-29")
    old = read(WEEK.with_name("orders.csv"))
    same = ["item", "level", "order_units", "order_cases"]
    assert set(old) <= set(new)
    assert new[same].values.tolist() == old[same].values.tolist()


def test_a_back_test_keeps_its_columns():
    data = HERE.parents[1] / "data"
    sales, items = (pd.read_csv(data / name) for name in ("sales.csv", "sales_catalogue.csv"))
    new = backtest(sales[sales["item"] == "Brie"], items=items[items["item"] == "Brie"], weeks=1)
    assert set(read(WEEK.with_name("backtest.csv"))) <= set(new)


def test_a_study_is_written_again_with_or_without_its_history(stored, tmp_path):
    pytest.importorskip("matplotlib")
    folder = stored / "study"
    record = json.loads((folder / "study.json").read_text(encoding="utf-8"))
    history = read(folder / "history.csv") if (folder / "history.csv").exists() else None
    Study(read(folder / "runs.csv"), read(folder / "items.csv"), record, history).save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Error by suite" in page and ("Data profile" in page) == (history is not None)


def test_a_linked_plan_is_solved_again_by_its_rules_and_gives_a_page(capsys):
    path = LINKED / "linked.csv"
    assert_whole(solved_again(capsys, path, "--rules", str(LINKED / "rules.csv")), read(path))
    assert all(text in report(path) for text in ("room", "cash", "154.39"))


def test_scenarios_give_the_same_commitment_and_a_page(capsys):
    items, old = WEEK.with_name("results.csv"), read(LINKED / "committed.csv")
    new = solved_again(
        capsys, items, "--scenarios", str(LINKED / "scenarios.csv"), "--commit", "price", "--money"
    )
    same = ["sku", "scenario", "price", "profit", "criterion_value", "money_revenue"]
    assert set(old) <= set(new)
    pd.testing.assert_frame_equal(new[same], old[same], rtol=1e-6)
    assert all(text in report(LINKED / "committed.csv") for text in ("198.92", "230.65"))


def test_a_plan_and_a_calendar_give_the_same_orders():
    stock = pd.DataFrame({"item": ["Salmon fillet"], "units": 44, "expires": "2025-10-03"})
    with pytest.warns(UserWarning):
        new = order(LINKED / "week.csv", stock=stock, date="2025-09-29", calendar=LINKED / "calendar.csv")
    same = ["item", "level", "order_units"]
    assert new[same].values.tolist() == read(LINKED / "orders.csv")[same].values.tolist()
