"""No single line decides a fit, and neither do stickers or marked promotions."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from runners import fit
from tests.fitting.samples import fit_one, sales, shop

HISTORIES = Path(__file__).parent / "histories"
STEADY = sales(demand=20, price=2.0, unit_cost=1.0)
FIGURES = ["current_price", "current_demand", "demand_sd", "dispersion"]


def test_a_day_and_a_month_swapped_in_the_sample():
    lines = pd.read_csv(Path(__file__).parents[2] / "data" / "sales.csv")
    clean, row = fit(lines), lines.index[lines.date == "2025-09-12"][0]
    lines.loc[row, "date"] = "2025-12-09"
    with pytest.warns(UserWarning, match=f"row {row}: '2025-12-09' is far from the other dates"):
        found = fit(lines)
    assert list(found.fit_status) == list(clean.fit_status)
    assert list(found.current_demand) == pytest.approx(list(clean.current_demand), rel=0.02)


@pytest.mark.parametrize(
    ("items", "typed"), [(1, "2052-05-21"), (1, "2025-07-21"), (1, "2024-05-21"), (3, "2025-07-02")]
)
def test_a_mistyped_date_does_not_end_the_history(items, typed):
    lines = shop(**{f"item {seed}": sales(70, seed=seed) for seed in range(items)}).astype(str)
    without = fit(lines.drop(30))
    lines.loc[30, "date"] = typed
    with pytest.warns(UserWarning, match=f"row 30: '{typed}' is far"):
        pd.testing.assert_frame_equal(fit(lines), without)


@pytest.mark.parametrize(
    ("column", "days", "typed"),
    [("price", 1, 1.0), ("price", 2, 1.4), ("price", 1, 5.0), ("unit_cost", 1, 10.0)],
)
def test_a_jump_is_believed_once_it_has_lasted(column, days, typed):
    def today(days):
        lines = STEADY.copy()
        lines.loc[182 - days :, column] = typed
        found = fit_one(lines)
        return found.current_price if column == "price" else found.unit_cost, found.fit_message

    figure, message = today(days)
    assert figure == STEADY[column][0] and f"{typed:g}, may be a" in message
    assert today(3)[0] == typed


@pytest.mark.parametrize("day", [120, 181])
def test_one_bulk_order_moves_neither_demand_nor_its_spread(day):
    lines = STEADY.copy()
    lines.loc[day, "units"] = 400
    found = fit(lines)
    assert found[FIGURES].values == pytest.approx(fit(STEADY)[FIGURES].values, rel=0.15)
    assert "the 400 units of" in found.fit_message[0]


@pytest.mark.parametrize("form", ["lines", "takings", "rounded mean"])
@pytest.mark.parametrize(("share_of_days", "sticker"), [(0.15, 1.0), (0.6, 1.0), (0.3, 1.3)])
def test_clearance_gives_no_elasticity_and_little_demand(form, share_of_days, sticker):
    rng = np.random.default_rng(3)
    cleared = STEADY.assign(units=rng.integers(1, 12, 182), price=sticker)[rng.random(182) < share_of_days]
    lines = pd.concat([STEADY, cleared])
    if form != "lines":
        lines = lines.assign(revenue=lines.units * lines.price).groupby("date")[["units", "revenue"]].sum()
    if form == "rounded mean":
        lines["price"] = (lines.pop("revenue") / lines.units).round(2)
    found = fit_one(lines)
    assert (found.fit_status, found.current_price) == ("price_kept", 2) and "clearance" in found.fit_message
    assert found.current_demand == pytest.approx(fit_one(STEADY).current_demand, rel=0.05)


def test_a_slow_sellers_whole_day_of_stickers_is_clearance_too():
    rng = np.random.default_rng(4)
    lines = sales(demand=1.5, price=2.0)
    lines = pd.concat([lines, lines.assign(units=2, price=1.0)[rng.random(182) < 0.12]])
    found = fit_one(lines[lines.units > 0])
    assert (found.fit_status, found.current_price) == ("price_kept", 2)


@pytest.mark.parametrize("tickets", [[1.7, 1.85, 2.0, 2.15, 2.3], np.linspace(1.6, 2.4, 81)])
def test_prices_that_really_change_daily_are_no_clearance(tickets):
    found = fit_one(sales(price=np.random.default_rng(0).choice(tickets, 182)))
    assert found.elasticity == pytest.approx(2, abs=0.15) and "count as clearance" not in found.fit_message


def test_an_offer_for_one_day_now_and_then_is_no_clearance():
    found = fit_one(sales(price=np.where(np.arange(182) % 17 == 3, 1.5, 2)))
    assert found.elasticity == pytest.approx(2, abs=0.3) and "count as clearance" not in found.fit_message


def test_the_spread_is_that_of_the_periods_without_a_promotion():
    assert fit_one(HISTORIES / "promo_sd.csv").demand_sd == pytest.approx(24, rel=0.1)
    offer = np.arange(182) // 7 % 5 == 2
    lift = np.where(offer, np.random.default_rng(0).uniform(2, 9, 182), 1)
    assert fit_one(sales(price=2.0, factor=lift, promotion=offer)).demand_sd == pytest.approx(10, rel=0.15)


def test_the_spread_is_at_least_that_of_goods_bought_one_at_a_time():
    assert fit_one(HISTORIES / "one_line.csv").demand_sd == pytest.approx(32**0.5, rel=1e-3)
    assert fit_one(STEADY.assign(units=9)).demand_sd == 3
    assert fit_one(STEADY[:1].assign(units=2.5)).demand_sd > 1


def with_clearance(last_prices):
    """Mean prices that dip below 2 on one day in five, and then these."""
    rng = np.random.default_rng(3)
    price = np.where(rng.random(182) < 0.2, rng.uniform(1.6, 1.95, 182), 2)
    price[-10:] = [*[2] * (10 - len(last_prices)), *last_prices]
    return STEADY.assign(price=price)


@pytest.mark.parametrize("later", [[1.9], [1.9, 1.8], [1.85, 1.9, 1.8]])
def test_one_high_price_does_not_make_the_last_days_look_like_its_clearance(later):
    found = fit_one(with_clearance([9, *later]))
    assert found.current_price == pytest.approx(2)
    assert found.current_demand == pytest.approx(fit_one(STEADY).current_demand, rel=0.1)


def test_a_last_price_that_is_taken_for_clearance_is_named():
    found = fit_one(with_clearance([1.4, 1.4]))
    assert found.current_price == 2 and "the latest price, 1.4, may be a one-off" in found.fit_message
