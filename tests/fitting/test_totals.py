"""However the same sales are split into lines, the fit is the same."""

import numpy as np
import pandas as pd
import pytest

from runners import fit
from tests.fitting.samples import fit_one, sales

DAILY = sales(demand=20)


def receipts():
    lines = DAILY.loc[DAILY.index.repeat(DAILY.units)].assign(units=1)
    return lines.assign(date=lines.date + pd.to_timedelta(np.arange(len(lines)) % 12 + 8, unit="h"))


SAME = {
    "a line per sale": receipts,
    "shuffled": lambda: DAILY.sample(frac=1, random_state=0),
    "revenue": lambda: DAILY.assign(revenue=DAILY.units * DAILY.price).drop(columns="price"),
    "dates as the index": lambda: DAILY.set_index("date"),
    "returns of earlier sales": lambda: pd.concat([DAILY, DAILY[::9].assign(units=-1)]),
    "returns with a negative price": lambda: pd.concat([DAILY, DAILY[::9].assign(units=1, price=-2)]),
    "a voided sale": lambda: pd.concat([DAILY, DAILY[-1:].assign(units=500), DAILY[-1:].assign(units=-500)]),
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("form", SAME)
def test_the_same_sales(form):
    pd.testing.assert_frame_equal(fit(SAME[form]()), fit(DAILY))


def test_exports_that_overlap_are_pointed_out():
    with pytest.warns(UserWarning, match="20 lines repeat another"):
        fit(pd.concat([DAILY[:170], DAILY[150:]]))


def test_evening_markdowns_do_not_move_the_days_price():
    assert fit_one(pd.concat([DAILY, DAILY.assign(units=2, price=0.5)])).current_price == 2


@pytest.mark.parametrize(("step", "days"), [("W", 7), ("2W", 14), ("MS", 30.44)])
def test_longer_periods_give_demand_per_day(step, days):
    lines = sales(70, demand=700).assign(date=pd.date_range("2019-01-01", periods=70, freq=step))
    found = fit_one(lines)
    assert found.current_demand == pytest.approx(700 / days, rel=0.04)
    assert found.demand_sd == pytest.approx((700 / days) ** 0.5, rel=0.4)


def test_without_dates_a_row_is_a_unit_of_time():
    found = fit_one(sales().drop(columns="date"))
    assert (found.current_demand, found.elasticity) == pytest.approx((100, 2), rel=0.05)


def test_a_revenue_that_contradicts_the_price_is_pointed_out():
    with pytest.warns(UserWarning, match="revenue is not price times units on 100%"):
        assert fit_one(DAILY.assign(revenue=DAILY.units)).current_price == 2
