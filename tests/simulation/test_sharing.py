"""Shops under rules and in linked plans: what they keep of the plan, and how they share its sums."""

import pandas as pd
import pytest

from formulations import InputError, Item
from runners import evaluate, order, solve_table

MILK = {
    "current_price": 3, "current_demand": 20, "elasticity": 2.5, "c": 1.5, "k": 6, "h": 0.02, "shelf_life": 4,
    "lead_time": 1,
}  # fmt: skip
PAIR = pd.DataFrame([MILK, MILK]).assign(item=["steady", "erratic"], demand_sd=[4.0, 12.0], time_unit="day")
POLICY = ["price", "cycle_length"]


@pytest.mark.parametrize(
    ("rule", "amount", "bound"),
    [
        ("sum(peak_stock) <= 90", lambda plan: plan.peak_stock.sum(), 90),
        ("sum(order_quantity / cycle_length) <= 30", lambda plan: (plan.order_quantity / plan.cycle_length).sum(), 30),
        ("mean(fill_rate) >= 0.995", lambda plan: 1 - plan.fill_rate.mean(), 0.005),
    ],
    ids=["room", "carbon", "service"],
)  # fmt: skip
def test_shops_keep_the_plans_policy_and_use_a_sum_to_the_full(rule, amount, bound):
    modelled, plan = (solve_table(PAIR, rules=[rule], simulation=each) for each in (False, True))
    assert plan[POLICY].equals(modelled[POLICY]) and (plan.evidence == "simulated").all()
    assert 0.94 * bound < amount(plan) <= bound and not plan.message.str.contains("breaks").any()


def test_a_shops_own_limit_comes_before_its_share_and_the_broken_rule_is_reported():
    """The model's mean stock fits the room, but the delivery before the long weekend does not."""
    week = PAIR[:1].assign(delivery_days="Mon Wed Fri", min_fill_rate=0.97, elasticity=None)
    (plan,) = solve_table(week, rules=["sum(peak_stock) <= 54"]).itertuples()
    assert plan.status == "optimal" and 0.97 <= plan.fill_rate < 0.975 and plan.peak_stock > 54
    assert f"in the simulation, the plan breaks rule_1: {plan.peak_stock:.6g} against 54" in plan.message


def test_a_shop_is_simulated_and_ordered_with_the_demand_that_switching_leaves_it():
    items = PAIR.assign(substitute_group="milk", switch_share=0.6, delivery_days="Tue Fri")
    plan = solve_table(items)
    row = plan.iloc[0]
    assert row.switched_demand > 5
    inputs = MILK | {"current_price": row.price, "current_demand": row.demand_rate, "elasticity": None}
    alone = Item(**inputs, demand_sd=4, delivery_days="Tue Fri")
    assert evaluate(alone, level_tue=row.level_tue, level_fri=row.level_fri).profit == pytest.approx(
        row.profit
    )
    stock = items[["item"]].assign(units=30, expires="2026-03-05")
    orders = order(plan, stock=stock, date="2026-03-02")
    assert orders.projected_stock.tolist() == pytest.approx((30 - plan.demand_rate).tolist(), abs=0.01)


def test_a_shop_commits_its_price_and_not_its_stock():
    scenarios = pd.DataFrame({"scenario": ["usual", "slump"], "demand_factor": [1, 0.6]})
    plan = solve_table(PAIR[:1], scenarios=scenarios, commit="price")
    assert (
        plan.price.nunique() == 1 and plan.order_up_to.nunique() == 2 and (plan.evidence == "simulated").all()
    )
    with pytest.raises(InputError, match="random demand cannot commit stockout_time"):
        solve_table(PAIR[:1], scenarios=scenarios, commit="all")


def test_a_rule_on_each_row_holds_in_the_simulation_unless_it_is_an_equation():
    plan = solve_table(PAIR, rules=["purchasing <= 25"])
    purchasing = plan.c * plan.order_quantity / plan.cycle_length
    assert purchasing.between(24.5, 25).all() and (plan.evidence == "simulated").all()
    (pinned,) = solve_table(PAIR[:1], rules=["price == 3.1"]).itertuples()
    assert pinned.evidence == "searched" and "is an equation" in pinned.message
