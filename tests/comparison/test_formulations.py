"""A study takes variations, shops and joint plans, and judges them by their own models."""

import numpy as np
import pytest
from pyomo.core import value

from formulations import Input, Item, Variation
from runners import compare, solve
from runners.solvers.comparison.cases import Case, tasks_for
from runners.solvers.comparison.design import Design
from runners.solvers.comparison.judge import judge, measure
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
    attempts = {key: attempt(make_solver(solver), problem) for key, problem in task.problems().items()}
    return judge([Run(solver, task, attempts)], 1e-6).iloc[0]


@pytest.fixture(scope="module")
def plan():
    ((items, room),) = suite_plans(1, 0)
    return Case.of_plan("joint", 1, items, room)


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
    run, best = judged(Case.of("test", 1, item)), solve(item)
    assert (run.status, run.reference, run.iterations > 1) == ("solved", "best_known", True)
    assert (run.profit, run.price) == pytest.approx((best.profit, best.price), rel=1e-4)


def test_a_shops_model_is_solved_from_a_cold_start():
    # The solvers meet the model, whose optimum `solve` goes on to improve by simulation.
    case = Case.of("test", 1, suite_items("shop", 1, 0)[0])
    run = judged(case)
    assert (run.status, run.reference, run.iterations > 1) == ("solved", "best_known", True)
    assert (run.profit, run.price) == pytest.approx((case.profit, case.answers.point[0, 0]), rel=1e-4)


def test_a_discount_that_is_not_earned_is_a_violation():
    case = Case.of("test", 1, EXAMPLE.replace(discount_1_from=150, discount_1_cost=19))
    small = Case.of("test", 1, EXAMPLE).answers.point[0]
    assert measure(case, 1, small).violation == 0
    assert measure(case, 3, small).violation == pytest.approx(1 - solve(EXAMPLE).order_quantity / 150)


@pytest.mark.parametrize("solver", ["ipopt", "trust-constr"])
def test_a_joint_plan_is_one_problem(plan, solver):
    run = judged(plan, solver)
    assert (run.status, run.item_count) == ("solved", 10)
    assert run.profit == pytest.approx(plan.profit, rel=1e-6)


def test_a_plan_that_overfills_the_room_is_a_violation(plan):
    roomy = Case.of_plan("joint", 1, plan.inputs, 1e6)
    free = attempt(make_solver("ipopt"), next(tasks_for(roomy, Design())).problems()[1]).point
    tight = Case(**vars(roomy) | {"capacities": plan.capacities})
    assert measure(tight, 1, free).violation == pytest.approx(1 / 0.7 - 1, rel=1e-4)


def test_a_joint_plan_has_the_same_pyomo_model(plan):
    problem = next(tasks_for(plan, Design())).problems()[1]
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
