"""The plan that opens a page of results."""

import re

import numpy as np
import pandas as pd
import pytest

from formulations import InputError
from runners import report
from runners.analysis.pages.page import Notice, TextTable
from runners.analysis.pages.wording import amount, money, price, span
from runners.analysis.results_report.page import ResultsReport
from runners.analysis.results_report.plan import plan_blocks
from runners.cli.main import run
from runners.io.tables import results_reader
from runners.io.tables.sources import read_options
from runners.shop.fitting.caveats import SELL_OUT_CAUTION

SHOP = pd.DataFrame(
    {
        "name": ["Milk", "Brie", "Gloves", "Caviar"],
        "status": ["optimal", "optimal", "optimal", "unprofitable"],
        "price": [1.39, 4.49, None, None],
        "cycle_length": [2, 6.8612, 30, None],
        "order_quantity": [300.4, 19.04, 60, None],
        "profit": [90.126, 4.2, None, None],
        "demand_rate": [150, 3, 2, None],
        "fill_rate": [0.99, 0.9, 1, None],
        "waste_share": [0.02, 0.1, 0, None],
        "profit_at_current_price": [80, None, None, None],
        "running_cost": [None, None, 1.5, None],
        "message": ["", "", "", "it cannot pay"],
    }
)


def summarise(*arguments, **keywords):
    return ResultsReport.read(*arguments, **keywords).summary


def test_the_plan_has_every_row_and_the_totals():
    headline, table, _ = plan_blocks(
        summarise(SHOP.iloc[[0, 3, 1, 2]].reset_index(drop=True), reading=read_options(time_unit="day"))
    )
    assert headline.startswith("Expect a profit of 94.33 a day, of which 10.13 comes from the new prices.")
    assert table.rows == [
        ["Milk", "1.39", "2 days", "300", "90.13", "+10.13", "-", "99.0%", "2.0%"],
        ["Brie", "4.49", "6.86 days", "19", "4.20", "-", "-", "90.0%", "10.0%"],
        ["Gloves", "-", "30 days", "60", "-", "-", "1.50", "100.0%", "0.0%"],
        ["Caviar", "unprofitable: do not stock it"],
    ]
    # 153.2 of 155 units are sold from the shelf, and 3.28 of the 154.98 bought in a day are wasted.
    assert table.footer == ["Total", "", "", "", "94.33", "+10.13", "1.50", "98.8%", "2.1%"]


def test_a_users_column_is_not_taken_for_a_result():
    rows = SHOP.drop(columns="running_cost").head(2)
    rows.insert(1, "running_cost", 7.0)
    assert "running cost" not in plan_blocks(summarise(rows))[1].header


@pytest.mark.parametrize(
    ("show", "texts"),
    [
        (price, {1.50904: "1.51", 1.299: "1.299", 0.004271: "0.0043", 1299.99: "1,299.99", 15000: "15,000"}),
        (money, {643.9107: "643.91", -0.03: "-0.030", 1234567.8: "1,234,568", 0: "0.00", np.nan: "-"}),
        (amount, {98.39: "98", 2.54: "2.5", 3: "3", 1200: "1,200"}),
        (span, {7: "7", 6.8612: "6.86", 0.019231: "0.0192", 120.4: "120"}),
    ],
)
def test_digits(show, texts):
    assert {value: show(value) for value in texts} == texts


def results(**columns):
    return pd.DataFrame(columns).assign(status="optimal", price=1.0, profit=1.0, message="")


@pytest.mark.parametrize(
    ("columns", "swept", "has_total"),
    [
        ({"sku": list("abc"), "k": [1, 2, 3], "c": [1, 1, 2]}, [], True),
        ({"demand_curve": ["linear"] * 2 + ["quadratic"] * 2, "k": range(4), "c": range(4)}, [], True),
        ({"sku": list("aabb"), "k": [1, 1, 3, 3], "h": [1, 1, 2, 2], "c": [1, 2, 1, 2]}, ["unit_cost"], False),
        ({"k": [1, 2, 1, 2, 1, 2], "c": [1, 1, 2, 2, 3, 3]}, ["order_cost", "unit_cost"], False),
        ({"sku": list("abc"), "k": [1, 2, 3], "max_stock": np.nan}, ["order_cost"], True),
    ],
)  # fmt: skip
def test_only_a_swept_input_is_plotted_and_alternatives_have_no_total(columns, swept, has_total):
    summary = summarise(results(**columns))
    assert list(summary.trends) == swept
    assert (plan_blocks(summary)[1].footer is not None) == has_total


def test_a_file_edited_far_down_is_read_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(results_reader, "_CHUNK_ROWS", 4)
    rows = results(k=[1, 2, 3] * 4, c=np.repeat([1, 2, 3, 4], 3)).assign(profit=np.arange(12) + 0.5)
    text = rows.to_csv(index=False)
    (tmp_path / "clean.csv").write_text(text)
    (tmp_path / "edited.csv").write_text(
        text.replace(",9.5,", ",$9.50,").replace("optimal,1.0,10", "Optimal,1,10")
    )
    for name in ("clean.csv", "edited.csv"):
        summary = summarise(tmp_path / name)
        assert summary.plan.profit.to_dict() == rows.profit.to_dict()
        assert (summary.totals.sums["profit"], summary.swept) == (72, ["order_cost", "unit_cost"])


def test_headings_are_renamed_and_name_the_unit_of_time(tmp_path, capsys):
    rows = results(**{"Delivery fee": [1, 2], "shelf_life (days)": 4})
    rows.to_csv(tmp_path / "r.csv", index=False)
    assert run(["report", str(tmp_path / "r.csv"), "-o", "-", "--rename", "Delivery fee=k"]) == 0
    assert re.search(r"Times are in days.*Profit against order_cost", capsys.readouterr().out, re.S)
    with pytest.raises(InputError, match="by the day, not by the week"):
        summarise(rows, reading=read_options(time_unit="week"))


def test_the_plan_has_the_decisions_that_variations_add():
    rows = SHOP.head(2).assign(
        promotion_lift=[0.25, 0], preservation_spend=0.0, vans=[2, None], cross_check=""
    )
    rows = rows[[*rows.columns.drop("message"), "message"]]
    table = plan_blocks(summarise(rows))[-1]
    assert table.header[-2:] == ["promotion lift", "vans"]
    assert [row[-2:] for row in table.rows] == [["0.25", "2"]]


@pytest.mark.parametrize(
    "saved",
    [
        lambda rows: rows.rename(columns=lambda name: name.replace("_", " ").title()).to_csv(index=False),
        lambda rows: rows.iloc[:, ::-1].to_csv(index=False),
        lambda rows: rows.assign(status="Optimal.").to_csv(index=False),
        lambda rows: rows.to_csv(index=False) + "Total,,,,,,,,94.3\n",
    ],
)
def test_a_shops_results_give_the_same_plan_however_they_were_saved(saved, tmp_path):
    rows = SHOP.head(2).drop(columns="running_cost").assign(order_up_to=[400, 25])
    for name in ("elasticity", "current_demand", "current_price"):
        rows.insert(1, name, 2.0)
    (tmp_path / "saved.csv").write_text(saved(rows))
    assert plan_blocks(summarise(tmp_path / "saved.csv")) == plan_blocks(summarise(rows))


def test_a_users_column_that_is_named_like_a_later_input_is_not_read_as_it():
    rows = results(**{"Delivery days": [3, 4], "delivery_days": "Mon"})
    assert summarise(rows).plan.delivery_days.tolist() == ["Mon", "Mon"]


def test_a_total_over_rows_of_one_name_says_so():
    rows = results(sku=list("abab"), k=[1, 5, 2, 6], c=[1, 2, 1, 2])
    assert "have the same name" in plan_blocks(summarise(rows))[0]
    assert "have the same name" not in plan_blocks(summarise(rows.assign(store=list("NNSS"))))[0]


def test_a_header_alone_is_no_plan(tmp_path):
    SHOP.head(0).to_csv(tmp_path / "empty.csv", index=False)
    with pytest.raises(InputError, match="no rows"):
        summarise(tmp_path / "empty.csv")


WEEK = pd.DataFrame(
    {
        "item": ["Milk", "Buns <b>", "Brie", "Caviar"],
        "current_price": [1.29, 0.5, 4.49, 30],
        "elasticity": [2.2, 1.8, None, 2],
        "elasticity_low": [1.71, 1.2, None, None],
        "elasticity_high": [2.69, 2.4, None, None],
        "min_price": [1.09, 0.4, 4.49, None],
        "max_price": [1.55, 0.7, 4.49, None],
        "price_step": [0.1, None, None, None],
        "fit_status": ["priced", "priced", "price_kept", None],
        "fit_message": ["from 90 days; <i>few</i> prices", "from 90 days", "the price never changed; try more", None],
        "lead_time": [1, None, 2, 1],
        "case_size": [12, None, 6, None],
        "delivery_days": ["Mon Fri", "best", None, "Mon"],
        "status": ["optimal", "optimal", "optimal", "unprofitable"],
        "price": [1.49, 0.55, 4.49, 30],
        "cycle_length": [3.5, 7, 7, 7],
        "order_quantity": [150, 40, 21, 2],
        "profit": [20, 10, 5, -3],
        "level_mon": [172, None, None, 2],
        "level_fri": [125, 40, None, None],
        "chosen_days": ["", "Fri", "", ""],
        "order_up_to": [None, None, 30, None],
        "message": "",
    }
)  # fmt: skip


def blocks_of(rows, kind):
    return [block for block in plan_blocks(summarise(rows)) if isinstance(block, kind)]


def test_the_weeks_orders_stand_under_the_day_of_ordering_in_units_and_cases():
    week, cycle, _ = blocks_of(WEEK, TextTable)
    assert week.header == ["item", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
    assert week.rows == [
        ["Milk\ncomes the next day, in cases of 12", "", "", "", "125\n10 cases", "", "", "172\n14 cases"],
        ["Buns <b>\ncomes the same day", "", "", "", "", "40", "", ""],
    ]
    assert cycle.rows == [["Brie", "7 days", "2 days", "30", "21\n3.5 cases"]]


def test_each_price_has_its_caveats_and_a_loss_is_not_stocked():
    prices = blocks_of(WEEK, TextTable)[-1]
    assert [row[2] for row in prices.rows[:3]] == ["* 1.49", "0.55", "4.49"]
    assert prices.notes == {
        0: "* This is the highest price that max_price allows. The elasticity is probably between 1.7 and 2.7. "
        "<i>few</i> prices.",
        1: "The elasticity is probably between 1.2 and 2.4.",
        2: "The price never changed.",
    }
    assert prices.rows[3] == ["Caviar", "unprofitable: do not stock it; at best it loses 3.00 a day"]
    assert prices.footer[-1] == "35.00"


def test_switching_is_named_only_where_several_prices_move():
    (several,), (one,) = blocks_of(WEEK, Notice), blocks_of(WEEK.drop(index=1), Notice)
    assert "2 prices move" in several.text and "customers who switch" in several.text
    assert "switch" not in one.text and "elasticities are biased" in one.text
    assert blocks_of(WEEK.tail(2), Notice) == []


def test_a_weeks_page_speaks_of_days_and_keeps_text_as_text(tmp_path):
    WEEK.to_csv(tmp_path / "plan.csv", index=False)
    page = report(tmp_path / "plan.csv", title="Plan")
    assert page == report(WEEK, title="Plan")
    assert "Buns &lt;b&gt; <small>comes the same day</small>" in page and "&lt;i&gt;few" in page
    assert "Profit per day" in page and not re.search("units? of time", page)


def test_expected_sales_stand_beside_each_level():
    week, *_ = blocks_of(WEEK.head(1).assign(demand_rate=40.0), TextTable)
    assert "levels" in week.caption
    # Monday's delivery, which is ordered on Sunday, serves four days, and Friday's three.
    assert week.rows[0][1:] == ["", "", "", "125\nsales 120\n10 cases", "", "", "172\nsales 160\n14 cases"]


def test_each_store_has_a_section_with_its_own_total():
    rows = pd.concat(
        [SHOP.head(2).assign(Store="North"), SHOP.iloc[[0, 3]].assign(Store="7", profit=[50, None])]
    )
    overview, north, seven, legend, *_ = ResultsReport.read(rows.reset_index(drop=True)).sections()
    assert [each.title for each in (north, seven, legend)] == [
        "Store North",
        "Store 7",
        "How to read the tables",
    ]
    totals = overview.blocks[1]
    assert [row[:3] for row in (*totals.rows, totals.footer)] == [
        ["North", "2", "94.33"],
        ["7", "2", "50.00"],
        ["Total", "4", "144.33"],
    ]
    (table,) = seven.blocks
    assert [row[0] for row in table.rows] == ["Milk", "Caviar"]
    assert table.footer[table.header.index("profit")] == "50.00"


@pytest.mark.parametrize(
    ("stockouts", "named"),
    [("unknown", "Buns <b>"), (["delivered", "wasted", "unknown", "unknown"], None), (None, None)],
)
def test_short_lived_goods_without_deliveries_get_a_warning(stockouts, named):
    rows = WEEK.drop(columns="current_price")
    rows.insert(1, "shelf_life", [7, 1, 30, 1])
    rows.insert(1, "fit_stockouts", stockouts)
    texts = [notice.text for notice in blocks_of(rows, Notice)]
    assert texts == ([f"The history shows no deliveries for {named}. {SELL_OUT_CAUTION}"] if named else [])


def test_an_item_that_is_no_longer_sold_is_not_called_unprofitable():
    rows = WEEK.assign(fit_message=[None, None, None, "no sale since 8 February 2025"])
    assert blocks_of(rows, TextTable)[-1].rows[3] == ["Caviar", "no sale since 8 February 2025"]


def test_the_page_counts_the_evidence_and_names_an_own_objective():
    rows = SHOP.head(2).assign(
        objective=[49.63, None],
        objective_name=["emissions", ""],
        objective_sense=["minimize", ""],
        evidence=["searched", "proven"],
    )
    page = report(rows)
    assert "49.63 <small>emissions, minimised</small>" in page
    assert "1 proven to be the best; 1 the best that a search found" in page
    assert plan_blocks(summarise(rows))[1].rows[0][0] == "Milk"


def test_no_table_grows_wider_than_a_page_however_many_results_there_are():
    rows = SHOP.head(2).assign(**{f"extra_{at}": 1.0 for at in range(15)}, cross_check="")
    headers = [table.header[1:] for table in blocks_of(rows, TextTable)]
    assert max(map(len, headers)) <= 8
    assert sum(heading.startswith("extra") for header in headers for heading in header) == 15
