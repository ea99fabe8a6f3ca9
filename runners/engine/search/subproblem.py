"""The quadratic program that stands for a problem near a point, and whose solution is the SQP's step."""

import numpy as np

from runners.engine.instance import CYCLE, DEMAND, PROFIT
from runners.engine.search.coordinates import Coordinates
from runners.engine.search.interior import DEMAND_ENDS_WITHIN
from runners.engine.search.pool import Pool
from runners.engine.search.qp import QpSolution, solve_qp
from runners.engine.search.violation import Violation, is_valid

#: The longest step, in the local coordinates.
MAX_STEP = 2.5


class Linearised:
    """The problem to first order around a point.

    It minimises −asinh(score / revenue). Where stock grows exponentially, so do losses and gains, and Newton's
    method would crawl along them; along their logarithm it takes long steps.
    """

    def __init__(self, pool: Pool, x: np.ndarray, live: np.ndarray, least_loss: bool) -> None:
        self.values, jacobian = pool.linearised(x)
        profit, cycle, demand = self.values[: DEMAND + 1]
        self.coordinates = Coordinates.around(pool, x, cycle, demand, jacobian[DEMAND, 0])
        self.jacobian = jacobian = jacobian * self.coordinates.length
        self.per_cycle = (profit <= 0) & (not least_loss)
        #: The objective's change for each unit of profit.
        self.factor = 1 / np.hypot(profit, pool.revenue)
        self.gradient = -self.factor * (jacobian[PROFIT] + self.per_cycle * profit * jacobian[CYCLE] / cycle)
        steepest = np.abs(jacobian[1 + live]).max(axis=1)
        self.measure = Violation.of(pool.floor, pool.ceiling, live, steepest)
        self.spread = np.hypot(self.values[1 + live], self.measure.unit)
        self.normals = jacobian[1 + live] / self.spread[:, None]
        self.excess = self.measure.excess(self.values)
        distances = self.excess / np.clip(steepest / self.spread, 1e-4, 1)
        # A constraint that holds does so even where its derivatives overflow.
        distance = np.where(self.excess > 0, distances, 0.0).max(axis=0, initial=0)
        self.violation = np.where(is_valid(self.values), distance, np.inf)
        self.usable = is_valid(self.values) & np.isfinite(jacobian.sum(axis=(0, 1)))

    def __getitem__(self, rows: np.ndarray) -> "Linearised":
        part = object.__new__(Linearised)
        for name, field in vars(self).items():
            setattr(part, name, field[..., rows] if isinstance(field, np.ndarray) else field[rows])
        return part

    def _last_price(self) -> np.ndarray:
        """Return the price just short of where demand ends, for the searches that pay there; else infinity.

        Any closer, demand would be lost in rounding. A search that loses money goes on, as its loss has no least value.
        """
        price, to_the_end = self.coordinates.x[0], self.coordinates.length[0]
        is_near = (to_the_end < DEMAND_ENDS_WITHIN * price) & (self.values[PROFIT] > 0)
        last = np.maximum(price + to_the_end - DEMAND_ENDS_WITHIN / 100 * price, price)
        return np.where(is_near, last, np.inf)

    def step(
        self,
        pool: Pool,
        hessian: np.ndarray,
        guess: QpSolution,
        margin: float = 0.0,
        fraction: float = 1.0,
        ignores: np.ndarray | bool = False,
    ) -> QpSolution:
        """The quadratic program's solution. It keeps `margin` inside an inequality, and uses `fraction` of its slack.

        Where it `ignores` the constraints, it keeps only the bounds.
        """
        x = self.coordinates.x
        upper = np.vstack([np.minimum(pool.upper[0], self._last_price()), pool.upper[1:]])
        box = (
            self.coordinates.of(x + fraction * (pool.lower - x)),
            self.coordinates.of(x + fraction * (upper - x)),
        )
        down, up = self.measure.room(self.values)
        down, up = (
            np.where(up > 0, np.maximum(down, fraction * down), down),
            np.where(down < 0, np.minimum(up, fraction * up), up),
        )
        inside = np.minimum(margin, (up - down) / 2)
        limits = np.minimum(down + inside, MAX_STEP), np.maximum(up - inside, -MAX_STEP)
        limits = np.where(ignores, -np.inf, limits[0]), np.where(ignores, np.inf, limits[1])
        return solve_qp(hessian, guess.step, box, self.normals, limits, guess)


def damped_hessian(
    pool: Pool, here: Linearised, multipliers: np.ndarray, on_constraint: np.ndarray
) -> np.ndarray:
    """Of the Lagrangian, in the local coordinates. `on_constraint` marks the problems with an active constraint."""
    (profit, cycle), live, jacobian = here.values[:DEMAND], here.measure.live, here.jacobian
    length = here.coordinates.length
    weights = np.zeros_like(here.values)
    weights[1 + live] = multipliers / here.spread
    weights[PROFIT] = -here.factor
    weights[CYCLE] -= here.per_cycle * here.factor * profit / cycle
    hessian = pool.hessian(here.coordinates.x, weights) * length * length[:, None]
    if here.per_cycle.any():
        crossed = here.per_cycle * here.factor / cycle * jacobian[PROFIT] * jacobian[CYCLE][:, None]
        hessian -= crossed + crossed.transpose(1, 0, 2)
    hessian += profit * here.factor * here.gradient * here.gradient[:, None]
    bending = multipliers * here.values[1 + live] / here.spread
    hessian -= np.einsum("cn,cin,cjn->ijn", bending, here.normals, here.normals)
    hessian[~np.isfinite(hessian)] = 0

    # Damping that fades as the optimum nears, and keeps each coordinate's step near the longest until then.
    residual = here.gradient + np.einsum("cn,cin->in", multipliers, here.normals)
    diagonal = np.arange(len(residual))
    curvature = hessian[diagonal, diagonal] + here.coordinates.bend * residual
    magnitude = np.abs(here.gradient).max(axis=0) + np.abs(profit) * here.factor + 1e-100
    damping = np.abs(residual) / (2 * MAX_STEP) + magnitude * (
        1e-18 + 0.1 * np.minimum(here.violation, 1) ** 2
    )
    # A decision stops where it no longer matters, while a phase goes on, to show that it has no end.
    damping[1:] += 1e-10 * magnitude * ~pool.is_phase[1:]
    hessian[diagonal, diagonal] = np.where(on_constraint, curvature, np.abs(curvature)) + damping
    return hessian


def descent_step(
    pool: Pool, here: Linearised, hessian: np.ndarray, restores: np.ndarray, fraction: float
) -> QpSolution:
    """A step that is sure to descend, as Newton's is not if the Hessian is indefinite or the constraints conflict.

    It has only the Hessian's diagonal. Where a search `restores` feasibility, it is the Gauss–Newton step for that.
    """
    identity = np.eye(len(hessian))[:, :, None]
    down, up = here.measure.room(here.values)
    excess = np.where(up < 0, -up, np.where(down > 0, -down, 0.0))
    broken = here.normals * (excess != 0)[:, None]
    squares = np.einsum("cin,cjn->ijn", broken, broken) + 1e-2 * identity
    gradient = np.where(restores, np.einsum("cin,cn->in", broken, excess), here.gradient)
    guess = QpSolution(gradient, np.zeros_like(excess), np.zeros(excess.shape, dtype=int))
    return here.step(
        pool, np.where(restores, squares, np.abs(hessian) * identity), guess, 0.0, fraction, restores
    )


def within_bounds(pool: Pool, coordinates: Coordinates, step: np.ndarray) -> np.ndarray:
    """The point after a step, exactly on any bound that it reaches."""
    x = np.clip(coordinates.point(step), pool.lower, pool.upper)
    for bound in (pool.lower, pool.upper):
        x = np.where(np.abs(x - bound) < 1e-12 * np.abs(coordinates.x - bound), bound, x)
    return x
