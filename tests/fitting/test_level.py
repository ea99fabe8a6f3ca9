"""Today's demand and its spread."""

import numpy as np
import pandas as pd
import pytest

from tests.fitting.samples import calendar, fit_one, sales


def test_demand_is_the_mean_and_not_that_of_the_logarithm():
    units = np.random.default_rng(0).lognormal(3, 1, 4000)
    found = fit_one(pd.DataFrame({"units": units, "price": 2}))
    assert found.current_demand == pytest.approx(np.exp(3.5), rel=0.12)


def test_demand_is_that_of_a_whole_week_and_its_spread_includes_the_weekdays():
    week = np.array([0.6, 0.6, 0.8, 0.8, 1, 1.4, 1.8])
    found = fit_one(sales(factor=week[calendar().day_of_week]))
    assert found.current_demand == pytest.approx(100, rel=0.03)
    assert found.demand_sd == pytest.approx(np.sqrt(100 + 100**2 * week.var()), rel=0.1)


def test_the_spread_leaves_out_what_price_and_trend_explain():
    found = fit_one(sales(factor=np.linspace(0.5, 1, 182)))
    assert found.current_demand == pytest.approx(100, rel=0.05)
    assert found.demand_sd == pytest.approx(10, rel=0.2)


def test_demand_is_at_todays_price_a_day_after_a_change():
    lines = sales()
    lines.loc[181, ["price", "units"]] = 2.3, 76
    assert fit_one(lines).current_demand == pytest.approx(100 / 1.15**2, rel=0.04)


def test_a_shelf_that_often_runs_empty_hides_no_demand():
    lines = sales(demand=20, price=2.0)
    stock = np.random.default_rng(5).integers(5, 35, 182)
    lines = lines.assign(stockout=lines.units >= stock, units=np.minimum(lines.units, stock))
    assert lines.units.mean() < 17
    assert fit_one(lines).current_demand == pytest.approx(20, rel=0.07)
