"""What can be told of a block's problems before any solver sees them."""

from dataclasses import dataclass

import numpy as np

from runners.nlp.problem_batch import ProblemBatch

#: Bounds this close, in scaled units, fix their variable: a barrier between them would overflow.
NO_WIDTH = 1e-12
#: Bounds may cross, and a constant may miss its bounds, by this much rounding.
_ROUNDING = 1e-8


@dataclass(frozen=True)
class Presolved:
    #: By constraint and problem: no free variable moves it, so a solver has no use for it.
    idle: np.ndarray
    #: By problem: two bounds cross, or an idle constraint is false.
    infeasible: np.ndarray


def presolve(block: ProblemBatch) -> Presolved:
    width = (block.upper - block.lower) / block.scale
    infeasible, idle = (width < -_ROUNDING).any(axis=0), block.constrained
    if not idle.any():
        return Presolved(idle, infeasible)
    weights = block.weights[1:]
    _, outputs, variables = block.program.first_order
    entries, problems = np.nonzero((width >= NO_WIDTH)[variables])
    moved = np.zeros(block.weights.shape, dtype=bool)
    moved[outputs[entries], problems] = True
    idle &= ~moved[1:]
    with np.errstate(all="ignore"):
        broken = (block.floor - block.ceiling) * weights > _ROUNDING
        if idle.any():
            levels = block.values(np.clip(block.start, block.lower, block.upper))[1:]
            excess = np.maximum(block.floor - levels, levels - block.ceiling) * weights
            broken |= idle & ~(excess <= _ROUNDING)
    return Presolved(idle, infeasible | broken.any(axis=0))
