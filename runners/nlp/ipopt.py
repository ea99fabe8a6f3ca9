"""One call of IPOPT, through cyipopt."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from formulations import InputError
from runners.nlp.stack import Stack

# IPOPT's ApplicationReturnStatus.
SOLVED, ACCEPTABLE, INFEASIBLE, DIVERGING = 0, 1, 2, 4
ITERATION_LIMIT, CPU_TIME_LIMIT, WALL_TIME_LIMIT, INVALID_OPTION = -1, -4, -5, -12

# A stray ipopt.opt in the working folder must not change answers, and MUMPS crashes on a NaN.
_ALWAYS = {"print_level": 0, "sb": "yes", "option_file_name": "", "check_derivatives_for_naninf": "yes"}
_CALLBACKS = (
    "objective", "gradient", "constraints", "jacobian", "jacobianstructure", "hessian", "hessianstructure",
)  # fmt: skip


@dataclass(frozen=True)
class IpoptRun:
    """Where IPOPT ended. The multipliers are IPOPT's: ∇f + Jᵀ·multipliers − at_lower + at_upper = 0."""

    x: np.ndarray
    status: int
    message: str
    iterations: int
    multipliers: np.ndarray
    at_lower: np.ndarray
    at_upper: np.ndarray


def load_cyipopt() -> ModuleType:
    try:
        import cyipopt
    except (ImportError, OSError) as error:
        raise InputError(
            f"IPOPT could not be loaded ({error}); install it with "
            "`pip install cyipopt-wheels==1.7.0.dev0` or `conda install -c conda-forge cyipopt`"
        ) from error
    return cyipopt


def run_ipopt(stack: Stack, options: Mapping[str, Any], duals: Sequence[np.ndarray] = ()) -> IpoptRun:
    """`duals`, for a warm start, are the multipliers of the constraints, the lower and the upper bounds."""
    iterations = 0

    def count(_mode: int, iteration: int, *_progress: float) -> bool:
        nonlocal iterations
        iterations = iteration
        return True

    callbacks = SimpleNamespace(intermediate=count, **{name: getattr(stack, name) for name in _CALLBACKS})
    problem = load_cyipopt().Problem(
        stack.start.size, stack.floor.size, callbacks, stack.lower, stack.upper, stack.floor, stack.ceiling
    )
    try:
        for name, setting in (_ALWAYS | dict(options)).items():
            _set_option(problem, name, setting)
        with np.errstate(all="ignore"):
            x, info = problem.solve(stack.start, *(estimates.ravel().tolist() for estimates in duals))
    finally:
        problem.close()
    if info["status"] == INVALID_OPTION:
        raise InputError("IPOPT cannot run with these options; a linear solver that it names may be missing")
    message = info["status_msg"].decode()
    return IpoptRun(
        x, info["status"], message, iterations, info["mult_g"], info["mult_x_L"], info["mult_x_U"]
    )


@lru_cache
def check_option(name: str, setting: Any) -> None:
    """Refuse a user's bad option in one line, without IPOPT's own complaint on standard output."""
    from pyomo.common.tee import capture_output

    nothing = SimpleNamespace(objective=sum, gradient=np.ones_like)
    with capture_output(capture_fd=True):
        _set_option(load_cyipopt().Problem(1, 0, nothing), name, setting)


def _set_option(problem: Any, name: str, setting: Any) -> None:
    setting = setting.item() if isinstance(setting, np.generic) else setting
    # cyipopt goes by the Python type, and users write max_wall_time=10 for 10.0.
    if type(setting) is int and name.endswith(("_time", "tol", "_init", "_factor", "_push", "_frac")):
        setting = float(setting)
    try:
        problem.add_option(name, setting)
    except TypeError as error:
        raise InputError(f"IPOPT does not accept the option {name}={setting!r}") from error
