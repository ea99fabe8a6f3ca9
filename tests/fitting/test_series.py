"""Which periods tell of demand: not those of a closed shop, an absent item or an empty shelf."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from runners import fit
from tests.fitting.samples import fit_one, sales, shop


def beside_bread(lines):
    """In a shop that is open every day, from a till that lists only what sold."""
    return fit(shop(ours=lines[lines.units > 0], bread=sales(seed=9))).iloc[0]


@pytest.mark.parametrize("as_zeros", [False, True])
def test_a_holiday_is_no_zero(as_zeros):
    closed = np.isin(np.arange(182), range(165, 179))
    lines = sales(factor=~closed)
    assert fit_one(lines if as_zeros else lines[~closed]).current_demand == pytest.approx(100, rel=0.04)


def test_an_open_day_without_a_sale_is_a_zero():
    lines = sales(demand=0.5, price=2.0)
    assert beside_bread(lines).current_demand == pytest.approx(lines.units.mean(), rel=0.25)


def test_an_item_out_of_season_is_not_current():
    found = beside_bread(sales()[:-30])
    assert (found.fit_status, found.current_demand) == ("too_little_data", 0)
    assert "no sale since 30 May 2025" in found.fit_message


@pytest.mark.parametrize("absent", [range(150), range(60, 165)])
def test_the_time_before_an_item_came_or_came_back_is_left_out(absent):
    assert beside_bread(sales().drop(absent)).current_demand == pytest.approx(100, rel=0.05)


def test_an_item_that_is_sold_out_is_still_current():
    lines = sales(stockout=np.arange(182) >= 170)
    lines.loc[170:, "units"] = 0
    found = fit(shop(ours=lines, bread=sales(seed=9))).iloc[0]
    assert found.fit_status == "priced" and found.current_demand == pytest.approx(100, rel=0.05)


@pytest.mark.parametrize(("column", "slip"), [("units", 4006381333931), ("price", 200)])
def test_a_slip_of_the_finger_is_left_out(column, slip):
    lines = sales()
    lines.loc[181, column] = slip
    found = fit_one(lines)
    assert (found.current_price, found.current_demand) == pytest.approx((2, 100), rel=0.04)


def hourly():
    """Open from 8 to 20; 10 units an hour until 18, and 1 after."""
    times = pd.date_range("2025-03-03", periods=60 * 24, freq="h")
    times = times[(times.hour >= 8) & (times.hour < 20)]
    return pd.DataFrame({"date": times, "units": np.where(times.hour < 18, 10, 1), "price": 2})


@pytest.mark.parametrize("empty_from", [12, 18])
def test_an_empty_hour_costs_what_that_hour_sells(empty_from):
    lines = hourly()
    lines["stockout"] = (lines.date.dt.hour >= empty_from) & (lines.date.dt.day % 3 > 0)
    lines.loc[lines.stockout, "units"] = 0
    assert fit_one(lines).current_demand == pytest.approx(102, rel=0.015)


def test_a_history_that_ends_at_noon_has_half_of_its_last_day():
    assert fit_one(hourly()[:-8]).current_demand == pytest.approx(102, rel=0.005)


def test_bulk_buyers_give_their_mean():
    found = fit(Path(__file__).parent / "histories" / "bulk_buyers.csv")[1:]
    assert found.current_demand.tolist() == pytest.approx([936 / 182, 1032 / 182, 1236 / 182], rel=0.15)


@pytest.mark.parametrize(("share", "lot"), [(0.05, 200), (0.1, 48), (0.3, 12), (0.1, 7.5)])
def test_rare_large_lots_give_their_mean(share, lot):
    rng = np.random.default_rng(4)
    lots = {
        f"lot {at}": sales(364, price=2.0).assign(
            units=lot * rng.choice([1, 1.5, 2], 364) * (rng.random(364) < share)
        )
        for at in range(8)
    }
    lines = shop(bread=sales(364), **lots)
    found = fit(lines[lines.units > 0]).current_demand[1:] / (1.5 * lot * share)
    assert found.mean() == pytest.approx(1, rel=0.2) and found.between(0.4, 1.8).all()
