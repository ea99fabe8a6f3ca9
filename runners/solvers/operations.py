"""A tape's operations on another library's expressions, in the functions that its solver knows."""

import math
import operator
from collections.abc import Callable, Container, Mapping
from typing import Any

from formulations.tape import ARITHMETIC, FUNCTIONS

Operations = Mapping[str, Callable[..., Any]]


def _tanh(f: Operations, x: Any) -> Any:
    rising, falling = f["exp"](x - abs(x)), f["exp"](-x - abs(x))  # neither can overflow
    return (rising - falling) / (rising + falling)


#: Functions in terms of more common ones.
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
    """A function that the library lacks, or that its `reader` does not know, is rewritten or else refused."""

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
