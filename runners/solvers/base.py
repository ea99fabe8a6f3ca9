"""What every solver is, and what it says that it can do."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from runners.nlp.problem_batch import ProblemBatch
from runners.solvers.problem import Outcome, Problem

__all__ = ["Outcome", "Problem", "Solver"]


class Solver:
    """A solver of one regime's problem at a time. A subclass needs a `name` and `solve`.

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
    #: It has its own `solve_blocks`, which takes many problems in each call.
    in_stacks = False
    #: It takes the paper's items through `solve_items`, and leaves every model to `for_models()`.
    on_items = False

    def __init__(self, options: Mapping[str, Any] | None = None) -> None:
        self.options = dict(options or {})

    @property
    def own_time_limit(self) -> float:
        """For a solver that can watch the clock: stop by now, to hand back the best point so far."""
        return 0.8 * self.time_limit

    def load(self) -> None:
        """Import what `solve` needs. This is not timed."""

    def for_models(self) -> "Solver":
        """The solver to give blocks to."""
        return self

    def takes_items(self, items: Any) -> bool:
        """Whether `solve_items` knows their model, and can honour all their inputs."""
        return False

    def solve_items(self, items: Any) -> Any:
        raise NotImplementedError(f"{self.name} takes models, not items")

    def solve(self, problem: Problem) -> Outcome:
        raise NotImplementedError(f"{type(self).__name__} has no method solve")

    def solve_blocks(self, blocks: Sequence[ProblemBatch]) -> list[np.ndarray]:
        """Every problem's end point in the user's units, as an array per block; NaN where there is none."""
        from runners.solvers.guard import end_points

        return end_points(self, blocks)
