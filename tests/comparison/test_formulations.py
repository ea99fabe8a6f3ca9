"""A study takes variations, shops and joint plans, and judges them by their own models."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pyomo.core import Constraint, value

from formulations import Input, Item, Variation
from runners import Problem, compare, solve
from runners.io.item_lists import read_linked_table
from runners.io.tables.cells import ReadOptions
from runners.options import Options
from runners.plans import Linking
from runners.solvers.comparison.cases import ItemCase, tasks_for
from runners.solvers.comparison.design import Design
from runners.solvers.comparison.judge import judge
from runners.solvers.comparison.plan_cases import PlanCase
from runners.solvers.comparison.plots import SIZE, draw
from runners.solvers.comparison.runner import Run
from runners.solvers.comparison.suites import suite_items, suite_plans
from runners.solvers.comparison.summary import size_tables
from runners.solvers.guard import attempt
from runners.solvers.registry import make_solver

EXAMPLE = Item.example()
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


class Levy(Variation):
    inputs = [Input("levy_rate")]

    def cost(self, m):
        return m.levy_rate * m.revenue


def judged(case, solver="slsqp"):
    task = next(tasks_for(case, Design()))
    attempts = {
        key: attempt(make_solver(solver), problem)
        for key, problem in task.problems(make_solver(solver)).items()
    }
    return judge([Run(solver, task, attempts)], 1e-6).iloc[0]


@pytest.fixture(scope="module")
def plan():
    return plan_case(*next(suite_plans("joint", 1, 0)))


def plan_case(items, rules=None, link=None):
    table = read_linked_table(items, ReadOptions(), Options(), Linking(link=link), pytest.fail, rules=rules)
    return PlanCase.of("test", 1, table, items.to_dict("records"))


def problem_of(case, solver="ipopt"):
    return next(tasks_for(case, Design())).problems(make_solver(solver))[1]


@pytest.mark.parametrize(
    "item",
    [
        EXAMPLE.replace(discount_1_from=150, discount_1_cost=19),
        EXAMPLE.replace(promotion_cost=1500, max_stock=40),
        EXAMPLE.replace(variations=[Levy], levy_rate=0.05),
    ],
    ids=["discount", "promotion", "own"],
)
def test_each_formulation_is_solved_from_a_cold_start(item):
    run, best = judged(ItemCase.of("test", 1, item)), solve(item)
    assert (run.status, run.reference, run.iterations > 1) == ("solved", "best_known", True)
    assert (run.profit, run.price) == pytest.approx((best.profit, best.price), rel=1e-4)


def test_a_shops_model_is_solved_from_a_cold_start():
    # The solvers meet the model, whose optimum `solve` goes on to improve by simulation.
    case = ItemCase.of("test", 1, suite_items("shop", 1, 0)[0])
    run = judged(case)
    assert (run.status, run.reference, run.iterations > 1) == ("solved", "best_known", True)
    assert (run.profit, run.price) == pytest.approx(
        (case.profit, case.solution.answers.point[0, 0]), rel=1e-4
    )


def test_a_discount_that_is_not_earned_is_a_violation():
    case = ItemCase.of("test", 1, EXAMPLE.replace(discount_1_from=150, discount_1_cost=19))
    small = ItemCase.of("test", 1, EXAMPLE).solution.answers.point[0]
    assert case.measure(1, small).violation == 0
    assert case.measure(3, small).violation == pytest.approx(1 - solve(EXAMPLE).order_quantity / 150)


@pytest.mark.parametrize("solver", ["ipopt", "trust-constr"])
def test_a_joint_plan_is_one_problem(plan, solver):
    run = judged(plan, solver)
    assert (run.status, run.item_count) == ("solved", 10)
    assert run.profit == pytest.approx(plan.profit, rel=1e-6)


def test_a_plan_that_overfills_the_room_is_a_violation(plan):
    items, _ = next(suite_plans("joint", 1, 0))
    problem = problem_of(plan)
    problem = Problem(replace(problem.block, ceiling=problem.block.ceiling * np.inf))
    free = attempt(make_solver("ipopt"), problem).point
    # This check also puts the point on the plan's Pyomo model.
    assert plan.is_exact(1, free)
    used = sum(value(block.unit_volume * block.peak_stock) for block in plan.model.item.values())
    assert (
        plan.measure(1, free).violation == pytest.approx(used / items.room_size[0] - 1)
        and used > items.room_size[0]
    )


def cap_orders(m):
    m.cap = Constraint(expr=sum(block.order_quantity for block in m.item.values()) <= 150)


@pytest.mark.parametrize(
    "linked",
    [
        lambda items: plan_case(*list(suite_plans("linked", 2, 0))[1]),
        lambda items: plan_case(items.assign(decay_shape=2), link=cap_orders),
        lambda items: plan_case(items.assign(substitute_group="g", switch_share=0.3, current_price=35)),
        lambda items: plan_case(items.assign(order_cost=[10, 200], delivery_group="g", joint_order_cost=60)),
    ],
    ids=["chain", "link", "switching", "deliveries"],
)
def test_every_kind_of_link_is_solved_from_a_cold_start(linked):
    case = linked(pd.DataFrame([EXAMPLE.to_dict(), EXAMPLE.replace(a=240).to_dict()]))
    run, problem = judged(case, "ipopt"), problem_of(case)
    assert (run.status, run.iterations > 2) == ("solved", True)
    assert run.profit == pytest.approx(case.profit, rel=1e-6)
    assert case.is_exact(1, attempt(make_solver("ipopt"), problem).point)
    sampled = problem_of(case, "de")
    assert (
        sampled.fitness(
            np.random.default_rng(0).uniform(sampled.lower, sampled.upper, (200, sampled.start.size))
        ).min()
        < 2000
    )


def test_a_joint_plan_has_the_same_pyomo_model(plan):
    problem = problem_of(plan)
    model = problem.pyomo_model()
    x = np.clip(np.random.default_rng(0).uniform(-0.1, 0.1, problem.start.size), problem.lower, problem.upper)
    model.x.set_values(dict(enumerate(x.tolist())), skip_validation=True)
    (room,) = model.constraints.values()
    assert value(model.objective) == pytest.approx(problem.objective(x), rel=1e-10)
    assert (value(room.body), room.ub) == pytest.approx((*problem.constraints(x), *problem.ceiling))


def test_a_users_items_can_be_one_plan_with_time_against_size():
    pytest.importorskip("matplotlib")
    items = [EXAMPLE, EXAMPLE.replace(decay_shape=2), EXAMPLE.replace(k=1e7)]
    choices = {"random_starts": 1, "repeats": 1, "time_limit": 60}
    study = compare(items, shared_space=80, solvers=["slsqp", "fixed-point"], **choices)
    assert study.runs.status.tolist() == ["solved", "solved", "unsupported", "unsupported"]
    assert study.items.shared_space.tolist() == [80] * 3
    (table,) = size_tables(study.runs)
    assert (table.header, [row[0] for row in table.rows]) == (["Solver", "3"], ["slsqp"])
    (drawn,) = next(each for each in draw(study.runs, 1e-6) if each.section == SIZE).figure.axes[0].lines
    assert drawn.get_xydata().tolist() == [[3, study.runs.seconds[0]]]
    assert not list(size_tables(study.runs.drop(columns="item_count")))
