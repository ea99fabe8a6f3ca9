"""Define the problem that a solver is given, and the outcome that it returns."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from runners.nlp.problem_batch import ProblemBatch, presolve
from runners.nlp.program import compiled
from runners.nlp.stack import Stack
from runners.solvers.tally import EvaluationTally, RunAllowance

#: Newton's method moves a point onto its equations in one step if they are linear, and otherwise in about five.
_PROJECTION_STEPS = 8
#: An equation holds once its error is below this share of its size.
_PROJECTED = 1e-13
#: Each point has a dense Jacobian, so this bounds the memory.
_PROJECTED_AT_ONCE = 64


class Problem(Stack):
    """One item in one regime, or a linked plan, scaled: minimise `objective(x)` from `start`.

    The bounds are `lower ≤ x ≤ upper` and `floor ≤ constraints(x) ≤ ceiling`, and the derivatives are exact.
    The objective is the scaled negative of profit. The variables are the price, the free part of the time in
    stock, the shortage time and any further decisions, each measured from the start and scaled. A shop has its
    cycle and its cover in place of the two times.

    A solver that samples a box minimises `fitness` between `lower` and `upper`, which are then finite.
    A `Problem` is handed to `Solver.solve`; you never build one.

    Attributes:
        start: The starting point.
        lower: The lower bounds of the variables.
        upper: Their upper bounds.
        floor: The lower bounds of the constraints.
        ceiling: Their upper bounds.
        is_joint: Whether the problem is a plan of several items.

    Examples:
        >>> import perishopt
        >>> class Lazy(perishopt.Solver):
        ...     name = "lazy"
        ...     def solve(self, problem):
        ...         return perishopt.Outcome(problem.start, message=f"{problem.start.size} variables")
        >>> perishopt.compare(perishopt.Item.example(), solvers=Lazy, random_starts=0).runs.message[0]
        '3 variables'
    """

    def __init__(
        self, block: ProblemBatch, is_joint: bool = False, allowance: RunAllowance | None = None
    ) -> None:
        self.block, self.is_joint = _without_idle_constraints(block), is_joint
        super().__init__([self.block])
        self.tally = EvaluationTally(allowance or RunAllowance())

    @property
    def seed(self) -> int:
        """The seed from which a random solver must draw all its numbers."""
        return self.tally.allowance.seed

    @property
    def budget(self) -> int | None:
        """The most evaluations, after which the solver is stopped and its best point is taken; or None."""
        return self.tally.allowance.budget

    @property
    def evaluations(self) -> int:
        """The points at which the model has been worked out so far, with or without its derivatives."""
        return self.tally.evaluations

    def fitness(self, population: np.ndarray) -> Any:
        """Return the number that a sampling solver minimises, for a whole population at once.

        Each point is first moved onto the problem's equations and to its nearest whole numbers. Any feasible
        point then beats any infeasible one, and an infeasible one is the better the less it violates.

        Args:
            population: An array with one point in each row, or a single point.

        Returns:
            One number for each point, or a float for a single point.
        """
        points = np.atleast_2d(np.asarray(population, dtype=float))
        if points.shape[1] != self.start.size:
            raise ValueError(f"fitness takes one point of {self.start.size} variables in each row")
        admitted = self.projected(points[: self.tally.admit(len(points))])
        fitness = self.tally.record(admitted, *self._objective_and_violation(admitted))
        if len(admitted) < len(points):
            self.tally.admit(1)
        return fitness if np.ndim(population) > 1 else float(fitness[0])

    def dense_jacobian(self, x: np.ndarray) -> np.ndarray:
        """Return the constraints' derivatives at the point `x`, as [constraint, variable]."""
        matrix = np.zeros((self.floor.size, x.size))
        matrix[self.jacobianstructure()] = self.jacobian(x)
        return matrix

    def dense_hessian(
        self, x: np.ndarray, multipliers: np.ndarray | None = None, objective_factor: float = 1.0
    ) -> np.ndarray:
        """Return the Hessian of objective_factor·objective + multipliers·constraints at the point `x`."""
        multipliers = np.zeros(self.floor.size) if multipliers is None else multipliers
        (rows, columns), matrix = self.hessianstructure(), np.zeros((x.size, x.size))
        matrix[rows, columns] = matrix[columns, rows] = self.hessian(x, multipliers, objective_factor)
        return matrix

    def pyomo_model(self) -> Any:
        """Return the same problem in plain algebra, with the variables `x[i]`, `objective` and `constraints`."""
        from runners.solvers.pyomo_form import to_pyomo

        return to_pyomo(self.block)

    def projected(self, points: np.ndarray) -> np.ndarray:
        """Move each row of `points` onto the equations and to the nearest whole numbers, which no sample would hit."""
        if not (self._equations.size or self._integers):
            return points
        parts = np.array_split(points, -(-len(points) // _PROJECTED_AT_ONCE))
        return np.concatenate([self._project(part) for part in parts])

    def _project(self, points: np.ndarray) -> np.ndarray:
        block = self.block
        x = block.start + block.scale * points.T
        targets = self._targets(block.values(x))
        outputs = [*self._equations.tolist(), *(each.output for each in self._integers)]
        for _ in range(_PROJECTION_STEPS):
            values, jacobian = block[np.zeros(len(points), dtype=int)].linearised(x)
            error = np.nan_to_num((targets - values[outputs]) * block.weights[outputs], posinf=0, neginf=0)
            if (np.abs(error) <= _PROJECTED).all():
                break
            # Each variable moves in proportion to its distance from its lower bound, so that none is pushed past it.
            room = np.minimum((x - block.lower) / block.scale, 1.0)
            slopes = np.nan_to_num(jacobian[outputs] * room, posinf=0, neginf=0).transpose(2, 0, 1)
            step = (np.linalg.pinv(slopes) @ error.T[:, :, None])[:, :, 0].T
            x = np.clip(x + step * room * block.scale, block.lower, block.upper)
        return ((x - block.start) / block.scale).T

    @cached_property
    def _equations(self) -> np.ndarray:
        """The outputs that must equal a number."""
        return 1 + np.flatnonzero(self.block.floor[:, 0] == self.block.ceiling[:, 0])

    @property
    def _integers(self) -> tuple[Any, ...]:
        return getattr(self.block, "integers", ())

    def _targets(self, values: np.ndarray) -> np.ndarray:
        """Return the value of each equation, and then the nearest allowed value of each whole number."""
        levels = [np.full(values.shape[1], self.block.floor[row - 1, 0]) for row in self._equations]
        return np.array([*levels, *(_nearest_whole(each, values[each.output]) for each in self._integers)])

    def _objective_and_violation(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        block = self.block
        values = block.values(block.start + block.scale * points.T)
        scaled = values * block.weights
        violation = self._violation(points, scaled[1:][block.constrained[:, 0]].T)
        for each in self._integers:
            level = values[each.output]
            violation = np.maximum(violation, np.abs(level - _nearest_whole(each, level)) / each.step)
        return scaled[0], violation

    def _violation(self, points: np.ndarray, constraints: np.ndarray) -> np.ndarray:
        """Return how far each point passes any bound, or any limit relative to that limit."""
        below, above = (
            (self.floor - constraints) / self._sizes[0],
            (constraints - self.ceiling) / self._sizes[1],
        )
        return np.hstack([self.lower - points, points - self.upper, below, above]).max(axis=1, initial=0.0)

    @cached_property
    def _sizes(self) -> np.ndarray:
        """The size of each floor and each ceiling. One of 0 has the size of 1, in the user's units or in ours."""
        ends, weights = np.abs([self.floor, self.ceiling]), self.block.weights[1:][self.block.constrained]
        return np.where((ends > 0) & (ends < np.inf), ends, np.minimum(weights, 1.0))

    def _evaluate(self, x: np.ndarray) -> None:
        """Count each new point at which a solver asks for any value or derivative."""
        if x.tobytes() != self._evaluated_at:
            self.tally.admit(1)
            super()._evaluate(x)
            violation = self._violation(x[None], self._sums[None, 1 : 1 + self.floor.size])
            self.tally.record(x[None], self._sums[:1], violation)

    def __reduce__(self) -> tuple[Any, ...]:
        # Compiled code cannot travel to another process, but the tape that it came from can.
        return _rebuilt, (
            type(self.block),
            vars(self.block) | {"program": self.block.program.tape},
            self.is_joint,
        )


def _nearest_whole(integer: Any, level: np.ndarray) -> np.ndarray:
    count = np.clip(np.rint((level - integer.offset) / integer.step), integer.least, integer.most)
    return integer.offset + integer.step * count


def _without_idle_constraints(block: ProblemBatch) -> ProblemBatch:
    """Drop each constraint that holds whatever the variables, as waste does in scenario 2."""
    found = presolve(block)
    idle = found.idle & ~found.infeasible
    floor, ceiling = np.where(idle, -np.inf, block.floor), np.where(idle, np.inf, block.ceiling)
    return replace(block, floor=floor, ceiling=ceiling)


def _rebuilt(kind: type[ProblemBatch], fields: dict[str, Any], is_joint: bool) -> Problem:
    fields["program"] = compiled(fields["program"])
    return Problem(kind(**fields), is_joint)


@dataclass(frozen=True)
class Outcome:
    """Where a solver ended, and what it says of that point. Its word is checked, never trusted.

    Args:
        x: The point, in the problem's own variables; None if the solver found none.
        claims_success: Whether the solver says that the point is optimal.
        iterations: Its own count of iterations, generations or nodes.
        message: Its own words on why it stopped.
        bound: A global solver's proof that no point in its box has a lower objective.
        setup_seconds: The part of the call that went on writing the problem in the solver's own form.

    Examples:
        >>> Outcome(np.zeros(3), claims_success=True, iterations=12).iterations
        12
    """

    x: np.ndarray | None
    claims_success: bool = False
    iterations: int | None = None
    message: str = ""
    bound: float | None = None
    setup_seconds: float = 0.0
