"""Back-tests of synthetic histories, whose accounts can be made by hand."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from formulations import InputError
from runners import backtest
from runners.cli.main import run
from runners.io.tables.cells import ReadOptions
from runners.shop.backtesting.backtest import figures, run_backtest
from runners.shop.backtesting.replay import SERVED
from runners.shop.fitting.fit import read_sources
from tests.fitting.samples import calendar, sales, shop

DAYS = 70
WEEKDAY = np.array(calendar(DAYS).day_of_week)
WEEK = np.array([0.6, 0.6, 0.8, 0.8, 1, 1.4, 1.8])
BREAD = shop(bread=sales(DAYS, demand=40, price=2.0, factor=WEEK[WEEKDAY]))
#: Exactly 10 on Mondays, 20 on Tuesdays, and so on: 280 a week.
REGULAR = BREAD.assign(units=10 * (WEEKDAY + 1))


def catalogue(**columns):
    return pd.DataFrame({"item": ["bread"], "unit_cost": 0.8, "shelf_life": 1, "lead_time": 1} | columns)


def replayed(lines, weeks=2, fit_on="lived", days=None, **columns):
    sources = read_sources(lines, catalogue(**columns), ReadOptions(), None, print, calendar=days)
    return run_backtest(sources, weeks, None, print, fit_on).items[0]


def row(lines, weeks=2, fit_on="lived", days=None, **columns):
    return backtest(lines, items=catalogue(**columns), weeks=weeks, fit_on=fit_on, calendar=days).iloc[0]


def test_no_day_after_a_cut_changes_that_weeks_plan():
    lines = shop(bread=sales(DAYS, demand=40, factor=WEEK[WEEKDAY], unit_cost=0.8), buns=sales(DAYS, seed=1))
    is_later = lines.date > calendar(DAYS)[-15]
    changed = lines.assign(
        **{name: lines[name] * np.where(is_later, 3, 1) for name in ("units", "price", "unit_cost")}
    )
    changed = pd.concat([changed[~(is_later & (lines.date.dt.day_of_week == 2))], shop(new=sales(9))])
    before, after = (
        [(*plan.rule.levels, *plan.demand, plan.profit) for plan in replayed(each).weeks.plans]
        for each in (lines, changed)
    )
    assert before[:2] == after[:2] and before[2] != after[2]


def test_the_plans_accounts_are_those_of_a_standing_order():
    found = replayed(BREAD, order_cost=1, spoilage_cost=0.1, lost_sale_cost=0.2)
    # Monday's bread is ordered on Sunday, under the plan of the week before.
    levels = np.concatenate(
        [[old.rule.levels[0], *new.rule.levels[1:]] for old, new in pairwise(found.weeks.plans)]
    )
    demand = BREAD.units.to_numpy()[-14:]
    sold = np.minimum(levels, demand)
    profit = 2 * sold - 0.8 * levels - 1 - 0.1 * (levels - sold) - 0.2 * (demand - sold)
    expected = profit.sum(), sold.sum() / demand.sum(), 1 - sold.sum() / levels.sum()
    assert figures(found.ledgers["realised"]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("days", "lead_time", "shelf_life"), [("daily", 1, 1), ("Mon Thu", 2, 4), ("Sat", 3, 7), ("daily", 9, 1)]
)
def test_last_weeks_sales_are_right_where_every_week_is_the_same(days, lead_time, shelf_life):
    found = row(REGULAR, delivery_days=days, lead_time=lead_time, shelf_life=shelf_life)
    assert (found.last_week_profit, found.last_week_fill_rate) == pytest.approx((2 * 280 * 1.2, 1))
    assert found.last_week_waste_share == 0 and found.realised_profit < found.last_week_profit


def test_last_weeks_sales_never_see_today():
    lines = REGULAR.assign(units=np.where(np.arange(DAYS) >= DAYS - 7, 2, 1) * REGULAR.units)
    assert row(lines, weeks=1).last_week_fill_rate == 0.5


CLOSED = pd.DataFrame({"date": [calendar(DAYS)[-12]], "factor": 0})


@pytest.mark.parametrize("knowledge", [{"fit_on": "history"}, {"days": CLOSED}])
def test_a_known_closed_day_gets_no_delivery_and_does_not_empty_the_next_week(knowledge):
    found = row(REGULAR.drop(DAYS - 12), **knowledge)
    assert found.realised_waste_share < 0.06
    assert found.last_week_profit == pytest.approx((2 * 280 - 30) * 1.2)
    assert found.stated_profit == pytest.approx(row(REGULAR).stated_profit * 530 / 560, rel=0.01)


def test_a_lived_shop_buys_for_a_closed_day_that_no_calendar_lists():
    unwarned, warned = (row(REGULAR.drop(DAYS - 12), days=days) for days in (None, CLOSED))
    assert warned.last_week_profit - unwarned.last_week_profit == pytest.approx(30 * 0.8)
    assert warned.realised_profit - unwarned.realised_profit == pytest.approx(30 * 0.8, rel=0.1)


def test_a_lived_fit_never_sees_the_demand_that_its_shelf_turned_away():
    rush = BREAD.units * np.where(np.arange(DAYS) == DAYS - 10, 1.5, 1)
    plans = {
        fit_on: [
            replayed(BREAD.assign(units=(rush + more * (rush > BREAD.units)).round()), 1, fit_on).weeks.plans[
                -1
            ]
            for more in (0, 15)
        ]
        for fit_on in ("lived", "history")
    }
    assert plans["lived"][0].demand.sum() == plans["lived"][1].demand.sum()
    assert plans["history"][0].demand.sum() < plans["history"][1].demand.sum()


def test_the_lived_routine_holds_where_most_days_sell_out():
    units = np.random.default_rng(3).gamma(100 / 9, 9, 98).round()
    found = replayed(shop(bread=sales(98, price=1.0)).assign(units=units), weeks=8, unit_cost=0.7)
    assert found.weeks.plans[-1].demand.mean() == pytest.approx(100, rel=0.1)


def test_an_event_is_ordered_for_from_its_earlier_dates():
    is_fair = np.isin(np.arange(DAYS), [10, 31, DAYS - 3])
    lines = REGULAR.assign(units=REGULAR.units * np.where(is_fair, 3, 1))
    fairs = pd.DataFrame({"date": lines.date[is_fair], "event": "fair"})
    assert row(lines, 1, days=fairs).realised_fill_rate > 0.98 > 0.8 > row(lines, 1).realised_fill_rate


def test_a_profit_of_nothing_has_no_rounding_error():
    found = row(shop(bread=sales(DAYS, price=0.4)).assign(units=97), 1, unit_cost=0.4, shelf_life=3)
    assert str(found.last_week_profit) == "0.0"


def test_a_day_that_the_plan_took_for_closed_is_ordered_as_when_last_open():
    is_closed = (WEEKDAY == 2) & (np.arange(DAYS) // 7 >= 4) & (np.arange(DAYS) < DAYS - 7)
    found = replayed(REGULAR[~is_closed], weeks=1, fit_on="history")
    assert found.weeks.plans[-1].demand[2] == 0 and figures(found.ledgers["realised"])[1] > 0.99


def test_plans_state_what_they_earn_and_beat_last_weeks_sales():
    found = row(shop(bread=sales(140, demand=40, price=2.0, factor=np.tile(WEEK, 20))), weeks=8)
    assert found.stated_profit == pytest.approx(found.realised_profit, rel=0.04)
    assert found.realised_profit > 1.02 * found.last_week_profit


def test_the_gap_between_stated_and_realised_profit_is_put_down_to_its_cause():
    is_last_week = np.arange(DAYS) >= DAYS - 7
    usual = replayed(BREAD, weeks=1)
    sold = usual.ledgers["realised"][0, SERVED]
    assert usual.gap[:2] == pytest.approx((0, 0), abs=1e-9)
    cheaper = replayed(BREAD.assign(price=np.where(is_last_week, 1.9, 2)), weeks=1)
    assert cheaper.gap == pytest.approx((-0.1 * sold, 0, usual.gap.demand))
    absent = replayed(pd.concat([BREAD[:-3], shop(buns=sales(DAYS))]), weeks=1)
    stated, realised = (figures(absent.ledgers[account]).profit for account in ("stated", "realised"))
    assert absent.gap == pytest.approx((0, realised - stated, 0), abs=1e-9) and realised < 0.2 * stated


def test_customers_who_wait_count_alike_in_the_stated_and_the_realised_fill_rate():
    found = row(BREAD, impatience=0.01, backlog_cost=0.05)
    assert found.stated_fill_rate < 0.7
    assert found.realised_fill_rate == pytest.approx(found.stated_fill_rate, abs=0.15)


def test_the_price_stays_as_charged():
    lines = shop(bread=sales(DAYS))
    plans = replayed(lines, price_step=0.1, price_ending=0.09, min_price=3).weeks.plans
    assert plans[-1].rule.shop.inputs["current_price"] == lines.price[DAYS - 8]
    assert plans[-1].profit < (lines.price[DAYS - 8] - 0.8) * plans[-1].demand.mean()
    assert plans[-1].demand.mean() == pytest.approx(100 * (lines.price[DAYS - 8] / 2) ** -2, rel=0.1)


def test_items_that_come_go_lose_money_or_lack_inputs():
    steady = sales(DAYS, price=2.0)
    lines = shop(bread=steady, new=steady[-10:], gone=steady[:30], dear=steady, unknown=steady)
    items = catalogue(item=["bread", "new", "gone", "dear"], unit_cost=[0.8, 0.8, 0.8, 2.5])
    with pytest.warns(UserWarning) as caught:
        found = backtest(lines, items=items, weeks=2).set_index("item")
    assert list(found.index) == ["bread", "new", "dear", "unknown"]
    assert "no plan in 1 of the weeks" in found.message["new"] and 0.4 < found.realised_fill_rate["new"] < 0.7
    assert found.realised_profit["dear"] == 0 > found.last_week_profit["dear"]
    assert np.isnan(found.realised_profit["unknown"]) and "no row" in found.message["unknown"]
    assert "could not be planned: 'unknown'" in str(caught[-1].message)


def test_an_own_column_named_like_the_delivery_days_is_passed_over():
    with pytest.warns(UserWarning, match="Delivery days"):
        found = row(REGULAR, weeks=1, **{"Delivery days": "3"})
    assert found.last_week_profit == pytest.approx(280 * 1.2)


def test_goods_that_never_spoil_are_pointed_out():
    with pytest.warns(UserWarning, match="never spoil: 'bread'"):
        backtest(BREAD, items=catalogue(holding_cost=0.01).drop(columns="shelf_life"), weeks=1)


@pytest.mark.parametrize(
    ("lines", "keywords", "cause"),
    [
        (BREAD.drop(columns="date"), {}, "no dates"),
        (BREAD[::7], {}, "totals by the week"),
        (BREAD, {"weeks": 26}, "give --weeks 5 or fewer"),
        (BREAD[:30], {}, "it needs 42"),
        (BREAD, {"fit_on": "truth"}, "lived or history"),
        (BREAD, {"weeks": 0}, "1 or more"),
        (BREAD, {"delivery_days": "Funday"}, "'Mon Wed Fri'.* not 'Funday'"),
        (BREAD, {"items": catalogue(shelf_life=1.5)}, "no item could be planned: .*whole number of days"),
        (BREAD, {"items": catalogue().drop(columns="unit_cost")}, "unit_cost"),
        (BREAD, {"items": catalogue(cost_only="yes")}, "a back-test compares profits"),
        (BREAD, {"items": catalogue(item=["rolls"])}, "no item of the history is in"),
    ],
)
def test_refusals(lines, keywords, cause):
    with pytest.raises(InputError, match=cause):
        backtest(lines, **{"items": catalogue(), "weeks": 1} | keywords)


def test_the_command_writes_the_table_a_summary_and_a_page(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    BREAD.assign(item="<b>=1", stockout=WEEKDAY == 6).to_csv("sales.csv", index=False)
    catalogue(item=["<b>=1"]).to_csv("items.csv", index=False)
    flags = ["--items", "items.csv", "--weeks", "2", "-o", "out.csv", "--report", "page.html"]
    assert run(["backtest", "sales.csv", *flags]) == 0
    expected = backtest("sales.csv", items="items.csv", weeks=2)
    pd.testing.assert_frame_equal(pd.read_csv("out.csv", keep_default_na=False), expected, check_dtype=False)
    summary, page = capsys.readouterr().err, Path("page.html").read_text(encoding="utf-8")
    for text in (
        "2 weeks, from 2025-06-16 to 2025-06-29",
        "hide the demand",
        "marks 2 days",
        "has none: daily",
        "prices or costs were not those planned",
    ):
        assert text in summary and text in page
    assert page.count("<svg ") == 2 and "<b>" not in page and "&lt;b&gt;=1" in page
