"""`order` on damaged plans, and on stock lists as other systems write them."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

from runners.cli.main import run
from tests.table_samples import parse_csv, save

FILES = Path(__file__).parent / "files"
PLAN, STOCK = ((FILES / name).read_text() for name in ("plan_ok.csv", "stock.csv"))
PANTRY = (FILES / "pantry_plan.csv").read_text()


@pytest.fixture
def order(tmp_path, capsys):
    """Run the command, and return its status, its orders by item and its messages."""

    def run_on(plan, stock, *flags, date="2025-09-30"):
        stock = (FILES / stock).read_text() if stock.endswith(".csv") else stock
        files = save(tmp_path, plan, "plan.csv"), "--stock", save(tmp_path, stock, "stock.csv")
        status, printed = run(["order", *files, "--date", date, *flags]), capsys.readouterr()
        return (
            status,
            {row["item"]: row for row in parse_csv(printed.out)} if printed.out else {},
            printed.err,
        )

    return run_on


def edited(drop=(), **cells):
    plan = pd.read_csv(FILES / "plan_ok.csv", dtype=str).drop(columns=list(drop))
    for name, cell in cells.items():
        plan.loc[0, name] = cell
    return plan.to_csv(index=False)


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        (edited(level_wed=""), "line 2.*level_wed is empty"),
        (edited(level_sat=""), "line 2.*level_sat is empty"),
        (edited(drop=["level_wed"]), "line 2.*needs level_wed, but the plan has no such column"),
        (edited(level_wed="-5"), "line 2.*level_wed must be finite and 0 or more, not -5"),
        (edited(level_wed="inf"), "line 2.*level_wed must be"),
        (edited(level_wed="64%"), "line 2.*level_wed"),
        (edited(level_tue="20"), "line 2.*has level_tue, but Tuesday is not in its delivery_days"),
        (edited(delivery_days=""), "line 2.*has level_mon, but no delivery_days"),
        (edited(delivery_days="best"), "line 2.*chosen_days must be days"),
        (edited(price=""), "line 2.*price is empty"),
        (edited(status="optim"), "line 2.*status is 'optim'"),
        (edited(fit_last_date="soon"), "line 2.*fit_last_date must be a date"),
        (edited(fit_events="easter"), "line 2.*fit_events must be"),
        (edited(drop=["case_size"]), "made with a case_size, but has lost that column"),
        (PLAN[: PLAN.index(",64.0") + 2], "line 2.*cut short at or after level_wed"),
        (PLAN[: PLAN.index(",68.0") + 2], "line 2.*cut short at or after level_sat"),
        (PLAN[: PLAN.index("Brie") + 30], "line 3.*status is empty"),
    ],
    ids=lambda each: each[-30:],
)
def test_a_damaged_plan_is_refused_by_its_cell(order, plan, words):
    status, orders, messages = order(plan, STOCK)
    assert (status, orders) == (2, {}) and re.search(words, messages), messages


def test_an_old_plan_is_warned_of(order):
    assert "days old" not in order(edited(fit_last_date="2025-09-21"), STOCK)[2]
    for spelling in ("2025-02-16", "16/02/2025", "2/16/2025"):
        status, orders, messages = order(edited(fit_last_date=spelling), STOCK)
        assert status == 0 and orders["Strawberries"]["order_units"] == "66"
        assert "is 226 days old: its sales history ends on Sunday 16 February 2025" in messages


def test_an_item_that_stopped_selling_says_so(order):
    plan = edited(status="unprofitable", fit_message="no sale since 8 February 2025, so it has no demand")
    assert "'Strawberries': no order, as there has been no sale since 8 February" in order(plan, STOCK)[2]


def test_a_month_is_its_last_day_and_no_day_of_arrival(order):
    by_month = order(PLAN, "stock_month_only.csv")[1]["Brie"]
    by_day = order(PLAN, "item,units,expires\nBrie,60,2025-10-31\n")[1]["Brie"]
    assert by_month["order_units"] == by_day["order_units"] == "0" and "its last day" in by_month["message"]
    due = order(PLAN, "item,units,arrives\nBrie,60,Oct 2025\n")[1]["Brie"]
    assert due["order_units"] == "" and "arrives must be a date" in due["message"]


def test_goods_to_come_count_only_until_they_expire(order):
    """Wednesday's delivery must last through Thursday."""
    lines = "item,units,expires,arrives\nStrawberries,60,{},2025-10-01\n"
    short = order(PLAN, "stock_due_short_dated.csv")[1]["Strawberries"]
    fresh, spoilt = (
        order(PLAN, lines.format(day))[1]["Strawberries"] for day in ("2025-10-04", "2025-09-30")
    )
    # Half of Wednesday's customers take the oldest.
    assert float(short["projected_stock"]) == pytest.approx(26.017 * 0.911 / 2, abs=0.02)
    assert [each["order_units"] for each in (fresh, short, spoilt)] == ["6", "54", "66"]
    assert "expire before they come" in spoilt["message"]


@pytest.mark.parametrize(
    "stock",
    [
        "stock_two_bins.csv",
        "stock_days_left.csv",
        "stock_never_expires.csv",
        "item,units,expires\nYoghurt,30,08.03.2026\nHoney,7,31.12.9999\nHoney,0,13.03.2026\n",
        "item,units,Days left\nYoghurt,30,5\nHoney,7,182\n",
        "item,units,Expiry (days),Use by\nYoghurt,30,5,2026-03-08\nHoney,7,182,2026-09-01\n",
        "Branch,item,units,expires\nNorth,Yoghurt,30,2026-03-08\nNorth,Honey,7,never\n",
    ],
)
def test_other_systems_lists_give_their_orders_at_once_or_as_offered(order, stock):
    status, orders, messages = order(PANTRY, stock, date="2026-03-03")
    if status:
        offered = shlex.split(messages.partition("; try ")[2])
        status, orders, messages = order(PANTRY, stock, *offered, date="2026-03-03")
    assert (status, orders["Yoghurt"]["order_units"], orders["Honey"]["order_units"]) == (0, "38", "18")


def test_items_named_like_the_papers_symbols_are_no_header(order):
    plan = PLAN.replace("Strawberries", "A").replace("Brie", "B")
    _, orders, _ = order(plan, "item,units\nA,5\nB,7\nC,0\n")
    assert (orders["A"]["order_units"], orders["B"]["order_units"]) == ("66", "30")


def test_a_plan_may_have_a_column_of_its_own_that_is_named_like_an_input(order):
    assert order(edited(**{"Delivery days": "3"}), STOCK)[1]["Strawberries"]["order_units"] == "66"
    header, row, _ = edited(lead_time="one").splitlines()
    assert "'lead_time'" in order(f"{header}\n{row}\n", STOCK)[2]


def test_several_stores_are_not_added_up_for_a_plan_of_one(order):
    status, _, messages = order(PANTRY, "Branch,item,units\nNorth,Honey,7\nSouth,Honey,3\n")
    assert status == 2 and "has 2 stores under 'Branch', but the plan is for one" in messages


def test_the_sheet_has_a_section_for_each_store_and_keeps_text_as_text(order, tmp_path):
    header, *rows = edited(item="<b>Berries</b>", fit_last_date="2025-01-31").splitlines()
    plan = "\n".join([f"store,{header}", *(f"{store},{row}" for store in ("North", "South") for row in rows)])
    stock = "store,item,units\nNorth,<b>Berries</b>,0\nNorth,Brie,90\nSouth,Brie,0\n"
    status, _, _ = order(plan, stock, "-o", str(tmp_path / "sheet.html"), "-o", str(tmp_path / "orders.csv"))
    assert status == 1 and pd.read_csv(tmp_path / "orders.csv").order_cases.fillna(-1).tolist() == [
        11,
        0,
        -1,
        5,
    ]
    _, north, south = (tmp_path / "sheet.html").read_text(encoding="utf-8").split("<section")
    assert "Store North" in north and "&lt;b&gt;Berries&lt;/b&gt;</td><td>11</td><td>66</td>" in north
    assert "stock is not known: &lt;b&gt;Berries" in south and "Brie</td><td>5</td><td>30</td>" in south
    assert "days old" in north and "days old" in south
