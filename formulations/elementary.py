"""Provide elementary functions and conditionals, for arrays and Pyomo expressions alike.

NumPy and Pyomo are loaded on use, so that the command line can list the demand curves without them.
"""

from functools import cache
from importlib import import_module
from typing import Any

_NUMBERS = (int, float)
_module = cache(import_module)


def apply(name: str, x: Any) -> Any:
    """Apply Pyomo's function of this name to a formula, or NumPy's to a number or an array."""
    return getattr(_module("pyomo.core.expr" if is_pyomo(x) else "numpy"), name)(x)


def is_pyomo(thing: Any) -> bool:
    """Tell whether something is a Pyomo formula, variable or parameter."""
    return hasattr(thing, "is_expression_type")


def name_on(block: Any, component: Any) -> str:
    """Return a component's name within an item's block, which is the same wherever that block stands."""
    return component.getname(fully_qualified=True, relative_to=block)


def components_of(block: Any, kind: type | None = None) -> dict[str, Any]:
    """Return the components that stand directly on a block, by name, faster than Pyomo's own iterators do."""
    base = _module("pyomo.core.base.component").ComponentBase
    return {
        name: part
        for name, part in vars(block).items()
        if isinstance(part, base) and (kind is None or part.ctype is kind)
    }


def exp(x: Any) -> Any:
    return apply("exp", x)


def power(base: Any, exponent: Any) -> Any:
    """Raise a base of 0 or more to an exponent of 1 or more, in a form whose derivatives are finite at 0."""
    return 0 if is_zero(base) else (base + 1e-100) ** exponent


def is_zero(x: Any) -> bool:
    """Tell whether a formula is the plain number 0."""
    return isinstance(x, _NUMBERS) and x == 0


def is_same(first: Any, second: Any) -> bool:
    """Tell whether two formulas are one object, or equal plain numbers. In Pyomo, `==` would make a constraint."""
    return first is second or (
        isinstance(first, _NUMBERS) and isinstance(second, _NUMBERS) and first == second
    )


def log(x: Any) -> Any:
    return apply("log", x)


def times(*factors: Any) -> Any:
    """Multiply, leaving out factors that are the plain number 1. A plain 0 among them gives a plain 0."""
    product: Any = None
    for factor in factors:
        if isinstance(factor, _NUMBERS) and factor in (0, 1):
            if factor == 0:
                return 0
        else:
            product = factor if product is None else product * factor
    return 1 if product is None else product


def plus(*terms: Any) -> Any:
    """Add, leaving out terms that are the plain number 0."""
    total: Any = None
    for term in terms:
        if not is_zero(term):
            total = term if total is None else total + term
    return 0 if total is None else total


def minus(first: Any, second: Any) -> Any:
    """Subtract, and return the plain number 0 for a formula less itself."""
    return 0 if first is second else first if is_zero(second) else plus(first, -second)


def where(test: Any, then: Any, otherwise: Any) -> Any:
    """Return Pyomo's `Expr_if`, in a form that can be a bound if it holds parameters alone."""
    expr = _module("pyomo.core.expr.numeric_expr")
    if is_pyomo(test) and not any(
        is_pyomo(each) and each.is_potentially_variable() for each in (test, then, otherwise)
    ):
        return expr.NPV_Expr_ifExpression((test, then, otherwise))
    return expr.Expr_if(test, then, otherwise)


def kink(x: Any, at: Any, below: Any, above: Any) -> Any:
    """Choose between two formulas that agree at the point where the choice switches.

    It is `Expr_if(x <= at, below, above)` with the promise that there is no jump. In a step that takes a time, the
    integrals are split at a kink as at a jump, but a kink needs no further regimes.

    Args:
        x: The formula that is compared, usually the step's time.
        at: The point at which the choice switches.
        below: The formula for x up to that point.
        above: The formula beyond it.

    Returns:
        A Pyomo expression, or one of the two formulas itself if `x` and `at` are plain numbers.

    Examples:
        >>> [kink(age, 2, 1, 1 - 0.25 * (age - 2)) for age in (1, 2, 4)]
        [1, 1, 0.5]
    """
    if not (is_pyomo(x) or is_pyomo(at)):
        return below if x <= at else above
    return _module("formulations.integrals.symbols").Kink((x <= at, below, above))
