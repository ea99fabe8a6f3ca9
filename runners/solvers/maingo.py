"""MAiNGO, which proves a global optimum by branch and bound on McCormick relaxations."""

import math
import operator
import time
from collections.abc import Callable, Mapping
from importlib import import_module
from types import SimpleNamespace
from typing import Any

import numpy as np

from formulations import InputError
from formulations.tape import FUNCTIONS
from runners.solvers.algebra import Algebra
from runners.solvers.base import Outcome, Problem, Solver
from runners.solvers.operations import Operations, operations_of

_QUIET = dict.fromkeys(("loggingDestination", "writeResultFile", "writeCsv", "writeJson"), 0)


def maingo_settings(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options with MAiNGO's files switched off, and with its time rounded up, as it would round it down."""
    settings = _QUIET | dict(options)
    return settings | {"maxTime": math.ceil(min(float(settings["maxTime"]), 1e9))}


class Maingo(Solver):
    """The adapter for MAiNGO. Its options are MAiNGO's settings, such as `epsilonR`."""

    name = "maingo"
    is_global = True
    takes_integers = True

    def load(self) -> None:
        import_module("maingopy")

    def solve(self, problem: Problem) -> Outcome:
        import maingopy

        began = time.perf_counter()
        algebra = Algebra.for_global_search(problem.block)
        model = _model(maingopy, algebra)
        solver = maingopy.MAiNGO(model)
        # Its limit on wall time cannot be under 10 s, so this one is on processor time.
        settings = {"epsilonR": 1e-6, "epsilonA": 1e-9, "maxTime": self.own_time_limit}
        settings |= {} if algebra.target is None else {"targetLowerBound": algebra.target}
        for name, setting in maingo_settings(settings | self.options).items():
            if not solver.set_option(name, setting):
                raise InputError(f"maingo does not accept the option {name}={setting}")
        setup = time.perf_counter() - began
        try:
            status = solver.solve()
        except maingopy.MAiNGOException as error:
            if "zero in range" not in str(error):
                raise
            raise NotImplementedError(
                "it cannot show that every divisor of the model stays away from 0"
            ) from error
        found = status in (maingopy.GLOBALLY_OPTIMAL, maingopy.FEASIBLE_POINT)
        bound = math.inf if status == maingopy.INFEASIBLE else solver.get_final_LBD()
        return Outcome(
            np.array(solver.get_solution_point()[: problem.start.size]) if found else None,
            status == maingopy.GLOBALLY_OPTIMAL,
            int(solver.get_iterations()),
            status.name,
            # Its bound is on the nodes that are left, which may all be worse than the point that it has.
            min(bound, solver.get_objective_value()) if found else bound,
            setup,
        )


def _model(maingopy: Any, algebra: Algebra) -> Any:
    class Model(maingopy.MAiNGOmodel):
        def get_variables(self) -> list[Any]:
            kinds = [(pair, maingopy.VT_CONTINUOUS) for pair in algebra.bounds()]
            kinds += [((integer.least, integer.most), maingopy.VT_INTEGER) for integer in algebra.integers]
            return [maingopy.OptimizationVariable(maingopy.Bounds(*pair), kind) for pair, kind in kinds]

        def evaluate(self, x: list[Any]) -> Any:
            at_most_zero = []

            def auxiliary(expression: Any, floor: float | None) -> Any:
                if floor is None:
                    return expression
                at_most_zero.append(floor - expression)
                return _Exact(maingopy.max(expression.term, _term(floor)))

            objective, rows = algebra.scaled_by_factors(
                _operations(maingopy), list(map(_Exact, x)), auxiliary
            )
            unequal = [(floor, body, ceiling) for floor, body, ceiling in rows if floor != ceiling]
            at_most_zero += [floor - body for floor, body, _ in unequal if math.isfinite(floor)]
            at_most_zero += [body - ceiling for _, body, ceiling in unequal if math.isfinite(ceiling)]
            result = maingopy.EvaluationContainer()
            result.objective = _term(objective)
            result.ineq = list(map(_term, at_most_zero))
            result.eq = [_term(body - floor) for floor, body, ceiling in rows if floor == ceiling]
            return result

    return Model()


def _operations(maingopy: Any) -> Operations:
    def unwrapping(name: str) -> Callable[[Any], Any]:
        return lambda x: _Exact(getattr(maingopy, name)(x.term))

    exact = {name: unwrapping(name) for name in FUNCTIONS if hasattr(maingopy, name)}
    return operations_of(SimpleNamespace(**exact), "MAiNGO")


def _term(value: Any) -> Any:
    """Return a value in MAiNGO's own type. A number becomes the sum of three parts in single precision."""
    from maingopy import FFVar

    if isinstance(value, _Exact):
        return value.term
    total = FFVar(0)
    for _ in range(3):
        part = float(np.float32(value))
        total, value = total + part, value - part
    return total


def _both_ways(operation: Callable[[Any, Any], Any]) -> tuple[Any, Any]:
    return (
        lambda self, other: _Exact(operation(self.term, _term(other))),
        lambda self, other: _Exact(operation(_term(other), self.term)),
    )


class _Exact:
    """An expression that keeps all the digits of its numbers, which maingopy rounds to single precision."""

    def __init__(self, term: Any) -> None:
        self.term = term

    __add__, __radd__ = _both_ways(operator.add)
    __sub__, __rsub__ = _both_ways(operator.sub)
    __mul__, __rmul__ = _both_ways(operator.mul)
    __truediv__, __rtruediv__ = _both_ways(operator.truediv)

    def __neg__(self) -> "_Exact":
        return _Exact(-self.term)

    def __abs__(self) -> "_Exact":
        return _Exact(import_module("maingopy").fabs(self.term))

    def __pow__(self, exponent: Any) -> "_Exact":
        if isinstance(exponent, int):
            return _Exact(self.term**exponent)
        # It takes the logarithm of the base, which may be 0.
        return _Exact(import_module("maingopy").max(self.term, _term(1e-30)) ** _term(exponent))
