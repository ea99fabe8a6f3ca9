"""Totals, notes and comments are no items, wherever they stand; and no item is taken for one."""

import numpy as np
import pandas as pd
import pytest

from formulations import InputError
from runners import solve_table
from runners.io.tables import sizes
from tests.read_back import read_items
from tests.table_samples import HEADER, as_csv, save

NUMBERS = np.random.default_rng(0).uniform(1, 9, (9, 12)).round(2)
ITEMS = [[f"0010{number}", f"Item {number}", *row] for number, row in enumerate(NUMBERS.tolist())]


def read(tmp_path, rows):
    warnings = []
    text = "".join(row + "\n" if isinstance(row, str) else as_csv([row]) for row in [HEADER, *rows])
    return read_items(save(tmp_path, text), warn=warnings.append).to_numpy(), warnings


@pytest.mark.parametrize("position", [0, 5, 9])
@pytest.mark.parametrize(
    ("row", "kind"),
    [
        ("Source: ERP export, Dec 2026", "note"),
        ("* without VAT" + "," * 13, "note"),
        ("Prices exclude VAT, and hold for December", "note"),
        ("Dairy", "note"),
        ("9 rows", "note"),
        (["", "", *(f"About {name}" for name in HEADER[2:])], "note"),
        ("# checked, by, hand" + ",1" * 20, "comment"),
        (["#00123", *ITEMS[0][1:]], "comment"),
        (["// 00123", *ITEMS[0][1:]], "comment"),
        (HEADER, "header"),
        (["", "Total", *NUMBERS[0]], "row of totals"),
        (["Fruit", "Subtotal", 99], "row of totals"),
        (["GRAND TOTAL:", "", *NUMBERS[0]], "row of totals"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_non_data_row_is_skipped_with_a_warning(tmp_path, monkeypatch, row, kind, position):
    monkeypatch.setattr(sizes, "CHUNK_ROWS", 4)
    numbers, (warning,) = read(tmp_path, [*ITEMS[:position], row, *ITEMS[position:]])
    np.testing.assert_array_equal(numbers, NUMBERS)
    assert f"skipped as a {kind}: line {position + 2}" in warning


@pytest.mark.parametrize(
    ("position", "total"),
    [
        (9, ["999", "Total fruit", *NUMBERS.sum(axis=0)]),
        (0, ["", "Shop total", *NUMBERS.sum(axis=0)]),
        (6, ["", "Total dairy", *NUMBERS[3:6].sum(axis=0).round(2)]),
        (9, ["", "Total fruit", NUMBERS[:, 0].sum()]),
        (9, ["", "Total fruit", NUMBERS[:, 0].sum(), *NUMBERS[:, 1:].mean(axis=0)]),
        (9, ["", "", *NUMBERS.sum(axis=0)]),
        (9, ["", "Alle Waren", *NUMBERS.sum(axis=0)]),
        (9, ["", "Average", *NUMBERS.mean(axis=0)]),
    ],
)
def test_a_row_that_adds_up_others_is_skipped(tmp_path, position, total):
    numbers, (warning,) = read(tmp_path, [*ITEMS[:position], total, *ITEMS[position:]])
    np.testing.assert_array_equal(numbers, NUMBERS)
    assert "skipped as a row of totals" in warning


def test_the_total_of_a_table_of_many_blocks_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr(sizes, "CHUNK_ROWS", 100)
    numbers, _ = read(tmp_path, [*ITEMS * 50, ["", "Total fruit", *NUMBERS.sum(axis=0) * 50]])
    assert len(numbers) == 450


@pytest.mark.parametrize("values", [NUMBERS[8], NUMBERS[8] * 3, NUMBERS.max(axis=0) * 20])
@pytest.mark.parametrize(
    "names",
    [["7", "Total Greek yoghurt"], ["", "Total Greek yoghurt"], ["7", "Total"], ["7", "Dim sum"], ["", ""],
     ["7", "Average"], ["#1 Russet", "Potatoes"], ["7", "Note: organic"]],
)  # fmt: skip
def test_an_item_is_one_whatever_it_is_called(tmp_path, names, values):
    numbers, warnings = read(tmp_path, [*ITEMS, [*names, *values]])
    assert len(numbers) == 10 and not any("skipped" in warning for warning in warnings)


def test_codes_may_all_start_like_a_comment(tmp_path):
    numbers, warnings = read(tmp_path, [["#" + row[0], *row[1:]] for row in ITEMS])
    assert len(numbers) == 9 and not warnings


@pytest.mark.parametrize(
    "row", [["00200", "Spinach"], ["00200"], ["", "Spinach"], ["7", "Brie", *["tbd"] * 12]]
)
def test_an_item_without_its_numbers_is_invalid_and_no_note(tmp_path, row):
    with pytest.raises(InputError, match="line 11: demand_scale"):
        read(tmp_path, [*ITEMS, row])


def test_a_second_table_in_another_order_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 11: a second header has 'b' under 'a'"):
        read(tmp_path, [*ITEMS, [*HEADER[:2], "b", "a", *HEADER[4:]], ITEMS[0]])


def test_a_frames_row_of_totals_keeps_its_place_without_a_plan():
    frame = pd.DataFrame(NUMBERS[:3], columns=HEADER[2:])
    frame.loc["Total"] = frame.sum()
    with pytest.warns(UserWarning, match="row of totals: row 'Total'"):
        results = solve_table(frame)
    assert results.index.equals(frame.index) and (results.status == "invalid").tolist() == [False] * 3 + [
        True
    ]
