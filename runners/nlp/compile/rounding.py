"""Bound how much rounding may have changed a tape's outputs, and find where an output loses its value."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from formulations.tape import LEAVES, ON_ARRAYS, Tape

_EPSILON = np.finfo(float).eps
#: A value, and a bound on its error.
_Bounded = tuple[Any, Any]


def with_errors(
    tape: Tape, variables: Sequence[Any], parameters: Sequence[Any]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the outputs, and a first-order bound on the rounding error of each. The leaves count as exact."""
    operations = {name: functools.partial(_through, each) for name, each in ON_ARRAYS.items()}
    operations |= {"sum": _sum, "if": _choice}  # type: ignore[dict-item]
    pairs = map(_pair, tape.replay(operations, variables, parameters, saves_memory=True))
    outputs = [(value, 0.0 if error is None else error) for value, error in pairs]
    values, errors = (
        np.array(np.broadcast_arrays(variables[0], *part)[1:]) for part in zip(*outputs, strict=True)
    )
    return values, np.where(np.isnan(errors), np.inf, errors)


def _pair(operand: Any) -> _Bounded:
    return operand if isinstance(operand, tuple) else (np.float64(operand), None)


def _sum(*operands: Any) -> _Bounded:
    values, errors = zip(*map(_pair, operands), strict=True)
    return sum(values), _EPSILON * sum(map(abs, values)) + sum(each for each in errors if each is not None)


def _choice(*operands: Any) -> _Bounded:
    (test, _), *sides = map(_pair, operands)
    values, errors = zip(*sides, strict=True)
    return np.where(test, *values), np.where(test, *(0.0 if each is None else each for each in errors))


def _through(operation: Callable[..., Any], *operands: Any) -> _Bounded:
    """Carry errors through an operation by moving each operand in turn, which needs no table of derivatives."""
    values, errors = zip(*map(_pair, operands), strict=True)
    value = operation(*values)
    if np.asarray(value).dtype == bool:
        return value, None
    error = _EPSILON * abs(value)
    for place, each in enumerate(errors):
        if each is not None:
            error = error + abs(
                operation(*values[:place], values[place] + each, *values[place + 1 :]) - value
            )
    return value, error


def first_undefined(tape: Tape, variables: Sequence[float], parameters: Sequence[float]) -> str:
    """Describe the operation from which an output inherits a value that is not finite at one point; else ""."""
    every = Tape(tape.steps, tuple(range(len(tape.steps))), tape.variable_count, tape.parameter_count)
    on_floats = {name: lambda *x, f=each: f(*map(np.float64, x)) for name, each in ON_ARRAYS.items()}
    values = every.replay(on_floats, variables, parameters)
    step = next((each for each in tape.outputs if not np.isfinite(values[each])), None)
    while step is not None:
        name, given = tape.steps[step]
        operands: Sequence[int] = () if name in LEAVES else given
        operands = (operands[1 if values[operands[0]] else 2],) if name == "if" else operands
        earlier = next((each for each in operands if not np.isfinite(values[each])), None)
        if earlier is None:
            numbers = " and ".join(f"{float(values[each]):.4g}" for each in operands)
            has_pole = any(values[each] == 0 for each in operands)
            return f"the {name} of {numbers} " + (
                "is undefined" if np.isnan(values[step]) or has_pole else "overflows"
            )
        step = earlier
    return ""
