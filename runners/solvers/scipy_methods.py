"""SciPy's two methods for smooth problems with constraints."""

import time
import warnings
from importlib import import_module
from typing import Any

import numpy as np

from formulations import InputError
from runners.solvers.base import Outcome, Problem, Solver


class _Minimize(Solver):
    """Options go to `scipy.optimize.minimize` as its `options`."""

    defaults: dict[str, Any]

    def load(self) -> None:
        import_module("scipy.optimize")

    def arguments(self, problem: Problem) -> dict[str, Any]:
        raise NotImplementedError

    def solve(self, problem: Problem) -> Outcome:
        from scipy.optimize import OptimizeWarning, minimize

        deadline = time.perf_counter() + self.own_time_limit

        def watch_clock(intermediate_result: Any) -> None:  # SciPy goes by this parameter's name
            if time.perf_counter() > deadline:
                raise StopIteration

        arguments = {"x0": problem.start, "jac": problem.gradient, "callback": watch_clock}
        arguments |= self.arguments(problem)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.filterwarnings("error", "Unknown solver options", OptimizeWarning)
            try:
                result = minimize(
                    problem.objective, method=self.name, options=self.defaults | self.options, **arguments
                )
            except OptimizeWarning as warning:
                raise InputError(f"{self.name}: {warning}") from warning
        return Outcome(result.x, result.success, result.get("nit"), result.message)


class Slsqp(_Minimize):
    name = "slsqp"
    # It stops on the change in the objective, so its default of 1e-6 is far looser than the others' 1e-8.
    defaults = {"ftol": 1e-10, "maxiter": 1000}

    def arguments(self, problem: Problem) -> dict[str, Any]:
        from scipy.optimize import Bounds

        return {
            "bounds": Bounds(problem.lower, problem.upper),
            "constraints": _constraints(problem, jac=problem.dense_jacobian),
        }


class TrustConstr(_Minimize):
    name = "trust-constr"
    # At its default of 1e-8 it stops while the barrier still holds it away from a limit that binds.
    defaults = {"gtol": 1e-12}

    def arguments(self, problem: Problem) -> dict[str, Any]:
        from scipy.optimize import Bounds

        # The model has no meaning outside the bounds. To keep within them, this method has to start strictly
        # inside, so the start moves off a bound by as much as IPOPT moves it.
        free = problem.lower < problem.upper
        push = 0.01 * np.minimum(problem.upper - problem.lower, 1)
        hessian, jacobian = (
            _sparse(problem) if problem.is_joint else (problem.dense_hessian, problem.dense_jacobian)
        )
        return {
            "x0": np.clip(problem.start, problem.lower + push, problem.upper - push),
            "hess": lambda x: hessian(x, np.zeros(problem.floor.size), 1.0),
            "bounds": Bounds(problem.lower, problem.upper, keep_feasible=free),
            "constraints": _constraints(
                problem, jac=jacobian, hess=lambda x, weights: hessian(x, weights, 0.0)
            ),
        }


def _sparse(problem: Problem) -> tuple[Any, Any]:
    """The Hessian and the Jacobian. For one item, sparse matrices would cost more than they save."""
    from scipy.sparse import csr_array, tril

    size = problem.start.size

    def hessian(x: np.ndarray, multipliers: np.ndarray, factor: float) -> Any:
        lower = csr_array((problem.hessian(x, multipliers, factor), problem.hessianstructure()), (size, size))
        return lower + tril(lower, -1).T

    return hessian, lambda x: csr_array(
        (problem.jacobian(x), problem.jacobianstructure()), (problem.floor.size, size)
    )


def _constraints(problem: Problem, **derivatives: Any) -> list[Any]:
    from scipy.optimize import NonlinearConstraint

    if not problem.floor.size:
        return []
    limits = problem.constraints, problem.floor, problem.ceiling
    return [NonlinearConstraint(*limits, **derivatives)]
