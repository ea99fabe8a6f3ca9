"""A result says what it rests on, and what was optimised."""

import pytest

from formulations import Input, Item, Variation
from runners import solve
from runners.results import COST_GOAL, PROFIT_GOAL, goal_of

EXAMPLE = Item.example()


@pytest.mark.parametrize(
    ("changes", "status", "evidence"),
    [
        ({}, "optimal", "proven"),
        ({"max_stock": 1000}, "optimal", "proven"),
        ({"max_stock": 40}, "optimal", "searched"),
        ({"order_cost": 1e6}, "unprofitable", "proven"),
        ({"order_cost": 1e4, "max_stock": 40}, "unprofitable", "searched"),
        ({"order_cost": 0}, "unbounded", "proven"),
        ({"min_cycle": 3, "max_wait": 0, "shelf_life": 1}, "infeasible", "proven"),
    ],
)
def test_evidence_says_what_an_answer_rests_on(changes, status, evidence):
    result = solve(EXAMPLE, **changes)
    assert (result.status, result.evidence) == (status, evidence)


def test_a_variation_keeps_the_names_that_later_became_results():
    class Audit(Variation):
        inputs = [Input("objective", default=2.0)]
        results = ["evidence", "goal"]

        def report(self, values):
            return {"evidence": values["objective"] * values["price"], "goal": 7.0}

    result = solve(EXAMPLE, variations=[Audit], objective=3)
    assert result.evidence == pytest.approx(3 * result.price)
    assert (result.goal, result.perishopt_evidence, goal_of(result)) == (7, "proven", PROFIT_GOAL)


def test_a_result_and_its_row_name_the_same_goal():
    result = solve(Item(cost_only=True, a=800, k=25, c=2, h=1, theta=0, max_wait=0))
    assert result.goal == goal_of(result.item) == goal_of(result.to_dict()) == COST_GOAL
    assert result.goal.score(result) == pytest.approx(-200)
