"""Call IPOPT once: through cyipopt, or where that is missing, through the copy that CasADi carries."""

import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from formulations import InputError
from runners.nlp import with_casadi, with_cyipopt
from runners.nlp.ipopt_run import (
    ACCEPTABLE,
    CPU_TIME_LIMIT,
    INFEASIBLE,
    INVALID_OPTION,
    SOLVED,
    WALL_TIME_LIMIT,
    IpoptRun,
)
from runners.nlp.stack import Stack

__all__ = ["ACCEPTABLE", "SOLVED", "STANDARD_OUTPUT", "binding", "run_ipopt", "typed_options", "version_text"]

# A stray ipopt.opt in the working folder must not change answers, and MUMPS crashes on a NaN.
_ALWAYS = {"print_level": 0, "sb": "yes", "option_file_name": "", "check_derivatives_for_naninf": "yes"}
#: This lock is held while standard output is diverted or written to, since all threads share it.
STANDARD_OUTPUT = threading.RLock()


def binding() -> ModuleType:
    """Return the module that calls IPOPT on this machine. It has `SUFFIX`, `solve`, `accepts` and `version`."""
    try:
        cyipopt = import_module("cyipopt")
    except (ImportError, OSError):
        return with_casadi
    # An uninstall may leave an empty folder behind, which Python imports as a package with nothing in it.
    return with_cyipopt if hasattr(cyipopt, "Problem") else with_casadi


def version_text() -> str:
    """Return the version of the IPOPT in use, such as 3.14.11."""
    return ".".join(map(str, binding().version()))


def run_ipopt(stack: Stack, options: Mapping[str, Any], duals: Sequence[np.ndarray] = ()) -> IpoptRun:
    """Solve a stack of problems with IPOPT.

    `duals`, for a warm start, are the multipliers of the constraints, of the lower bounds and of the upper bounds.
    IPOPT goes by each option's Python type, so a user's options must pass through `typed_options` first.
    """
    count, duals = stack.start.size, [estimates.ravel() for estimates in duals]
    spare = int((stack.floor == stack.ceiling).sum() - (stack.lower < stack.upper).sum()) + 1
    if spare > 0:
        duals[1:] = [np.pad(estimates, (0, spare)) for estimates in duals[1:]]
    settings: dict[str, Any] = _ALWAYS | dict(options)
    # Before version 3.14, IPOPT watches only processor time.
    if by_processor := "max_wall_time" in settings and binding().version() < (3, 14):
        settings["max_cpu_time"] = min(settings.pop("max_wall_time"), settings.get("max_cpu_time", np.inf))
    with np.errstate(all="ignore"):
        run = binding().solve(_Padded(stack, spare) if spare > 0 else stack, settings, duals)
    if by_processor and run.status == CPU_TIME_LIMIT:
        run = replace(run, status=WALL_TIME_LIMIT)
    if run.status == INVALID_OPTION:
        raise InputError("IPOPT cannot run with these options; a linear solver that it names may be missing")
    run = replace(run, x=run.x[:count], at_lower=run.at_lower[:count], at_upper=run.at_upper[:count])
    if stack.infeasible.any():
        return replace(run, status=INFEASIBLE, message="Bounds cross, or a constant constraint is false.")
    return run


class _Padded:
    """A stack with spare variables, each best at 0, so that there are more variables than equalities.

    Equalities may repeat each other, but IPOPT only counts them. With more than variables it refuses the
    problem, and before version 3.14.12, with as many it ignores the objective.
    """

    def __init__(self, stack: Stack, spare: int) -> None:
        self._stack, self._count = stack, stack.start.size
        self._spare = np.arange(self._count, self._count + spare)
        self.start = np.pad(stack.start, (0, spare))
        self.lower = np.pad(stack.lower, (0, spare), constant_values=-np.inf)
        self.upper = np.pad(stack.upper, (0, spare), constant_values=np.inf)
        self.floor, self.ceiling, self.jacobianstructure = stack.floor, stack.ceiling, stack.jacobianstructure

    def objective(self, x: np.ndarray) -> float:
        return self._stack.objective(x[: self._count]) + float(np.square(x[self._count :]).sum()) / 2

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([self._stack.gradient(x[: self._count]), x[self._count :]])

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return self._stack.constraints(x[: self._count])

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self._stack.jacobian(x[: self._count])

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, objective_factor: float) -> np.ndarray:
        entries = self._stack.hessian(x[: self._count], multipliers, objective_factor)
        return np.pad(entries, (0, self._spare.size), constant_values=objective_factor)

    def hessianstructure(self) -> tuple[np.ndarray, ...]:
        return tuple(np.concatenate([indices, self._spare]) for indices in self._stack.hessianstructure())


def typed_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Convert each option to the type that IPOPT wants, as its executable does: 1e4 or "10000" becomes 10000."""
    return {name: _typed(binding(), name, str(setting)) for name, setting in options.items()}


@lru_cache
def _typed(calls: ModuleType, name: str, text: str) -> Any:
    from pyomo.common.tee import capture_output

    candidates: list[Any] = [{"True": "yes", "False": "no"}.get(text, text)]
    with suppress(ValueError):
        number = float(text)
        candidates = [number, *([int(number)] if number.is_integer() and abs(number) < 2**31 else []), text]
    # IPOPT complains of each wrong type on standard output.
    with STANDARD_OUTPUT, capture_output(capture_fd=True):
        for candidate in candidates:
            if calls.accepts(name, candidate):
                return candidate
    raise InputError(f"IPOPT does not accept the option {name}={text} (its version is {version_text()})")
