"""Uno, by default as a trust-region filter SQP method."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

from runners.solvers.base import Outcome, Problem, Solver


class Uno(Solver):
    """The option `preset` chooses the method; the others are Uno's own."""

    name = "uno"

    def load(self) -> None:
        import_module("unopy")

    def solve(self, problem: Problem) -> Outcome:
        import unopy

        solver = unopy.UnoSolver()
        settings: dict[str, Any] = {
            "preset": "filtersqp",
            "logger": "SILENT",
            "time_limit": self.own_time_limit,
        } | self.options
        solver.set_preset(settings.pop("preset"))
        for name, setting in settings.items():
            try:
                solver.set_option(name, setting)
            except TypeError:
                # Uno goes by the Python type, and users write 10 for 10.0.
                solver.set_option(name, float(setting))
        result = solver.optimize(_model(unopy, problem))
        ending, point = result.optimization_status, result.solution_status
        claims = (ending.name, point.name) == ("SUCCESS", "FEASIBLE_KKT_POINT")
        x = np.array(result.primal_solution)[: problem.start.size]
        return Outcome(x, claims, result.number_iterations, f"{ending.name}, {point.name}")


def _model(unopy: Any, problem: Problem) -> Any:
    size, lower, upper = problem.start.size, problem.lower, problem.upper
    model = unopy.Model(unopy.PROBLEM_NONLINEAR, size, lower, upper, unopy.ZERO_BASED_INDEXING)
    model.set_objective(unopy.MINIMIZE, problem.objective, _in_place(problem.gradient))
    if problem.floor.size:
        rows, columns = problem.jacobianstructure()
        limits = problem.floor.size, _in_place(problem.constraints), problem.floor, problem.ceiling
        model.set_constraints(*limits, rows.size, rows, columns, _in_place(problem.jacobian))
    rows, columns = problem.hessianstructure()
    hessian = _in_place(lambda x, factor, multipliers: problem.hessian(x, multipliers, factor))
    model.set_lagrangian_hessian(rows.size, unopy.LOWER_TRIANGLE, rows, columns, hessian)
    model.set_lagrangian_sign_convention(unopy.MULTIPLIER_POSITIVE)
    model.set_initial_primal_iterate(problem.start)
    return model


def _in_place(function: Callable[..., np.ndarray]) -> Callable[..., None]:
    """Uno's callbacks write into their last argument."""

    def fill(*arguments: Any) -> None:
        arguments[-1][:] = function(*arguments[:-1])

    return fill
