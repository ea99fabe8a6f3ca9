"""A problem as plain algebra in a box, for solvers that read formulas and know no conditionals."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pyomo.core import ConcreteModel, ConstraintList, Objective, Var

from formulations.steps import SERIES_HEADROOM
from formulations.tape import ARITHMETIC, FUNCTIONS, ON_ARRAYS, ON_PYOMO
from runners.nlp.block import Block

#: A global search covers prices and times up to this many times the start's, and cycles down to its inverse.
BOX_FACTOR = 10
#: The rows of a block's arrays that are times: in stock, and in shortage.
_TIMES = slice(1, 3)

Operations = Mapping[str, Callable[..., Any]]
#: (floor, expression, ceiling)
Row = tuple[float, Any, float]


@dataclass(frozen=True)
class Algebra:
    """A block of one problem, with each of its model's "if" steps settled for the whole of a box."""

    block: Block
    #: The box, in the user's units.
    low: np.ndarray
    high: np.ndarray
    #: The branch taken by each "if", in the tape's order.
    branches: tuple[bool, ...]

    @classmethod
    def for_local_search(cls, block: Block) -> Self:
        """The problem's own bounds, but for a time that has to stay where its series is accurate."""
        high = np.minimum(block.upper, block.reach)[:, 0]
        near = _times_capped(block, high, SERIES_HEADROOM)
        branches = _branches(block, near)
        for time in range(len(high))[_TIMES]:
            wider = near.copy()
            wider[time] = high[time]
            if _branches(block, wider) == branches:
                near = wider
        return cls(block, block.lower[:, 0], near, branches)

    @classmethod
    def for_global_search(cls, block: Block) -> Self:
        high = _times_capped(block, np.minimum(block.upper, block.reach)[:, 0], BOX_FACTOR)
        if block.start[0, 0] > 0:
            high[0] = min(high[0], BOX_FACTOR * block.start[0, 0])
        if not (np.isfinite(high).all() and np.isfinite(block.lower).all()):
            raise NotImplementedError("a global solver needs bounds on every variable")
        # A series is chosen below some value of rate·time, so one that holds at the far corner holds throughout.
        return cls(block, block.lower[:, 0], high, _branches(block, high))

    def bounds(self) -> list[tuple[float, float]]:
        """The box in the solver's variables."""
        start, scale = self.block.start[:, 0], self.block.scale[:, 0]
        low, high = (((corner - start) / scale).tolist() for corner in (self.low, self.high))
        return list(zip(low, high, strict=True))

    def write(self, operations: Operations, x: Sequence[Any]) -> tuple[Any, list[Row]]:
        """The scaled objective and constraints of the solver's variables `x`, which may be of any type."""
        block = self.block
        leaves = zip(block.start[:, 0].tolist(), block.scale[:, 0].tolist(), x, self.bounds(), strict=True)
        point = [start if low == high else start + scale * each for start, scale, each, (low, high) in leaves]
        outputs = self._replay(operations, point)
        weights = block.weights[:, 0].tolist()
        limits = zip(block.floor[:, 0].tolist(), outputs[1:], block.ceiling[:, 0].tolist(), strict=True)
        rows = [
            (weight * floor, weight * body, weight * ceiling)
            for weight, (floor, body, ceiling) in zip(weights[1:], limits, strict=True)
            if math.isfinite(floor) or math.isfinite(ceiling)
        ]
        return weights[0] * outputs[0], rows

    def write_in_factors(
        self, operations: Operations, x: Sequence[Any], stand_in: Callable[[Any, float | None], Any]
    ) -> tuple[Any, list[Row]]:
        """As `write`, but each factor of a nonlinear term is brought to a size near 1 and given to `stand_in`.

        `stand_in(factor, floor)` returns what to use in its place. A divisor, such as T, comes with a floor
        that the solver has to impose, as no relaxation is finite near a pole.
        """
        sizes = iter(self._operands(self._typical_point()))
        # Each factor is kept beside its stand-in, so that its id cannot pass to another object.
        known: dict[tuple[int, float, float | None], tuple[Any, Any]] = {}

        def normal(factor: Any, size: float, floor: float | None = None) -> Any:
            key = id(factor), size, floor
            if key not in known:
                known[key] = stand_in(factor * (1 / size), floor), factor
            return known[key][0]

        def product(left: Any, right: Any) -> Any:
            _, a, b = next(sizes)
            if isinstance(left, float) or isinstance(right, float):
                return left * right
            return normal(left, a) * normal(right, b) * (a * b)

        def quotient(top: Any, bottom: Any) -> Any:
            _, _, size = next(sizes)
            if isinstance(bottom, float):
                return top * (1 / bottom)
            return top * (1 / size) / normal(bottom, size, 1 / BOX_FACTOR)

        def power(base: Any, exponent: Any) -> Any:
            _, size, _ = next(sizes)
            if isinstance(base, float) or not isinstance(exponent, float):
                return operations["power"](base, exponent)
            return operations["power"](normal(base, abs(size)), exponent) * abs(size) ** exponent

        return self.write({**operations, "product": product, "quotient": quotient, "power": power}, x)

    def holds(self, point: np.ndarray) -> bool:
        """Whether a point in the user's units lies in the box, and meets the floors on divisors."""
        pairs = zip(self._operands(point), self._operands(self._typical_point()), strict=True)
        floors = (here[2] / usual[2] >= 1 / BOX_FACTOR for here, usual in pairs if here[0] == "quotient")
        return all(floors) and bool((point <= self.high * (1 + 1e-12)).all())

    def _typical_point(self) -> np.ndarray:
        """The start, with no time at 0 that is free to be longer."""
        point = self.block.start[:, 0].copy()
        point[_TIMES] = np.maximum(point[_TIMES], self.high[_TIMES] / BOX_FACTOR**2)
        return point

    def _operands(self, point: np.ndarray) -> list[tuple[str, float, float]]:
        """Each product, quotient and power in the tape's order, and its operands at a point; 1 stands for 0."""
        found = []

        def noting(name: str) -> Callable[[Any, Any], Any]:
            def apply(left: Any, right: Any) -> Any:
                found.append((name, float(left) or 1.0, float(right) or 1.0))
                return ARITHMETIC[name](np.float64(left), right)

            return apply

        self._replay(
            ON_ARRAYS | {name: noting(name) for name in ("product", "quotient", "power")}, list(point)
        )
        return found

    def _replay(self, operations: Operations, point: Sequence[Any]) -> list[Any]:
        branches = iter(self.branches)
        settled: dict[str, Callable[..., Any]] = dict.fromkeys(("below", "at_most", "equal"), lambda *_: None)
        settled["if"] = lambda _condition, then, otherwise: then if next(branches) else otherwise
        parameters = self.block.parameters[:, 0].tolist()
        return self.block.program.tape.replay({**operations, **settled}, point, parameters)


def operations_of(library: Any) -> dict[str, Callable[..., Any]]:
    """Arithmetic on a library's expressions, with its own exp, log and their kin."""

    def function(name: str) -> Callable[[Any], Any]:
        def apply(x: Any) -> Any:
            if isinstance(x, float):
                return getattr(math, name)(x)
            if not hasattr(library, name):
                raise NotImplementedError(f"{library.__name__} has no {name}")
            return getattr(library, name)(x)

        return apply

    def power(base: Any, exponent: Any) -> Any:
        # A whole power is a polynomial to a solver, and any other needs a positive base.
        whole = isinstance(exponent, float) and exponent.is_integer()
        return operator.pow(base, int(exponent) if whole else exponent)

    return ARITHMETIC | {name: function(name) for name in FUNCTIONS} | {"power": power}


def to_pyomo(algebra: Algebra) -> Any:
    model, bounds = ConcreteModel(name="perishopt problem"), algebra.bounds()
    model.x = Var(range(len(bounds)), bounds=dict(enumerate(bounds)), initialize=0.0)
    objective, rows = algebra.write(ON_PYOMO, list(model.x.values()))
    model.objective = Objective(expr=objective)
    model.constraints = ConstraintList()
    for floor, body, ceiling in rows:
        if not isinstance(body, float):
            model.constraints.add(body == floor if floor == ceiling else (floor, body, ceiling))
    return model


def _times_capped(block: Block, high: np.ndarray, factor: float) -> np.ndarray:
    high, span = high.copy(), block.start[_TIMES, 0].sum()
    if span > 0:
        high[_TIMES] = np.minimum(high[_TIMES], factor * span)
    return high


def _branches(block: Block, corner: np.ndarray) -> tuple[bool, ...]:
    """The branches that the model takes at the start, with the times of `corner`."""
    taken = []

    def choose(condition: Any, then: Any, otherwise: Any) -> Any:
        taken.append(bool(condition))
        return then if condition else otherwise

    probe = block.start[:, 0].copy()
    probe[_TIMES] = corner[_TIMES]
    with np.errstate(all="ignore"):
        block.program.tape.replay(ON_ARRAYS | {"if": choose}, list(probe), list(block.parameters[:, 0]))
    return tuple(taken)
