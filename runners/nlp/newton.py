"""Take one Newton step on each problem's own optimality conditions, in scaled units.

Arrays have a row for each variable and then for each constraint, and a column for each problem.
"""

from dataclasses import dataclass

import numpy as np

from runners.nlp.problem_batch import ProblemBatch

#: A scaled step or multiplier below this is rounding error.
NOISE = 1e-11
#: The least shift of the Hessian's diagonal, which only keeps the equations regular.
UNDAMPED = 1e-14


@dataclass
class NewtonStep:
    """A step for each problem, with the bounds and constraints that it treats as equalities, or holds."""

    #: -1 if held at its lower bound, 1 at its upper bound, else 0.
    side: np.ndarray
    #: The distances to the lower bound (0 or less) and to the upper bound.
    below: np.ndarray
    above: np.ndarray
    moves: np.ndarray
    #: A multiplier is 0 where its bound is not held.
    multipliers: np.ndarray
    #: Whether the step meets all that is held.
    consistent: np.ndarray
    variable_count: int
    #: The second derivative in each variable.
    curvatures: np.ndarray

    def revised_side(self, stretch: float = 1.0) -> np.ndarray:
        """Return new sides: let go of the bound that pulls hardest the wrong way, or else hold the first crossed."""
        side, below, above, moves = self.side, self.below, self.above, stretch * self.moves
        wrong = np.where(below < above, -side * self.multipliers, 0.0)
        release = (wrong > NOISE) & (wrong == wrong.max(axis=0))
        slack = np.where(np.arange(len(moves)) < self.variable_count, 0.0, NOISE)[:, None]
        under = moves < below - slack
        crossed = (side == 0) & (under | (moves > above + slack)) & ~release.any(axis=0)
        reached = np.divide(np.where(under, below, above), moves, np.full(moves.shape, np.inf), where=crossed)
        first = crossed & ~(reached > reached.min(axis=0))
        return np.where(release, 0, np.where(first, np.where(under, -1, 1), side))


def newton_step(
    block: ProblemBatch,
    x: np.ndarray,
    multipliers: np.ndarray,
    hold: np.ndarray | float,
    damping: float = UNDAMPED,
) -> NewtonStep:
    """Compute the step from x. `hold` gives the sides to hold, or a distance within which every bound is held."""
    values, jacobian = block.linearised(x)
    below = np.concatenate([(block.lower - x) / block.scale, (block.floor - values[1:]) * block.weights[1:]])
    above = np.concatenate(
        [(block.upper - x) / block.scale, (block.ceiling - values[1:]) * block.weights[1:]]
    )
    if not isinstance(hold, np.ndarray):
        hold = np.where(np.minimum(-below, above) < hold, np.where(-below <= above, -1, 1), 0)
    held = hold != 0
    target = np.where(held, np.where(hold < 0, below, above), 0.0)
    hessian = block.hessian(x, multipliers)
    # A constraint that no problem holds would only enlarge the equations.
    live = np.flatnonzero(held[len(x) :].any(axis=1))
    rows, duals = np.concatenate([np.arange(len(x)), len(x) + live]), np.zeros(held.shape)
    step, duals[rows] = _solve(
        hessian, jacobian[np.append(0, 1 + live)], multipliers[live], held[rows], target[rows], damping
    )
    moves = np.concatenate([step, np.einsum("cvn,vn->cn", jacobian[1:], step)])
    consistent = ((np.abs(moves - target) <= NOISE) | ~held).all(axis=0)
    return NewtonStep(
        hold, below, above, moves, np.where(held, duals, 0.0), consistent, len(x), hessian.diagonal().T
    )


def _solve(
    hessian: np.ndarray,
    jacobian: np.ndarray,
    multipliers: np.ndarray,
    held: np.ndarray,
    target: np.ndarray,
    damping: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the step that meets the held bounds and constraints, and the multiplier of each."""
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
    shifts = np.concatenate([np.where(held[:count], 1.0, damping), np.where(held[count:], -1e-13, 1.0)])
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
