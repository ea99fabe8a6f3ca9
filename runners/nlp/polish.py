"""Check each problem's own optimality conditions, and finish its last digits by Newton's method.

A stack has one stopping test for all its problems, and an interior-point solver never reaches a bound.
After this step an answer lies on its active limits and does not depend on its neighbours.
"""

from dataclasses import dataclass

import numpy as np

from runners.nlp.newton import UNDAMPED, newton_step
from runners.nlp.problem_batch import ProblemBatch

# All distances are in scaled units.
#: A solver's point counts only if the optimum is within this of it. Further away lies another optimum, or none.
_FURTHEST = 0.02
#: A bound within this of the solver's point is first taken to be active.
_NEAR = 1e-3
#: A step this short ends the polish. Newton's method squares the error, so what is left is rounding.
_SETTLED = 1e-7
#: The damping of the second try, which is for optima that are not unique.
_DAMPED = 1e-4


@dataclass
class Polished:
    x: np.ndarray
    #: The point is feasible and stationary, and its multipliers have the right signs.
    converged: np.ndarray


def polish(block: ProblemBatch, found: np.ndarray) -> Polished:
    """Move a solver's points onto the optima near them, and say for which problems there is one."""
    result = _by_newton(block, found, UNDAMPED)
    # Among equally good points, as a relaxation of whole numbers often has, an undamped step is all noise.
    for snaps in (False, True):
        if (rows := np.flatnonzero(~result.converged)).size:
            part, point = block[rows], found[:, rows]
            damped = _by_newton(part, _onto_bounds(part, point) if snaps else point, _DAMPED)
            result.x[:, rows], result.converged[rows] = damped.x, damped.converged
    # A limit may lie so close to a bound that only one of them can be held, and the limit's turn has not come yet.
    if (rows := np.flatnonzero(~result.converged)).size:
        freed = _by_newton(block[rows], found[:, rows], UNDAMPED, frees_bounds=True)
        result.x[:, rows], result.converged[rows] = freed.x, freed.converged
    return result


def _onto_bounds(block: ProblemBatch, x: np.ndarray) -> np.ndarray:
    """Move each unknown onto its nearer bound, wherever that changes next to nothing.

    Where profit is flat at a bound, a solver stops well short of it, and each Newton step only halves the distance.
    """
    for axis in range(len(x)):
        trial, low, high = x.copy(), block.lower[axis], block.upper[axis]
        trial[axis] = np.where(x[axis] - low <= high - x[axis], low, high)
        changes = np.abs((block.values(trial) - block.values(x)) * block.weights)
        is_same = (changes[0] <= _SETTLED) & ((changes[1:] <= _NEAR) | ~block.constrained).all(axis=0)
        x = np.where(is_same & (np.abs(trial[axis] - x[axis]) <= block.scale[axis]), trial, x)
    return x


def _by_newton(
    block: ProblemBatch, found: np.ndarray, damping: float, frees_bounds: bool = False
) -> Polished:
    x = np.minimum(np.maximum(found, block.lower), block.upper)
    result = Polished(x.copy(), np.zeros(len(block), dtype=bool))
    rows, count, multipliers = np.arange(len(block)), len(found), np.zeros_like(block.floor)
    hold: np.ndarray | float = _NEAR
    if frees_bounds:
        hold = newton_step(block, x, multipliers, _NEAR, damping).side
        hold[:count] *= block.lower == block.upper
    for attempt in range(20):
        newton = newton_step(block, x, multipliers, hold, damping)
        held, step, side = newton.side != 0, newton.moves[:count], newton.revised_side()
        # A step is taken only once the held bounds are the right ones for it.
        steps = (side == newton.side).all(axis=0)
        bound = np.where(side[:count] < 0, block.lower, block.upper)
        x = np.where(steps, np.where(held[:count], bound, x + step * block.scale), x)
        multipliers = np.where(
            side[count:] != 0, np.where(steps, newton.multipliers[count:], multipliers), 0.0
        )

        # Relative to the variable too, so that a very short phase gets its own digits.
        size = np.abs(x) / block.scale
        small = np.abs(step) <= _SETTLED * np.where(held[:count], 1, np.minimum(size, 1)) + 1e-15 * (1 + size)
        settled = steps & small.all(axis=0) & newton.consistent
        # The first step is taken without the constraints' curvature.
        settled &= (attempt > 0) | ~held[count:].any(axis=0)
        strayed = ~((np.abs(x - found[:, rows]) / block.scale).max(axis=0) <= _FURTHEST)
        done = settled | strayed
        if done.any():
            result.converged[rows[settled & ~strayed]] = True
            result.x[:, rows[done]] = x[:, done]
            if done.all():
                break
            block, rows, x = block[~done], rows[~done], x[:, ~done]
            side, multipliers = side[:, ~done], multipliers[:, ~done]
        hold = side
    return result
