"""Pyomo expressions as a flat list of steps, which can be compared, cached and replayed on other types."""

import functools
import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import expr, value

from formulations.elementary import apply, is_pyomo
from formulations.errors import InputError

FUNCTIONS = (
    "exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan",
    "sinh", "cosh", "tanh", "asinh", "acosh", "atanh",
)  # fmt: skip
_OPERATIONS = {
    expr.SumExpression: "sum",
    expr.ProductExpression: "product",
    expr.DivisionExpression: "quotient",
    expr.PowExpression: "power",
    expr.NegationExpression: "negation",
    expr.Expr_ifExpression: "if",
    expr.EqualityExpression: "equal",
}
ARITHMETIC: dict[str, Callable[..., Any]] = {
    "sum": lambda *terms: functools.reduce(operator.add, terms),
    "product": operator.mul,
    "quotient": operator.truediv,
    "power": operator.pow,
    "negation": operator.neg,
    "below": operator.lt,
    "at_most": operator.le,
    "equal": operator.eq,
}
ON_ARRAYS = ARITHMETIC | {name: functools.partial(apply, name) for name in FUNCTIONS} | {"if": np.where}
ON_PYOMO = ON_ARRAYS | {"if": expr.Expr_if}


@dataclass(frozen=True)
class Tape:
    """The shape of some expressions. Models that differ only in their parameters' values have equal tapes."""

    #: (operation, operands). An operand is an earlier step's index, or for a leaf its index or value.
    steps: tuple[tuple[str, Any], ...]
    outputs: tuple[int, ...]
    variable_count: int
    parameter_count: int

    def replay(
        self,
        operations: Mapping[str, Callable[..., Any]],
        variables: Sequence[Any],
        parameters: Sequence[Any],
    ) -> list[Any]:
        """The outputs, computed with `operations` from the given leaves."""
        leaves = {"variable": variables, "parameter": parameters}
        results: list[Any] = []
        for name, operands in self.steps:
            if name == "constant":
                results.append(operands)
            elif name in leaves:
                results.append(leaves[name][operands])
            else:
                results.append(operations[name](*(results[index] for index in operands)))
        return [results[index] for index in self.outputs]


@dataclass(frozen=True)
class Recording:
    """A tape, and the Pyomo components or plain numbers at its leaves."""

    tape: Tape
    variables: list[Any]
    parameters: list[Any]

    def parameter_values(self) -> np.ndarray:
        for leaf in self.parameters:
            if value(leaf, exception=False) is None:
                raise InputError(f"{leaf.name} has no value")
        return np.array([value(leaf) for leaf in self.parameters], dtype=float)


def record(
    expressions: Iterable[Any],
    variables: Sequence[Any] = (),
    substitutions: Iterable[tuple[Any, Any]] = (),
    *,
    numbers_vary: bool = False,
) -> Recording:
    """Walk Pyomo expressions into a tape. `variables` come first, then any others in the order met.

    `substitutions` replace variables or named expressions. With `numbers_vary`, plain numbers other than
    exponents become parameters too, so that a model rebuilt with new numbers has the same tape.
    """
    recorder = _Recorder(variables, substitutions, numbers_vary)
    outputs = tuple(recorder.walk(expression) for expression in expressions)
    tape = Tape(tuple(recorder.steps), outputs, len(recorder.variables), len(recorder.parameters))
    return Recording(tape, recorder.variables, recorder.parameters)


class _Recorder:
    def __init__(
        self, variables: Sequence[Any], substitutions: Iterable[tuple[Any, Any]], numbers_vary: bool
    ):
        self.steps: list[tuple[str, Any]] = []
        self.variables: list[Any] = []
        self.parameters: list[Any] = []
        self._numbers_vary = numbers_vary
        self._substitutes = {id(old): new for old, new in substitutions}
        # Each node is kept beside its step, so that its id cannot pass to another object.
        self._seen: dict[int, tuple[int, Any]] = {}
        for variable in variables:
            self._seen[id(variable)] = (self._leaf("variable", self.variables, variable), variable)

    def walk(self, root: Any) -> int:
        """The step of `root`. A loop, since a long chain of products would overflow recursion."""
        pending = [root] if is_pyomo(root) else []
        while pending:
            node = pending[-1]
            if id(node) in self._seen:
                pending.pop()
                continue
            children = self._children(node)
            unseen = [child for child in children if is_pyomo(child) and id(child) not in self._seen]
            if unseen:
                pending.extend(reversed(unseen))
            else:
                self._seen[id(node)] = (self._finish(node, children), node)
        return self._operand(root)

    def _children(self, node: Any) -> Sequence[Any]:
        if id(node) in self._substitutes:
            return [self._substitutes[id(node)]]
        if node.is_named_expression_type() and node.expr is None:
            raise InputError(f"the expression {node.name} is empty")
        return node.args if node.is_expression_type() else ()

    def _finish(self, node: Any, children: Sequence[Any]) -> int:
        if id(node) in self._substitutes or node.is_named_expression_type():
            return self._operand(children[0])
        if node.is_variable_type() and not node.fixed:
            if not node.is_continuous():
                raise InputError(f"the variable {node.name} is not continuous, and IPOPT takes no integers")
            return self._leaf("variable", self.variables, node)
        name = _operation(node) if children else None
        if name is None:
            if children and not node.is_fixed():
                raise InputError(f"{node.getname()}() is not supported: the model must be smooth algebra")
            return self._leaf("parameter", self.parameters, node)
        if name == "power" and not is_pyomo(children[1]):
            return self._step(name, (self._operand(children[0]), self._step("constant", float(children[1]))))
        return self._step(name, tuple(self._operand(child) for child in children))

    def _operand(self, child: Any) -> int:
        if is_pyomo(child):
            return self._seen[id(child)][0]
        if math.isnan(child):
            raise InputError("an expression holds NaN")
        if self._numbers_vary:
            return self._leaf("parameter", self.parameters, float(child))
        return self._step("constant", float(child))

    def _leaf(self, kind: str, leaves: list[Any], leaf: Any) -> int:
        leaves.append(leaf)
        return self._step(kind, len(leaves) - 1)

    def _step(self, name: str, operands: Any) -> int:
        self.steps.append((name, operands))
        return len(self.steps) - 1


def _operation(node: Any) -> str | None:
    if isinstance(node, expr.UnaryFunctionExpression):
        return node.getname() if node.getname() in FUNCTIONS else None
    if isinstance(node, expr.InequalityExpression):
        return "below" if node.strict else "at_most"
    return next((name for kind, name in _OPERATIONS.items() if isinstance(node, kind)), None)
