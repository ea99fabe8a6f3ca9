"""Define the base class of every solver."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from runners.nlp.problem_batch import ProblemBatch
from runners.solvers.problem import Outcome, Problem

__all__ = ["Outcome", "Problem", "Solver"]


class Solver:
    """A solver of one regime's problem at a time. A subclass needs a `name` and `solve`.

    `solve` runs in a process of its own, on a copy of the solver, so that a crash or a hang costs one
    problem and no more.

    Args:
        options: The solver's own settings, which it reads from `self.options`.

    Attributes:
        name: What results and studies call it.
        time_limit: Seconds for one problem, after which its process is ended.
        is_global: Whether it searches a whole box for a proof. A study then runs it once.
        samples_box: Whether it draws random points from a box, as a genetic algorithm does. Its problem then
            has finite bounds, a `seed` and a `budget`, and it minimises `problem.fitness`.
        takes_integers: Whether it can take whole numbers, which `problem.pyomo_model()` then has. A solver
            that samples a box always can.

    Examples:
        >>> import perishopt
        >>> class RandomSearch(perishopt.Solver):
        ...     name, samples_box = "random", True
        ...     def solve(self, problem):
        ...         size = problem.budget, problem.start.size
        ...         points = np.random.default_rng(problem.seed).uniform(problem.lower, problem.upper, size)
        ...         return perishopt.Outcome(points[problem.fitness(points).argmin()])
        >>> study = perishopt.compare(perishopt.Item.example(), solvers=RandomSearch, seeds=2, budget=500)
        >>> study.runs.evaluations.tolist()
        [500, 500]
    """

    name: str
    time_limit = 10.0
    is_global = False
    samples_box = False
    takes_integers = False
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
        """The seconds after which a solver that can watch the clock should return its best point so far."""
        return 0.8 * self.time_limit

    def load(self) -> None:
        """Import what `solve` needs. This is not timed."""

    def for_models(self) -> "Solver":
        """Return the solver that takes the models which this one cannot."""
        return self

    def takes_items(self, items: Any) -> bool:
        """Return whether `solve_items` knows the items' model, and can honour all their inputs."""
        return False

    def solve_items(self, items: Any) -> Any:
        """Solve items of the paper's model directly, without a `Problem`."""
        raise NotImplementedError(f"{self.name} takes models, not items")

    def solve(self, problem: Problem) -> Outcome:
        """Solve one problem.

        Args:
            problem: The scaled problem, with its bounds and derivatives.

        Returns:
            The point at which the solver ended.

        Raises:
            NotImplementedError: For a kind of problem that it cannot take. A study does not count that run.
        """
        raise NotImplementedError(f"{type(self).__name__} has no method solve")

    def solve_blocks(self, blocks: Sequence[ProblemBatch]) -> list[np.ndarray]:
        """Return every problem's end point in the user's units, as an array per batch; NaN where there is none."""
        from runners.solvers.guard import end_points

        return end_points(self, blocks)
