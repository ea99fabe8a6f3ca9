"""Pyomo expressions as a flat list of steps, which can be compared, cached and replayed on other types."""

import functools
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import expr

from formulations.elementary import apply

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
ON_ARRAYS |= {"abs": abs, "if": np.where}
ON_PYOMO = ON_ARRAYS | {"if": expr.Expr_if}
LEAVES = frozenset({"variable", "parameter", "constant"})


class Dependence(NamedTuple):
    #: A bit for each variable that moves a step.
    variables: int = 0
    linear: bool = True


#: Few are distinct, and making each anew would take most of the time for a long tape.
_dependence = functools.cache(Dependence)


@dataclass(frozen=True)
class Tape:
    """The shape of some expressions. Models that differ only in their parameters' values have equal tapes."""

    #: (operation, operands). An operand is an earlier step's index, or for a leaf its index or value.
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
        # Without the hash, which differs from one process to the next.
        return Tape, (self.steps, self.outputs, self.variable_count, self.parameter_count)

    @functools.cached_property
    def dependence(self) -> list[Dependence]:
        """For each step."""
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

    def select(self, outputs: Iterable[int]) -> tuple["Tape", np.ndarray]:
        """The tape of some outputs, given by position, and the indices of the parameters that it keeps.

        All variables stay. Equal formulas give equal tapes, whatever was recorded beside them.
        """
        return _selected(self, tuple(outputs))

    def replay(
        self,
        operations: Mapping[str, Callable[..., Any]],
        variables: Sequence[Any],
        parameters: Sequence[Any],
    ) -> list[Any]:
        """The outputs, computed with `operations` from the given leaves."""
        leaves = {"variable": variables.__getitem__, "parameter": parameters.__getitem__}
        leaves["constant"] = operations.get("constant", float)
        results: list[Any] = []
        for name, operands in self.steps:
            if name in leaves:
                results.append(leaves[name](operands))
            elif len(operands) == 2:
                results.append(operations[name](results[operands[0]], results[operands[1]]))
            else:
                results.append(operations[name](*[results[index] for index in operands]))
        return [results[index] for index in self.outputs]


@functools.lru_cache(maxsize=1024)
def _selected(tape: Tape, outputs: tuple[int, ...]) -> tuple[Tape, np.ndarray]:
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
