"""Record Pyomo formulas as a flat list of steps, which can be compared, cached and replayed on other types."""

import functools
import math
import operator
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import expr

from formulations.elementary import apply
from formulations.errors import InputError

FUNCTIONS = (
    "exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan",
    "sinh", "cosh", "tanh", "asinh", "acosh", "atanh",
)  # fmt: skip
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
ON_ARRAYS = ARITHMETIC | {name: functools.partial(apply, name) for name in FUNCTIONS}
#: These have no derivative at some points, so they may be applied to inputs, but not to decisions.
_NONSMOOTH = ("abs", "ceil", "floor")
ON_ARRAYS |= {"abs": abs, "ceil": np.ceil, "floor": np.floor, "if": np.where}
ON_PYOMO = ON_ARRAYS | {"ceil": expr.ceil, "floor": expr.floor, "if": expr.Expr_if}
LEAVES = frozenset({"variable", "parameter", "constant"})


class Dependence(NamedTuple):
    """How a step depends on the variables."""

    #: A bit is set for each variable that moves the step.
    variables: int = 0
    linear: bool = True


#: Few are distinct, and making each anew would take most of the time for a long tape.
_dependence = functools.cache(Dependence)


@dataclass(frozen=True)
class Tape:
    """The shape of some formulas. Models that differ only in their parameters' values have equal tapes."""

    #: Each step is (operation, operands). An operand is an earlier step's index, or for a leaf its index or value.
    steps: tuple[tuple[str, Any], ...]
    outputs: tuple[int, ...]
    variable_count: int
    parameter_count: int

    def __hash__(self) -> int:
        return self._hash

    @functools.cached_property
    def _hash(self) -> int:
        return hash((self.steps, self.outputs, self.variable_count, self.parameter_count))

    def __reduce__(self) -> tuple[Any, ...]:
        # The cached hash is left out, because it differs from one process to the next.
        return Tape, (self.steps, self.outputs, self.variable_count, self.parameter_count)

    @functools.cached_property
    def dependence(self) -> list[Dependence]:
        """For each step, the variables that move it, and whether it is linear in them."""
        found: list[Dependence] = []
        constant = Dependence()
        for name, operands in self.steps:
            if name in LEAVES:
                found.append(Dependence(1 << operands) if name == "variable" else constant)
                continue
            variables, moving, is_linear = 0, 0, True
            for index in operands:
                if (operand := found[index]) is not constant:
                    variables, moving, is_linear = (
                        variables | operand[0],
                        moving + 1,
                        is_linear and operand[1],
                    )
            if moving and is_linear and name not in ("sum", "negation"):
                is_scaled = name == "product" or name == "quotient" and found[operands[1]] is constant
                is_linear = moving == 1 and is_scaled
            found.append(_dependence(variables, is_linear) if moving else constant)
        return found

    @functools.cached_property
    def _last_use(self) -> dict[int, int]:
        """For each step that is an operand or an output, the last step that needs its value."""
        uses = {
            operand: index
            for index, (name, operands) in enumerate(self.steps)
            if name not in LEAVES
            for operand in operands
        }
        return uses | dict.fromkeys(self.outputs, len(self.steps))

    def select(self, outputs: Iterable[int]) -> tuple["Tape", np.ndarray]:
        """Return the tape of some outputs, given by position, and the indices of the parameters that it keeps.

        All variables stay. Equal formulas give equal tapes, whatever was recorded beside them.
        """
        return _select(self, tuple(outputs))

    def parameters_behind(self, outputs: Iterable[int]) -> list[int]:
        """Return the indices of the parameters on which some outputs, given by position, depend."""
        needed, indices = {self.outputs[position] for position in outputs}, []
        for step in reversed(range(len(self.steps))):
            if step in needed:
                name, operands = self.steps[step]
                if name == "parameter":
                    indices.append(operands)
                elif name not in LEAVES:
                    needed.update(operands)
        return indices

    def replay(
        self,
        operations: Mapping[str, Callable[..., Any]],
        variables: Sequence[Any],
        parameters: Sequence[Any],
        *,
        saves_memory: bool = False,
    ) -> list[Any]:
        """Compute the outputs from the given leaves, with a function in `operations` for each kind of step.

        With `saves_memory`, each value is dropped after its last use, which pays if the values are large arrays.
        """
        leaves = {"variable": variables.__getitem__, "parameter": parameters.__getitem__}
        leaves["constant"] = operations.get("constant", float)
        results: list[Any] = []
        last_use = self._last_use if saves_memory else None
        for name, operands in self.steps:
            if name in leaves:
                results.append(leaves[name](operands))
                continue
            if len(operands) == 2:
                results.append(operations[name](results[operands[0]], results[operands[1]]))
            else:
                results.append(operations[name](*[results[index] for index in operands]))
            if last_use:
                for index in operands:
                    if last_use[index] == len(results) - 1:
                        results[index] = None
        return [results[index] for index in self.outputs]


@functools.lru_cache(maxsize=1024)
def _select(tape: Tape, outputs: tuple[int, ...]) -> tuple[Tape, np.ndarray]:
    numbered: dict[tuple[str, Any], int] = {
        ("variable", index): index for index in range(tape.variable_count)
    }
    renumbered, steps = [-1] * len(tape.steps), tape.steps
    kept: list[int] = []
    step: tuple[str, Any]
    pending = [tape.outputs[position] for position in reversed(outputs)]
    while pending:
        # A step comes up twice: as itself to call its operands, and as its complement once they are numbered.
        old = pending.pop()
        if old < 0:
            old = ~old
            name, operands = steps[old]
            step = name, tuple([renumbered[operand] for operand in operands])
        elif renumbered[old] >= 0:
            continue
        elif (step := steps[old])[0] not in LEAVES:
            pending.append(~old)
            pending += step[1][::-1]
            continue
        elif step[0] == "parameter":
            kept.append(step[1])
            step = "parameter", len(kept) - 1
        renumbered[old] = numbered.setdefault(step, len(numbered))
    indices = np.array(kept, dtype=int)
    indices.flags.writeable = False
    chosen = tuple(renumbered[tape.outputs[position]] for position in outputs)
    return Tape(tuple(numbered), chosen, tape.variable_count, len(kept)), indices


@dataclass(frozen=True)
class Recording:
    """A tape, and the Pyomo components or plain numbers at its leaves."""

    tape: Tape
    variables: list[Any]
    parameters: list[Any]
    #: The `Expr_if` behind each "if" step, by the step's index.
    nodes: dict[int, Any] = field(default_factory=dict)

    def parameter_values(self) -> np.ndarray:
        """Return the values that the parameters have now."""
        numbers = [leaf if type(leaf) is float else leaf(exception=False) for leaf in self.parameters]
        if None in numbers:
            raise InputError(f"{self.parameters[numbers.index(None)]} has no value")
        return np.array(numbers, dtype=float)


def record(
    expressions: Iterable[Any],
    variables: Sequence[Any] = (),
    substitutions: Iterable[tuple[Any, Any]] = (),
    *,
    numbers_vary: bool = False,
    baked: Container[float] = (),
    integers: bool = False,
    nonsmooth: bool = False,
) -> Recording:
    """Record Pyomo formulas on a tape. Its variables are `variables`, and then any others in the order met.

    `substitutions` replace variables or named expressions. With `numbers_vary`, plain numbers become parameters
    too, so that a model rebuilt with new numbers has the same tape; exponents and the numbers in `baked` stay
    constants. Integer variables are refused without `integers`, and abs of a variable without `nonsmooth`.
    """
    recorder = _Recorder(variables, substitutions, baked if numbers_vary else None, integers)
    outputs = recorder.walk(list(expressions))
    tape = Tape(tuple(recorder.steps), tuple(outputs), len(recorder.variables), len(recorder.parameters))
    for name, operand in recorder.nonsmooth:
        if tape.dependence[operand].variables and not (nonsmooth and name == "abs"):
            remedy = "Expr_if(x <= 0, -x, x)" if name == "abs" else "an integer variable with bounds"
            raise InputError(f"{name}() is not supported: the model must be smooth algebra; use {remedy}")
    return Recording(tape, recorder.variables, recorder.parameters, recorder.nodes)


_PLAIN = {
    expr.SumExpression: "sum",
    expr.ProductExpression: "product",
    expr.DivisionExpression: "quotient",
    expr.NegationExpression: "negation",
    expr.EqualityExpression: "equal",
}
_PLAIN_NAMES = frozenset(_PLAIN.values())
_SPECIAL = {
    expr.PowExpression: "power",
    expr.Expr_ifExpression: "if",
    expr.InequalityExpression: "inequality",
    expr.UnaryFunctionExpression: "function",
}
#: What each class of node is, so that Pyomo is asked once.
_KINDS: dict[type, str] = {}


def _kind(node: Any) -> str:
    """Return what kind of node this is, in the recorder's terms."""
    if not hasattr(node, "is_expression_type"):
        return "number"
    if node.is_named_expression_type():
        return "named"
    if not node.is_expression_type():
        return "variable" if node.is_variable_type() else "parameter"
    return next((name for base, name in (_PLAIN | _SPECIAL).items() if isinstance(node, base)), "other")


class _Recorder:
    """One walk over some formulas, which visits each shared node once."""

    def __init__(
        self,
        variables: Sequence[Any],
        substitutions: Iterable[tuple[Any, Any]],
        baked: Container[float] | None,
        integers: bool,
    ):
        self.variables = list(variables)
        self.steps: list[tuple[str, Any]] = [("variable", index) for index in range(len(variables))]
        self.parameters: list[Any] = []
        self.nodes: dict[int, Any] = {}
        self._baked, self._integers = baked, integers
        #: The name and the operand of each step that is not smooth.
        self.nonsmooth: list[tuple[str, int]] = []
        # The pairs and the roots hold every node, so no id passes to another object during the walk.
        self._substitutes = {id(pair[0]): pair for pair in substitutions}
        self._seen = {id(variable): index for index, variable in enumerate(variables)}
        self._constants: dict[float, int] = {}

    def walk(self, roots: list[Any]) -> list[int]:
        """Return the step of each root. It is one loop, for speed and since a long chain would overflow recursion."""
        steps, seen, substitutes, kinds = self.steps, self._seen, self._substitutes, _KINDS
        outer: list[tuple[Any, ...]] = []
        entered: set[int] = set()
        parent: Any = None
        name, children = "", iter(roots)
        operands: list[int] = []
        while True:
            for node in children:
                key = id(node)
                if key in seen:
                    operands.append(seen[key])
                    continue
                kind = kinds.get(type(node)) or kinds.setdefault(type(node), _kind(node))
                if kind in _PLAIN_NAMES and key not in substitutes:
                    below = node.args
                elif kind == "number":
                    operands.append(self._number(float(node)))
                    continue
                elif kind == "named" or key in substitutes:
                    if key in entered:
                        raise InputError(f"the expression {node.name} is defined in terms of itself")
                    entered.add(key)
                    kind, below = "named", substitutes[key][1:] if key in substitutes else node.args
                    if not below or below[0] is None:
                        raise InputError(f"the expression {node.name} is empty")
                else:
                    kind, below = self._open(node, kind)
                    if not below:
                        seen[key] = step = self._leaf(node, kind)
                        operands.append(step)
                        continue
                outer.append((parent, name, children, operands))
                parent, name, children, operands = node, kind, iter(below), []
                break
            else:
                if not outer:
                    return operands
                if name == "named":
                    step = operands[0]
                elif name in _PLAIN_NAMES:
                    step = len(steps)
                    steps.append((name, tuple(operands)))
                else:
                    step = self._close(parent, name, operands)
                seen[id(parent)] = step
                parent, name, children, operands = outer.pop()
                operands.append(step)

    def _open(self, node: Any, kind: str) -> tuple[str, Sequence[Any]]:
        """Return the operation at a node, and its operands. A leaf has none."""
        if kind == "parameter" or kind == "variable":
            return ("variable" if kind == "variable" and not node.fixed else "parameter"), ()
        if kind == "power":
            return kind, node.args if hasattr(node.args[1], "is_expression_type") else node.args[:1]
        if kind == "inequality":
            return "below" if node.strict else "at_most", node.args
        if kind == "if":
            condition, then, otherwise = node.args
            if isinstance(condition, expr.RangedExpression):
                return kind, (*condition.args, then, otherwise)
            return kind, node.args
        if kind == "function" and node.getname() in FUNCTIONS + _NONSMOOTH:
            return node.getname(), node.args
        if not node.is_fixed():
            raise InputError(f"{node.getname()}() is not supported: the model must be smooth algebra")
        return "parameter", ()

    def _close(self, node: Any, name: str, operands: list[int]) -> int:
        """Add the step of a node whose operands are recorded, and return its index."""
        if name == "power" and len(operands) == 1:
            operands.append(self._constant(float(node.args[1])))
        elif name in _NONSMOOTH:
            self.nonsmooth.append((name, operands[0]))
        elif name == "if":
            if len(operands) == 5:  # low ≤ x ≤ high, as one choice within another
                low, x, high, then, otherwise = operands
                first, second = ("below" if strict else "at_most" for strict in node.args[0].strict)
                inner = self._close(node, name, [self._step(second, (x, high)), then, otherwise])
                operands = [self._step(first, (low, x)), inner, otherwise]
            self.nodes[len(self.steps)] = node
        return self._step(name, tuple(operands))

    def _number(self, number: float) -> int:
        if math.isnan(number):
            raise InputError("an expression holds NaN")
        if self._baked is None or number in self._baked:
            return self._constant(number)
        return self._leaf(number, "parameter")

    def _constant(self, number: float) -> int:
        if number not in self._constants:
            self._constants[number] = self._step("constant", number)
        return self._constants[number]

    def _leaf(self, leaf: Any, kind: str) -> int:
        if kind == "variable" and not (self._integers or leaf.is_continuous()):
            raise InputError(f"the variable {leaf.name} is not continuous, and IPOPT takes no integers")
        leaves = self.variables if kind == "variable" else self.parameters
        leaves.append(leaf)
        return self._step(kind, len(leaves) - 1)

    def _step(self, name: str, operands: Any) -> int:
        self.steps.append((name, operands))
        return len(self.steps) - 1
