"""Check each problem's own optimality conditions, and finish its last digits by Newton's method.

A stack has one stopping test for all its problems, and an interior-point solver never reaches a bound.
After this step an answer lies on its active limits and does not depend on its neighbours.
"""

from dataclasses import dataclass

import numpy as np

from runners.bridge.block import Block

#: All in scaled units. A solver's point counts only if the optimum is within `_FURTHEST` of it.
_FURTHEST = 0.02
_NEAR = 1e-3
_SETTLED = 1e-7
_NOISE = 1e-11


@dataclass
class Polished:
    x: np.ndarray
    #: The point is feasible and stationary, and its multipliers have the right signs.
    converged: np.ndarray


def polish(block: Block, found: np.ndarray) -> Polished:
    x = np.minimum(np.maximum(found, block.lower), block.upper)
    result = Polished(x.copy(), np.zeros(len(block), dtype=bool))
    rows, count, multipliers = np.arange(len(block)), len(found), np.zeros_like(block.floor)
    # For each variable and constraint: -1 if held at its lower bound, 1 at its upper bound, else 0.
    side = None
    for attempt in range(20):
        values, jacobian = block.linearised(x)
        below = np.concatenate(
            [(block.lower - x) / block.scale, (block.floor - values[1:]) * block.weights[1:]]
        )
        above = np.concatenate(
            [(block.upper - x) / block.scale, (block.ceiling - values[1:]) * block.weights[1:]]
        )
        if side is None:
            side = np.where(np.minimum(-below, above) < _NEAR, np.where(-below <= above, -1, 1), 0)
        held = side != 0
        target = np.where(held, np.where(side < 0, below, above), 0.0)
        step, forces = _newton_step(block.hessian(x, multipliers), jacobian, multipliers, held, target)
        moves = np.concatenate([step, np.einsum("cvn,vn->cn", jacobian[1:], step)])

        # A step is taken only once the held bounds are the right ones for it.
        revised = _revise(side, forces, moves, below, above, count)
        steps, side = (revised == side).all(axis=0), revised
        bound = np.where(side[:count] < 0, block.lower, block.upper)
        x = np.where(steps, np.where(held[:count], bound, x + step * block.scale), x)
        multipliers = np.where(side[count:] != 0, np.where(steps, forces[count:], multipliers), 0.0)

        # Relative to the variable too, so that a very short phase gets its own digits.
        size = np.abs(x) / block.scale
        small = np.abs(step) <= _SETTLED * np.where(held[:count], 1, np.minimum(size, 1)) + 1e-15 * (1 + size)
        settled = steps & (small & ((np.abs(moves - target) <= _NOISE) | ~held).all(axis=0)).all(axis=0)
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
    return result


def _revise(
    side: np.ndarray, forces: np.ndarray, moves: np.ndarray, below: np.ndarray, above: np.ndarray, count: int
) -> np.ndarray:
    """Let go of the bound that pulls hardest the wrong way; failing that, hold the first that the step crosses."""
    wrong = np.where(below < above, -side * forces, 0.0)
    release = (wrong > _NOISE) & (wrong == wrong.max(axis=0))
    slack = np.where(np.arange(len(moves)) < count, 0.0, _NOISE)[:, None]
    under = moves < below - slack
    crossed = (side == 0) & (under | (moves > above + slack)) & ~release.any(axis=0)
    reached = np.where(crossed, np.where(under, below, above) / moves, np.inf)
    return np.where(
        release, 0, np.where(crossed & ~(reached > reached.min(axis=0)), np.where(under, -1, 1), side)
    )


def _newton_step(
    hessian: np.ndarray, jacobian: np.ndarray, multipliers: np.ndarray, held: np.ndarray, target: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The step that meets the held bounds and constraints, and the multiplier of each."""
    count, size = len(hessian), len(held)
    diagonal = np.arange(size)
    normals = np.where(held[count:, None], jacobian[1:], 0.0)
    residual = jacobian[0] + np.einsum("cvn,cn->vn", normals, multipliers)
    matrix = np.zeros((size, size, held.shape[1]))
    matrix[:count, :count] = hessian
    matrix[count:, :count], matrix[:count, count:] = normals, normals.transpose(1, 0, 2)
    stationarity = matrix[:count].copy()
    matrix[:count] *= ~held[:count, None]
    # The small shifts keep the matrix regular where profit is flat or two limits say the same.
    shifts = np.concatenate([np.where(held[:count], 1.0, 1e-14), np.where(held[count:], -1e-13, 1.0)])
    matrix[diagonal, diagonal] += shifts
    right = np.concatenate([np.where(held[:count], target[:count], -residual), target[count:]])
    broken = ~np.isfinite(matrix.sum(axis=(0, 1)) + right.sum(axis=0))
    if broken.any():
        matrix[:, :, broken], right[:, broken] = np.eye(size)[:, :, None], np.nan
    try:
        solution = np.linalg.solve(matrix.transpose(2, 0, 1), right.T[:, :, None])[:, :, 0].T
    except np.linalg.LinAlgError:
        solution = np.einsum("nij,jn->in", np.linalg.pinv(matrix.transpose(2, 0, 1)), right)
    on_bounds = -(residual + np.einsum("vin,in->vn", stationarity, solution))
    return solution[:count], np.concatenate([on_bounds, multipliers + solution[count:]])
