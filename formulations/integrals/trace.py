"""List a cycle's assumptions beside its integrals, for the check in runners/engine/checks/integration.py."""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

from pyomo.core import expr

from formulations.integrals.rewriter import Rewriter
from formulations.integrals.symbols import NOW, SYMBOLS, free_parameter
from formulations.steps import Steps

#: Nothing sets these parameters, so all models can share them.
_parameter_named = cache(free_parameter)


class StoreLaws(NamedTuple):
    """Hold the formulas of time for one part of the stock."""

    #: This is 1 while it serves the demand, and else 0.
    sells: Any
    #: The exponent of decay, Λ.
    decay: Any
    holding: Any


class Laws(NamedTuple):
    """Hold the formulas of time from which the stock and the backlog follow."""

    #: The demand for the goods on the shelf.
    demand: Any
    stores: Sequence[StoreLaws]
    #: The customers who come to an empty shelf, and the share of them who stay.
    course: Any
    patience: Any
    #: The length of time in which they come.
    shortage: Any
    #: The times at which any of these formulas is not smooth.
    breakpoints: Sequence[Any]
    display: Any = 0
    #: What is added to the stock per unit of time.
    supply: Any = 0
    #: This is above 1 where a formula is singular at the start of a piece, so that the steps must be shorter there.
    grading: int = 1


class Claim(NamedTuple):
    """Note that the model takes `amount` to be the integral of `integrand`, from `start` to `end` or else T."""

    amount: Any
    integrand: Any
    start: Any = 0
    end: Any = None
    #: An error is judged against this, and the integral's own size.
    size: Any = 0
    is_spoilage: bool = False


def trace(m: Any, steps: Steps, clock: Any, laws: Laws, claims: Sequence[Claim]) -> dict[str, Any]:
    """Return every field of the laws and the claims by its name, with a number for those that repeat, as in `decay 0`.

    The time becomes the parameter `clock`, and each other symbol a parameter that is named after it.
    """
    rewriter = Rewriter(steps.if_at_most)
    names = {id(each): f"{clock.name} {each.name}" for each in SYMBOLS}

    def change(node: Any, visit: Any) -> Any:
        if isinstance(node, expr.Expr_ifExpression) and rewriter.symbols(node.args[0]):
            # It is no part of the profit, so it needs no regimes.
            steps.conditionals.append(expr.Expr_ifExpression(tuple(map(visit, node.args))))
            return steps.conditionals[-1]
        if node is NOW:
            return clock
        return _parameter_named(names[id(node)]) if id(node) in names else None

    formulas = {name: term for name, term in laws._asdict().items() if name not in ("stores", "breakpoints")}
    formulas |= {"fresh": m.time_fresh, "decaying": m.time_decaying}
    for index, store in enumerate(laws.stores):
        formulas |= _numbered(store, index)
    formulas |= {f"breakpoint {index}": time for index, time in enumerate(laws.breakpoints)}
    formulas = {name: rewriter.rewritten(term, change) for name, term in formulas.items()}
    for index, claim in enumerate(claims):
        stated = claim._replace(
            integrand=rewriter.rewritten(claim.integrand, change),
            end=m.cycle_length if claim.end is None else claim.end,
        )
        formulas |= _numbered(stated, index)
    return formulas


def _numbered(fields: StoreLaws | Claim, index: int) -> dict[str, Any]:
    return {f"{name} {index}": term for name, term in fields._asdict().items()}
