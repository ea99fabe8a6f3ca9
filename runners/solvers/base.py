"""What a solver is given, and what it gives back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from runners.bridge.block import Block
from runners.bridge.stack import Stack


class Problem(Stack):
    """One item in one scenario, scaled: minimise `objective(x)` from `start`.

    The bounds are `lower ≤ x ≤ upper` and `floor ≤ constraints(x) ≤ ceiling`. The derivatives are exact.
    """

    def __init__(self, block: Block) -> None:
        super().__init__([block])


@dataclass(frozen=True)
class Outcome:
    """Where a solver ended, and what it says of that point. Its word is checked, never trusted."""

    x: np.ndarray | None
    claims_success: bool = False
    iterations: int | None = None
    message: str = ""


class Solver:
    """A solver of scenario problems. A subclass needs a `name` and `solve`."""

    name: str

    def __init__(self, options: Mapping[str, Any] | None = None) -> None:
        self.options = dict(options or {})

    def solve(self, problem: Problem) -> Outcome:
        raise NotImplementedError

    def solve_blocks(self, blocks: Sequence[Block]) -> list[np.ndarray]:
        """Every problem's end point in the user's units, as an array per block; NaN where there is none."""
        points = [np.full(block.start.shape, np.nan) for block in blocks]
        for block, point in zip(blocks, points, strict=True):
            for index in range(len(block)):
                problem = Problem(block[index : index + 1])
                outcome = self.solve(problem)
                if outcome.x is not None:
                    point[:, index] = problem.points(np.asarray(outcome.x, dtype=float))[0][:, 0]
        return points
