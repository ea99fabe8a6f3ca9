"""Today's regular price, and the limits around it."""

import numpy as np
import pytest

from tests.fitting.samples import fit_one, sales, weekly_prices

WEEK = np.arange(182) // 7


def test_the_limits_are_within_the_prices_seen_and_a_fifth_of_todays():
    found = fit_one(sales(price=np.where(WEEK == 3, 3.0, weekly_prices())))
    assert (found.min_price, found.current_price, found.max_price) == (1.7, 2, 2.4)


def test_a_promotion_under_way_is_neither_todays_price_nor_its_demand():
    offer = WEEK % 5 == 0
    regular = np.where(WEEK >= 24, 2, weekly_prices())
    found = fit_one(sales(price=regular * (1 - 0.3 * offer), factor=1 + offer, promotion=offer))
    assert offer[-1] and (found.current_price, found.min_price) == (2, 1.7)
    assert found.current_demand == pytest.approx(100, rel=0.05)


def test_an_unmarked_offer_is_recognised_and_named():
    found = fit_one(sales(price=np.where(WEEK % 5 == 0, 1.5, 2)))
    assert found.current_price == 2 and "1.5, looks like an offer" in found.fit_message


def test_the_cost_is_the_latest():
    assert fit_one(sales(unit_cost=[0.8] * 170 + [0.9] * 10 + [None] * 2)).unit_cost == 0.9
