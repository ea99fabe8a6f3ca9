"""Check each problem's own optimality conditions, and finish its last digits by Newton's method.

A stack has one stopping test for all its problems, and an interior-point solver never reaches a bound. After
`polish`, an answer lies on its active limits and does not depend on its neighbours.

Distances are in scaled units. Arrays have a row for each variable and then for each constraint, and a column for
each problem.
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


#: A solver's point counts only if the optimum is within this of it. Further away lies another optimum, or none.
_FURTHEST = 0.02
#: A bound within this of the solver's point is first taken to be active.
_NEAR = 1e-3
#: A step this short ends the polish. Newton's method squares the error, so what is left is rounding.
_SETTLED = 1e-7
#: The damping of the second try, which is for optima that are not unique.
_DAMPED = 1e-4
#: Each attempt takes a step or changes one held bound. A point near an optimum needs far fewer than this.
_MOST_ATTEMPTS = 20


@dataclass
class Polished:
    """The points after polishing, and which of them are optima."""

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
    """Take Newton steps from the solver's points, revising which bounds are held, until each settles or strays."""
    x = np.minimum(np.maximum(found, block.lower), block.upper)
    result = Polished(x.copy(), np.zeros(len(block), dtype=bool))
    rows, count, multipliers = np.arange(len(block)), len(found), np.zeros_like(block.floor)
    hold: np.ndarray | float = _NEAR
    if frees_bounds:
        hold = newton_step(block, x, multipliers, _NEAR, damping).side
        hold[:count] *= block.lower == block.upper
    for attempt in range(_MOST_ATTEMPTS):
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
