"""exp, log and their kin, for arrays and Pyomo expressions alike.

NumPy and Pyomo are loaded on use, so that the command line can list the demand curves without them.
"""

from importlib import import_module
from typing import Any


def apply(name: str, x: Any) -> Any:
    return getattr(import_module("pyomo.core.expr" if is_pyomo(x) else "numpy"), name)(x)


def is_pyomo(thing: Any) -> bool:
    return hasattr(thing, "is_expression_type")


def exp(x: Any) -> Any:
    return apply("exp", x)


def power(base: Any, exponent: Any) -> Any:
    """For a base of 0 or more and an exponent of 1 or more, with finite derivatives at 0."""
    return 0 if is_zero(base) else (base + 1e-100) ** exponent


def is_zero(x: Any) -> bool:
    """Whether a formula is the plain number 0."""
    return isinstance(x, int | float) and x == 0
