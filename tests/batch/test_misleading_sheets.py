"""Sheets that invite a wrong answer, from the command line. Those in sheets/ are synthetic."""

from pathlib import Path

import pandas as pd
import pytest

from runners import solve_table
from tests.table_samples import parse_csv

SHEETS = Path(__file__).parent / "sheets"
GROCERIES = pd.read_csv(Path(__file__).parents[2] / "data/groceries.csv", dtype={"sku": str})[:3]


def assert_plan(rows, shared_space=None, **columns):
    """The rows are the first three groceries' plan, with these inputs changed."""
    expected = solve_table(GROCERIES.assign(**columns), shared_space=shared_space)
    assert [row["status"] for row in rows] == expected.status.tolist()
    assert [row["sku"] for row in rows] == expected.sku.tolist()
    for name in ("price", "order_quantity", "profit"):
        found = [float(row[name] or "nan") for row in rows]
        assert found == pytest.approx(expected[name].tolist(), rel=1e-9, nan_ok=True)


@pytest.mark.parametrize(
    ("sheet", "headings", "columns"),
    [
        ("mixed_units.csv", ["Holding cost (per year)", "Fresh time (days)", "Demand scale (per day)"], {}),
        ("mixed_hours.csv", ["Shelf life (hours)", "Fresh time (days)"], {"shelf_life": 1.5}),
    ],
)
def test_units_of_time_that_disagree_stop_the_run_or_are_converted(batch, sheet, headings, columns):
    _, error = batch(SHEETS / sheet, status=2)
    assert all(text in error for text in [*headings, "--time-unit day"])
    _, summary = batch(SHEETS / sheet, "--time-unit", "day", "-o", "plan.csv")
    assert f"unit of time: day\nconverted: {headings[0]!r}" in summary
    assert_plan(parse_csv(Path("plan.csv").read_text()), **columns)
    assert_plan(batch("plan.csv")[0], **columns)


def test_money_on_a_quantity_is_refused_and_cases_are_converted(batch):
    assert "'Min order ($)' is in money" in batch(SHEETS / "min_order_in_money.csv", status=2)[1]
    assert_plan(batch(SHEETS / "max_order_in_cases.csv")[0], case_size=12, max_order=144)


def test_everyday_headings_are_offered_the_rename_that_mends_them(batch):
    rows, messages = batch(SHEETS / "pack_and_moq.csv")
    assert '--rename "Pack size=case_size"' in messages and '--rename "MOQ=min_order"' in messages
    assert "passed through, not used: sku, name, 'Pack size', MOQ" in messages
    rows, messages = batch(
        SHEETS / "pack_and_moq.csv", "--rename=Pack size=case_size", "--rename=moq=min_order"
    )
    assert "warning" not in messages and "'Pack size' as case_size, MOQ as min_order" in messages
    assert_plan(rows, case_size=24, min_order=500)
    frame = pd.read_csv(SHEETS / "pack_and_moq.csv", dtype={"sku": str})
    results = solve_table(frame, rename={"Pack size": "case_size", "MOQ": "min_order"})
    assert results.order_quantity.tolist()[1:] == [504, 504] and list(results)[:19] == list(frame)


@pytest.mark.parametrize("sheet", ["total_fruit.csv", "subtotal.csv", "total_then_source.csv"])
def test_a_row_of_totals_takes_no_room(batch, sheet):
    rows, messages = batch(SHEETS / sheet, "--shared-space", 500)
    assert "skipped as a row of totals" in messages
    assert sum(float(row["profit"]) for row in rows) == pytest.approx(196.5, abs=0.05)
    assert_plan(rows, shared_space=500)
    with pytest.warns(UserWarning, match="skipped as"):
        results = solve_table(pd.read_csv(SHEETS / sheet, dtype={"sku": str}), shared_space=500)
    assert results.profit.sum() == pytest.approx(196.5, abs=0.05)
    assert (results.status[results.message.str.contains("row of totals")] == "invalid").sum() == 1


@pytest.mark.parametrize(
    ("sheet", "said"),
    [
        ("source_note.csv", "skipped as a note: line 6"),
        ("units_row.csv", "unit of time: day"),
        ("transposed.csv", "3 optimal"),
        ("array.json", "3 optimal"),
    ],
)
def test_a_sheet_in_another_shape_gives_the_plain_plan(batch, sheet, said):
    rows, messages = batch(SHEETS / sheet)
    assert said in messages
    assert_plan(rows)


def test_a_commented_row_is_not_solved(batch):
    rows, messages = batch(SHEETS / "commented_row.csv")
    assert [row["sku"] for row in rows] == ["00101", "00103"] and "a comment: line 3" in messages


def test_a_limit_of_zero_holds_with_a_warning(batch):
    rows, messages = batch(SHEETS / "zero_max_stock.csv")
    assert messages.count("line 2: max_stock is 0") == 1 and "leave the cell empty" in messages
    with pytest.warns(UserWarning, match="row 0: max_stock is 0"):
        assert_plan(rows, max_stock=[0, None, 0])


def test_a_percent_sign_in_a_cells_format_needs_the_flag(batch):
    assert "--percent" in batch(SHEETS / "percent_sign_format.xlsx", status=2)[1]
    assert_plan(batch(SHEETS / "percent_sign_format.xlsx", "--percent", "hundredths")[0])


def test_the_summary_says_what_came_from_the_example_and_what_was_not_used(batch):
    _, messages = batch(SHEETS / "shop_sheet.csv", "--example", "--k", "5")
    assert "warning: these come from the paper's example" in messages and '"Cost=unit_cost"' in messages
    assert "from the example: demand_scale, price_sensitivity, noise_mean, noise_sd, unit_cost" in messages
    assert (
        "from flags: order_cost\n" in messages and "not used: Name, Cost, Price, 'Weekly sales'" in messages
    )
