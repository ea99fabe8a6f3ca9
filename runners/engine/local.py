"""Run a solver from given starts, check every answer, and try again where one does not hold."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from runners.engine.polish import polish
from runners.nlp.problem_batch import ProblemBatch
from runners.solvers.base import Solver
from runners.solvers.ipopt import CAREFUL, STAYING, Ipopt

_RETRIES = (
    Ipopt(stack_settings=CAREFUL | {"max_iter": 60}, stack_size=24),
    Ipopt(stack_settings=CAREFUL, stack_size=1),
    Ipopt(stack_settings=STAYING, stack_size=1),
)


@dataclass
class Optima:
    """A block's local optima; NaN where none was found."""

    x: np.ndarray
    objective: np.ndarray
    solver: np.ndarray
    attempts: np.ndarray

    @classmethod
    def none_yet(cls, block: ProblemBatch) -> "Optima":
        size = len(block)
        return cls(
            block.start * np.nan, np.full(size, np.nan), np.full(size, "", dtype=object), np.zeros(size, int)
        )


def optimise(
    blocks: Sequence[ProblemBatch], solver: Solver, known: Sequence[np.ndarray] = ()
) -> list[Optima]:
    """Stragglers go to IPOPT in small stacks and then alone, so that one hard problem spoils no other.

    So do problems whose peak is lower than an objective that is `known` to be within their reach.
    """
    optima = [Optima.none_yet(block) for block in blocks]
    pending = [np.flatnonzero(_well_posed(block)) for block in blocks]
    for attempt in (solver, *_RETRIES):
        live = [index for index, rows in enumerate(pending) if rows.size]
        if not live:
            break
        parts = [blocks[i] if pending[i].size == len(blocks[i]) else blocks[i][pending[i]] for i in live]
        for index, part, point in zip(live, parts, attempt.solve_blocks(parts), strict=True):
            polished, found, rows = polish(part, point), optima[index], pending[index]
            found.attempts[rows] += 1
            objective = part.values(polished.x)[0]
            good = polished.converged & ~(objective <= found.objective[rows])
            found.x[:, rows[good]] = polished.x[:, good]
            found.objective[rows[good]] = objective[good]
            found.solver[rows[good]] = attempt.name
            pending[index] = rows[~good | (objective < known[index][rows]) if known else ~good]
    return optima


def _well_posed(block: ProblemBatch) -> np.ndarray:
    """One NaN would stop a whole stack."""
    factors = np.vstack([block.scale, block.weights])
    return (np.isfinite(factors) & (factors != 0)).all(axis=0) & np.isfinite(block.start).all(axis=0)
