"""Each solver finds the optimum, and a solver that misbehaves costs one row a named fallback."""

import math
import os
import re
import subprocess
import sys
import time

import numpy as np
import pytest
from pyomo.core import value

from formulations import InputError, Item
from runners import solve
from runners.cli.main import run
from runners.solvers import maingo, registry
from runners.solvers.algebra import Algebra
from runners.solvers.base import Outcome, Solver
from runners.solvers.comparison.cases import ItemCase, tasks_for
from runners.solvers.comparison.design import Design
from runners.solvers.guard import attempt
from runners.solvers.ipopt import Ipopt
from runners.solvers.operations import IDENTITIES, operations_of
from runners.solvers.registry import SOLVERS, make_solver
from runners.solvers.worker import Stopped, Worker

EXAMPLE = Item.example()
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def case_and_problem(item, scenario=None):
    case = ItemCase.of("test", 1, item)
    return case, next(tasks_for(case, Design())).problems(Solver())[scenario or case.regime]


def installed(name, options=None):
    listed = SOLVERS.get(name.removeprefix("pyomo:"))
    if listed and not listed.installed:
        pytest.skip(f"{name} is not installed")
    return make_solver(name, options)


@pytest.mark.parametrize(
    "name",
    [
        *(name for name, entry in SOLVERS.items() if entry.uses not in ("item", "values")),
        "perishopt.ipopt",
        "pyomo:pounce",
    ],
)
def test_each_solver_finds_a_constrained_optimum_unaided(name):
    case, problem = case_and_problem(EXAMPLE.replace(t_d=3, max_stock=40, fixed_cycle=1.2))
    solver = installed(name)
    solver.time_limit = 120
    found = attempt(solver, problem)
    assert found.claims_success
    assert found.point == pytest.approx(case.solution.answers.point[0], rel=2e-3)
    assert problem.block.values(found.point[:, None])[0, 0] == pytest.approx(case.profit, rel=1e-5)
    assert (
        (found.bound is not None) == solver.is_global == (name in SOLVERS and SOLVERS[name].finds == "global")
    )
    if solver.is_global:
        assert found.bound == pytest.approx(case.profit, rel=2e-6)


@pytest.mark.parametrize("rate", [0, 1e-9, 5e-4, 3e-3, 0.1])
def test_plain_algebra_equals_the_model_throughout_its_box(rate):
    _, problem = case_and_problem(EXAMPLE.replace(theta=rate, delta=rate, max_waste=0.5), 1)
    rng, model = np.random.default_rng(0), problem.pyomo_model()
    searched = Algebra.for_global_search(problem.block)
    for shares in [np.array([0.5, 1, 1]), *rng.uniform(0.01, 1, (5, 3))]:
        low, high = np.array(searched.bounds()).T
        x = low + shares * (high - low)
        objective, rows = searched.scaled_by_factors(operations_of(np), x.tolist(), lambda factor, _: factor)
        assert objective == pytest.approx(problem.objective(x), rel=1e-9)
        assert [body for _, body, _ in rows] == pytest.approx(problem.constraints(x), rel=1e-8)

        low, high = np.array([variable.bounds for variable in model.x.values()]).T
        x = low + shares * (high - low)
        model.x.set_values(dict(enumerate(x.tolist())), skip_validation=True)
        assert value(model.objective) == pytest.approx(problem.objective(x), rel=1e-9)


@pytest.mark.parametrize("name", ["ipopt", "ipopt-lbfgs"])
def test_a_limit_that_no_variable_moves_is_dropped(name):
    case, problem = case_and_problem(EXAMPLE.replace(t_d=3, max_waste=0.01))
    assert attempt(installed(name), problem).point == pytest.approx(case.solution.answers.point[0], rel=1e-5)


@pytest.mark.parametrize("curve", [{}, {"demand_curve": "isoelastic", "a": 4e5, "b": 2.6, "mu": 0}])
def test_maingo_gets_every_digit(curve):
    maingopy = pytest.importorskip("maingopy")
    _, problem = case_and_problem(EXAMPLE.replace(**curve))
    model = maingo._model(maingopy, Algebra.for_global_search(problem.block))
    x = np.array([0.125, 0.25, -0.125])
    objective = maingopy.MAiNGO(model).evaluate_model_at_point(x.tolist())[0][0]
    assert objective == pytest.approx(problem.objective(x), rel=1e-12)


@pytest.mark.parametrize("name", IDENTITIES)
def test_a_function_that_a_solver_lacks_is_rewritten(name):
    x = np.array([1.2, 7.0] if name == "acosh" else [0.3, 0.9] if name == "log10" else [-0.8, 0.4])
    rewritten = operations_of(np, known=("exp", "log", "sqrt", "sin", "cos"))[name](x)
    assert rewritten == pytest.approx([getattr(math, name)(each) for each in x], rel=1e-14)


@pytest.mark.parametrize("name", ["maingo", "pyomo:appsi_maingo"])
def test_maingo_works_within_a_short_time_and_leaves_no_file(name, tmp_path, monkeypatch):
    pytest.importorskip("maingopy")
    monkeypatch.chdir(tmp_path)
    case, problem = case_and_problem(EXAMPLE.replace(t_d=0.5, theta=0.3, fixed_price=36, fixed_cycle=1.2))
    solver = make_solver(name)
    solver.time_limit = 1
    found = attempt(solver, problem)
    assert found.claims_success and found.point == pytest.approx(case.solution.answers.point[0], rel=2e-2)
    assert list(tmp_path.iterdir()) == []


def test_dense_derivatives_match_differences():
    _, problem = case_and_problem(EXAMPLE.replace(max_stock=40))
    x, steps = np.array([0.1, -0.1, 0.05]), 1e-6 * np.eye(3)

    def differences(function):
        return np.array([(function(x + step) - function(x - step)) / 2e-6 for step in steps]).T

    assert problem.dense_jacobian(x) == pytest.approx(differences(problem.constraints), abs=1e-7)
    lagrangian = differences(lambda at: 2 * problem.gradient(at) + 3 * problem.dense_jacobian(at)[0])
    assert problem.dense_hessian(x, np.array([3.0]), 2.0) == pytest.approx(lagrangian, abs=1e-6)


def test_a_named_solver_serves_the_command_line(capsys):
    assert run(["solve", "--example", "--solver", "slsqp", "--json"]) == 0
    assert '"solver": "slsqp"' in capsys.readouterr().out


def test_a_class_in_a_file_serves_as_a_solver(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from runners.solvers.scipy_methods import Slsqp, Solver\n"
        "class Mine(Solver):\n"
        "    name = 'mine'\n"
        "    def solve(self, problem):\n"
        "        print('noise on standard output')\n"
        "        return Slsqp(self.options).solve(problem)\n"
    )
    result = solve(EXAMPLE, solver=f"{tmp_path / 'mine.py'}:Mine", solver_options={"ftol": 1e-12})
    assert (result.solver, round(result.profit, 4)) == ("mine", 643.9107)


@pytest.mark.parametrize("fault", ["raise", "crash", "hang", "wrong shape"])
def test_a_fault_gives_a_named_fallback(fault):
    class Faulty(Solver):
        name = "faulty"
        time_limit = 0.01 if fault == "hang" else 60
        isolated = fault != "wrong shape"

        def solve(self, problem):
            if fault == "crash":
                os.abort()
            time.sleep(600 * (fault == "hang"))
            return Outcome([1 / (fault != "raise")], True)

    result = solve(EXAMPLE.replace(t_d=0), solver=Faulty())
    assert (result.status, result.solver, round(result.profit, 4)) == ("optimal", Ipopt.name, 633.6486)
    assert "faulty gave no answer" in result.message


def test_a_worker_is_ended_inside_native_code():
    worker = Worker()
    assert worker.call(60, pow, 2, 5) == 32
    with pytest.raises(Stopped, match="timeout"):
        worker.call(0.2, pow, 3, 10**10)  # one call into C, which never lets go of the interpreter
    assert not worker.usable


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("slsqp", {"maxiter": "many"}, "does not accept maxiter=many"),
        ("uno", {"nope": 1}, "does not accept nope=1"),
        ("slsqp", {"time_limit": -1}, "time limit must be above 0"),
        ("nope", {}, "unknown solver 'nope'; choose from ipopt"),
        ("pyomo:no-such-solver", {}, "not installed"),
        ("missing.py:Mine", {}, "cannot load the solver"),
        ("pathlib:Path", {}, "subclass of perishopt.Solver"),
    ],
)
def test_a_bad_choice_is_an_input_error(name, options, words):
    with pytest.raises(InputError, match=words):
        solve(EXAMPLE, solver=installed(name, options))


@pytest.mark.parametrize("name", ["ipopt-lbfgs", "slsqp", "maingo"])
def test_an_unknown_option_is_not_ignored(name):
    with pytest.raises(InputError, match="nope"):
        installed(name, {"nope": 1}).solve(case_and_problem(EXAMPLE)[1])


def test_a_missing_solver_says_how_to_get_it(monkeypatch, capsys):
    from runners.cli.compare import solvers

    monkeypatch.setattr(registry, "find_spec", lambda module: None if module == "pyscipopt" else module)
    with pytest.raises(InputError, match=r'scip is not installed.*pip install "\.\[solvers\]"'):
        make_solver("scip")
    solvers()
    assert "To get scip, " in capsys.readouterr().out


def test_the_list_gives_each_solvers_own_version(capsys):
    assert run(["solvers"]) == 0
    listed = capsys.readouterr().out
    for name, words in {"ipopt": "IPOPT", "scip": "SCIP", "uno": "Uno"}.items():
        assert not SOLVERS[name].installed or re.search(rf"{words} \d+\.\d+\.\d+ in \S+ \d", listed)


def test_pyomos_solvers_are_told_the_time_limit():
    pytest.importorskip("pyscipopt")
    solver = make_solver("pyomo:scip_direct", {"time_limit": 0.2})
    assert attempt(solver, case_and_problem(EXAMPLE)[1]).message == "maxTimeLimit"


def test_pounce_is_found_off_the_path():
    pytest.importorskip("pyomo_pounce")
    code = "from runners.solvers.registry import make_solver; make_solver('pyomo:pounce')"
    assert subprocess.run([sys.executable, "-c", code], env=os.environ | {"PATH": ""}).returncode == 0


def test_the_default_solver_and_the_help_load_little():
    code = (
        "import sys, runners.cli.compare\n"
        "assert 'numpy' not in sys.modules\n"
        "import runners.solvers.registry, runners.solvers.ipopt\n"
        "assert not {'scipy.optimize', 'pyomo.environ', 'pyscipopt', 'cloudpickle'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], timeout=120).returncode == 0
