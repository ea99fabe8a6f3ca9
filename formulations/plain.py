"""Rewrite a model's formulas in the few kinds of node that all of Pyomo's writers, printers and solvers take."""

from typing import Any

from pyomo.core import Constraint, Expression, Objective, expr, value

from formulations.closed_forms.integrals import SERIES_BELOW
from formulations.elementary import is_same, is_zero
from formulations.steps import SERIES_HEADROOM

#: Pyomo's LaTeX printer knows these operations on variables, but not on parameters alone.
_ON_PARAMETERS = (
    expr.NPV_NegationExpression,
    expr.NPV_ProductExpression,
    expr.NPV_PowExpression,
    expr.NPV_UnaryFunctionExpression,
    expr.NPV_AbsExpression,
)
_LINEAR = {expr.MonomialTermExpression: expr.ProductExpression, expr.LinearExpression: expr.SumExpression}


def make_plain(m: Any) -> None:
    """Rewrite every formula of a block in place.

    A series or its closed form is chosen at the variables' values, and a minimum or maximum is written with abs.
    """
    known: dict[int, tuple[Any, Any]] = {}

    def plain(node: Any) -> Any:
        if not (is_operation(node) or is_shared_term(node)):
            return node
        if id(node) not in known:
            known[id(node)] = node, rewritten(node)  # the node is kept, so that its id is not used again
        return known[id(node)][1]

    def rewritten(node: Any) -> Any:
        if is_shared_term(node):
            node.expr = plain(node.expr)
            return node
        if is_series_choice(node):
            is_small = abs(value(plain(node.args[0].args[0]))) * SERIES_HEADROOM <= SERIES_BELOW
            return plain(node.args[1 if is_small else 2])
        if extreme := least_or_greatest(node):
            first, second = map(plain, node.args[1:])
            distance = expr.AbsExpression((plain(first - second),))
            return expr.SumExpression([first, second, distance if extreme == "max" else -distance]) / 2
        if isinstance(node, expr.Expr_ifExpression) and is_of_inputs(node.args[0]):
            return plain(node.args[1 if value(node.args[0]) else 2])
        args = [plain(each) for each in node.args]
        if not isinstance(node, _ON_PARAMETERS) and all(
            new is old for new, old in zip(args, node.args, strict=True)
        ):
            return node
        kind = _LINEAR.get(type(node), type(node))
        if not node.is_potentially_variable():
            kind = node.potentially_variable_base_class()
        if issubclass(kind, expr.SumExpression):
            return expr.SumExpression(args)
        return (
            expr.ProductExpression(tuple(args)) if kind is expr.ProductExpression else _copy(node, args, kind)
        )

    for component in m.component_data_objects((Expression, Objective, Constraint)):
        if (formula := plain(component.expr)) is not component.expr:
            component.set_value(formula)


def _copy(node: Any, args: list[Any], kind: Any) -> Any:
    """Return a node of the class `kind` that applies the same operation to other operands."""
    if isinstance(node, expr.UnaryFunctionExpression) and kind is not expr.AbsExpression:
        return expr.UnaryFunctionExpression(tuple(args), node.getname(), node._fcn)
    return node.create_node_with_local_data(tuple(args)) if kind is type(node) else kind(tuple(args))


def is_operation(node: Any) -> bool:
    """Tell whether a node is neither a number nor a component. A named expression counts as a component."""
    return (
        hasattr(node, "is_expression_type")
        and node.is_expression_type()
        and not node.is_named_expression_type()
    )


def is_of_inputs(node: Any) -> bool:
    """Tell whether a formula holds only numbers and parameters. Pyomo's own test says no for any conditional."""
    if is_operation(node):
        return all(map(is_of_inputs, node.args))
    return not hasattr(node, "is_potentially_variable") or not node.is_potentially_variable()


def is_shared_term(node: Any) -> bool:
    """Tell whether a node is a named expression that is no component of the model."""
    return isinstance(node, Expression) and node.parent_block() is None


def is_series_choice(node: Any) -> bool:
    """Tell whether a node chooses between a Taylor series and the closed form that follows it."""
    return _has_inequality_test(node) and node.args[0].args[-1] is SERIES_BELOW


def _has_inequality_test(node: Any) -> bool:
    return isinstance(node, expr.Expr_ifExpression) and _is_test(node.args[0])


def least_or_greatest(node: Any) -> str:
    """Return `min` or `max` for a conditional that takes the lesser or greater of its branches, and else ""."""
    if not _has_inequality_test(node):
        return ""
    test, then, otherwise = node.args
    low, high = test.args
    if _same(then, low) and _same(otherwise, high):
        return "min"
    if _same(then, high) and _same(otherwise, low):
        return "max"
    return "max" if is_zero(then) and _same(otherwise, low - high) else ""


def _same(first: Any, second: Any) -> bool:
    """Tell whether two formulas are written alike."""
    if first is second or not (is_operation(first) and is_operation(second)):
        return is_same(first, second)
    return (
        (_is_test(first) or _is_test(second) or first.getname() == second.getname())
        and first.nargs() == second.nargs()
        and all(map(_same, first.args, second.args))
    )


def _is_test(node: Any) -> bool:
    return isinstance(node, expr.InequalityExpression)
