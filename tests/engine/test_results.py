"""A result says what it rests on, and what was optimised."""

import pyomo.environ as pyo
import pytest

from formulations import Input, Item, Variation
from runners import solve
from runners.results import COST_GOAL, PROFIT_GOAL, Goal, goal_of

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


def return_on_cost(m):
    m.profit.deactivate()
    m.roi = pyo.Objective(expr=m.profit.expr / (m.revenue - m.profit.expr), sense=pyo.maximize)


def least_emissions(unit=1.0, floor=600):
    def customize(m):
        m.profit.deactivate()
        if floor is not None:
            m.floor = pyo.Constraint(expr=m.profit.expr >= floor)
        emitted = 40 + 0.5 * m.order_quantity + 3 * m.units_spoiled + 0.4 * m.stock_time
        m.emissions = pyo.Objective(expr=unit * emitted / m.cycle_length)

    return customize


def test_an_own_objective_is_reported_beside_the_true_profit():
    result = solve(EXAMPLE, mu=0, m=3, customize=return_on_cost)
    assert (result.status, result.evidence, result.optimality_gap) == ("optimal", "searched", None)
    assert (result.objective, result.profit) == pytest.approx((0.653920, 400.0509), rel=1e-6)
    assert result.goal == Goal("roi", "objective", 1, has_price=True, is_money=False)
    assert 2 * result.money["revenue"] - sum(result.money.values()) == pytest.approx(result.profit)
    assert result.money["extra_cost"] == 0
    assert result.scenarios[result.regime - 1].profit == result.profit


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_an_own_objective_may_have_any_unit_and_its_shadow_prices_are_its_own(unit):
    result, stricter = (
        solve(EXAMPLE, mu=0, m=3, customize=least_emissions(unit, floor)) for floor in (600, 600.001)
    )
    assert (result.objective / unit, result.profit) == pytest.approx((49.630889, 600), rel=1e-7)
    assert (result.binding, result.goal.sense, result.message) == ("floor", -1, "")
    assert result.shadow_floor / unit == pytest.approx(
        (stricter.objective - result.objective) / unit / 0.001, rel=1e-3
    )


def test_an_own_objective_is_optimal_whatever_it_earns():
    result = solve(EXAMPLE, order_cost=5000, max_price=40, max_cycle=2, customize=least_emissions(floor=None))
    assert (result.status, result.price, result.cycle_length) == ("optimal", 40, 2)
    assert result.profit < 0


def test_an_own_objective_that_leaves_the_cycle_open_says_so():
    def most_revenue(m):
        m.profit.deactivate()
        m.takings = pyo.Objective(expr=m.revenue, sense=pyo.maximize)

    result = solve(EXAMPLE, customize=most_revenue)
    assert (
        result.objective == pytest.approx(202**2 / 16)
        and "other policies reach the same takings" in result.message
    )


def test_an_own_objective_without_an_optimum_is_named():
    result = solve(EXAMPLE, customize=least_emissions(floor=None))
    assert result.status in ("unbounded", "failed") and result.objective is None
    assert "emissions keeps improving" in result.message
