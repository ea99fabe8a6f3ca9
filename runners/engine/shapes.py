"""The outputs of a regime's model, compiled once for each shape and then given new numbers."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from formulations.columns import Items
from formulations.sharing import RESOURCES, multiplier_name
from runners.nlp.compile.compiled_regime import CompiledRegime, statements_of
from runners.nlp.functions import COMPILING
from runners.nlp.program import Program, compiled

_A_MULTIPLIER = multiplier_name(next(iter(RESOURCES)))


@dataclass(frozen=True)
class Shape:
    """Named outputs of a statement, compiled."""

    program: Program
    parameter_names: tuple[str, ...]

    def parameters(self, items: Items) -> np.ndarray:
        return np.array([items.values[name] for name in self.parameter_names]).reshape(-1, len(items))


def statements(items: Items) -> tuple[CompiledRegime, ...]:
    """Regime n is the entry n − 1. In the paper's model, it is scenario n."""
    with COMPILING:
        return statements_of(items.formulation)


def width(items: Items) -> int:
    """The most unknowns in any regime."""
    return max(len(statement.axes) for statement in statements(items))


def shape_of(items: Items, regime: int, outputs: tuple[str, ...]) -> Shape:
    """The profit of items that carry multipliers for shared resources is what is left after those."""
    return _shape(statements(items)[regime - 1], with_multipliers(items, outputs))


def with_multipliers(items: Items, outputs: tuple[str, ...]) -> tuple[str, ...]:
    if not pays_for_sharing(items):
        return outputs
    return tuple("lagrangian" if name == "profit" else name for name in outputs)


def pays_for_sharing(items: Items) -> bool:
    return _A_MULTIPLIER in items.values


@lru_cache(maxsize=2048)
def _shape(statement: CompiledRegime, outputs: tuple[str, ...]) -> Shape:
    tape, parameters = statement.select(outputs)
    return Shape(compiled(tape), parameters)


def evaluate(
    items: Items, regime: int | np.ndarray, x: np.ndarray, names: tuple[str, ...]
) -> dict[str, np.ndarray]:
    """Named outputs at the points `x`, which has a row for each unknown; NaN for regime 0, or one without them."""
    if isinstance(regime, int):
        shape = shape_of(items, regime, names)
        unknowns = x[: shape.program.tape.variable_count]
        return dict(zip(names, shape.program.values(unknowns, shape.parameters(items)), strict=True))
    values = np.full((len(names), len(items)), np.nan)
    for each, statement in enumerate(statements(items), 1):
        rows = np.flatnonzero(regime == each)
        if rows.size:
            stated = [index for index, name in enumerate(names) if name in statement.positions]
            shape = shape_of(items, each, tuple(names[index] for index in stated))
            found = shape.program.values(x[: len(statement.axes), rows], shape.parameters(items)[:, rows])
            values[np.array(stated, dtype=int)[:, None], rows] = found
    return dict(zip(names, values, strict=True))
