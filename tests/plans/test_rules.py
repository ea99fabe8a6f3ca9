"""Rules that link rows: what they combine with, what they report, and what is refused."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from formulations import InputError
from runners import solve_table
from runners.plans import best, outcome
from tests.plans.cases import ITEMS, REFERENCE, by_oracle, total

SHOP = ITEMS.assign(
    store=["north", "north", "south", "south"], tier=["plain", "organic"] * 2, sku=["kale", "pear"] * 2
)
ROOMS = {"name": "room", "per": "store", "rule": "sum(unit_volume * peak_stock) <= 110"}
ONE_PRICE = {"name": "one_price", "per": "sku", "rule": "same(price)"}
LADDER = {
    "name": "ladder",
    "per": "store",
    "rule": "price[tier == 'organic'] >= 1.1 * price[tier == 'plain']",
}


@pytest.mark.parametrize(
    ("rule", "limit"),
    [
        ("sum(purchasing) <= {}", 3000),
        ("mean(fill_rate, demand_rate) >= {}", 0.9),
        ("sum(order_quantity) == {}", 600),
        ("sum(peak_stock) * sum(1 / cycle_length) <= {}", 500),
        ("price - mean(price) <= {}", 1),
    ],
)
def test_a_shadow_price_is_the_slope_of_the_total(rule, limit):
    results, higher, lower = (
        solve_table(SHOP, rules="r: " + rule.format(limit * by)) for by in (1, 1.0001, 0.9999)
    )
    assert results.use_r.tolist() == pytest.approx([limit] * 4, rel=1e-9) and set(results.binding) == {"r"}
    assert results.shadow_r[0] == pytest.approx((total(higher) - total(lower)) / (2e-4 * limit), rel=1e-4)
    np.testing.assert_allclose(results.profit, by_oracle(SHOP, results), rtol=1e-10)


def test_sums_have_a_dual_bound_and_other_links_are_searched():
    summed, tied = (solve_table(SHOP, rules=rules) for rules in ([ROOMS], [ROOMS, ONE_PRICE]))
    assert summed.attrs["plan"]["gap"] < 1e-8 and tied.attrs["plan"]["dual_bound"] == np.inf
    assert (
        set(tied.evidence) == {"searched"}
        and tied.group_room.tolist() == ["store north"] * 2 + ["store south"] * 2
    )
    assert tied.price.nunique() == 2 and total(tied) < total(summed)


def test_a_limit_on_the_number_of_rows_keeps_the_best_and_has_no_shadow_price():
    results, alone = solve_table(SHOP, rules="range: sum(1) <= 2"), solve_table(SHOP).profit
    assert total(results) == pytest.approx(alone.nlargest(2).sum()) and results.shadow_range.isna().all()
    assert results.attrs["plan"]["gap"] < 0.02 and set(results.left_out_by) == {"", "range"}


def test_a_sum_with_a_limit_of_zero_is_a_limit_on_each_row():
    items = ITEMS[1:].assign(must_stock="yes")
    results = solve_table(items, rules="sum(units_spoiled) <= 0")
    assert set(results.status) == {"optimal"}
    assert total(results) == pytest.approx(solve_table(ITEMS[1:].assign(max_waste=0)).profit.sum(), rel=1e-4)


def test_a_row_that_no_binding_rule_touches_keeps_its_proof():
    results = solve_table(SHOP, rules=ROOMS | {"where": "store == 'north'"})
    assert results.evidence.tolist() == ["searched", "searched", "proven", "proven"]
    assert results.shadow_room.isna().tolist() == [False, False, True, True]


def test_a_row_that_is_left_out_names_its_rule_and_must_stock_keeps_it():
    case = REFERENCE["prices_2"]
    items = pd.DataFrame(case["items"])
    free, stocked = (
        solve_table(each, rules=case["rules"]) for each in (items, items.assign(must_stock="yes"))
    )
    assert free.left_out_by.tolist() == ["", "ladder", "", ""] and "ladder" in free.message[1]
    assert free.cross_check[1] == "not_applicable" and free.attrs["plan"]["dropped"] == (1,)
    assert stocked.price[1] >= 1.25 * stocked.price[0] * (1 - 1e-12) and total(stocked) < total(free)


def test_a_row_that_must_be_stocked_and_cannot_pay_says_so():
    items = ITEMS[:2].assign(must_stock="yes", k=[250, 1e5])
    capped, open_ended = (solve_table(each, shared_space=80) for each in (items.assign(max_cycle=3), items))
    assert capped.status[1] == "optimal" and capped.profit[1] < 0
    assert open_ended.profit[1] == pytest.approx(0, abs=0.1) and "max_cycle" in open_ended.message[1]


def test_price_steps_under_one_price_and_a_ladder_match_enumeration():
    prices = np.arange(30, 46, 2) + 0.5
    profits = [solve_table(SHOP.assign(fixed_price=price)).profit.to_numpy() for price in prices]
    allowed = (
        (low, high)
        for low, high in itertools.product(range(8), repeat=2)
        if prices[high] >= 1.1 * prices[low]
    )
    expected = max(profits[low][::2].sum() + profits[high][1::2].sum() for low, high in allowed)
    results = solve_table(SHOP.assign(price_step=2, price_ending=0.5), rules=[ONE_PRICE, LADDER])
    assert total(results) == pytest.approx(expected, rel=1e-10) and set(results.price) <= set(prices)


def test_many_cases_and_price_steps_are_rounded_within_the_rules():
    items = pd.read_csv("data/chain.csv")
    rules = pd.read_csv("data/chain_rules.csv")
    results = solve_table(items.assign(case_size=6, price_step=0.1, price_ending=0.09), rules=rules)
    assert set(results.status) == {"optimal"} and (results.order_quantity % 6 == 0).all()
    assert (results.groupby("sku").price.nunique() == 1).all() and set(
        np.round(results.price * 100) % 10
    ) == {9}
    stock = (results.unit_volume * results.peak_stock).groupby([items.store, items.zone]).transform("sum")
    assert (stock <= items.room_size * (1 + 1e-9)).all()
    assert (results.price[1::2].to_numpy() >= 1.3 * results.price[::2].to_numpy() * (1 - 1e-12)).all()
    assert total(results) > 0.98 * total(solve_table(items, rules=rules))


def test_a_limit_that_forbids_decay_holds_in_a_plan():
    items = ITEMS[1:3].assign(max_waste=0)
    limited, bounded = (
        solve_table(each, shared_space=70) for each in (items, ITEMS[1:3].assign(shelf_life=items.t_d))
    )
    np.testing.assert_allclose(limited.profit, bounded.profit, rtol=1e-9)


def test_customize_and_rules_on_single_rows_combine_with_links():
    def cap_the_order(m):
        m.cap = pyo.Constraint(expr=m.order_quantity <= 70)

    links = [ROOMS, ONE_PRICE]
    limited = solve_table(SHOP.assign(max_order=70), rules=links)
    for results in (
        solve_table(SHOP, rules=links, customize=cap_the_order),
        solve_table(SHOP, rules=[*links, "cap: order_quantity <= 70"]),
    ):
        assert total(results) == pytest.approx(total(limited), rel=1e-9)
        np.testing.assert_allclose(results.shadow_cap, limited.shadow_max_order, rtol=1e-5, atol=1e-9)
    assert limited.shadow_max_order.max() > 0


def test_rules_that_cannot_all_hold_are_named():
    rules = [ROOMS, "dear: mean(price) >= 40", "cheap: sum(price) <= 150"]
    with pytest.raises(InputError, match="in which dear and cheap both hold"):
        solve_table(SHOP.assign(must_stock="yes"), rules=rules)
    with pytest.raises(InputError, match=r"one_price \(sku kale\) holds within the rows' own limits"):
        solve_table(SHOP.assign(must_stock="yes", fixed_price=[35, None, 36, None]), rules=[ROOMS, ONE_PRICE])


def test_a_finished_plan_that_breaks_a_rule_is_not_shown_as_optimal(monkeypatch):
    add_to = outcome.FinishedPlan.add_to

    def overfill(plan, results):
        results["peak_stock"][0] *= 1.001
        add_to(plan, results)

    monkeypatch.setattr(outcome.FinishedPlan, "add_to", overfill)
    results = solve_table(SHOP, rules=ROOMS)
    assert (
        results.status.tolist() == ["failed", "failed", "optimal", "optimal"]
        and "breaks room" in results.message[0]
    )


def test_separate_plans_go_to_separate_workers(monkeypatch):
    monkeypatch.setattr(best, "ROWS_IN_A_PART", 1)
    items = SHOP.assign(promotion_cost=[None, None, None, 2000]).iloc[[0, 2, 1, 3]]
    with (
        ThreadPoolExecutor(2) as executor,
        mock.patch.object(executor, "submit", wraps=executor.submit) as submit,
    ):
        apart = solve_table(items, rules=[ROOMS, LADDER], executor=executor)
    assert submit.call_count == 2
    monkeypatch.undo()
    pd.testing.assert_frame_equal(apart, solve_table(items, rules=[ROOMS, LADDER]), rtol=1e-7)


@pytest.mark.parametrize(
    ("choices", "named"),
    [
        ({"solver": "slsqp"}, "solved by ipopt, not by slsqp"),
        ({"prove": True}, "prove cannot be used"),
        ({"criterion": "worst"}, "without --commit"),
        ({"rules": "sum(promotion_effort) <= 1"}, "promotion_effort"),
    ],
)
def test_what_cannot_combine_is_refused_by_name(choices, named):
    with pytest.raises(InputError, match=named):
        solve_table(SHOP.assign(promotion_cost=[2000, None, None, None]), **{"rules": ROOMS} | choices)
