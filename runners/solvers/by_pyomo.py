"""Any solver that Pyomo can run."""

import logging
import re
import time
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from formulations import InputError
from runners.nlp.pyomo_solver import register_solver
from runners.solvers.base import Outcome, Problem, Solver

PREFIX = "pyomo:"
# Pyomo has no way to ask whether a solver takes nonlinear models; its writers refuse them in these words.
_ONLY_LINEAR = re.compile("non-?linear|degree", re.IGNORECASE)


class PyomoSolver(Solver):
    """`name` is Pyomo's own name for the solver, with or without the prefix `pyomo:`."""

    def __init__(self, name: str, options: Mapping[str, Any] | None = None) -> None:
        super().__init__(options)
        self.name = name

    def load(self) -> None:
        _interface(self.name)

    def version(self) -> str:
        return ".".join(map(str, _interface(self.name).version() or ["unknown"]))

    def solve(self, problem: Problem) -> Outcome:
        from pyomo.opt import check_optimal_termination

        began = time.perf_counter()
        model, solver = problem.pyomo_model(), _interface(self.name)
        setup = time.perf_counter() - began
        try:
            results = solver.solve(model, options=self.options)
        except Exception as error:
            if _ONLY_LINEAR.search(str(error)):
                raise NotImplementedError(f"{self.name} does not take nonlinear models") from error
            raise
        x = np.array([variable.value for variable in model.x.values()], dtype=float)
        ending = str(results.solver.termination_condition)
        return Outcome(x, check_optimal_termination(results), message=ending, setup_seconds=setup)


@cache  # asking an executable whether it runs can take a second
def _interface(name: str) -> Any:
    # Pyomo logs a traceback for a solver that it cannot find, before it says so.
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        solver = _factory()(name.removeprefix(PREFIX))
        available = solver.available(exception_flag=False)
    except Exception:
        available = False
    finally:
        logger.setLevel(level)
    if not available:
        raise InputError(f"Pyomo cannot run {name.removeprefix(PREFIX)!r}: it is not installed")
    return solver


def known_to_pyomo(name: str) -> bool:
    return name in _factory()


def _factory() -> Any:
    environ = import_module("pyomo.environ")
    register_solver()
    return environ.SolverFactory
