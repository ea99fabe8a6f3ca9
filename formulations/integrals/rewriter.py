"""Inspect a formula of time, and put values in place of its symbols."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

from pyomo.core import expr

from formulations.elementary import is_pyomo, is_zero, minus, plus, times
from formulations.integrals.symbols import NOW, SYMBOLS, Kink

_BITS = {id(each): 1 << place for place, each in enumerate(SYMBOLS)}
_NAMES = {id(each): each.name for each in SYMBOLS}
#: A function of (node, visit) that returns what takes the place of the node, or None to keep it and visit its operands.
Change = Callable[[Any, Callable[[Any], Any]], Any]


class Line(NamedTuple):
    """Describe the formula intercept + slope·time."""

    intercept: Any
    slope: Any


class Rewriter:
    """Inspect and rewrite formulas that hold symbols.

    `join(x, limit, then, otherwise)` states a kink that is no breakpoint in time.
    """

    def __init__(self, join: Callable[[Any, Any, Any, Any], Any]) -> None:
        self._join = join
        # The node is kept with its mask, so that its id cannot pass to another object.
        self._masks: dict[int, tuple[Any, int]] = {}

    def symbols(self, term: Any) -> int:
        """Return a bit mask of the symbols that a formula holds."""
        if (known := self._masks.get(id(term))) is not None:
            return known[1]
        if not is_pyomo(term) or term.is_named_expression_type():
            return 0
        bits = _BITS.get(id(term), 0)
        for each in term.args if term.is_expression_type() else ():
            bits |= self.symbols(each)
        self._masks[id(term)] = term, bits
        return bits

    def holds(self, term: Any, *symbols: Any) -> bool:
        """Return whether a formula holds any of these symbols."""
        return any(self.symbols(term) & _BITS[id(each)] for each in symbols)

    def rewritten(self, term: Any, change: Change) -> Any:
        """Apply a `change` throughout a formula.

        Only the parts that hold a symbol are visited, and the rest is shared.
        """
        if not self.symbols(term):
            return term
        done: dict[int, Any] = {}

        def visit(node: Any) -> Any:
            if not self.symbols(node):
                return node
            if id(node) not in done:
                new = change(node, visit)
                if new is None and node.is_expression_type():
                    new = self._rebuilt(node, list(map(visit, node.args)))
                done[id(node)] = node if new is None else new
            return done[id(node)]

        return visit(term)

    def at(self, term: Any, values: Mapping[str, Any]) -> Any:
        """Return a formula with values in place of some symbols, which are given by name."""
        return self.rewritten(term, lambda node, _: values.get(_NAMES.get(id(node), "")))

    def with_plain_conditions(self, term: Any) -> Any:
        """Restate `abs`, its smooth stand-in √(x² + ε) and two-sided tests as conditionals on one inequality."""

        def change(node: Any, visit: Callable[[Any], Any]) -> Any:
            if isinstance(node, expr.AbsExpression):
                x = visit(node.args[0])
                return Kink((x <= 0, -x, x))
            if (x := _rounded_corner(node)) is not None and self.symbols(x):
                return Kink((x <= 0, node, node))
            if isinstance(node, expr.Expr_ifExpression) and isinstance(node.args[0], expr.RangedExpression):
                (low, x, high), (then, otherwise) = map(visit, node.args[0].args), map(visit, node.args[1:])
                return expr.Expr_if(low <= x, expr.Expr_if(x <= high, then, otherwise), otherwise)
            return None

        return self.rewritten(term, change)

    def linear(self, term: Any, lines: Mapping[str, Line]) -> Line | None:
        """Return a formula as a line in time, or None if it is not one.

        `lines` gives the line of each symbol of time.
        """
        if not self.symbols(term):
            return Line(term, 0)
        if not term.is_expression_type():
            return lines.get(_NAMES[id(term)])
        parts = [part for each in term.args if (part := self.linear(each, lines))]
        if len(parts) < len(term.args):
            return None
        if isinstance(term, expr.SumExpression):
            return Line(plus(*(part.intercept for part in parts)), plus(*(part.slope for part in parts)))
        if isinstance(term, expr.NegationExpression):
            return Line(minus(0, parts[0].intercept), minus(0, parts[0].slope))
        if isinstance(term, expr.ProductExpression) and any(is_zero(part.slope) for part in parts):
            (a, b), (c, d) = parts
            return Line(times(a, c), plus(times(a, d), times(b, c)))
        if isinstance(term, expr.DivisionExpression) and is_zero(parts[1].slope):
            (a, b), (c, _) = parts
            return Line(times(a, 1 / c), times(b, 1 / c))
        return None

    def is_singular(self, term: Any) -> bool:
        """Return whether a formula takes a root, logarithm or fractional power of what is 0 at the delivery."""
        if not self.holds(term, NOW) or not term.is_expression_type():
            return False
        is_power = isinstance(term, expr.PowExpression) and type(term.args[1]) is not int
        if (is_power or _function(term) in ("sqrt", "log")) and self.holds(term.args[0], NOW):
            return any(map(self.is_singular, term.args)) or is_zero(self.at(term.args[0], {"time": 0}))
        return any(map(self.is_singular, term.args))

    def _rebuilt(self, node: Any, args: list[Any]) -> Any:
        """Return a node with new operands, without the terms that have become a plain 0 or 1."""
        if all(new is old for new, old in zip(args, node.args, strict=True)):
            return node
        if isinstance(node, expr.SumExpression):
            return plus(*args)
        if isinstance(node, expr.ProductExpression):
            return times(*args)
        if isinstance(node, expr.NegationExpression):
            return minus(0, args[0])
        if isinstance(node, expr.DivisionExpression) and is_zero(args[0]):
            return 0
        if isinstance(node, Kink) and not any(map(self.symbols, args)):
            return self._join(*args[0].args, *args[1:])
        return node.create_node_with_local_data(tuple(args))


def _rounded_corner(node: Any) -> Any:
    """Return the x of a node that is √(x² + ε), and else None."""
    if not node.is_expression_type() or not (_function(node) == "sqrt" or _is_power(node, 0.5)):
        return None
    terms = node.args[0].args if isinstance(node.args[0], expr.SumExpression) else ()
    return next((each.args[0] for each in terms if _is_power(each, 2)), None)


def _function(node: Any) -> str:
    return node.getname() if isinstance(node, expr.UnaryFunctionExpression) else ""


def _is_power(node: Any, exponent: float) -> bool:
    return isinstance(node, expr.PowExpression) and not is_pyomo(node.args[1]) and node.args[1] == exponent


def sign(term: Any) -> int:
    """Return the sign of a formula in which every input and decision is positive, or 0 if it cannot be told."""
    if not is_pyomo(term):
        return (term > 0) - (term < 0)
    if not term.is_expression_type() or term.is_named_expression_type() or _function(term) in ("exp", "sqrt"):
        return 1
    signs = list(map(sign, term.args))
    if isinstance(term, expr.ProductExpression | expr.DivisionExpression):
        return signs[0] * signs[1]
    if isinstance(term, expr.NegationExpression):
        return -signs[0]
    return signs[0] if isinstance(term, expr.SumExpression) and len(set(signs)) == 1 else 0


def structure(term: Any) -> Hashable:
    """Return a value that is equal for two formulas that are written alike."""
    if not is_pyomo(term):
        return float(term)
    if not term.is_expression_type() or term.is_named_expression_type():
        return "component", id(term)
    return type(term).__name__, _function(term), *map(structure, term.args)
