"""An adapter for any solver that Pyomo can run."""

import logging
import re
import subprocess
import time
from collections.abc import Mapping
from functools import cache
from importlib import import_module, metadata
from typing import Any

import numpy as np
from pyomo.common.log import LoggingIntercept
from pyomo.opt import SolverStatus, check_optimal_termination

from formulations import InputError
from runners.solvers.base import Outcome, Problem, Solver
from runners.solvers.maingo import maingo_settings
from runners.solvers.plugin.solver import register_solver

PREFIX = "pyomo:"
# Pyomo has no way to ask whether a solver takes nonlinear models; its writers refuse them in these words.
_ONLY_LINEAR = re.compile("non-?linear|degree", re.IGNORECASE)
# Pyomo does not pass `timelimit` on to these executables.
_WITH_IPOPTS_OPTIONS = ("ipopt", "pounce")


class PyomoSolver(Solver):
    """A solver that is run through Pyomo. `name` is Pyomo's own name for it, with or without the prefix `pyomo:`."""

    def __init__(self, name: str, options: Mapping[str, Any] | None = None) -> None:
        super().__init__(options)
        self.name = name

    def load(self) -> None:
        _interface(self.name)

    def version(self) -> str:
        return ".".join(map(str, _interface(self.name).version() or ["unknown"]))

    def solve(self, problem: Problem) -> Outcome:
        began = time.perf_counter()
        model, solver = problem.pyomo_model(), _interface(self.name)
        setup = time.perf_counter() - began
        options = dict(self.options)
        if self.name.removeprefix(PREFIX) in _WITH_IPOPTS_OPTIONS:
            options.setdefault("max_cpu_time", self.own_time_limit)
        elif self.name.endswith("maingo"):
            options = maingo_settings({"maxTime": self.own_time_limit} | options)
        try:
            results = solver.solve(
                model, options=options, timelimit=self.own_time_limit, load_solutions=False
            )
        except subprocess.TimeoutExpired:
            return Outcome(None, message="maxTimeLimit", setup_seconds=setup)
        except Exception as error:
            if _ONLY_LINEAR.search(str(error)):
                raise NotImplementedError(f"{self.name} does not take nonlinear models") from error
            raise
        x = None
        if len(results.solution) and results.solver.status != SolverStatus.error:
            with LoggingIntercept(module="pyomo"):  # it warns of each ending but the optimal one
                model.solutions.load_from(results)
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
        solver = _factory(name)(name.removeprefix(PREFIX))
        available = solver.available(exception_flag=False)
    except Exception:
        available = False
    finally:
        logger.setLevel(level)
    if not available:
        raise InputError(f"Pyomo cannot run {name.removeprefix(PREFIX)!r}: it is not installed")
    return solver


def known_to_pyomo(name: str) -> bool:
    return name in _factory(name)


def _factory(name: str) -> Any:
    environ = import_module("pyomo.environ")
    register_solver()
    # A package may bring its solver's interface and executable, which Pyomo finds only once it is imported.
    for plugin in metadata.entry_points(group="pyomo.solvers", name=name.removeprefix(PREFIX)):
        import_module(plugin.module)
    return environ.SolverFactory
