"""Call the IPOPT that CasADi carries, with the same callbacks that cyipopt gets."""

import re
import tempfile
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import casadi
import numpy as np

from formulations import InputError
from runners.nlp.functions import COMPILING
from runners.nlp.ipopt_run import STATUS_NAMES, IpoptRun, status_text

#: What follows a solver's name in results.
SUFFIX = "-casadi"
_STATUSES = {name: status for status, name in STATUS_NAMES.items()}
# CasADi is to print nothing, and to leave the answer as IPOPT gave it.
_HANDS_OFF = dict.fromkeys(
    ("print_time", "show_eval_warnings", "inputs_check", "error_on_fail", "calc_lam_p", "bound_consistency"),
    False,
) | {"no_nlp_grad": True}


@cache
def version() -> tuple[int, ...]:
    """Read IPOPT's version from its log, as CasADi does not tell it."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        log = Path(folder, "log")
        _trivial({"output_file": str(log), "file_print_level": 5})()
        found = re.search(r"Ipopt version (\d+)\.(\d+)\.(\d+)", log.read_text())
    return tuple(map(int, found.groups())) if found else ()


def accepts(name: str, setting: Any) -> bool:
    """Tell whether IPOPT takes this setting, in this Python type, for an option."""
    try:
        _trivial({name: setting})
    except RuntimeError:
        return False
    return True


def _trivial(options: Mapping[str, Any]) -> Any:
    """Return a solver for the least of x², on which options can be tried."""
    with COMPILING:
        x = casadi.SX.sym("x")
        return _solver({"x": x, "f": x**2}, {"ipopt": {"print_level": 0, "sb": "yes", **options}})


def _solver(problem: Mapping[str, Any], settings: Mapping[str, Any]) -> Any:
    if not casadi.has_nlpsol("ipopt"):
        raise InputError(
            "there is no IPOPT, since cyipopt is missing and this CasADi was built without it; "
            "install one with `conda install -c conda-forge cyipopt` or `pip install cyipopt`"
        )
    return casadi.nlpsol("ipopt", "ipopt", problem, _HANDS_OFF | dict(settings))


def solve(stack: Any, options: Mapping[str, Any], duals: Sequence[np.ndarray]) -> IpoptRun:
    """Run IPOPT on a stack's callbacks, warm-started from `duals` if there are any."""
    given = {
        "x0": stack.start,
        "lbx": stack.lower,
        "ubx": stack.upper,
        "lbg": stack.floor,
        "ubg": stack.ceiling,
    }
    if duals:
        given |= {"lam_g0": duals[0], "lam_x0": duals[2] - duals[1]}
    # CasADi counts references without a lock, so its objects are made, used and dropped under ours.
    with COMPILING:
        x, multipliers, on_bounds, report = _call(stack, options, given)
    status = _STATUSES.get(report["return_status"], -199)
    at_lower, at_upper = np.maximum(-on_bounds, 0), np.maximum(on_bounds, 0)
    return IpoptRun(x, status, status_text(status), report["iter_count"], multipliers, at_lower, at_upper)


def _call(stack: Any, options: Mapping[str, Any], given: Mapping[str, np.ndarray]) -> tuple[Any, ...]:
    """Return IPOPT's point, the multipliers of the constraints and of the bounds, and CasADi's report."""
    n, m, errors = stack.start.size, stack.floor.size, list[BaseException]()
    point, nothing, number, levels = (casadi.Sparsity.dense(size, 1) for size in (n, 0, 1, m))
    jacobian, in_jacobian = _compressed(m, n, *stack.jacobianstructure())
    hessian, in_hessian = _compressed(n, n, *reversed(stack.hessianstructure()))  # the upper triangle

    def first_order(x: np.ndarray, _: np.ndarray) -> list[Any]:
        return [stack.constraints(x), in_jacobian(stack.jacobian(x))]

    def second_order(x: np.ndarray, _: np.ndarray, factor: np.ndarray, multipliers: np.ndarray) -> list[Any]:
        return [in_hessian(stack.hessian(x, multipliers, factor[0]))]

    both = [point, nothing]
    objective = _Callback([point], [number], lambda x: [stack.objective(x)], errors)
    constraints = _Callback([point], [levels], lambda x: [stack.constraints(x)], errors)
    derivatives = {
        "grad_f": _Callback(
            both, [number, point], lambda x, _: [stack.objective(x), stack.gradient(x)], errors
        ),
        "jac_g": _Callback(both, [levels, jacobian], first_order, errors),
        "hess_lag": _Callback([*both, number, levels], [hessian], second_order, errors),
    }
    x = casadi.MX.sym("x", n)
    solver = _solver(
        {"x": x, "f": objective(x), "g": constraints(x)}, {"ipopt": dict(options), **derivatives}
    )
    found = solver(**given)
    if errors:
        raise errors[0]
    return *(found[name].full().ravel() for name in ("x", "lam_g", "lam_x")), solver.stats()


def _compressed(
    height: int, width: int, rows: np.ndarray, columns: np.ndarray
) -> tuple[Any, Callable[[np.ndarray], np.ndarray]]:
    """Return CasADi's sparsity pattern for these entries, and a function that puts their values in its order."""
    places, order = np.unique(columns * height + rows, return_inverse=True)
    starts = np.searchsorted(places, np.arange(width + 1) * height)
    pattern = casadi.Sparsity(height, width, starts.tolist(), (places % max(height, 1)).tolist())
    return pattern, lambda entries: np.bincount(order, entries, places.size)


class _Callback(casadi.Callback):
    """A Python function that CasADi can call. What it raises goes to `errors`, as CasADi would carry on."""

    def __init__(
        self, inputs: list[Any], outputs: list[Any], function: Callable[..., Any], errors: list[BaseException]
    ) -> None:
        super().__init__()
        self._inputs, self._outputs, self._function, self._errors = inputs, outputs, function, errors
        self.construct("callback", {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, index: int) -> Any:
        return self._inputs[index]

    def get_sparsity_out(self, index: int) -> Any:
        return self._outputs[index]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Sequence[Any], results: Sequence[Any]) -> int:
        if self._errors:
            return 1
        try:
            arrays = [
                np.frombuffer(argument) if argument else np.zeros(pattern.nnz())
                for argument, pattern in zip(arguments, self._inputs, strict=True)
            ]
            for result, values in zip(results, self._function(*arrays), strict=True):
                if result:
                    np.frombuffer(result)[:] = values
        except BaseException as error:
            self._errors.append(error)
        return len(self._errors)
