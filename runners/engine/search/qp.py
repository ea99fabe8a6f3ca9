"""Solve many small quadratic programs at once, by an active-set method. The last axis of every array is the problem."""

from dataclasses import dataclass

import numpy as np

#: Constraints enter through an augmented Lagrangian, so that those which contradict each other still give a step.
_PENALTY = 1e7
#: The least pivot of the scaled matrix, which keeps a step finite where the objective is flat.
_LEAST_PIVOT = 1e-7


@dataclass
class QpSolution:
    """Hold a step with its multipliers. As a guess for `solve_qp`, only the multipliers and the sides are read."""

    step: np.ndarray
    multipliers: np.ndarray
    #: This is -1 where a constraint is held at its floor, 1 at its ceiling, and else 0.
    sides: np.ndarray


def solve_qp(
    hessian: np.ndarray,
    gradient: np.ndarray,
    box: tuple[np.ndarray, np.ndarray],
    normals: np.ndarray,
    limits: tuple[np.ndarray, np.ndarray],
    guess: QpSolution,
) -> QpSolution:
    """Minimise g·z + ½z·H·z, with z in the `box` and normals·z within `limits`."""
    scale = 1 / np.sqrt(np.abs(np.einsum("iin->in", hessian)))
    hessian, gradient, normals = hessian * scale * scale[:, None], gradient * scale, normals * scale
    (lower, upper), lengths = (end / scale for end in box), np.sqrt((normals**2).sum(axis=1))
    lengths = np.where(lengths > 0, lengths, np.inf)
    normals = normals / lengths[:, None]
    floor, ceiling = (np.where(np.isfinite(end), end / lengths, end) for end in limits)
    sides = np.where(floor > 0, -1, np.where(ceiling < 0, 1, guess.sides))
    # With the last multipliers as estimates, the constraints hold more closely than the penalty alone would make them.
    estimates = np.where(np.isfinite(lengths), guess.multipliers * lengths, 0.0)
    held = np.where(
        (lower == 0) & ((gradient > 0) | (upper == 0)), -1, np.where((upper == 0) & (gradient < 0), 1, 0)
    )

    solution = QpSolution(np.zeros_like(gradient), np.zeros_like(floor), sides.copy())
    rows = np.arange(gradient.shape[1])
    # The last rounds only add to the active set, so that it cannot cycle.
    rounds_that_release = 2 + len(gradient)
    for attempt in range(rounds_that_release + 4):
        target = np.where(sides < 0, floor, np.where(sides > 0, ceiling, 0.0))
        free = held == 0
        # The penalty must be steep in the unknowns that can still move.
        leverage = np.einsum("cin,in->cn", normals**2, free)
        penalty = _PENALTY / np.where(leverage > 0, np.maximum(leverage, 1e-12), 1.0)
        target -= np.where(sides * estimates > 0, estimates, 0.0) / penalty
        weighted = (penalty * np.abs(sides))[:, None] * normals
        matrix = hessian + np.einsum("cin,cjn->ijn", weighted, normals) if sides.any() else hessian
        right = np.einsum("cin,cn->in", weighted, target) - gradient
        z = np.where(held < 0, lower, np.where(held > 0, upper, 0.0))
        z = z + _solve_descending(
            matrix * (free & free[:, None]), free * (right - _multiply(matrix, z)), free
        )
        reached = _multiply(normals, z)
        multipliers = penalty * np.abs(sides) * (reached - target)
        solution.step[:, rows], solution.multipliers[:, rows], solution.sides[:, rows] = z, multipliers, sides

        releases = attempt < rounds_that_release
        new_sides = _revise_sides(sides, multipliers, reached, floor, ceiling, releases)
        new_held = _revise_sides(held, right - _multiply(matrix, z), z, lower, upper, releases)
        again = (new_sides != sides).any(axis=0) | (new_held != held).any(axis=0)
        if not again.any():
            break
        rows, sides, held, hessian, gradient, normals, lower, upper, floor, ceiling, estimates = (
            array[..., again]
            for array in (
                rows,
                new_sides,
                new_held,
                hessian,
                gradient,
                normals,
                lower,
                upper,
                floor,
                ceiling,
                estimates,
            )
        )
    return QpSolution(np.clip(solution.step * scale, *box), solution.multipliers / lengths, solution.sides)


def _revise_sides(
    sides: np.ndarray,
    multipliers: np.ndarray,
    level: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    releases: bool,
) -> np.ndarray:
    """Hold the bounds that are crossed. If `releases` is set, let go of those whose multiplier has the wrong sign."""
    stays = (sides != 0) & ((sides * multipliers >= 0) | (low == high) | (not releases))
    return np.where(
        stays, sides, np.where(sides != 0, 0, np.where(level < low, -1, np.where(level > high, 1, 0)))
    )


def _multiply(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return np.einsum("ijn,jn->in", matrix, vector)


def _solve_descending(matrix: np.ndarray, right: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Solve by Gaussian elimination with every pivot made positive, so that the step descends.

    It overwrites its inputs.
    """
    count = len(right)
    for i in range(count):
        matrix[i, i] = np.where(free[i], np.maximum(np.abs(matrix[i, i]), _LEAST_PIVOT), 1.0)
        factors = matrix[i + 1 :, i] / matrix[i, i]
        matrix[i + 1 :, i + 1 :] -= factors[:, None] * matrix[i, i + 1 :]
        right[i + 1 :] -= factors * right[i]
    for i in reversed(range(count)):
        right[i] = (right[i] - (matrix[i, i + 1 :] * right[i + 1 :]).sum(axis=0)) / matrix[i, i]
    return right
