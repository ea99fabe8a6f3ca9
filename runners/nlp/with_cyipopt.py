"""Call IPOPT through cyipopt."""

from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from formulations import InputError
from runners.nlp.ipopt_run import IpoptRun, status_text

#: What follows a solver's name in results.
SUFFIX = ""
_CALLBACKS = (
    "objective", "gradient", "constraints", "jacobian", "jacobianstructure", "hessian", "hessianstructure",
)  # fmt: skip


def version() -> tuple[int, ...]:
    import cyipopt

    return tuple(cyipopt.IPOPT_VERSION)


def accepts(name: str, setting: Any) -> bool:
    """Tell whether IPOPT takes this setting, in this Python type, for an option."""
    import cyipopt

    try:
        cyipopt.Problem(1, 0, SimpleNamespace(objective=sum, gradient=np.ones_like)).add_option(name, setting)
    except TypeError:
        return False
    return True


def solve(stack: Any, options: Mapping[str, Any], duals: Sequence[np.ndarray]) -> IpoptRun:
    """Run IPOPT on a stack's callbacks, warm-started from `duals` if there are any."""
    import cyipopt

    iterations = 0

    def count(_mode: int, iteration: int, *_progress: float) -> bool:
        nonlocal iterations
        iterations = iteration
        return True

    callbacks = SimpleNamespace(intermediate=count, **{name: getattr(stack, name) for name in _CALLBACKS})
    problem = cyipopt.Problem(
        stack.start.size, stack.floor.size, callbacks, stack.lower, stack.upper, stack.floor, stack.ceiling
    )
    try:
        for name, setting in options.items():
            try:
                problem.add_option(name, setting)
            except TypeError as error:
                raise InputError(f"IPOPT does not accept the option {name}={setting!r}") from error
        x, info = problem.solve(stack.start, *(estimates.tolist() for estimates in duals))
    finally:
        problem.close()
    status = info["status"]
    return IpoptRun(
        x, status, status_text(status), iterations, info["mult_g"], info["mult_x_L"], info["mult_x_U"]
    )
