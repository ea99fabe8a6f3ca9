"""`order` with a calendar: closed days, and the demand of the very days ahead."""

import math

import numpy as np
import pandas as pd
import pytest

import perishopt
from formulations import InputError
from formulations.item import as_columns
from runners.shop.simulation.daily_rule import OnHand, daily_rules
from tests.ordering.test_order import HEADER, MONDAY, OTHERS, PLAN, frame, ordered

EMPTY = f"{HEADER}Milk,0,,\n{OTHERS}"


def with_calendar(lines, stock=EMPTY, **options):
    return ordered(stock, calendar=frame(f"date,until,item,factor,event\n{lines}\n"), **options)


def test_nothing_is_delivered_on_a_closed_day_and_the_row_says_so():
    orders, _ = with_calendar("2026-03-03,,,0,", f"{HEADER}Brie,0,,\n")
    assert orders.order_units[["Milk", "Bread"]].tolist() == [0, 0] and orders.order_units["Brie"] > 0
    assert "closed on Tuesday 3 March 2026, so nothing is delivered" in orders.message["Milk"]


def test_the_delivery_before_a_closed_one_lasts_as_long_as_it_keeps():
    """Without Friday's delivery, Tuesday's milk also serves Saturday, its last day."""
    orders, _ = with_calendar("2026-03-06,,,0,")
    assert orders.level["Milk"] == round(40 + 10 * math.sqrt(53 / 43)) and orders.level["Bread"] == 12


def test_an_order_covers_the_demand_of_its_own_days():
    usual, _ = with_calendar("2026-03-10,,,3,")
    assert usual.level.tolist()[:2] == [40, 12] and usual.message["Milk"] == ""
    # Today's rush leaves no milk, and tomorrow's is added to the level.
    busy, _ = with_calendar(f"{MONDAY},2026-03-03,,3,", f"{HEADER}Milk,26,2026-03-06,\n{OTHERS}")
    assert (busy.projected_stock["Milk"], busy.level["Milk"]) == (0, round(50 + 10 * math.sqrt(83 / 43)))
    assert busy.level["Bread"] == round(30 + 2 * math.sqrt(3)) and "multiplied by 3" in busy.message["Bread"]
    # Brie's level is 38 short of the 90 that its nine days sell.
    assert busy.level["Brie"] == round(130 - 38 * math.sqrt(133 / 93))


def test_an_event_takes_the_plans_factor_or_is_named():
    header, *rows = PLAN.splitlines()
    plan = "\n".join([f"fit_events,{header}", f",{rows[0]}", f"fair=2,{rows[1]}"])
    orders, warned = with_calendar("2026-03-03,,,,Fair", f"{HEADER}Milk,0,,\n", plan=plan)
    assert orders.level.tolist() == [40, 23]
    assert "'Milk': demand on 3 March is taken to be as usual" in warned and "Bread" not in warned
    assert "give it here too, with --calendar" in ordered(EMPTY, plan)[1]


def test_an_order_that_falls_on_a_closed_day_is_announced():
    _, warned = with_calendar("2026-03-05,,,0,", date="2026-03-04")
    assert "an order is due on Thursday 5 March 2026, which is closed" in warned


@pytest.mark.parametrize("shelf_life", [1, 4])
def test_levels_under_a_factor_earn_about_what_a_plan_for_that_demand_does(shelf_life):
    item = perishopt.Item(
        current_price=3, current_demand=40, dispersion=3, c=1, h=0.02, shelf_life=shelf_life, lead_time=1,
        delivery_days="Tue Fri",
    )  # fmt: skip
    usual, busy = (perishopt.solve(item, current_demand=demand) for demand in (40, 100))
    plan = {name: getattr(usual, name) for name in ("price", "level_tue", "level_fri")}
    (rule,) = daily_rules(as_columns(item.to_dict()), as_columns(plan))
    tuesday, friday = (rule.order(weekday, OnHand(), [2.5] * 14).level for weekday in (0, 3))
    assert perishopt.evaluate(busy.item, level_tue=tuesday, level_fri=friday).profit > 0.995 * busy.profit

    # On usual days, each morning's order is the one that the simulation places.
    on_hand, demands = OnHand(), np.random.default_rng(0).poisson(40, 21)
    for day, simulated in enumerate(rule.replay(0, on_hand, demands).ordered):
        morning = rule.order(day % 7, on_hand)
        assert (morning.units if morning else math.nan) == pytest.approx(simulated, nan_ok=True)
        on_hand = rule.replay(day % 7, on_hand, demands[day : day + 1]).on_hand


def test_goods_that_never_last_until_the_next_delivery_need_no_count():
    for lines in ("Milk,0,,\n", "Milk,0,,\nBread,,,\n"):
        assert ordered(HEADER + lines)[0].order_units["Bread"] == 12
    assert pd.isna(ordered(f"{HEADER}Bread,some,,2026-03-03\n")[0].order_units["Bread"])
    assert perishopt.order(frame(PLAN)[1:2], date=MONDAY).order_units.item() == 12
    with pytest.raises(InputError, match="depend on the stock.*'Milk', 'Brie'"):
        perishopt.order(frame(PLAN), date=MONDAY)
