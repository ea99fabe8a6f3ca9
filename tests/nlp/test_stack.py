from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from formulations.tape import record
from runners.engine.optimum import optimise
from runners.nlp.problem_batch import ProblemBatch
from runners.nlp.program import compiled
from runners.solvers.ipopt import Ipopt


def block_of(count, rows, cost=lambda m: (m.x - 3) ** 2 + (m.y - 1) ** 2):
    """Copies of a problem in two variables, with `rows` as equalities to 0."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.a = pyo.Var(), pyo.Var(), pyo.Param(initialize=0, mutable=True)
    outputs = [cost(m), *rows(m)]
    recording = record(outputs, [m.x, m.y])
    ones, zeros = np.ones((2, count)), np.zeros((len(outputs) - 1, count))
    parameters = np.zeros((recording.tape.parameter_count, count))
    bounds = -9 * ones, 9 * ones, 9 * ones
    weights = np.ones((len(outputs), count))
    return ProblemBatch(
        compiled(recording.tape), parameters, 0 * ones, *bounds, ones, weights, zeros, zeros.copy()
    )


@pytest.mark.parametrize("count", [1, 150])
@pytest.mark.parametrize(
    "rows", [lambda m: [m.x - m.y] * 2, lambda m: [m.x - m.y] * 3, lambda m: [m.x - m.y, *[m.a] * 4]]
)
def test_stacks_are_solved_whatever_the_count_of_equalities(either_ipopt, count, rows):
    (x,) = Ipopt().solve_blocks([block_of(count, rows)])
    assert x == pytest.approx(np.full((2, count), 2), abs=1e-4)


@pytest.mark.parametrize("count", [5, 150])
def test_an_infeasible_problem_has_no_point_and_spoils_no_other(either_ipopt, count):
    block = block_of(count, lambda m: [m.x - m.y, m.a])
    block.lower[0, 0], block.upper[0, 0] = 5, 3
    block.parameters[0, 1] = 1
    block.floor[0, 2] = 1
    (x,) = Ipopt().solve_blocks([block])
    assert np.isnan(x[:, :3]).all() and x[:, 3:] == pytest.approx(2, abs=1e-4)


def test_numpy_and_casadi_evaluate_the_same_derivatives():
    def cost(m):
        smooth = pyo.exp(m.x * m.a) * pyo.log(m.y) / pyo.sqrt(m.x) - m.y**m.x + m.x**2.5
        return pyo.Expr_if(m.x <= m.y, smooth, 1 / (m.x - 2 * m.y + 7) ** 2)

    function, rng = block_of(1, lambda m: [], cost).program.second_order[0], np.random.default_rng(0)
    arguments = [rng.uniform(0.01, 3, (rows, 600)) for rows in (2, 1, 1)]
    assert function._on_arrays is not None
    np.testing.assert_allclose(
        function(*arguments)[:, :50], function(*(a[:, :50] for a in arguments)), rtol=1e-8
    )


@pytest.mark.parametrize("part", ["values", "first_order", "second_order"])
def test_numpy_gives_many_problems_the_values_that_casadi_gives_a_few(part):
    random = np.random.default_rng(0)

    def cost(m):
        terms = [m.x, m.y, m.x * m.y, pyo.exp(m.a), m.x**2]
        for _ in range(3):
            sums = [sum(random.normal() * term for term in terms) + m.y for _ in range(6)]
            terms = [pyo.tanh(each) for each in sums]
        return sum(terms) * sums[0]

    function = getattr(block_of(1, lambda m: [], cost).program, part)
    function = function if part == "values" else function[0]
    # The parameter has fewer dimensions than the variables, as it does in a sample.
    arguments = [random.normal(size=(2, 30, 20)), random.normal(size=(1, 20))]
    arguments += [np.ones((1, 20))] if part == "second_order" else []
    assert function._on_arrays is not None
    few = function(arguments[0][:, :2], *arguments[1:])
    np.testing.assert_allclose(function(*arguments)[:, :2], few, rtol=1e-9, atol=1e-12)


def test_a_solver_that_ends_below_a_known_peak_is_followed_by_one_that_stays_near_the_start():
    class Straying(Ipopt):
        name = "straying"

        def solve_blocks(self, blocks):
            return super().solve_blocks([replace(block, start=block.start + 3) for block in blocks])

    block = block_of(1, lambda m: [], lambda m: pyo.cos(2 * m.x) - m.x**2 / 100 - m.y**2)
    block.weights[0] = -1
    (lower,), (higher,) = (optimise([block], Straying(), known) for known in ([], [np.array([0.99])]))
    assert lower.objective < 0.95 and lower.solver == "straying"
    assert higher.objective == pytest.approx(1) and higher.solver == Ipopt.name
