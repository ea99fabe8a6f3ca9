"""SCIP, which proves a global optimum by spatial branch and bound."""

import math
import time
from importlib import import_module
from typing import Any

import numpy as np

from runners.solvers.algebra import Algebra
from runners.solvers.base import Outcome, Problem, Solver
from runners.solvers.operations import operations_of

_SETTINGS = {
    "limits/gap": 1e-6,
    "numerics/feastol": 1e-7,
    # Keep the variables that stand for factors: multiplied out, the terms cancel and the bounds are useless.
    "presolving/donotaggr": True,
    "presolving/donotmultaggr": True,
    "propagating/obbt/freq": 1,
    # All other heuristics are off: a local solve finds the optimum, and the time goes on the proof.
    "heuristics/subnlp/freq": 0,
    "heuristics/trysol/freq": 1,
    "timing/statistictiming": False,
}


class Scip(Solver):
    """The adapter for SCIP. Its options are SCIP's parameters, such as `limits/gap`."""

    name = "scip"
    is_global = True
    takes_integers = True

    def load(self) -> None:
        import_module("pyscipopt")

    def solve(self, problem: Problem) -> Outcome:
        began = time.perf_counter()
        algebra = Algebra.for_global_search(problem.block)
        model, x = _model(algebra)
        target = {} if algebra.target is None else {"limits/dual": algebra.target}
        model.setParams(_SETTINGS | target | {"limits/time": self.own_time_limit} | self.options)
        setup = time.perf_counter() - began
        model.optimize()
        status, bound = model.getStatus(), model.getDualbound()
        return Outcome(
            np.array([model.getVal(variable) for variable in x]) if model.getNSols() else None,
            status in ("optimal", "gaplimit"),
            model.getNTotalNodes(),
            status,
            math.copysign(math.inf, bound) if model.isInfinity(abs(bound)) else bound,
            setup,
        )


def _model(algebra: Algebra) -> tuple[Any, list[Any]]:
    """Return the problem as SCIP's model, and its continuous variables."""
    import pyscipopt

    model = pyscipopt.Model()
    model.hideOutput()
    model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
    x = [model.addVar(lb=low, ub=high) for low, high in algebra.bounds()]

    def auxiliary(expression: Any, floor: float | None) -> Any:
        variable = model.addVar(lb=floor)
        model.addCons(variable == expression)
        return variable

    counts = [model.addVar(vtype="I", lb=integer.least, ub=integer.most) for integer in algebra.integers]
    objective, rows = algebra.scaled_by_factors(operations_of(pyscipopt, "SCIP"), x + counts, auxiliary)
    for floor, body, ceiling in rows:
        if math.isfinite(floor):
            model.addCons(pyscipopt.Expr() + body >= floor)
        if math.isfinite(ceiling):
            model.addCons(pyscipopt.Expr() + body <= ceiling)
    # SCIP takes only a linear objective.
    level = model.addVar(lb=None)
    model.addCons(level >= objective)
    model.setObjective(level)
    return model, x
