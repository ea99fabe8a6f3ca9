"""What a solver is given, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from runners.nlp.problem_batch import ProblemBatch, presolve
from runners.nlp.program import compiled
from runners.nlp.stack import Stack


class Problem(Stack):
    """One item in one regime, or a joint plan, scaled: minimise `objective(x)` from `start`.

    The bounds are `lower ≤ x ≤ upper` and `floor ≤ constraints(x) ≤ ceiling`. The derivatives are exact.

    The variables are the price, the free part of the time in stock, the shortage time and any further
    decisions, each measured from the start and scaled. A shop has its cycle and its cover in place of the two
    times. The objective is the scaled negative of profit.
    """

    def __init__(self, block: ProblemBatch, *more: ProblemBatch, shared: Sequence[float] = ()) -> None:
        super().__init__([_without_idle_constraints(each) for each in (block, *more)], shared)
        self.block, self.shared = self.blocks[0], tuple(shared)
        self.is_joint = bool(shared)
        #: Calls of `objective` so far.
        self.evaluations = 0

    def objective(self, x: np.ndarray) -> float:
        self.evaluations += 1
        return super().objective(x)

    def dense_jacobian(self, x: np.ndarray) -> np.ndarray:
        """The constraints' derivatives, as [constraint, variable]."""
        matrix = np.zeros((self.floor.size, x.size))
        matrix[self.jacobianstructure()] = self.jacobian(x)
        return matrix

    def dense_hessian(
        self, x: np.ndarray, multipliers: np.ndarray | None = None, objective_factor: float = 1.0
    ) -> np.ndarray:
        """The Hessian of objective_factor·objective + multipliers·constraints."""
        multipliers = np.zeros(self.floor.size) if multipliers is None else multipliers
        (rows, columns), matrix = self.hessianstructure(), np.zeros((x.size, x.size))
        matrix[rows, columns] = matrix[columns, rows] = self.hessian(x, multipliers, objective_factor)
        return matrix

    def pyomo_model(self) -> Any:
        """The same problem in plain algebra, with the variables `x[i]`, `objective` and `constraints`."""
        from runners.solvers.pyomo_form import to_pyomo

        return to_pyomo(self.blocks, self.shared)

    def __reduce__(self) -> tuple[Any, ...]:
        # Compiled code cannot travel to another process, but the tape that it came from can.
        parts = [(type(each), vars(each) | {"program": each.program.tape}) for each in self.blocks]
        return _rebuilt, (parts, self.shared)


def _without_idle_constraints(block: ProblemBatch) -> ProblemBatch:
    """Drop each constraint that holds whatever the variables, as waste does in scenario 2."""
    found = presolve(block)
    idle = found.idle & ~found.infeasible
    floor, ceiling = np.where(idle, -np.inf, block.floor), np.where(idle, np.inf, block.ceiling)
    return replace(block, floor=floor, ceiling=ceiling)


def _rebuilt(parts: list[tuple[Any, dict[str, Any]]], shared: Sequence[float]) -> Problem:
    blocks = (kind(**fields | {"program": compiled(fields["program"])}) for kind, fields in parts)
    return Problem(*blocks, shared=shared)


@dataclass(frozen=True)
class Outcome:
    """Where a solver ended, and what it says of that point. Its word is checked, never trusted."""

    x: np.ndarray | None
    claims_success: bool = False
    iterations: int | None = None
    message: str = ""
    #: A global solver's proof: no point in its box has a lower objective.
    bound: float | None = None
    #: The part of the call that went on writing the problem in the solver's own form.
    setup_seconds: float = 0.0
