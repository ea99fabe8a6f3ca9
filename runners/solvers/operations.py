"""Rewrite a tape in what another solver knows: its own functions, and no conditionals."""

import math
import operator
from collections.abc import Callable, Container, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from formulations.closed_forms.integrals import SERIES_BELOW
from formulations.tape import ARITHMETIC, FUNCTIONS, LEAVES, ON_ARRAYS, Tape

#: By the name of a tape's operation, the function that applies it.
Operations = Mapping[str, Callable[..., Any]]


def _tanh(f: Operations, x: Any) -> Any:
    rising, falling = f["exp"](x - abs(x)), f["exp"](-x - abs(x))  # neither can overflow
    return (rising - falling) / (rising + falling)


#: How to write a function that a solver lacks in terms of more common ones.
IDENTITIES: dict[str, Callable[[Operations, Any], Any]] = {
    "log10": lambda f, x: f["log"](x) * (1 / math.log(10)),
    "tan": lambda f, x: f["sin"](x) / f["cos"](x),
    "sinh": lambda f, x: (f["exp"](x) - f["exp"](-x)) * 0.5,
    "cosh": lambda f, x: (f["exp"](x) + f["exp"](-x)) * 0.5,
    "tanh": _tanh,
    "asinh": lambda f, x: f["log"](x + f["sqrt"](x**2 + 1.0)),
    "acosh": lambda f, x: f["log"](x + f["sqrt"](x**2 - 1.0)),
    "atanh": lambda f, x: (f["log"](1.0 + x) - f["log"](1.0 - x)) * 0.5,
}


def operations_of(library: Any, reader: str = "", known: Container[str] = FUNCTIONS) -> Operations:
    """Return a tape's operations on the expressions of a library.

    A function that the library lacks, or that is not `known` to the solver named `reader`, is rewritten by one of the
    `IDENTITIES`. If there is none, using it raises NotImplementedError.
    """

    def function(name: str) -> Callable[[Any], Any]:
        def apply(x: Any) -> Any:
            if isinstance(x, float):
                return getattr(math, name)(x)
            if name in known and hasattr(library, name):
                return getattr(library, name)(x)
            if name not in IDENTITIES:
                raise NotImplementedError(
                    f"{reader or library.__name__} has no {name}, which this model needs"
                )
            return IDENTITIES[name](operations, x)

        return apply

    def power(base: Any, exponent: Any) -> Any:
        if isinstance(exponent, float):
            # A whole power is a polynomial to a solver, and any other needs a positive base.
            return operator.pow(base, int(exponent) if exponent.is_integer() else exponent)
        if isinstance(base, float) and base <= 0:
            raise NotImplementedError(f"the model raises {base:g} to a power that a decision moves")
        return operations["exp"](exponent * operations["log"](base))

    operations = ARITHMETIC | {name: function(name) for name in FUNCTIONS}
    operations.update(power=power, abs=abs)
    # Only inputs are ever rounded, so these two get plain numbers.
    operations.update(ceil=lambda x: float(math.ceil(x)), floor=lambda x: float(math.floor(x)))
    return operations


def every_step(tape: Tape, points: np.ndarray, parameters: np.ndarray) -> list[Any]:
    """Return the value of every step of a tape at some points, given as [variable, point]."""
    with np.errstate(all="ignore"):
        whole = replace(tape, outputs=tuple(range(len(tape.steps))))
        return whole.replay(ON_ARRAYS, list(points), list(parameters))


def sample(low: np.ndarray, high: np.ndarray, count: int = 128) -> np.ndarray:
    """Return points of a box: its two extreme corners, and others of which most lie on its faces."""
    shares = np.clip(np.random.default_rng(0).uniform(-0.5, 1.5, (len(low), count)), 0, 1)
    shares[:, :2] = 0, 1
    return low[:, None] + shares * (high - low)[:, None]


def without_conditionals(tape: Tape, parameters: np.ndarray, points: np.ndarray) -> tuple[Tape, np.ndarray]:
    """Resolve a tape's conditionals for these parameters. Return the new tape, and the parameters that it needs.

    A Taylor series takes the place of its closed form only if it holds at all the `points`.
    A minimum or maximum is written with abs.
    """
    levels, steps = every_step(tape, points, parameters), list(tape.steps)
    renumbered = list(range(len(steps)))

    def add(name: str, operands: Any) -> int:
        steps.append((name, operands))
        return len(steps) - 1

    for index, (name, operands) in enumerate(tape.steps):
        if name in LEAVES:
            continue
        if name != "if":
            renumbered[index] = add(name, tuple(renumbered[each] for each in operands))
            continue
        test, then, otherwise = operands
        kind, sides = tape.steps[test]
        is_order = kind in ("below", "at_most")
        if not tape.dependence[test].variables or (
            is_order and tape.steps[sides[1]] == ("constant", SERIES_BELOW)
        ):
            renumbered[index] = renumbered[then if np.all(levels[test]) else otherwise]
        elif is_order and (slope := _slope(levels, *sides, then, otherwise)):
            difference = add("sum", (renumbered[otherwise], add("negation", (renumbered[then],))))
            # max(a, b) = a + (d + |d|)/2 with d = b − a, and min likewise with −|d|.
            size = add("abs", (difference,))
            both = add("sum", (difference, size if slope > 0 else add("negation", (size,))))
            renumbered[index] = add("sum", (renumbered[then], add("product", (add("constant", 0.5), both))))
        else:
            raise NotImplementedError("the model has a conditional that a decision switches")
    # `select` puts the steps in order, and drops those that no output needs.
    rewritten = replace(tape, steps=tuple(steps), outputs=tuple(renumbered[each] for each in tape.outputs))
    plain, kept = rewritten.select(range(len(tape.outputs)))
    return plain, parameters[kept]


def _slope(levels: list[Any], *steps: int) -> float:
    """Tell whether `then if left ≤ right else otherwise` is a maximum, a minimum or neither.

    It returns the k for which otherwise − then = k·(left − right) at every point. That is positive for a maximum,
    negative for a minimum, and 0 if there is no such k.
    """
    if steps[2:] in (steps[:2], steps[1::-1]):
        return -1.0 if steps[2] == steps[0] else 1.0
    left, right, then, otherwise = (levels[step] for step in steps)
    excess, difference = np.broadcast_arrays(left - right, otherwise - then)
    sizes = np.broadcast_to(np.abs(then) + np.abs(otherwise), difference.shape)
    known = np.isfinite(excess) & np.isfinite(difference) & (excess != 0)
    slope = float(np.median(difference[known] / excess[known])) if known.any() else 0.0
    return slope if (np.abs(difference - slope * excess) <= 1e-9 * sizes)[known].all() else 0.0
