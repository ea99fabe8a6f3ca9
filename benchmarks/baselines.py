"""The two ways in which such a model is usually solved. They do no cross-check and no proof."""

import math
from types import ModuleType
from typing import Any

import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401  (registers the solver)
from scipy.optimize import minimize

_EXECUTABLE = pyo.SolverFactory("pounce")


def profit(x: Any, scenario: int, p: Any, t1: Any, T: Any, maths: ModuleType) -> Any:
    d = x.a - x.b * p + x.mu
    f, y = (x.t_d, t1 - x.t_d) if scenario == 1 else (t1, 0.0)
    E = (maths.exp(x.theta * y) - 1) / x.theta
    W = (E - y) / x.theta
    L = maths.log(1 + x.delta * (T - t1)) / x.delta
    B = (T - t1 - L) / x.delta
    costs = x.c * (f + E + L) + x.h * (f**2 / 2 + f * E + W) + (x.s + x.o * x.delta) * B + x.m * x.theta * W
    return (d * (p * (t1 + L) - costs) - x.k) / T


def _set_up(x: Any, scenario: int) -> tuple[list[float], list[tuple[float, float]]]:
    """A start and bounds for p, t1 and T that suit items near the example."""
    top = (x.a + x.mu) / x.b
    stockout, bounds = (1.0, (x.t_d, 5.0)) if scenario == 1 else (x.t_d / 2, (0.0, x.t_d))
    return [(x.c + top) / 2, stockout, 1.5], [(x.c, top), bounds, (0.01, 50.0)]


def fresh_pyomo_models(x: Any) -> float:
    """A new Pyomo model for each scenario, written to a file for the POUNCE executable."""
    best = -math.inf
    for scenario in (1, 2):
        start, bounds = _set_up(x, scenario)
        model = pyo.ConcreteModel()
        model.x = pyo.Var(range(3), initialize=dict(enumerate(start)), bounds=dict(enumerate(bounds)))
        model.order = pyo.Constraint(expr=model.x[1] <= model.x[2])
        model.profit = pyo.Objective(expr=profit(x, scenario, *model.x.values(), pyo), sense=pyo.maximize)
        _EXECUTABLE.solve(model)
        best = max(best, pyo.value(model.profit))
    return best


def slsqp_loop(x: Any) -> float:
    """SciPy's SLSQP on a plain Python objective, for each scenario."""
    order = {"type": "ineq", "fun": lambda v: v[2] - v[1]}

    def best_in(scenario: int) -> float:
        start, bounds = _set_up(x, scenario)
        loss = lambda v: -profit(x, scenario, *v.tolist(), math)  # noqa: E731
        return -minimize(loss, start, method="SLSQP", bounds=bounds, constraints=order).fun

    return max(best_in(1), best_in(2))
