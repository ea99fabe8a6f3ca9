"""What a solver is given, and what it gives back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from formulations.tape import Tape
from runners.nlp.block import Block
from runners.nlp.program import compiled
from runners.nlp.stack import Stack
from runners.solvers.algebra import Algebra, to_pyomo


class Problem(Stack):
    """One item in one scenario, scaled: minimise `objective(x)` from `start`.

    The bounds are `lower ≤ x ≤ upper` and `floor ≤ constraints(x) ≤ ceiling`. The derivatives are exact.
    """

    def __init__(self, block: Block) -> None:
        self.block = _without_idle_constraints(block)
        super().__init__([self.block])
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
        return to_pyomo(Algebra.for_local_search(self.block))

    def __reduce__(self) -> tuple[Any, ...]:
        # Compiled code cannot travel to another process, but the tape that it came from can.
        arrays = {name: field for name, field in vars(self.block).items() if name != "program"}
        return _rebuilt, (self.block.program.tape, arrays)


def _without_idle_constraints(block: Block) -> Block:
    """Drop each constraint that holds whatever the variables, as waste does in scenario 2: IPOPT refuses them."""
    constant = ~np.isin(np.arange(1, len(block.weights)), block.program.first_order[1])[:, None]
    if not constant.any():
        return block
    levels = block.values(block.start)[1:]
    idle = constant & (block.floor <= levels) & (levels <= block.ceiling)
    floor, ceiling = np.where(idle, -np.inf, block.floor), np.where(idle, np.inf, block.ceiling)
    return replace(block, floor=floor, ceiling=ceiling)


def _rebuilt(tape: Tape, arrays: dict[str, np.ndarray]) -> Problem:
    return Problem(Block(compiled(tape), **arrays))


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


class Solver:
    """A solver of scenario problems. A subclass needs a `name` and `solve`.

    `solve` runs in a process of its own, on a copy of the solver, so that a crash or a hang costs one
    problem and no more. It raises NotImplementedError for a problem of a kind that it cannot take.
    """

    name: str
    #: Seconds for one problem, after which the process is ended.
    time_limit = 10.0
    #: A global solver searches a box, so a study does not give it several starts.
    is_global = False
    #: If False, all but a study call it in this process, with no guard against a crash or a hang.
    isolated = True

    def __init__(self, options: Mapping[str, Any] | None = None) -> None:
        self.options = dict(options or {})

    @property
    def own_time_limit(self) -> float:
        """For a solver that can watch the clock: stop by now, to hand back the best point so far."""
        return 0.8 * self.time_limit

    def load(self) -> None:
        """Import what `solve` needs. This is not timed."""

    def solve(self, problem: Problem) -> Outcome:
        raise NotImplementedError(f"{type(self).__name__} has no method solve")

    def solve_blocks(self, blocks: Sequence[Block]) -> list[np.ndarray]:
        """Every problem's end point in the user's units, as an array per block; NaN where there is none."""
        from runners.solvers.guard import end_points

        return end_points(self, blocks)
