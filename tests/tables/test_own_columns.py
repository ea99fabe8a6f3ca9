"""A user's own column is not taken for an input, nor a glossary or a list of items for a header."""

import openpyxl
import pandas as pd
import pytest

from formulations import InputError, Item
from runners import solve_table
from runners.cli.main import run
from runners.io.tables.cells import ReadOptions
from runners.io.tables.sources import open_table
from tests.table_samples import parse_csv, save, with_cells

ITEMS = pd.DataFrame([Item.example().to_dict()] * 2)


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("Delivery days", [3, 2]),
        ("time_unit", ["shift", None]),
        ("lead_time", ["long", "short"]),
        ("lifo_share", [30, 40]),
        ("whole_units", ["boxes", ""]),
        ("must_stock", [12, 40]),
        ("switch_share", ["high", "low"]),
    ],
)
def test_a_column_that_cannot_be_the_later_input_of_its_name_passes_through(heading, cells):
    with pytest.warns(UserWarning, match=f"column '{heading}' is passed through"):
        results = solve_table(ITEMS.assign(**{heading: cells}))
    assert results.profit.tolist() == pytest.approx([643.9107] * 2, abs=1e-4)
    assert results[heading][0] == cells[0]


def test_one_cell_that_fits_or_a_rename_makes_it_the_input():
    assert solve_table(ITEMS.assign(lead_time=["long", 1])).status.tolist() == ["invalid", "optimal"]
    assert set(solve_table(ITEMS.assign(wait="long"), rename={"wait": "lead_time"}).status) == {"invalid"}
    assert set(solve_table(ITEMS.assign(max_stock="big")).status) == {"invalid"}
    with pytest.raises(InputError, match="not 'shift'"):
        solve_table(ITEMS.assign(time_unit=["shift", "day"]))


def test_an_own_column_gives_way_to_the_flag_of_its_name_and_the_results_can_be_read_again(tmp_path, capsys):
    path = save(tmp_path, with_cells(time_unit="shift", lead_time="long", **{"Cost only": "maybe"})[:2])
    assert run(["batch", path, "--time-unit", "day", "--lead-time", "2", "--cost-only", "no"]) == 0
    printed = capsys.readouterr().out
    assert run(["batch", save(tmp_path, printed, "results.csv")]) == 0
    for (row,) in (parse_csv(printed), parse_csv(capsys.readouterr().out)):
        names = ("input_time_unit", "time_unit", "input_lead_time", "lead_time", "Cost only", "cost_only")
        assert [row[name] for name in names] == ["shift", "day", "long", "2", "maybe", "no"]


@pytest.mark.parametrize(
    "glossary",
    [
        [("Field", "Meaning"), ("Name", "What the till shows"), ("Price", "What a customer pays")],
        [
            ("Field", "Meaning"),
            *((name, "See the manual") for name in ("unit_cost", "lead_time", "shelf_life")),
        ],
        [
            ("Field", "Meaning", "Example"),
            *((name, "Ours", 2) for name in ("unit_cost", "lead_time", "case_size")),
        ],
    ],
)
def test_a_glossary_on_the_first_sheet_is_not_taken_for_the_items(tmp_path, glossary):
    book = openpyxl.Workbook()
    for sheet, rows in (
        (book.active, glossary),
        (book.create_sheet("Items"), [("Name", "Price"), ("Scone", 3)]),
    ):
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "items.xlsx")
    options = ReadOptions(rename=(("Price", "current_price"),))
    assert open_table(tmp_path / "items.xlsx", "items", options, print).header == ["Name", "current_price"]


@pytest.mark.parametrize("title", ["", "Monday's count\n"])
@pytest.mark.parametrize("items", ["ABC", "abckhs"])
def test_items_named_like_symbols_do_not_make_a_table_transposed(tmp_path, title, items):
    save(tmp_path, title + "item,units\n" + "".join(f"{item},5\n" for item in items))
    table = open_table(tmp_path / "items.csv", "stock", ReadOptions(headings=("item", "units")), print)
    assert table.header == ["item", "units"] and table.first_cells().columns[0] == list(items)


def test_an_own_column_keeps_the_name_of_a_later_result(tmp_path, capsys):
    results = solve_table(ITEMS.assign(evidence="a survey", objective="grow"))
    assert results.loc[0, ["evidence", "objective", "perishopt_evidence"]].tolist() == [
        "a survey",
        "grow",
        "proven",
    ]
    path = save(tmp_path, with_cells(evidence="a survey"))
    for _ in range(2):
        assert run(["batch", path]) == 0
        printed = capsys.readouterr()
        path, row = save(tmp_path, printed.out, "results.csv"), parse_csv(printed.out)[0]
        assert (row["evidence"], row["perishopt_evidence"]) == ("a survey", "proven")
        assert "evidence: 2 proven\n" in printed.err
