"""The column `time_unit`, from the items through the results to the page."""

from pathlib import Path

import pandas as pd
import pytest

from formulations import InputError
from runners import report, solve_table
from runners.cli.main import run
from runners.io.tables.sources import read_options
from tests.read_back import read_items
from tests.table_samples import save

HISTORY = Path(__file__).parents[1] / "fitting/histories/base_history.csv"
HEADER = [
    "item",
    "time_unit",
    "current_price",
    "current_demand",
    "demand_sd",
    "c",
    "k",
    "h (per year)",
    "shelf_life",
]
BY_DAY = ["milk", "day", 1.29, 50, 0, 0.7, 10, 3.65, 7]
BY_WEEK = ["milk", "Weeks", 1.29, 350, 0, 0.7, 10, 3.65, 1]


def test_the_column_is_the_runs_unit_and_headings_are_converted_to_it(batch, tmp_path):
    _, summary = batch(save(tmp_path, [HEADER, BY_DAY]), "-o", "plan.csv")
    plan = pd.read_csv("plan.csv").iloc[0]
    assert (plan.time_unit, plan["holding_cost (per day)"], plan.demand_rate) == ("day", 0.01, 50)
    assert "unit of time: day" in summary and "passed through, not used: item\n" in summary
    assert "a day" in report("plan.csv")


def test_another_unit_converts_every_row_and_is_recorded(batch, tmp_path):
    batch(save(tmp_path, [HEADER, BY_DAY, BY_WEEK]), "--time-unit", "week", "-o", "weekly.csv")
    weekly = pd.read_csv("weekly.csv")
    assert weekly[["time_unit", "current_demand", "shelf_life"]].to_numpy().tolist() == [["week", 350, 1]] * 2
    assert "a week" in report("weekly.csv")
    daily, _ = batch("weekly.csv", "--time-unit", "day")
    assert [7 * float(row["profit"]) for row in daily] == pytest.approx(weekly.profit.tolist())


def test_a_daily_fit_is_not_taken_for_a_weekly_one(batch):
    assert run(["fit", str(HISTORY), "-o", "fitted.csv"]) == 0
    (_, milk), _ = batch("fitted.csv", "--c", ".7", "--k", "10", "--shelf-life", "1", "--time-unit", "week")
    daily = pd.read_csv("fitted.csv").iloc[1]
    assert float(milk["current_demand"]) == pytest.approx(7 * daily.current_demand)
    assert float(milk["demand_sd"]) == pytest.approx(7**0.5 * daily.demand_sd)
    assert (milk["shelf_life"], milk["time_unit"]) == ("1", "week")
    # Read as weekly, the daily figures would give a seventh of this.
    assert float(milk["order_up_to"]) == pytest.approx(374, rel=0.02)


def test_the_flag_is_recorded_where_the_items_state_no_unit(batch):
    (row,), _ = batch("--example", "--time-unit", "month")
    assert row["time_unit"] == "month"


def test_a_frame_comes_back_in_the_unit_of_its_results():
    items = pd.DataFrame([BY_DAY, BY_WEEK], columns=HEADER)
    weekly = solve_table(items, time_unit="week")
    assert (
        weekly[["time_unit", "current_demand", "demand_rate"]].to_numpy().tolist() == [["week", 350, 350]] * 2
    )
    assert items.current_demand.tolist() == [50, 350]
    assert "a week" in report(weekly)
    assert solve_table(weekly[HEADER]).profit.tolist() == pytest.approx(weekly.profit.tolist())


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([BY_DAY, BY_WEEK], "time_unit holds day and week; give --time-unit"),
        (
            [BY_DAY, ["tea", "shift", *BY_DAY[2:]]],
            "line 3, column 'time_unit': the time unit must be .*not 'shift'",
        ),
    ],
)
def test_units_that_cannot_be_followed_are_refused(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        read_items(save(tmp_path, [HEADER, *rows]))


def test_an_empty_cell_is_the_runs_unit(tmp_path):
    path = save(tmp_path, [HEADER, BY_DAY, ["milk", "", *BY_WEEK[2:]]])
    assert read_items(path, read_options(time_unit="week")).current_demand.tolist() == [350, 350]
