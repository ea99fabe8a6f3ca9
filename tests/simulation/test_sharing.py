"""Shops in a linked plan: what they keep of it, and how they share its sums."""

from types import SimpleNamespace

import numpy as np
import pytest

from formulations import InputError, Item
from formulations.item import as_columns
from runners import evaluate
from runners.engine.problem import build_problem
from runners.shop.extension import ShopExtension

MILK = Item(current_price=3, current_demand=20, elasticity=2.5, demand_sd=8, c=1.5, k=6, h=0.02, shelf_life=4)


def finish(amount=None, factor=1.0, switched=None, **inputs):
    """Simulate two rows of a plan whose one sum is limited to `factor` times its value in the model."""
    problem = build_problem(
        as_columns(MILK.to_dict(), 2) | {name: np.array(each) for name, each in inputs.items()}
    )
    modelled, recorded, sums = problem.solve(), {}, []
    if switched:
        modelled["switched_demand"] = np.array(switched)
    if amount:
        amounts = amount(modelled)
        sums.append(
            SimpleNamespace(
                rows=np.arange(2),
                amounts=amounts,
                bound=factor * amounts.sum(),
                amount=lambda _, parts: amount(parts),
            )
        )
    plan = SimpleNamespace(linked=np.ones(2, bool), keeps_cycle=True, sums=sums, record=recorded.__setitem__)
    results = ShopExtension().finish(problem, modelled, plan)
    for name in ("price", "cycle_length"):
        assert results[name].tolist() == modelled[name].tolist()
    assert [recorded[row]["profit"] for row in (0, 1)] == results["profit"].tolist()
    return results, sums[0].bound if sums else None


@pytest.mark.parametrize(
    ("amount", "factor"),
    [
        (lambda parts: parts["peak_stock"], 0.8),
        (lambda parts: parts["order_quantity"] / parts["cycle_length"], 0.9),
        (lambda parts: parts["demand_rate"] * (1 - parts["fill_rate"]), 0.3),
    ],
    ids=["room", "carbon", "service"],
)
def test_a_sum_that_binds_holds_in_the_simulation_and_is_used(amount, factor):
    results, bound = finish(amount, factor, demand_sd=[4.0, 12.0])
    assert 0.95 * bound < amount(results).sum() <= bound


def test_a_sum_with_room_to_spare_changes_nothing():
    slack, free = finish(lambda parts: parts["peak_stock"], 2)[0], finish()[0]
    assert slack["order_up_to"].tolist() == free["order_up_to"].tolist()


def test_a_shops_own_limits_come_before_its_share():
    results, bound = finish(lambda parts: parts["peak_stock"], 0.6, min_fill_rate=[0.95, 0.95])
    assert results["status"].tolist() == ["optimal"] * 2 and results["peak_stock"].sum() > bound
    assert results["fill_rate"] == pytest.approx(0.9525, abs=0.0025)


def test_a_shop_is_simulated_with_the_demand_that_switching_leaves_it():
    own, results = finish()[0], finish(switched=[6.0, -4.0])[0]
    assert results["demand_rate"] - own["demand_rate"] == pytest.approx([6, -4])
    price, demand = results["price"][0], results["demand_rate"][0]
    alone = MILK.replace(current_price=price, current_demand=demand, elasticity=None)
    policy = {name: results[name][0] for name in ("cycle_length", "order_up_to")}
    assert evaluate(alone, **policy).profit == pytest.approx(results["profit"][0])


def test_only_the_price_and_the_cycle_can_be_committed():
    shop, steady = (build_problem(as_columns(MILK.replace(demand_sd=sd).to_dict())) for sd in (8, 0))
    ShopExtension().check_commitment(shop, ["price", "cycle_length"])
    ShopExtension().check_commitment(steady, ["stockout_time"])
    with pytest.raises(InputError, match="cannot commit stockout_time"):
        ShopExtension().check_commitment(shop, ["price", "stockout_time"])
