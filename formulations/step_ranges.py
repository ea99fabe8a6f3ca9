"""Keep a policy where the formulas of a user's steps make sense.

A demand that falls in a straight line turns negative in the end, and a solver would gladly profit from negative
sales. So each such formula is constrained to its range, over the span of time in which the cycle uses it.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from pyomo.contrib.fbbt import interval
from pyomo.core import expr

from formulations.elementary import is_pyomo
from formulations.errors import InputError
from formulations.inputs import Input
from formulations.integrals.rewriter import Rewriter
from formulations.integrals.symbols import NOW, SOLD_AT, WAIT
from formulations.steps import Steps
from formulations.variation import is_built_in

Interval = tuple[float, float]
_ANY: Interval = (-math.inf, math.inf)


class _Range(NamedTuple):
    """A step's value lies from 0 to `upper`, for times up to the model's quantity `span`."""

    upper: float
    span: str


_RANGES = {
    "course": _Range(math.inf, "cycle_length"),
    "demand_at": _Range(math.inf, "stockout_time"),
    "weight_at": _Range(math.inf, "cycle_length"),
    "patience": _Range(1.0, "shortage_time"),
}
#: The shares of its span at which a formula is constrained. A formula may be infinite at 0, so that is left out.
#: The check by integration finds a demand that is negative only between these points.
_CHECKPOINTS = (0.25, 0.5, 0.75, 1)
#: Patience is exactly 1 at no wait. Without this allowance, its constraint would take the shadow price of `max_wait`.
_ALLOWANCE = 1e-4
#: A piece of a formula is not constrained within this share of its ends. Otherwise one that ends at exactly 0 would
#: bar a search from passing on to the next.
_OVERLAP = 0.01


def range_relations(
    m: Any, steps: Steps, inputs: Mapping[str, Input], own_cycle: bool
) -> dict[str, list[Any]]:
    """Return, by step, the relations that keep its formula in range, unless interval arithmetic shows that it is.

    With `own_cycle`, the cycle is a user's, and may ask for a step at any time that it likes.
    """
    relations: dict[str, list[Any]] = defaultdict(list)
    bounds = {
        name: (each.lower if each.above is None else each.above, each.upper) for name, each in inputs.items()
    }
    rewriter = Rewriter(steps.if_at_most)
    for step, (upper, span) in _RANGES.items():
        if all(map(is_built_in, steps.replacing(step))):
            continue
        for time, formula in steps.uses.get(step, {}).values():
            is_symbol = time is NOW or time is WAIT
            if not (is_symbol or own_cycle):
                continue
            name = f"{type(steps.replacing(step)[-1]).__name__}.{step}"
            if _interval(formula, bounds)[1] < 0:
                raise InputError(f"{name} is always negative")
            if _interval(formula, bounds | {WAIT.name: (0, 0)})[0] > upper:
                raise InputError(f"{name} is a share, but exceeds 1")
            plain = rewriter.with_plain_conditions(formula)
            moments = [share * m.component(span) for share in _CHECKPOINTS] if is_symbol else [time]
            for margin in [plain] if upper == math.inf else [plain, upper + _ALLOWANCE - plain]:
                for piece, *exits in _doubtful_pieces(rewriter, [margin], bounds):
                    levels = (_level_at(steps, rewriter, piece, exits, moment) for moment in moments)
                    relations[step] += (level >= 0 for level in levels if is_pyomo(level))
    return relations


def _doubtful_pieces(
    rewriter: Rewriter, terms: list[Any], bounds: Mapping[str, Interval]
) -> Iterator[list[Any]]:
    """Split the formula `terms[0]` at its conditionals on the time, and yield the pieces that may be negative.

    Each piece is followed by its exits: formulas of which one is 0 or more wherever the piece does not apply.
    """
    if _interval(terms[0], bounds)[0] >= 0:
        return
    conditional = next(filter(is_pyomo, (_first_conditional(rewriter, term) for term in terms)), None)
    if conditional is None:
        yield terms
        return
    test, then, otherwise = conditional.args
    low, high = test.args
    for branch, leaves in ((then, low - high), (otherwise, high - low)):

        def choose(node: Any, visit: Any, branch: Any = branch) -> Any:
            return visit(branch) if node is conditional else None

        chosen = [rewriter.rewritten(term, choose) for term in (*terms, leaves)]
        yield from _doubtful_pieces(rewriter, chosen, bounds)


def _first_conditional(rewriter: Rewriter, node: Any) -> Any | None:
    """Return the outermost conditional of a formula that holds the time and tests an inequality, or None."""
    if not rewriter.symbols(node) or not node.is_expression_type():
        return None
    if isinstance(node, expr.Expr_ifExpression) and isinstance(node.args[0], expr.InequalityExpression):
        return node
    return next(filter(is_pyomo, (_first_conditional(rewriter, each) for each in node.args)), None)


def _level_at(steps: Steps, rewriter: Rewriter, piece: Any, exits: list[Any], moment: Any) -> Any:
    """Return a formula that is 0 or more if the piece is so at this moment, or does not apply then.

    It is a maximum and no conditional, because solvers that read formulas can take only the former.
    """

    def at(term: Any, time: Any) -> Any:
        return rewriter.at(term, {each.name: time for each in (NOW, WAIT, SOLD_AT)})

    level = at(piece, moment)
    for leaves in exits:
        for shift in (1 - _OVERLAP, 1 + _OVERLAP):
            # In this order, a piece that has no value outside its own span gives way to the exit.
            level = steps.larger(at(leaves, shift * moment), level)
    return level


def _interval(node: Any, bounds: Mapping[str, Interval]) -> Interval:
    """Return bounds on a formula that hold for every allowed input, policy and time."""
    if not is_pyomo(node):
        return float(node), float(node)
    if node.is_named_expression_type():
        return 0.0, math.inf  # a flow, a time or an amount of the cycle
    if node.is_parameter_type():
        return bounds.get(node.local_name, _ANY)
    if node.is_variable_type():
        if node.parent_block() is None:
            return bounds.get(node.local_name, (0.0, math.inf))  # a time
        return (
            -math.inf if node.lower is None else _interval(node.lower, bounds)[0],
            math.inf if node.upper is None else _interval(node.upper, bounds)[1],
        )
    if isinstance(node, expr.Expr_ifExpression):
        lows, highs = zip(*(_interval(branch, bounds) for branch in node.args[1:]), strict=True)
        return min(lows), max(highs)
    return _combine(node, [_interval(each, bounds) for each in node.args])


def _combine(node: Any, operands: list[Interval]) -> Interval:
    """Return bounds on an operation, from those on its operands."""
    (low, high), name = operands[0], node.getname()
    if isinstance(node, expr.SumExpression):
        return sum(each[0] for each in operands), sum(each[1] for each in operands)
    if isinstance(node, expr.NegationExpression):
        return -high, -low
    if isinstance(node, expr.ProductExpression):
        return _product(*operands)
    if isinstance(node, expr.DivisionExpression) and (divisor := operands[1])[0] >= 0 < divisor[1]:
        return _product(operands[0], (1 / divisor[1], 1 / divisor[0] if divisor[0] else math.inf))
    if isinstance(node, expr.PowExpression) and low >= 0:
        return interval.exp(*_product(interval.log(low, high), operands[1]))
    if isinstance(node, expr.PowExpression) and operands[1] == (2, 2) or name in ("abs", "sqrt"):
        return 0.0, math.inf
    if name in ("sin", "cos", "tanh"):
        return -1.0, 1.0
    return interval.exp(low, high) if name == "exp" else _ANY


def _product(first: Interval, second: Interval) -> Interval:
    """Multiply two intervals. An infinite end is never reached, so 0 times it is 0."""
    corners = [x * y if x and y else 0.0 for x in first for y in second]
    return min(corners), max(corners)
