import sys

import numpy as np
import pyomo.environ as pyo
import pytest

from formulations import InputError, Item
from formulations.columns import Items
from runners import register_solver, solve
from runners.engine.shapes import shape_of
from runners.nlp.program import compiled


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
        (lambda m: m.cost.set_value(abs(m.x[0])), "abs"),
        (lambda m: m.cost.deactivate(), "one active objective"),
        (lambda m: m.add_component("either", pyo.SOSConstraint(var=m.x, sos=1)), "SOSConstraint"),
    ],
)
def test_what_ipopt_cannot_take_is_named(spoil, named):
    model = hock_schittkowski_71()
    spoil(model)
    with pytest.raises(InputError, match=named):
        solved(model)


def test_a_missing_ipopt_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    with pytest.raises(InputError, match="pip install cyipopt-wheels"):
        solve(Item.example())


@pytest.mark.parametrize("curve", ["linear", "quadratic", "exponential", "isoelastic"])
def test_numpy_and_casadi_evaluate_the_same_derivatives(curve):
    items = Items.from_item(Item.example().replace(demand_curve=curve, b=0.05))[np.zeros(600, dtype=int)]
    shape, rng = shape_of(items, 1, ("profit", "waste_share")), np.random.default_rng(0)
    arguments = rng.uniform(0.01, 3, (3, 600)), shape.parameters(items), rng.normal(size=(2, 600))
    function = shape.program.second_order[0]
    assert function._on_arrays is not None
    np.testing.assert_allclose(
        function(*arguments)[:, :50], function(*(a[:, :50] for a in arguments)), rtol=1e-8
    )
