"""`perishopt fit`: its files, its summary and its page."""

import re
from pathlib import Path

import pandas as pd
import pytest

from runners import fit
from runners.cli.main import run
from tests.fitting.samples import sales, shop

DATA = Path(__file__).parents[2] / "data"
SAMPLE = ["fit", str(DATA / "sales.csv"), "--items", str(DATA / "sales_catalogue.csv")]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(("name", "read"), [("items.csv", pd.read_csv), ("items.parquet", pd.read_parquet)])
def test_the_file_holds_what_python_returns(name, read, capsys):
    assert run([*SAMPLE, "-o", name]) == 0
    expected = fit(DATA / "sales.csv", items=DATA / "sales_catalogue.csv")
    pd.testing.assert_frame_equal(read(name), expected, check_dtype=False)
    printed, summary = capsys.readouterr()
    assert not printed and "8 items: 6 priced, 1 price_kept, 1 too_little_data" in summary
    assert "2 days when a store was closed" in summary and "12 returns" in summary


def test_from_a_history_to_a_plan_and_its_page():
    assert run([*SAMPLE, "-o", "items.csv"]) == 0
    assert run(["batch", "items.csv", "-o", "plan.csv"]) == 0
    assert run(["report", "plan.csv", "-o", "plan.html"]) == 0
    plan = pd.read_csv("plan.csv", index_col="item")
    assert plan.status["Asparagus"] == "unprofitable" and (plan.status[:-1] == "optimal").all()
    assert plan.price["Whole milk"] == 1.29 and plan.price.between(plan.min_price, plan.max_price)[:-1].all()
    assert "Strawberries" in Path("plan.html").read_text(encoding="utf-8")


def test_the_summary_says_what_batch_still_needs(capsys):
    sales().to_csv("sales.csv", index=False)
    assert run(["fit", "sales.csv"]) == 0
    summary = capsys.readouterr().err
    assert "(--items): unit_cost; order_cost or fixed_cycle; shelf_life" in summary
    assert "give batch --delivery-days" in summary


def test_the_date_order_flag_settles_what_the_file_does_not(capsys):
    Path("sales.csv").write_text("date,units,price\n01/02/2025,5,2\n02/02/2025,6,2\n")
    assert run(["fit", "sales.csv"]) == 2 and "--date-order dmy" in capsys.readouterr().err
    assert run(["fit", "sales.csv", "--date-order", "dmy"]) == 0
    assert "from 2025-02-01 to 2025-02-02" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["-o", "sales.csv"], "sales.csv"),
        (["--report", "page.pdf"], ".html"),
        (["-o", "old.csv", "--report", "missing/page.html"], "missing"),
        (["-o", "old.csv", "--report", "page.html", "--items", "absent.csv"], "absent.csv"),
        (["--time-unit", "week"], "give --time-unit to batch"),
    ],
)
def test_a_refusal_changes_no_file(flags, cause, folder, capsys):
    shop(figs=sales(20)).to_csv("sales.csv", index=False)
    Path("old.csv").write_text("earlier")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert run(["fit", "sales.csv", *flags]) == 2 and cause in capsys.readouterr().err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_the_page_draws_every_item_that_sold_and_keeps_names_as_text(capsys):
    items = {"<script>$1$": sales(), "=1+1": sales(price=2.0), "gone": sales()[:60], "new": sales(1)}
    shop(**items, unsold=sales(demand=0), empty=sales(stockout=True)).to_csv("sales.csv", index=False)
    assert run(["fit", "sales.csv", "--report", "page.html"]) == 0
    page = Path("page.html").read_text(encoding="utf-8")
    assert page.count("<svg ") == 5 and "<script>" not in page and "&lt;script&gt;$1$" in page
    assert re.search(r"Elasticity [12]\.\d\d \(1\.\d\d to 2\.\d\d\)", page) and "Not on sale" in page
    assert "\n'=1+1," in capsys.readouterr().out


def test_the_page_shows_the_weekdays_the_events_and_what_will_shrink_the_orders():
    lines = shop(buns=sales(42, price=2.0)).assign(units=[10, 20, 30, 40, 50, 60, 70] * 6)
    lines.loc[15, "units"] = 60
    lines.to_csv("sales.csv", index=False)
    Path("items.csv").write_text("item,shelf_life\nbuns,1\n")
    Path("days.csv").write_text(f"date,event\n{lines.date[15]:%Y-%m-%d},<i>Fair\n")
    assert (
        run(["fit", "sales.csv", "--items", "items.csv", "--calendar", "days.csv", "--report", "page.html"])
        == 0
    )
    text = " ".join(re.sub("<[^>]*>", " ", Path("page.html").read_text(encoding="utf-8")).split())
    week = re.search(r"Mon Tue Wed Thu Fri Sat Sun ((?:[\d.]+ ){7})", text)[1].split()
    assert list(map(float, week)) == pytest.approx(range(10, 80, 10), abs=1)
    assert "orders will shrink" in text
    assert re.search(r"multiplied by (2\.9|3\.0)\d for &lt;i&gt;fair", text)
