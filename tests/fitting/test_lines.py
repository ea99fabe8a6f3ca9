"""Histories as they are saved, and those that cannot be read."""

import re
import shlex

import pandas as pd
import pytest

from formulations import InputError
from formulations.schema import BUILT_IN_SCHEMA
from runners import fit
from runners.io.tables.cells import ReadOptions
from runners.io.tables.sources import frame_table
from runners.io.tables.suggestions import suggest
from tests.fitting.samples import sales, shop

OFFER = [day // 7 % 4 == 1 for day in range(70)]
LINES = shop(**{"007": sales(70, promotion=OFFER), "Crème": sales(70, seed=1, promotion=OFFER)})


def spreadsheet(path):
    typed = LINES.assign(
        date=LINES.date.dt.strftime("%d.%m.%Y"),
        price=[f"{price:.2f} €".replace(".", ",") for price in LINES.price],
        promotion=LINES.promotion.map({True: "ja", False: ""}),
    )
    body = typed.rename(columns=str.title).to_csv(sep=";", index=False)
    path.write_text(f"Sales by day\n\n{body}Total;{LINES.units.sum()};;;\n", encoding="utf-16")


SAVED = {
    "plain.csv.gz": lambda path: LINES.to_csv(path, index=False),
    "spreadsheet.csv": spreadsheet,
    "book.xlsx": lambda path: LINES.to_excel(path, index=False),
    "table.parquet": LINES.to_parquet,
    "lines.jsonl": lambda path: LINES.to_json(path, orient="records", lines=True, date_format="iso"),
}


@pytest.mark.filterwarnings("ignore:.*skipped as a row of totals")
@pytest.mark.parametrize("name", SAVED)
def test_a_file_gives_the_frames_result(name, tmp_path):
    SAVED[name](tmp_path / name)
    found = fit(tmp_path / name)
    assert list(found["item"]) == ["007", "Crème"]
    pd.testing.assert_frame_equal(found, fit(LINES))


def test_the_renames_that_an_error_offers_mend_it():
    theirs = LINES.set_axis(["Sale day", "Qty sold", "Shelf price", "On promo", "SKU"], axis=1)
    with pytest.raises(InputError, match="no column for units") as error:
        fit(theirs)
    flags = shlex.split(re.search(r"try (.*) \(its", str(error.value))[1])
    pd.testing.assert_frame_equal(fit(theirs, rename=dict(f.split("=") for f in flags[1::2])), fit(LINES))


@pytest.mark.parametrize(("ours", "theirs"), [("item", "SKU"), ("item", "EAN code"), ("date", "Päivä")])
def test_a_likely_column_that_goes_unused_is_pointed_out(ours, theirs):
    with pytest.warns(UserWarning, match=f'no column {ours}, so .*did you mean --rename "{theirs}={ours}"'):
        fit(LINES.rename(columns={ours: theirs}))


@pytest.mark.parametrize(
    ("column", "cell", "cause"),
    [
        ("units", "many", "must be a number, not 'many'"),
        ("price", "inf", "must be a number"),
        ("date", "2025-13-45", "is not a date"),
        ("item", "", "the item is empty"),
    ],
)
def test_one_bad_line_is_skipped_and_many_stop_the_run(column, cell, cause):
    lines = LINES.astype(str)
    lines.loc[30, column] = cell
    with pytest.warns(UserWarning, match=f"row 30: .*{cause}.*1 of 140 rows skipped"):
        assert list(fit(lines).fit_status) == ["priced"] * 2
    lines.loc[30:39, column] = cell
    with pytest.raises(InputError, match=f"row 30: .*{cause}.*10 of 140 rows cannot be read"):
        fit(lines)


def test_spaces_and_composed_accents_make_no_other_item():
    lines = LINES.copy()
    lines.loc[100:, "item"] = " Cre\u0300me\xa0"
    pd.testing.assert_frame_equal(fit(lines), fit(LINES))


@pytest.mark.parametrize(
    ("names", "doubt"),
    [
        (["007"] * 70 + ["7"] * 70, "different items.*'007', '7'"),
        (["figs"] * 70 + ["Ｆｉｇｓ."] * 70, "different items"),
        ("", "item is empty, so all rows count as one"),
    ],
)
def test_doubtful_items_are_pointed_out(names, doubt):
    with pytest.warns(UserWarning, match=doubt):
        fit(LINES.assign(item=names))


@pytest.mark.parametrize(
    ("lines", "keywords", "cause"),
    [
        (LINES[:0], {}, "no rows"),
        (LINES.assign(Units=1), {}, "two columns for units"),
        (LINES, {"rename": {"Menge": "units"}}, "Menge"),
        (LINES, {"date_order": "dym"}, "one of dmy, mdy, ymd"),
        ([1, 2], {}, "not a list"),
    ],
)
def test_refusals(lines, keywords, cause):
    with pytest.raises(InputError, match=cause):
        fit(lines, **keywords)


@pytest.mark.parametrize(("cells", "is_offered"), [([4, 6], True), (["2025-03-01", "2025-03-02"], False)])
def test_an_offer_for_a_table_of_items_suits_its_cells_too(cells, is_offered):
    table = frame_table(pd.DataFrame({"Best before": cells}), "items", ReadOptions())
    offers = [each.name for each in suggest(table, [0], BUILT_IN_SCHEMA, (), ())]
    assert offers == ["shelf_life"] * is_offered
