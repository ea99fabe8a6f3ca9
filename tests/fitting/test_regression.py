"""The elasticity, where other things move sales too."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.fit import plain_elasticity
from runners import fit
from tests.fitting.samples import calendar, fit_one, sales, shop, weekly_prices

YEAR = 364
WAVE = np.cos(2 * np.pi * np.arange(YEAR) / YEAR)
WEEKEND = calendar(YEAR).day_of_week >= 5
OFFER = np.arange(YEAR) // 7 % 6 == 2
PRICES = weekly_prices(YEAR)
CONFOUNDED = {
    "season": {"price": PRICES * np.exp(0.15 * WAVE), "factor": np.exp(0.6 * WAVE)},
    "trend": {"price": PRICES * np.linspace(0.7, 1, YEAR), "factor": np.linspace(0.3, 1, YEAR)},
    "weekday": {"price": PRICES * (1 + 0.2 * WEEKEND), "factor": 1 + WEEKEND},
    "promotion": {"price": PRICES * (1 - 0.25 * OFFER), "factor": 1 + OFFER, "promotion": OFFER},
}


@pytest.mark.parametrize("cause", CONFOUNDED)
def test_what_moves_with_price_is_held_fixed(cause):
    lines = sales(YEAR, **CONFOUNDED[cause])
    assert abs(plain_elasticity(lines) - 2) > 0.8
    found = fit_one(lines)
    assert found.elasticity == pytest.approx(2, abs=0.15)
    assert found.elasticity_low < found.elasticity < found.elasticity_high < found.elasticity_low + 0.6


def test_stockouts_at_low_prices_do_not_flatten_the_curve():
    lines = sales(YEAR)
    lines = lines.assign(stockout=lines.units >= 120, units=np.minimum(lines.units, 120))
    assert fit_one(lines.drop(columns="stockout")).elasticity < 1.7
    assert fit_one(lines).elasticity == pytest.approx(2, abs=0.15)


def test_a_price_that_does_nothing_is_seldom_priced():
    found = fit(shop(**{f"item {seed}": sales(elasticity=0, seed=seed) for seed in range(40)}))
    assert (found.fit_status == "priced").sum() <= 1


def among_others(lines):
    return fit(shop(ours=lines, **{f"item {seed}": sales(seed=seed) for seed in range(8)})).iloc[0]


def test_a_thin_item_borrows():
    thin = sales(56, demand=6, seed=20)
    alone, among = fit_one(thin), among_others(thin)
    assert among.elasticity_high - among.elasticity_low < 0.7 * (alone.elasticity_high - alone.elasticity_low)
    assert abs(among.elasticity - 2) < abs(alone.elasticity - 2) / 2 and "borrowed" in among.fit_message


def test_an_item_unlike_the_others_keeps_its_own_elasticity():
    assert among_others(sales(elasticity=5, seed=21)).elasticity == pytest.approx(5, abs=0.2)


def test_an_item_whose_price_never_moved_is_not_priced_from_others():
    assert among_others(sales(price=2.0)).fit_status == "price_kept"


def test_a_small_store_borrows_from_the_same_item_elsewhere():
    stores = [
        shop(pears=sales(demand=demand, elasticity=3, seed=seed), figs=sales(elasticity=1.2, seed=seed + 9))
        for seed, demand in enumerate([100, 100, 100, 1])
    ]
    lines = pd.concat([each.assign(store=name) for name, each in zip("ABCD", stores, strict=True)])
    small = fit(lines).set_index(["item", "store"]).loc["pears", "D"]
    assert small.elasticity == pytest.approx(3, abs=0.4) and small.current_demand == pytest.approx(1, abs=0.3)
