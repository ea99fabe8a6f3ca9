import io
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.version import version_info

from formulations import InputError
from runners import register_solver
from runners.nlp.ipopt import binding
from runners.nlp.program import compiled
from runners.solvers.plugin import run as pyomo_run

pytestmark = pytest.mark.usefixtures("either_ipopt")


def solved(model, **how):
    return pyo.SolverFactory(register_solver()).solve(model, **how)


def hock_schittkowski_71(sense=pyo.minimize, product=25.0, squares=40.0, lowest=1.0):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.x[0].setlb(lowest)
    m.least = pyo.Param(initialize=product, mutable=True)
    m.cost = pyo.Objective(
        expr=int(sense) * (m.x[0] * m.x[3] * (m.x[0] + m.x[1] + m.x[2]) + m.x[2]), sense=sense
    )
    m.unbounded = pyo.Constraint(expr=m.x[0] <= np.inf)
    m.product = pyo.Constraint(expr=pyo.prod(m.x.values()) >= m.least)
    m.squares = pyo.Constraint(expr=sum(x**2 for x in m.x.values()) == squares)
    m.dual, m.ipopt_zL_out = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return m


def test_hock_schittkowski_71():
    model = hock_schittkowski_71()
    pyo.assert_optimal_termination(solved(model))
    assert [x.value for x in model.x.values()] == pytest.approx(
        [1, 4.7429996, 3.8211500, 1.3794083], abs=1e-6
    )
    assert pyo.value(model.cost) == pytest.approx(17.0140173, abs=1e-6)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_duals_are_the_objectives_change_per_unit_of_bound(sense):
    def optimum(**changes):
        model = hock_schittkowski_71(sense, **changes)
        solved(model)
        return model

    model = optimum()
    duals = {"product": model.dual[model.product], "squares": model.dual[model.squares]}
    for name, level in (("product", 25), ("squares", 40), ("lowest", 1)):
        up, down = (pyo.value(optimum(**{name: level + step}).cost) for step in (1e-3, -1e-3))
        assert duals.get(name, model.ipopt_zL_out[model.x[0]]) == pytest.approx((up - down) / 2e-3, rel=1e-4)


def test_a_shape_is_compiled_once_and_takes_new_numbers():
    model = hock_schittkowski_71()
    solved(model)
    before = compiled.cache_info().misses
    model.least = 30
    solved(model)
    assert np.prod([x.value for x in model.x.values()]) == pytest.approx(30)
    solved(hock_schittkowski_71(squares=41))
    assert compiled.cache_info().misses == before


def test_fixed_variables_named_expressions_and_deactivation_are_followed():
    m = pyo.ConcreteModel()
    m.x, m.y, m.n = pyo.Var(), pyo.Var(), pyo.Var(domain=pyo.Integers)
    m.n.fix(2)
    m.target = pyo.Expression(expr=m.n)
    m.cost = pyo.Objective(expr=100 * (m.y - m.x**2) ** 2 + (m.target - m.x) ** 2 + pyo.cosh(m.y - m.x**2))
    m.cap = pyo.Constraint(expr=m.x <= 1)
    for change, expected in (
        (lambda: None, 1),
        (m.cap.deactivate, 2),
        (lambda: m.target.set_value(m.n + 1), 3),
    ):
        change()
        solved(m)
        assert (m.x.value, m.y.value) == pytest.approx((expected, expected**2), rel=1e-6)


def test_an_infeasible_problem_and_an_iteration_limit_are_reported():
    assert solved(hock_schittkowski_71(product=1000)).solver.termination_condition == "infeasible"
    assert (
        solved(hock_schittkowski_71(), options={"max_iter": 1}).solver.termination_condition
        == "maxIterations"
    )


@pytest.mark.parametrize(
    ("spoil", "named"),
    [
        (lambda m: setattr(m.x[1], "domain", pyo.Integers), r"x\[1\] is not continuous"),
        (lambda m: m.cost.set_value(pyo.floor(m.x[0])), "floor"),
        (lambda m: m.add_component("other", pyo.Objective(expr=m.x[0])), "one active objective"),
        (lambda m: m.add_component("either", pyo.SOSConstraint(var=m.x, sos=1)), "SOSConstraint"),
    ],
)
def test_what_ipopt_cannot_take_is_named(spoil, named):
    model = hock_schittkowski_71()
    spoil(model)
    with pytest.raises(InputError, match=named):
        solved(model)


def bowl(**declared):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(**{"initialize": 0} | declared), pyo.Var(initialize=0)
    m.p, m.w = pyo.Param(initialize=1, mutable=True), pyo.Param(initialize=0, mutable=True)
    m.a, m.z = pyo.Var(), pyo.Var()
    m.a.fix(1)
    m.z.fix(0)
    m.cost, m.rows = pyo.Objective(expr=(m.x - 3) ** 2), pyo.ConstraintList()
    return m


@pytest.mark.parametrize(
    "spoil",
    [
        lambda m: m.x.setlb(5) or m.x.setub(3),
        lambda m: m.rows.add(m.a == 2),
        lambda m: m.rows.add((2 * m.p, m.x, m.p)),
        lambda m: [m.rows.add(m.x == level) for level in (1, 2)],
        lambda m: m.y.setlb(1) or m.y.setub(1) or m.rows.add(m.y >= 2),
        lambda m: m.a.setub(0.5) or m.rows.add(m.x >= m.a),
        lambda m: m.a.setlb(2) or m.rows.add(m.x >= pyo.floor(m.a)),
        lambda m: setattr(m.a, "domain", pyo.NonPositiveReals) or m.cost.set_value((m.x - m.a) ** 2),
    ],
)
def test_what_cannot_be_met_is_infeasible(spoil):
    model = bowl()
    spoil(model)
    assert solved(model).solver.termination_condition == "infeasible"


@pytest.mark.parametrize(
    "rows",
    [
        lambda m: [m.a == 1],
        lambda m: [m.a == 1] * 4,
        lambda m: [m.x == m.y] * 2,
        lambda m: [m.x == m.y, 2 * m.x == 2 * m.y, m.y == m.x],
        lambda m: [m.z * m.x == 0, m.x - m.x == 0],
        lambda m: [m.x == 3, (m.x + 1) ** 3 == 64],
    ],
)
def test_equalities_that_say_nothing_new_do_not_hide_the_objective(rows):
    model = bowl()
    for row in rows(model):
        model.rows.add(row)
    pyo.assert_optimal_termination(solved(model))
    assert model.x.value == pytest.approx(3, abs=1e-6)


@pytest.mark.parametrize(
    ("cost", "best"),
    [
        (lambda m: m.x**2 - 4 * m.x**m.p, 2),
        (lambda m: m.x**2 - 4 * m.x ** (2 * m.a - m.p) + m.x**m.w, 2),
        (lambda m: (m.x - 3) ** 2 + pyo.sqrt(m.z * m.x), 3),
        (lambda m: (m.x - 3) ** 2 + m.w * pyo.log(m.y) + (m.p - 1) / m.y, 3),
        (lambda m: pyo.Expr_if(pyo.inequality(-1, m.x, 5), (m.x - 2) ** 2, m.x**2), 2),
        (lambda m: pyo.Expr_if(m.p >= 2, pyo.log(m.x), (m.x - 1) ** 2), 1),
        (lambda m: pyo.Expr_if(m.x >= 9, m.x * pyo.sqrt(m.x - 8), (m.x - 1) ** 2), 1),
        (lambda m: (m.x - 3) ** 2 + abs(m.x + 1), 2.5),
    ],
)
def test_terms_that_vanish_or_are_not_chosen_do_no_harm(cost, best):
    model = bowl()
    model.y.value = None
    model.cost.expr = cost(model)
    pyo.assert_optimal_termination(solved(model))
    assert (model.x.value, model.y.value) == (pytest.approx(best, abs=1e-6), None)


def test_without_an_objective_a_feasible_point_is_found():
    model = hock_schittkowski_71()
    model.cost.deactivate()
    pyo.assert_optimal_termination(solved(model))
    assert pyo.value(model.squares.body) == pytest.approx(40) and pyo.value(model.product.body) > 25


def test_a_linear_program_in_a_block_is_solved():
    model = pyo.ConcreteModel()
    part = model.part = pyo.Block()
    part.x = pyo.Var(bounds=(1, 2))
    part.gain = pyo.Objective(expr=part.x, sense=pyo.maximize)
    pyo.assert_optimal_termination(solved(part))
    assert 2 - 1e-7 < part.x.value <= 2


def test_a_kernel_model_is_solved():
    from pyomo import kernel

    model = kernel.block()
    model.x, model.target = kernel.variable(lb=0), kernel.parameter(3)
    model.cost = kernel.objective((model.x - model.target) ** 2)
    model.cap = kernel.constraint(model.x <= 2)
    model.dual = kernel.suffix(direction=kernel.suffix.IMPORT_EXPORT)
    for options in ({}, {"warm_start_init_point": "yes"}):
        pyo.assert_optimal_termination(solved(model, options=options))
        assert (model.x.value, model.dual[model.cap]) == pytest.approx((2, -2))


def test_a_solution_can_be_loaded_later():
    model = hock_schittkowski_71()
    results = solved(model, load_solutions=False)
    assert (model.x[1].value, len(model.dual)) == (5, 0)
    model.solutions.load_from(results)
    assert (model.x[1].value, model.dual[model.product]) == pytest.approx((4.7429996, 0.5522937))


def test_a_stop_at_the_acceptable_level_is_optimal():
    results = solved(hock_schittkowski_71(), options={"tol": 1e-30, "acceptable_iter": 1})
    assert pyo.check_optimal_termination(results) and "Acceptable" in results.solver.message


def test_a_failure_raises_unless_nothing_is_to_be_loaded():
    model = bowl()
    model.cost.expr = pyo.log(model.x - 1)
    assert solved(model, load_solutions=False).solver.status == "error"
    with pytest.raises(ValueError, match="bad status"):
        solved(model)


@pytest.mark.parametrize(
    ("lie", "words"),
    [
        (lambda run: {"x": run.x - [0.01, 0, 0, 0]}, "outside its bounds"),
        (lambda run: {"x": run.x + 0.01}, "violated"),
        (lambda run: {"x": run.x * np.nan}, "no value"),
        (lambda run: {"multipliers": 0 * run.multipliers}, "not stationary"),
        (
            lambda run: {"multipliers": run.multipliers + [0, 1], "at_lower": run.at_lower + 2 * run.x},
            "has a multiplier",
        ),
    ],
)
def test_a_false_optimum_is_caught(monkeypatch, lie, words):
    honest = pyomo_run.run_ipopt
    monkeypatch.setattr(pyomo_run, "run_ipopt", lambda *given: replace(run := honest(*given), **lie(run)))
    results = solved(hock_schittkowski_71(), load_solutions=False)
    assert not pyo.check_optimal_termination(results) and words in results.solver.message


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("factor", [None, 10])
def test_a_warm_start_uses_the_suffixes(sense, factor):
    model = hock_schittkowski_71(sense)
    model.dual.direction = pyo.Suffix.IMPORT_EXPORT
    model.ipopt_zU_out = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.ipopt_zL_in, model.ipopt_zU_in, model.scaling_factor = (
        pyo.Suffix(direction=pyo.Suffix.EXPORT) for _ in range(3)
    )
    solved(model)
    model.ipopt_zL_in.update(model.ipopt_zL_out)
    model.ipopt_zU_in.update(model.ipopt_zU_out)
    options = {"warm_start_init_point": "yes", "mu_init": 1e-9, "tol": 1e-6}
    options |= {f"warm_start_{name}_push": 1e-9 for name in ("bound", "mult_bound", "slack_bound")}
    if factor:
        model.scaling_factor.update([(model.cost, 2), (model.x[0], factor), (model.product, 1 / factor)])
        options["nlp_scaling_method"] = "user-scaling"
    assert solved(model, options=options).solver.iterations == 0
    assert model.dual[model.product] == pytest.approx(int(sense) * 0.5522937)
    model.dual.clear()
    assert solved(model, options=options).solver.iterations > 0


def test_scaling_factors_are_used_or_said_not_to_be(caplog):
    model = bowl()
    model.cost.expr = 1e-12 * (model.x - 3) ** 2
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.cost] = 1e12
    solved(model)
    assert model.x.value == 0 and "user-scaling" in caplog.text
    solved(model, options={"nlp_scaling_method": "user-scaling"})
    assert model.x.value == pytest.approx(3)


def test_the_usual_keywords_and_logs(tmp_path, monkeypatch, capfd):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    solver = pyo.SolverFactory(register_solver(), solver_io="nl")
    solver.options["output_file"] = str(tmp_path / "out")
    results = solver.solve(
        bowl(), logfile=str(tmp_path / "log"), suffixes=["dual"], options_string="tol=1e-6"
    )
    assert results.solver.time > 0 and capfd.readouterr() == ("", "")
    assert all("Optimal Solution Found" in (tmp_path / name).read_text() for name in ("out", "log"))
    solver.solve(bowl(), tee=True, keepfiles=True, symbolic_solver_labels=True)
    assert "Optimal Solution Found" in capfd.readouterr().out
    assert {"ipopt.log", "model.nl", "model.col"} <= {path.name for path in tmp_path.glob("perishopt-*/*")}


def test_options_are_read_as_the_executable_reads_them(tmp_path, monkeypatch, capfd):
    options = {"max_iter": 1e4, "tol": "1e-6", "nlp_scaling_max_gradient": 100, "mu_target": 0}
    options |= {"halt_on_ampl_error": "yes", "OF_mu_init": np.float64(0.01), "print_level": 5}
    pyo.assert_optimal_termination(solved(hock_schittkowski_71(), options=options))
    for bad in ({"nope": 1}, {"tol": -1}, {"mu_strategy": "fast"}):
        with pytest.raises(InputError, match=next(iter(bad))):
            solved(bowl(), options=bad)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("# short of patience\nmax_iter 1\n")
    assert solved(hock_schittkowski_71(), load_solutions=False).solver.iterations == 1
    assert capfd.readouterr() == ("", "")


def test_a_variable_fixed_outside_its_bounds_is_named_if_it_matters():
    model = bowl()
    model.a.setub(0.5)
    pyo.assert_optimal_termination(solved(model))
    model.rows.add(model.x >= model.a)
    assert "a is fixed at 1, outside its bounds" in solved(model).solver.message


@pytest.mark.parametrize("options", [{"obj_scaling_factor": -2}, {"nlp_scaling_method": "user-scaling"}])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_negative_scaling_factor_reverses_the_sense(sense, options):
    m = bowl(bounds=(0, 4))
    m.cost.expr, m.cost.sense = int(sense) * (m.x * (10 - m.x) - (m.y - 3) ** 2), sense
    cap = m.rows.add(m.y <= 1)
    m.dual, m.ipopt_zU_out = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.cost] = -2
    pyo.assert_optimal_termination(solved(m, options=options))
    found = m.x.value, m.y.value, int(sense) * m.dual[cap], int(sense) * m.ipopt_zU_out[m.x]
    assert found == pytest.approx((4, 1, 4, 2), abs=1e-6)


def test_each_thread_gets_its_own_log(tmp_path, capfd):
    def log_of(count):
        m = pyo.ConcreteModel()
        m.q = pyo.Var(range(count))
        m.cost = pyo.Objective(expr=sum((q - 1) ** 2 for q in m.q.values()))
        solved(m, logfile=str(tmp_path / f"{count}.log"), tee=True, options={"max_iter": 700 + count})
        return (tmp_path / f"{count}.log").read_text()

    with ThreadPoolExecutor(3) as pool:
        logs = list(pool.map(log_of, range(1, 7)))
    sizes = [re.findall(r"Total number of variables\.*: *(\d+)", log) for log in logs]
    assert sizes == [[str(count)] for count in range(1, 7)]
    assert capfd.readouterr().out.count("Optimal Solution Found") == 6


@pytest.mark.skipif(version_info < (6, 10, 1), reason="older versions of Pyomo have another solution loader")
def test_the_newer_interface():
    from pyomo.contrib.solver.common.factory import SolverFactory
    from pyomo.contrib.solver.common.util import NoOptimalSolutionError

    name, model, log = register_solver(), hock_schittkowski_71(pyo.maximize), io.StringIO()
    results = SolverFactory(name).solve(model, solver_options={"tol": 1e-9}, time_limit=60, tee=log)
    assert (results.incumbent_objective, model.x[1].value) == pytest.approx((-17.0140173, 4.7429996))
    assert model.dual[model.product] == pytest.approx(-0.5522937) and "Optimal Solution" in log.getvalue()
    assert results.solution_loader.get_reduced_costs()[model.x[0]] == pytest.approx(-1.087871, rel=1e-5)
    assert model.ipopt_zL_out[model.x[0]] == pytest.approx(-1.087871, rel=1e-5)
    with pytest.raises(NoOptimalSolutionError):
        SolverFactory(name).solve(hock_schittkowski_71(product=1000))


def test_a_file_is_refused():
    with pytest.raises(InputError, match="reads no file such as model.nl"):
        solved("model.nl")


def test_a_time_limit_holds_on_an_ipopt_that_watches_no_clock(monkeypatch):
    solve = binding().solve

    def old(stack, options, duals):
        assert "max_wall_time" not in options
        return solve(stack, options, duals)

    monkeypatch.setattr(binding(), "version", lambda: (3, 11, 9))
    monkeypatch.setattr(binding(), "solve", old)
    pyo.assert_optimal_termination(solved(bowl(), timelimit=60))
    results = solved(hock_schittkowski_71(), timelimit=1e-9, load_solutions=False)
    assert results.solver.termination_condition == "maxTimeLimit"
