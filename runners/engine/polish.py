"""Check each problem's own optimality conditions, and finish its last digits by Newton's method.

A stack has one stopping test for all its problems, and an interior-point solver never reaches a bound.
After this step an answer lies on its active limits and does not depend on its neighbours.
"""

from dataclasses import dataclass

import numpy as np

from runners.bridge.block import Block

#: All in scaled units. A solver's point counts only if the optimum is within `_FURTHEST` of it.
_FURTHEST = 0.02
_NEAR = 1e-4
_SETTLED = 1e-7
_NOISE = 1e-11


@dataclass
class Polished:
    x: np.ndarray
    #: The point is feasible and stationary, and its multipliers have the right signs.
    converged: np.ndarray


def polish(block: Block, found: np.ndarray) -> Polished:
    result = Polished(
        np.minimum(np.maximum(found, block.lower), block.upper), np.zeros(len(block), dtype=bool)
    )
    rows, x, count = np.arange(len(block)), result.x, len(found)
    multipliers = np.zeros_like(block.floor)
    # For each variable and constraint: -1 if held at its lower bound, 1 at its upper bound, else 0.
    side = None
    for attempt in range(12):
        values, jacobian = block.linearised(x)
        below = np.vstack([(block.lower - x) / block.scale, (block.floor - values[1:]) * block.weights[1:]])
        above = np.vstack([(block.upper - x) / block.scale, (block.ceiling - values[1:]) * block.weights[1:]])
        if side is None:
            side = np.where(np.minimum(-below, above) < _NEAR, np.where(-below <= above, -1, 1), 0)
        held = side != 0
        target = np.where(held, np.where(side < 0, below, above), 0.0)
        step, forces = _newton_step(block.hessian(x, multipliers), jacobian, multipliers, held, target)

        # Let go of the bound that pulls hardest the wrong way; otherwise step, and hold what the step crosses.
        wrong = np.where(below < above, -side * forces, 0.0)
        release = (wrong > _NOISE) & (wrong == wrong.max(axis=0))
        steps = ~release.any(axis=0)
        moves = np.vstack([step, np.einsum("cvn,vn->cn", jacobian[1:], step)])
        slack = np.where(np.arange(len(moves)) < count, 0.0, _NOISE)[:, None]
        crossed = ~held & steps & ((moves < below - slack) | (moves > above + slack))
        side = np.where(release, 0, np.where(crossed, np.where(moves < below, -1, 1), side))
        moved = np.where(
            side[:count] < 0, block.lower, np.where(side[:count] > 0, block.upper, x + step * block.scale)
        )
        x = np.where(steps, moved, x)
        multipliers = np.where(
            steps & held[count:], forces[count:], np.where(side[count:] != 0, multipliers, 0.0)
        )

        small = np.abs(step) <= _SETTLED * np.minimum(np.abs(x) / block.scale, 1) + 1e-15 * (
            1 + np.abs(x) / block.scale
        )
        met = np.abs(moves - target) <= _NOISE
        settled = steps & (small | held[:count]).all(axis=0) & ((met | ~held) & ~crossed).all(axis=0)
        settled &= (np.abs(step) <= _SETTLED).all(axis=0) | (not len(multipliers)) & (
            np.abs(step) < 1e-6
        ).all(axis=0)
        # The first step was taken without the constraints' curvature.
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


def _newton_step(
    hessian: np.ndarray, jacobian: np.ndarray, multipliers: np.ndarray, held: np.ndarray, target: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The step that meets the held bounds and constraints, and the multiplier of each."""
    count, size = len(hessian), len(held)
    diagonal = np.arange(size)
    normals = np.where(held[count:, None], jacobian[1:], 0.0)
    multipliers = np.where(held[count:], multipliers, 0.0)
    residual = jacobian[0] + np.einsum("cvn,cn->vn", normals, multipliers)
    matrix = np.zeros((size, size, held.shape[1]))
    matrix[:count, :count] = hessian
    matrix[count:, :count], matrix[:count, count:] = normals, normals.transpose(1, 0, 2)
    stationarity = matrix[:count].copy()
    matrix[:count] *= ~held[:count, None]
    # The small shifts keep the matrix regular where profit is flat or two limits say the same.
    shifts = np.vstack([np.where(held[:count], 1.0, 1e-14), np.where(held[count:], -1e-13, 1.0)])
    matrix[diagonal, diagonal] += shifts
    right = np.vstack([np.where(held[:count], target[:count], -residual), target[count:]])
    broken = ~(np.isfinite(matrix).all(axis=(0, 1)) & np.isfinite(right).all(axis=0))
    matrix[:, :, broken], right[:, broken] = np.eye(size)[:, :, None], np.nan
    try:
        solution = np.linalg.solve(matrix.transpose(2, 0, 1), right.T[:, :, None])[:, :, 0].T
    except np.linalg.LinAlgError:
        solution = np.einsum("nij,jn->in", np.linalg.pinv(matrix.transpose(2, 0, 1)), right)
    on_bounds = -(residual + np.einsum("vin,in->vn", stationarity, solution))
    return solution[:count], np.vstack([on_bounds, multipliers + solution[count:]])
