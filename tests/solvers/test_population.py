"""Solvers that sample get a fair box, a budget that we count, and one way with limits and whole numbers."""

import numpy as np
import pytest

from formulations import InputError, Item
from runners import Outcome, Solver, compare, solve
from runners.solvers.comparison.cases import ItemCase, tasks_for
from runners.solvers.comparison.design import Design
from runners.solvers.comparison.history import history_of
from runners.solvers.comparison.judge import judge
from runners.solvers.comparison.runner import Run
from runners.solvers.guard import attempt
from runners.solvers.registry import SOLVERS, make_solver
from runners.solvers.tally import RunAllowance, fitness_of

EXAMPLE = Item.example()
SAMPLERS = [name for name, entry in SOLVERS.items() if entry.finds == "sampled"]
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


class RandomSearch(Solver):
    name, samples_box = "random", True

    def solve(self, problem):
        random = np.random.default_rng(problem.seed)
        while True:
            problem.fitness(random.uniform(problem.lower, problem.upper, (7, problem.start.size)))


def installed(name):
    if not SOLVERS[name].installed:
        pytest.skip(f"{name} is not installed")
    solver = make_solver(name)
    solver.time_limit = 600
    solver.load()
    return solver


def task_of(item):
    return next(tasks_for(ItemCase.of("test", 1, item), Design()))


def run(solver, task, budget, seed=1):
    """Solve the optimum's regime in this process."""
    regime = task.case.regime
    found = attempt(solver, task.problems(solver)[regime], RunAllowance(seed, budget))
    return found, task.case.measure(regime, found.point)


@pytest.fixture(scope="module")
def task():
    return task_of(EXAMPLE)


@pytest.mark.parametrize("name", SAMPLERS)
def test_each_sampler_uses_its_budget_and_repeats_with_its_seed(name, task):
    solver = installed(name)
    (first, policy), (again, _), (other, _) = (run(solver, task, 333, seed) for seed in (5, 5, 6))
    assert (first.evaluations, first.claims_success, policy.violation) == (333, False, 0)
    assert first.point.tolist() == again.point.tolist() != other.point.tolist()
    assert 0.7 * task.case.profit < policy.profit == pytest.approx(first.history[-1][2], rel=1e-12)


@pytest.mark.parametrize(
    "limits",
    [{}, {"max_stock": 40}, {"fixed_cycle": 2.5}, {"case_size": 36, "price_step": 2, "price_ending": 0.99}],
    ids=str,
)
def test_cma_es_reaches_the_optimum_with_limits_equations_and_whole_numbers(limits):
    task = task_of(EXAMPLE.replace(**limits))
    _, policy = run(installed("cma-es"), task, 1500)
    assert policy.violation <= 1e-7 and policy.profit == pytest.approx(task.case.profit, rel=1e-6)


def test_a_fraction_of_a_case_is_a_violation(task):
    free = task.case.solution.answers.point[0]
    cases = solve(EXAMPLE).order_quantity / 36
    assert task_of(EXAMPLE.replace(case_size=36)).case.measure(1, free).violation == pytest.approx(
        3 / cases - 1
    )


def test_the_box_owes_nothing_to_the_answer(task):
    def box(case):
        return [(each.lower.tolist(), each.upper.tolist()) for each in case.boxed(RandomSearch()).values()]

    misled = ItemCase.of("test", 1, EXAMPLE)
    misled.solution.answers.point[:, 1:] *= 1000
    assert box(misled) == box(task.case)
    assert misled.is_outside_sampled_box and not task.case.is_outside_sampled_box
    problem = task.problems(RandomSearch())[1]
    assert (problem.upper - problem.lower).tolist() == pytest.approx([1, 1, 1])


def test_a_feasible_point_beats_any_other_whatever_it_loses():
    objective = np.array([-1e300, -5.0, 0.0, 1e300, -1e300, -1e300, np.nan, -np.inf])
    violation = np.array([0, 0, 1e-9, 0, 1e-3, 1e300, 0, 0])
    fitness = fitness_of(objective, violation, 1e-7)
    assert (np.diff(fitness[:7]) > 0).all() and fitness[7] == fitness[6]


@pytest.mark.parametrize("name", ["ipopt", "slsqp", "trust-constr"])
def test_the_budget_stops_a_local_solver_at_its_best_point(name, task):
    found, policy = run(make_solver(name), task, 2)
    assert (found.evaluations, found.claims_success) == (2, False) and "budget" in found.message
    assert policy.profit == pytest.approx(found.history[-1][2]) and policy.profit < task.case.profit


def test_a_history_takes_the_regimes_in_turn(task):
    solver = RandomSearch()
    attempts = {
        key: attempt(solver, each, RunAllowance(3, 50)) for key, each in task.problems(solver).items()
    }
    runs = [Run("random", task, attempts)]
    judged = judge(runs, 1e-6)
    history = history_of(runs, judged, 1e-6)
    assert judged.evaluations[0] == 100 and history.profit.iloc[-1] == pytest.approx(judged.profit[0])
    assert (history[["evaluations", "profit"]].diff()[1:] > 0).all(axis=None)
    regime = judged.regime[0]
    assert history.evaluations.iloc[-1] == 2 * (attempts[regime].history[-1][0] - 1) + regime


def test_a_study_shares_the_budget_and_repeats_each_seed():
    class Quitter(RandomSearch):
        name = "quitter"

        def solve(self, problem):
            return Outcome(problem.start, message=str(problem.budget))

    items = [EXAMPLE, EXAMPLE.replace(case_size=12)]
    twin = type("Twin", (RandomSearch,), {"name": "twin"})
    with pytest.warns(UserWarning, match="budget does not hold for quitter"):
        study = compare(items, solvers=[RandomSearch, twin, Quitter], seeds=2, budget=101, time_limit=60)
    random, again, quitter = (study.runs[study.runs.solver == name] for name in ("random", "twin", "quitter"))
    assert (random.seed.tolist(), random.evaluations.tolist()) == ([1, 2, 1, 2], [101] * 4)
    assert random.profit.tolist() == again.profit.tolist() and random.profit.nunique() == 4
    assert (random.violation < 1e-9).all() and set(quitter.message) == {"50"}
    assert set(study.history.solver) == {"random", "twin", "quitter"}


def test_a_global_solver_gets_the_whole_numbers():
    task = task_of(EXAMPLE.replace(case_size=36))
    model = task.problems(type("Mine", (Solver,), {"takes_integers": True})())[1].pyomo_model()
    assert model.counts[0].is_integer() and model.counts[0].lb == 1
    solver = installed("scip")
    _, policy = run(solver, task, None)
    assert policy.violation < 1e-6 and policy.profit == pytest.approx(task.case.profit, rel=1e-5)


def test_a_bad_name_gets_the_nearest(task):
    solver = installed("pso")
    solver.options = {"popsize": 10}
    with pytest.raises(InputError, match="did you mean pop_size"):
        run(solver, task, 10)
    installed("grey-wolf")
    with pytest.raises(InputError, match="did you mean BatAlgorithm"):
        make_solver("niapy:BatAlgoritm")
