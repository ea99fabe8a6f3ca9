"""What a binding limit costs."""

import pytest

from formulations import Item
from runners import solve
from runners.analysis.policies.answer import describe
from runners.analysis.policies.variants import find_limit_cost


def test_a_shop_that_was_not_simulated_is_compared_with_the_model():
    shop = Item(current_price=2, current_demand=30, elasticity=2, c=1, k=5, h=0.01, shelf_life=4)
    free, capped = solve(shop, simulation=False), solve(shop, simulation=False, max_price=1.9)
    assert find_limit_cost(capped, "max_price").gain_if_removed == pytest.approx(free.profit - capped.profit)


def test_a_limit_that_another_repeats_costs_nothing():
    result = solve(Item.example(), fixed_price=33, min_fill_rate=1, max_wait=0)
    cost = find_limit_cost(result, "min_fill_rate")
    assert cost.gain_if_eased == cost.gain_if_removed == 0
    assert "the same without this limit" in describe(result)
