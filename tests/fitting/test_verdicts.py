"""Where the history cannot tell, the price is kept and the message says why."""

import numpy as np
import pytest

from tests.fitting.samples import calendar, fit_one, sales, weekly_prices

DAYS = np.arange(182)
OFFER = DAYS // 7 % 6 == 2
WEEKEND = calendar().day_of_week >= 5


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"price": 2.0}, "never changed"),
        ({"price": 2 - 0.5 * OFFER, "promotion": OFFER}, "only with promotions"),
        ({"price": 2 + 0.5 * WEEKEND}, "only with the weekday"),
        ({"price": np.geomspace(1.5, 2, 182)}, "only with the season or the trend"),
        ({"price": 2 - 0.5 * (DAYS == 90)}, "too few occasions"),
        ({"price": 2 + (weekly_prices() - 2) / 10, "demand": 2}, "moved too little"),
        ({"elasticity": -1.5}, "sales rose with the price"),
        ({"elasticity": 0}, "did not clearly fall"),
        ({"elasticity": 14}, "not credible"),
    ],
)
def test_the_price_is_kept(changes, reason):
    found = fit_one(sales(**changes))
    assert found.fit_status == "price_kept" and reason in found.fit_message and "try" in found.fit_message
    assert np.isnan([found.elasticity, found.elasticity_low, found.elasticity_high]).all()
    assert found.demand_curve is None and found.current_demand > 0


@pytest.mark.parametrize(
    ("lines", "reason"),
    [
        (sales(1), "only 1 day"),
        (sales(9), "only 9 days"),
        (sales(demand=0), "never sold"),
        (sales(stockout=True), "always sold out"),
        (sales().assign(price=0), "no sale with a price"),
    ],
)
def test_too_little_data(lines, reason):
    found = fit_one(lines)
    assert found.fit_status == "too_little_data" and reason in found.fit_message
    assert np.isnan(found.elasticity)


@pytest.mark.parametrize("elasticity", [0.6, 2])
def test_an_elasticity_that_drives_the_price_to_its_limit_is_pointed_out(elasticity):
    found = fit_one(sales(elasticity=elasticity))
    assert found.fit_status == "priced" and ("max_price" in found.fit_message) == (elasticity < 1)
