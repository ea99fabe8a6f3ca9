"""Reading a calendar, and what a fit makes of its days."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from formulations import InputError
from runners import fit, order, solve_table
from runners.io.tables.cells import ReadOptions
from runners.io.tables.sources import frame_table
from runners.shop.calendar import format_events, parse_events, read_calendar
from tests.fitting.samples import calendar, sales, shop

DAY, DATES = np.arange(182), calendar()
WEEKDAY = np.array(DATES.day_of_week)


def read(*rows):
    frame = pd.DataFrame(rows)
    return read_calendar(frame_table(frame, "the calendar", ReadOptions()), ReadOptions(), None, print)


def on(is_on, **columns):
    return pd.DataFrame({"date": DATES[is_on], **columns})


def test_rows_that_meet_multiply_but_an_event_counts_once():
    days = read(
        {"date": "2025-05-01", "until": "2025-05-04", "event": "Fair", "factor": 2},
        {"date": "2025-05-02", "until": "2025-05-04", "event": "fair", "factor": 3, "item": "FIGS"},
        {"date": "2025-05-03", "factor": 1.5, "store": "07"},
        {"date": "2025-05-03", "factor": 1.5, "store": "07"},
        {"date": "2025-05-04", "event": "Closed"},
        {"date": "2025-05-05", "event": "Match"},
    )
    figs = days.outlook("Figs", "7", date(2025, 4, 30), 7, {"match": 1.2})
    assert figs.factors.tolist() == [1, 2, 3, 4.5, 0, 1.2, 1]
    pears = days.outlook("Pears", "8", date(2025, 5, 3), 3)
    assert pears.factors.tolist() == [2, 0, 1]
    fair, closed, match = pears.remarks()
    assert (fair, closed) == ("demand on 3 May is multiplied by 2 for 'fair'", "closed on 4 May")
    assert "no factor for the event 'match'" in match


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ({"date": "2025-05", "factor": 2}, "row 0: date must be one day"),
        ({"date": "2025-02-30", "factor": 2}, "date must be one day"),
        ({"date": None, "factor": 2}, "the date is empty"),
        ({"date": "01/05/2025", "factor": 2}, "--date-order"),
        ({"date": "2025-05-02", "until": "2025-05-01", "factor": 2}, "is before the date"),
        ({"date": "2025-05-02", "factor": "+20%"}, "1.2 for 20% more"),
        ({"date": "2025-05-02", "factor (%)": 20}, "1.2 for 20% more"),
        ({"date": "2025-05-02", "factor": -1}, "not '-1'"),
        ({"date": "2025-05-02", "factor": None, "event": ""}, "give a factor, or the name of an event"),
        ({"date": "2025-05-02", "factor": 2, "Product": "figs"}, '--rename "Product=item"'),
        ({"date": "2025-05-02", "item": "figs"}, "no column for factor"),
    ],
)
def test_a_row_that_could_be_misread_is_refused(row, cause):
    with pytest.raises(InputError, match=cause):
        read(row)


def test_estimated_factors_survive_their_cell():
    assert parse_events(format_events({"easter": 2.9, "may day": 0.5})) == {"easter": 2.9, "may day": 0.5}
    with pytest.raises(InputError, match="fit_events"):
        parse_events("easter=2,9")


@pytest.mark.parametrize("said", [{"event": "feast"}, {"factor": 3}, {"factor": 1.5}])
def test_a_feast_stays_out_of_the_usual_level_and_week(said):
    is_feast = (DAY >= 177) & (DAY < 181)
    lines = sales(price=2.0, factor=np.where(is_feast, 3, 1))[-42:]
    found = fit(lines, calendar=on(is_feast, **said)).iloc[0]
    assert found.current_demand * found.filter(regex="^demand_...$").max() == pytest.approx(103, rel=0.05)
    assert fit(lines).current_demand[0] > 115


def test_each_item_gets_its_own_factor_and_a_thin_or_new_one_borrows():
    is_fair = np.isin(DAY, [20, 75, 130])
    demands = {"buns": (100, 3), "rolls": (100, 2.8), "milk": (100, 1), "jam": (0.3, 2)}
    items = {
        name: sales(
            demand=demand, price=2.0, factor=np.where(is_fair, factor, 1), seed=demand > 1 and len(name)
        )
        for name, (demand, factor) in demands.items()
    }
    found = fit(shop(**items, new=sales(30)), calendar=on(is_fair, event="Fair"))
    factors = [parse_events(cell)["fair"] for cell in found.fit_events]
    assert factors[:3] == pytest.approx([3, 2.8, 1], rel=0.12) and factors[3:] == pytest.approx(
        [2.2, 2.2], abs=0.8
    )


def test_an_item_gets_no_factor_for_anothers_event():
    found = fit(shop(figs=sales(), nuts=sales(seed=1)), calendar=on(DAY == 9, event="tasting", item="figs"))
    assert found.fit_events.notna().tolist() == [True, False]


def test_events_on_one_day_are_told_apart_and_a_price_cut_is_the_events():
    is_holiday, is_offer = DAY % 30 == 1, DAY % 45 < 5
    lines = sales(price=np.where(is_offer, 1.8, 2.0), factor=np.where(is_holiday, 2, 1))
    days = pd.concat([on(is_holiday, event="holiday"), on(is_offer, event="offer")], ignore_index=True)
    found = fit(lines, calendar=days).iloc[0]
    assert parse_events(found.fit_events) == pytest.approx({"holiday": 2, "offer": 0.9**-2}, rel=0.06)
    assert found.current_price == 2


def test_an_event_that_sold_out_was_larger_than_its_sales():
    is_fair = DAY % 30 == 1
    lines = sales(price=2.0).assign(stockout=is_fair)
    lines.loc[is_fair, "units"] = 150
    assert 1.55 < parse_events(fit(lines, calendar=on(is_fair, event="fair")).fit_events[0])["fair"] < 2


def test_days_that_the_calendar_closed_keep_their_demand():
    is_closed = ((WEEKDAY == 2) & (DAY > 140)) | (WEEKDAY == 6)
    found = fit(sales(price=2.0)[~is_closed], calendar=on(is_closed, factor=0)).iloc[0]
    assert found.current_demand * found.demand_wed == pytest.approx(100, rel=0.06) and found.demand_sun == 0
    unlisted = fit(sales(price=2.0)[~is_closed]).iloc[0]
    assert unlisted.demand_wed == 0 and "store has stopped selling on Wednesdays" in unlisted.fit_message


def test_an_item_that_the_calendar_took_off_sale_is_not_withdrawn():
    lines = shop(ices=sales(price=2.0)[:100], bread=sales())
    found = fit(lines, calendar=on(DAY >= 100, item="ices", factor=0))
    assert found.current_demand[0] == pytest.approx(100, rel=0.05)


def test_a_factor_that_covers_the_whole_history_is_taken_out():
    found = fit(sales(price=2.0), calendar=pd.DataFrame({"date": DATES[:1], "until": DATES[-1], "factor": 2}))
    assert found.current_demand[0] == pytest.approx(50, rel=0.05)


def test_what_has_no_effect_is_said():
    days = pd.DataFrame(
        {"date": ["2026-01-01", "2025-05-01"], "event": ["new year", "x"], "item": [None, "figz"]}
    )
    with pytest.warns(UserWarning) as caught:
        fit(shop(figs=sales()), calendar=days.assign(note="mine"))
    said = " ".join(str(each.message) for each in caught)
    assert "no effect: 'figz'" in said and "no estimate for 'new year'" in said and "not used: 'note'" in said
    with pytest.raises(InputError, match="no dates"):
        fit(sales().drop(columns="date"), calendar=days)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_estimated_factor_and_the_last_date_reach_the_order():
    is_fair = DAY % 30 == 1
    days = pd.DataFrame({"date": [*DATES[is_fair], pd.Timestamp("2025-07-01")], "event": "fair"})
    items = pd.DataFrame(
        {"item": ["buns"], "unit_cost": 1, "shelf_life": 1, "lead_time": 1, "delivery_days": "daily"}
    )
    plan = solve_table(fit(shop(buns=sales(price=2.0, factor=1 + 2 * is_fair)), items=items, calendar=days))
    stock = pd.DataFrame({"item": ["buns"], "units": 0})
    assert plan.fit_last_date[0] == "2025-06-29"
    assert order(plan, stock=stock, date="2025-06-30", calendar=days).order_units[0] == pytest.approx(
        300, rel=0.08
    )
