"""From a shop's own sheet to a plan."""

import re
import shlex
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

from formulations import Item
from formulations.variations.week import DAYS
from runners import solve
from runners.cli.main import run
from tests.table_samples import save

SHOP_SHEET = Path(__file__).parent / "sheets/shop_sheet.csv"
DATA = Path(__file__).parents[2] / "data"


def test_the_shop_sheet_gives_a_plan_after_the_flags_that_the_messages_offer(batch):
    _, error = batch(SHOP_SHEET, status=2)
    assert "template --shop" in error
    flags = shlex.split(" ".join(re.findall(r'--rename "[^"]*"', error)))
    flags += re.search("--time-unit day", batch(SHOP_SHEET, *flags, status=2)[1])[0].split()
    rows, messages = batch(SHOP_SHEET, *flags)
    assert [row["status"] for row in rows] == ["optimal"] * 4 and "nothing says" not in messages
    assert [float(row["price"]) for row in rows] == [3.99, 1.29, 3.99, 4.49]
    assert [bool(row["level_thu"]) for row in rows] == [False, True, True, False]
    assert [float(row["demand_rate"]) * 7 for row in rows] == pytest.approx([260, 1200, 380, 20])
    assert float(rows[1]["profit"]) == pytest.approx((1.29 - 0.78) * 1200 / 7, rel=2e-3)

    _, messages = batch(SHOP_SHEET, *flags, "--rename", "Delivery days=note")
    assert "nothing says how often an order can come; give --delivery-days" in messages

    flags[flags.index("day")] = "week"
    assert "delivery_days needs time in days" in batch(SHOP_SHEET, *flags, status=1)[1]


def test_a_week_that_is_not_planned_is_named_once(batch, tmp_path):
    sheet = "current_price,current_demand,demand_sd,demand_sat,c,k,h\n" + "4,40,0,2,2,18,0.1\n" * 2
    assert "on 2 rows, demand_mon to demand_sun are not used without" in batch(save(tmp_path, sheet))[1]


@pytest.mark.parametrize(("days", "source"), [("Mon Thu", "dispersion"), ("", "demand_sd")])
def test_the_summary_says_which_input_gives_the_variance(batch, tmp_path, days, source):
    sheet = "current_price,current_demand,c,k,h,shelf_life,delivery_days,demand_sd,dispersion\n"
    sheet += "".join(f"4,40,2,18,0.1,5,{days},{spread}\n" for spread in ("8,2", "16,2", "8,6"))
    (first, *changed), messages = batch(save(tmp_path, sheet), "--no-simulation")
    assert f"on 3 rows, the variance of demand comes from {source};" in messages
    has_effect = [float(row["profit"]) < float(first["profit"]) - 1e-6 for row in changed]
    assert has_effect == [source == "demand_sd", source == "dispersion"]


@pytest.mark.parametrize("kind", ["parquet", "xlsx", "jsonl"])
def test_chosen_days_are_text_in_every_format(batch, tmp_path, kind):
    sheet = "current_price,current_demand,c,k,h,delivery_days\n4,40,2,18,0.1,best\n4,-1,2,18,0.1,Mon\n"
    batch(save(tmp_path, sheet), "--no-simulation", "-o", f"plan.{kind}", status=1)
    read = {
        "parquet": pd.read_parquet,
        "xlsx": partial(pd.read_excel, engine="openpyxl"),
        "jsonl": partial(pd.read_json, lines=True),
    }
    chosen, empty = read[kind](f"plan.{kind}").chosen_days.fillna("")
    assert re.fullmatch(r"(\w\w\w ?)+", chosen) and empty == ""


def test_a_row_is_the_item_whose_curve_passes_through_todays_sales(batch, tmp_path):
    sheet = "current_price,current_demand,elasticity,c,k,h,demand_sd\n4,40,2,2,18,0.1,0\n4,40,-2,2,18,0.1,0\n"
    rows, _ = batch(save(tmp_path, sheet))
    item = Item(a=120, b=20, c=2, k=18, h=0.1, theta=0, max_wait=0)
    for row in rows:
        assert float(row["price"]) == pytest.approx(solve(item).price, rel=1e-6)
        assert float(row["profit_at_current_price"]) == pytest.approx(80 - (2 * 18 * 40 * 0.1) ** 0.5)


def test_the_summary_says_what_was_assumed_and_for_how_many(batch, tmp_path):
    sheet = "current_price,current_demand,elasticity,c,k,h,demand_sd\n4,40,2,2,18,0.1,0\n4,40,,2,18,0.1,\n"
    assert (
        "assumed for 2 shop rows: 0 for lost_sale_cost, spoilage_cost, decay_rate, fresh_time; nobody waits for a "
        "delivery; demand comes in whole units, and varies as a count does (1 of them); the price stays, as "
        "there is no elasticity (1 of them)\n"
    ) in batch(save(tmp_path, sheet))[1]


@pytest.mark.parametrize("shared", [[], ["--shared-space", 30]])
def test_an_item_that_sells_nothing_needs_nothing_else(batch, tmp_path, shared):
    sheet = "current_price,current_demand,elasticity,c,k,h,demand_sd,min_order\n4,40,,2,18,0.1,0,\n"
    sheet += ",0,,,,,,\n4,0,2,2,18,1,3,9\n"
    rows, _ = batch(save(tmp_path, sheet), *shared)
    assert [row["status"] for row in rows] == ["optimal", "unprofitable", "unprofitable"]
    for row in rows[1:]:
        assert row["message"] == "current_demand is 0, so there is nothing to order"
        assert row["order_quantity"] == row["profit_at_current_price"] == ""


@pytest.mark.parametrize(
    ("row", "named"),
    [
        (",40,2,", "current_price must be"),
        ("4,,2,", "current_demand must be"),
        ("4,40,,", "unit_cost (c) must be"),
        ("4,40,2,5", "needs an elasticity"),
    ],
)
def test_a_row_is_told_what_it_lacks_in_a_shops_words(batch, tmp_path, row, named):
    sheet = f"current_price,current_demand,c,fixed_price\n4,40,2,\n{row}\n"
    rows, _ = batch(save(tmp_path, sheet), "--k=18", "--h=0.1", "--demand-sd=0", status=1)
    assert named in rows[1]["message"] and "demand_scale" not in rows[1]["message"]


def test_the_template_and_the_sample_give_plans_without_a_warning(batch):
    assert run(["template", "--shop", "-o", "sheet.xlsx"]) == 0
    for sheet in ("sheet.xlsx", DATA / "shop.csv"):
        rows, messages = batch(sheet)
        assert "warning" not in messages and "unit of time: day" in messages
        for row in rows:
            assert row["status"] == "optimal" and row["price"].endswith("9") and len(row["price"]) == 4
            assert float(row["safety_stock"]) > 0
    (week,), _ = batch("sheet.xlsx", "--no-simulation")
    assert [day for day in DAYS if week[f"level_{day}"]] == ["mon", "wed", "fri"]


@pytest.mark.parametrize("shared", [[], ["--shared-space", 400]])
def test_simulate_adds_what_each_plan_earns_in_a_shop(batch, tmp_path, shared):
    sheet = "current_price,current_demand,demand_sd,cost_only\n4,40,9,\n4,40,0,\n,40,9,yes\n"
    flags = [
        save(tmp_path, sheet),
        "--c=2",
        "--k=18",
        "--h=0.1",
        "--o=3",
        "--simulate",
        "--no-simulation",
        *shared,
    ]
    (random, steady, unpriced), messages = batch(*flags)
    assert "simulated: 2 of 3; the others have no demand_sd" in messages
    assert "the model's alone" in messages and random["simulated_profit"] != random["profit"]
    assert float(random["simulated_profit"]) == pytest.approx(float(random["profit"]), rel=0.02)
    assert float(unpriced["simulated_running_cost"]) == pytest.approx(
        float(unpriced["running_cost"]), rel=0.04
    )
    assert (
        steady["simulated_profit"] == unpriced["simulated_profit"] == random["simulated_running_cost"] == ""
    )


def test_simulate_needs_a_random_demand(batch):
    assert "give demand_sd" in batch("--example", "--simulate", status=2)[1]


def test_money_for_what_is_left_goes_in_as_the_message_says(batch, tmp_path):
    sheet = "current_price,c,spoilage_cost,current_demand,demand_sd,shelf_life,fixed_cycle\n2,0.9,-0.5,80,16,1,1\n"
    (refused,), _ = batch(save(tmp_path, sheet), status=1)
    name, value = re.search(r"give (\w+) ([\d.]+)", refused["message"]).groups()
    (row,), _ = batch(save(tmp_path, sheet.replace("spoilage_cost", name).replace("-0.5", value)))
    # A newsvendor with gamma demand. Profit is flat in the level, which a search therefore finds less exactly.
    assert float(row["profit"]) == pytest.approx(79.83, rel=1e-3)
    assert float(row["order_up_to"]) == pytest.approx(89.24, rel=0.01)
