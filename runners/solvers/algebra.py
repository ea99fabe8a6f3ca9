"""State a problem as plain algebra within a box, for the solvers that read formulas instead of calling functions."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from formulations.box import BOX_FACTOR
from formulations.steps import SERIES_HEADROOM
from formulations.tape import LEAVES, Tape
from runners.nlp.problem_batch import ARTIFICIAL_RANGE, ProblemBatch
from runners.solvers.operations import Operations, every_step, sample, without_conditionals

#: A constraint, as (floor, expression, ceiling).
Row = tuple[float, Any, float]
#: Takes a step and its expression, and returns what later steps use in its place.
Substitute = Callable[[int, Any], Any]
#: The algebra must match the model to this share, which is well within a global solver's own tolerance.
_AGREEMENT = 1e-7


class IntegerOutput(NamedTuple):
    """An output that is `offset` plus a whole number of steps, from `least` to `most`."""

    name: str
    output: int
    offset: float
    step: float
    least: int
    most: int


@dataclass(frozen=True)
class Boxed(ProblemBatch):
    """One problem whose bounds are finite. A global solver searches just these, so that its bound is a proof."""

    integers: tuple[IntegerOutput, ...] = ()
    #: The solver may stop once it knows that no policy earns more than this.
    target_bound: float | None = None

    def scaled_at(self, x: np.ndarray, money: float | None = None) -> Self:
        """Return the problem started at `x`, and scaled so that the box, the limits and the objective are near 1.

        `money` is the size of the objective. By default it is its value at `x`.
        """
        x = np.clip(x, self.lower, self.upper)
        ends = np.abs([self.floor, self.ceiling])
        levels = np.abs(self.values(x))
        limits = np.where(ends > 0, ends, np.inf).min(axis=0)
        sizes = np.vstack([[money or levels[0, 0]], np.where(limits < np.inf, limits, levels[1:])])
        weights = 1 / np.where((sizes > 0) & (sizes < np.inf), sizes, 1.0)
        weights[0] *= -1
        width = self.upper - self.lower
        return replace(self, start=x, scale=np.where(width > 0, width / BOX_FACTOR, 1.0), weights=weights)


@dataclass(frozen=True)
class Algebra:
    """A single problem whose conditionals have each been resolved for the whole of a box."""

    block: ProblemBatch
    #: The box, in the user's units.
    low: np.ndarray
    high: np.ndarray
    tape: Tape
    parameters: np.ndarray

    @classmethod
    def within(cls, block: ProblemBatch, high: np.ndarray) -> Self:
        """State the problem for the box from its lower bounds to `high`."""
        low = block.lower[:, 0]
        finite = np.clip([low, high], -1e100, 1e100)
        return cls(
            block,
            low,
            high,
            *without_conditionals(block.program.tape, block.parameters[:, 0], sample(*finite)),
        )

    @classmethod
    def for_local_search(cls, block: ProblemBatch) -> Self:
        """State the problem within its own bounds, except that a time must stay where its Taylor series is accurate."""
        widest = _finite_upper(block, ARTIFICIAL_RANGE)
        found = cls.within(block, _finite_upper(block, SERIES_HEADROOM))
        for axis in range(len(widest)):
            wider = cls.within(block, np.where(np.arange(len(widest)) == axis, widest, found.high))
            found = wider if wider.tape == found.tape else found
        return found

    @classmethod
    def for_global_search(cls, block: ProblemBatch) -> Self:
        """State the problem in a finite box. It raises NotImplementedError if the algebra is not exact there."""
        high = block.upper[:, 0]
        if not isinstance(block, Boxed):
            high = _finite_upper(block, BOX_FACTOR)
            high[0] = min(high[0], BOX_FACTOR * block.start[0, 0] or math.inf)
        if not (np.isfinite(high).all() and np.isfinite(block.lower).all()):
            raise NotImplementedError("a global solver needs bounds on every variable")
        algebra = cls.within(block, high)
        if not algebra._agrees_with_model():
            raise NotImplementedError("the model's closed forms lose their digits within the box")
        return algebra

    @property
    def integers(self) -> tuple[IntegerOutput, ...]:
        return self.block.integers if isinstance(self.block, Boxed) else ()

    @property
    def target(self) -> float | None:
        """`Boxed.target_bound`, as a floor on the scaled objective."""
        target_bound = self.block.target_bound if isinstance(self.block, Boxed) else None
        return None if target_bound is None else target_bound * float(self.block.weights[0, 0])

    @cached_property
    def shared_steps(self) -> set[int]:
        """The steps whose values are used more than once."""
        uses = Counter(each for name, operands in self.tape.steps if name not in LEAVES for each in operands)
        return {step for step, count in (uses + Counter(self.tape.outputs)).items() if count > 1}

    def bounds(self) -> list[tuple[float, float]]:
        """Return the box in the solver's variables."""
        start, scale = self.block.start[:, 0], self.block.scale[:, 0]
        low, high = (((corner - start) / scale).tolist() for corner in (self.low, self.high))
        return list(zip(low, high, strict=True))

    def levels(self) -> list[Any]:
        """Return the value of each step at some points of the box."""
        return every_step(self.tape, sample(self.low, self.high), self.parameters)

    def unscaled(self, x: Sequence[Any]) -> list[Any]:
        """Return the unknowns in the user's units, from the solver's variables."""
        starts, scales = self.block.start[:, 0].tolist(), self.block.scale[:, 0].tolist()
        leaves = zip(starts, scales, x[: len(starts)], self.bounds(), strict=True)
        return [start if low == high else start + scale * each for start, scale, each, (low, high) in leaves]

    def terms(
        self, operations: Operations, unknowns: Sequence[Any], substitute: Substitute = lambda _, term: term
    ) -> list[Any]:
        """Return the expression of every step, in the user's units."""
        return self._run(unknowns, lambda step, name, terms: substitute(step, operations[name](*terms)))

    def rows(self, terms: Sequence[Any], counts: Sequence[Any] = ()) -> list[Row]:
        """Return the constraints, each multiplied by its weight. `counts` are the variables of the `integers`."""
        block, outputs, rows = self.block, self.tape.outputs, []
        ends = (each[:, 0].tolist() for each in (block.weights[1:], block.floor, block.ceiling))
        for step, weight, floor, ceiling in zip(outputs[1:], *ends, strict=True):
            if step in self._ratios:
                top, bottom = (terms[each] for each in self.tape.steps[step][1])
                weight /= abs(self._sizes[self.tape.steps[step][1][1]])
                rows += [
                    (low, weight * (top - end * bottom), high) for low, end, high in sides(floor, ceiling)
                ]
            elif math.isfinite(floor) or math.isfinite(ceiling):
                rows.append((weight * floor, weight * terms[step], weight * ceiling))
        for integer, count in zip(self.integers, counts, strict=True):
            rows.append(
                (0.0, (terms[outputs[integer.output]] - integer.offset) * (1 / integer.step) - count, 0.0)
            )
        return rows

    def scaled_by_factors(
        self, operations: Operations, x: Sequence[Any], auxiliary: Callable[[Any, float | None], Any]
    ) -> tuple[Any, list[Row]]:
        """Return the scaled objective and constraints in the solver's variables `x`, of which the integers come last.

        Each factor of a nonlinear term is brought to a size near 1, and `auxiliary(factor, floor)` returns what
        to use in its place. A divisor, such as T, may come with a floor that the solver has to impose, as no
        relaxation is finite near a pole.
        """
        sizes, known = self._sizes, {}

        def normalised(step: int, term: Any) -> Any:
            if step not in known:
                floor = self._floors[step] / sizes[step] if step in self._floors else None
                known[step] = auxiliary(term * (1 / sizes[step]), floor)
            return known[step]

        def apply(step: int, name: str, terms: list[Any]) -> Any:
            if name not in ("product", "quotient", "power"):
                return operations[name](*terms)
            (first, second), (left, right) = self.tape.steps[step][1], terms
            if name == "product" and not (isinstance(left, float) or isinstance(right, float)):
                return normalised(first, left) * normalised(second, right) * (sizes[first] * sizes[second])
            if name == "quotient" and isinstance(right, float):
                return left * (1 / right)
            if name == "quotient" and step not in self._ratios:
                return left * (1 / sizes[second]) / normalised(second, right)
            if name == "power" and isinstance(right, float) and not isinstance(left, float):
                return operations[name](normalised(first, left), right) * sizes[first] ** right
            return None if name == "quotient" else operations[name](left, right)

        terms = self._run(self.unscaled(x), apply)
        objective = float(self.block.weights[0, 0]) * terms[self.tape.outputs[0]]
        return objective, self.rows(terms, x[len(self.low) :])

    def _run(self, unknowns: Sequence[Any], apply: Callable[[int, str, list[Any]], Any]) -> list[Any]:
        leaves, terms = {"variable": unknowns, "parameter": self.parameters.tolist()}, []
        for step, (name, operands) in enumerate(self.tape.steps):
            if name in LEAVES:
                terms.append(operands if name == "constant" else leaves[name][operands])
                continue
            given = [terms[each] for each in operands]
            # A rate of 0 takes whole terms out of the model.
            vanishes = name in ("product", "quotient") and any(
                isinstance(term, float) and term == 0 for term in given[: 1 + (name == "product")]
            )
            terms.append(0.0 if vanishes else apply(step, name, given))
        return terms

    @cached_property
    def _sizes(self) -> list[float]:
        """Each step's size at a point just inside the box from the start. A step that is 0 there gets the size 1."""
        margin = (self.high - self.low) / BOX_FACTOR**2
        point = np.clip(self.block.start[:, 0], self.low + margin, self.high - margin)
        levels = np.abs(np.array(every_step(self.tape, point, self.parameters), dtype=float))
        return np.where((levels > 1e-30) & (levels < 1e30), levels, 1.0).tolist()

    @cached_property
    def _floors(self) -> dict[int, float]:
        """The floor that keeps each divisor from 0, by its step.

        For a `Boxed` problem it is one of the constraints. Otherwise we choose it, as a share of its first value.
        """
        divisors = {operands[1] for name, operands in self.tape.steps if name == "quotient"}
        if isinstance(self.block, Boxed):
            floors = zip(self.tape.outputs[1:], self.block.floor[:, 0].tolist(), strict=True)
            return {step: floor for step, floor in floors if floor > 0 and step in divisors}
        at_start = every_step(self.tape, self.block.start[:, 0], self.parameters)
        return {step: float(at_start[step]) / BOX_FACTOR for step in divisors if at_start[step] > 0}

    @cached_property
    def _ratios(self) -> set[int]:
        """The constraints on a share, such as waste, that are multiplied out as its divisor can reach 0."""
        if not isinstance(self.block, Boxed):
            return set()
        levels, steps = self.levels(), self.tape.steps
        used_once = set(self.tape.outputs[1:]) - self.shared_steps
        return {
            step
            for step in used_once
            if steps[step][0] == "quotient" and not np.any(levels[steps[step][1][1]] < 0)
        }

    def _agrees_with_model(self) -> bool:
        """Return whether the algebra gives the model's values, on a sample of the points that the floors allow."""
        levels, points = self.levels(), sample(self.low, self.high)
        allowed = np.ones(points.shape[1], dtype=bool)
        for step, floor in self._floors.items():
            allowed &= levels[step] >= floor
        model = every_step(self.block.program.tape, points, self.block.parameters[:, 0])
        for own, theirs in zip(self.tape.outputs, self.block.program.tape.outputs, strict=True):
            with np.errstate(all="ignore"):
                close = np.abs(levels[own] - model[theirs]) <= _AGREEMENT * (
                    np.abs(model[theirs]) + self._sizes[own]
                )
            if (allowed & np.isfinite(model[theirs]) & ~close).any():
                return False
        return True


def sides(floor: float, ceiling: float) -> list[tuple[float, float, float]]:
    """Return (low, end, high) for each finite end of a range, such that a quantity less `end` lies from low to high."""
    both = [(0.0, floor, 0.0)] if floor == ceiling else [(0.0, floor, math.inf), (-math.inf, ceiling, 0.0)]
    return [side for side in both if math.isfinite(side[1])]


def _finite_upper(block: ProblemBatch, factor: float) -> np.ndarray:
    """Return the upper bounds, with each unknown but the price at most so many times its size beyond the start."""
    start, upper = block.start[:, 0], block.artificial_upper[:, 0].copy()
    upper[1:] = start[1:] + (upper[1:] - start[1:]) * (factor / ARTIFICIAL_RANGE)
    return np.minimum(block.upper[:, 0], upper)
