"""State the quadratic program that stands for a problem near a point, and whose solution is the SQP's step.

A `Pool` puts problems of different shapes into one set of arrays. `Coordinates` makes a step mean the same in any
units, and `Linearised` holds the derivatives in those coordinates.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from runners.engine.instance import CYCLE, DEMAND, PROFIT, Instance, linear_outputs
from runners.engine.search.box import LINEAR_WITHIN, SearchBox, Violation, is_valid, price_scale
from runners.engine.search.interior import DEMAND_ENDS_WITHIN
from runners.engine.search.qp import QpSolution, solve_qp

#: This share of the cycle is added to a phase before its logarithm is taken, so that it can reach 0 and leave again.
#: Other unknowns get the square of this share of their size.
_OFFSET = 0.05
#: A bend so slight that the coordinate is linear.
_STRAIGHT = 1e-6
#: A linear coordinate's unit is the unknown's level plus this share of its size, so that it does not vanish at 0.
_LINEAR_OFFSET = 0.3
#: The curvature of demand is measured over this share of the price's scale.
_CURVATURE_STEP = 0.01
#: The longest step, in the local coordinates.
MAX_STEP = 2.5


@dataclass(frozen=True)
class Pool:
    """Hold problems of different shapes in one set of arrays, so that one step of the local search serves them all.

    The last axis is the problem, in the order of `part`. Spare unknowns are fixed, and spare constraints have no
    bounds.
    """

    instances: Sequence[Instance]
    #: The position of each problem's instance, and of its item in that instance.
    part: np.ndarray
    item: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    floor: np.ndarray
    ceiling: np.ndarray
    size: np.ndarray
    is_phase: np.ndarray
    #: The decisions that move on a linear scale. Other unknowns move by their logarithms.
    is_linear: np.ndarray
    unit_cost: np.ndarray
    revenue: np.ndarray

    @classmethod
    def of(
        cls, instances: Sequence[Instance], boxes: Sequence[SearchBox], items: Sequence[np.ndarray]
    ) -> Self:
        """Pool the given `items` of each instance. An item may come several times."""

        def joined(arrays: list[np.ndarray], spare: Any) -> np.ndarray:
            return pad_and_join([array[:, rows] for array, rows in zip(arrays, items, strict=True)], spare)

        blocks, phases, linear = [each.block for each in instances], [], []
        for instance, box in zip(instances, boxes, strict=True):
            block, (_, outputs, unknowns) = instance.block, instance.block.program.first_order
            phases.append(np.zeros(block.start.shape, dtype=bool))
            phases[-1][instance.phases] = True
            linear.append(np.isinf(block.lower) | (block.upper - block.lower <= LINEAR_WITHIN * box.size))
            linear[-1][unknowns[np.isin(outputs, linear_outputs(block))]] = True
        return cls(
            instances,
            np.repeat(np.arange(len(items)), [rows.size for rows in items]),
            np.concatenate(items),
            joined([each.lower for each in blocks], 0.0),
            joined([each.upper for each in blocks], 0.0),
            joined([each.floor for each in blocks], -np.inf),
            joined([each.ceiling for each in blocks], np.inf),
            joined([each.size for each in boxes], 1.0),
            joined(phases, False),
            joined(linear, True),
            joined([each.unit_cost[None] for each in instances], 0.0)[0],
            joined([each.revenue[None] for each in boxes], 0.0)[0],
        )

    def __len__(self) -> int:
        return len(self.part)

    def __getitem__(self, problems: Any) -> Self:
        arrays: dict[str, Any] = {
            name: field[..., problems] for name, field in vars(self).items() if isinstance(field, np.ndarray)
        }
        return replace(self, **arrays)

    @cached_property
    def spans(self) -> list[tuple[Instance, slice, np.ndarray]]:
        """Each instance that has problems in the pool, with their slice and their parameters."""
        ends = [0, *(1 + np.flatnonzero(np.diff(self.part))).tolist(), len(self)] if len(self) else []
        found = [
            (self.instances[self.part[first]], slice(first, last))
            for first, last in zip(ends, ends[1:], strict=False)
        ]
        return [(each, span, each.block.parameters[:, self.item[span]]) for each, span in found]

    def values(self, x: np.ndarray) -> np.ndarray:
        values = np.zeros((1 + len(self.floor), len(self)))
        for instance, span, parameters in self.spans:
            found = instance.block.program.values(x[: len(instance.block.start), span], parameters)
            values[: len(found), span] = found
        return values

    def linearised(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the outputs, and the Jacobian as [output, unknown, problem]."""
        values, jacobian = (
            np.zeros((1 + len(self.floor), len(self))),
            np.zeros((1 + len(self.floor), *x.shape)),
        )
        for instance, span, parameters in self.spans:
            (function, rows, columns), count = instance.block.program.first_order, len(instance.block.weights)
            found = function(x[: len(instance.block.start), span], parameters)
            values[:count, span], jacobian[rows, columns, span] = found[:count], found[count:]
        return values, jacobian

    def hessian(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the Hessian of the weighted sum of the outputs, as [unknown, unknown, problem]."""
        hessian = np.zeros((len(x), *x.shape))
        for instance, span, parameters in self.spans:
            block, (function, rows, columns) = instance.block, instance.block.program.second_order
            found = function(x[: len(block.start), span], parameters, weights[: len(block.weights), span])
            hessian[rows, columns, span] = hessian[columns, rows, span] = found
        return hessian

    def demand_at(self, price: np.ndarray, x: np.ndarray) -> np.ndarray:
        demand, x = np.empty(len(self)), np.vstack([price, x[1:]])
        for instance, span, _ in self.spans:
            parameters = instance.demand_parameters[:, self.item[span]]
            demand[span] = instance.demand.values(x[: len(instance.block.start), span], parameters)[0]
        return demand


def pad_and_join(arrays: Sequence[np.ndarray], spare: Any) -> np.ndarray:
    """Join arrays side by side, and fill those that have fewer rows with `spare`."""
    joined = np.full((max(map(len, arrays)), sum(each.shape[1] for each in arrays)), spare)
    first = 0
    for each in arrays:
        joined[: len(each), first : first + each.shape[1]] = each
        first += each.shape[1]
    return joined


@dataclass(frozen=True)
class Coordinates:
    """Change variables around a point `x`, roughly to logarithms, so that a step means the same in any units.

    The coordinate z stands for x + length·(e^(bend·z) − 1)/bend.
    """

    x: np.ndarray
    length: np.ndarray
    bend: np.ndarray

    @classmethod
    def around(
        cls, pool: Pool, x: np.ndarray, cycle: np.ndarray, demand: np.ndarray, slope: np.ndarray
    ) -> Self:
        """Build the coordinates at the points `x`. `slope` is the derivative of `demand` in the price."""
        length = np.where(
            pool.is_linear, np.abs(x) + _LINEAR_OFFSET * pool.size, x - pool.lower + _OFFSET**2 * pool.size
        )
        length = np.where(pool.is_phase, x + _OFFSET * cycle, length)
        bend = np.where(pool.is_linear & ~pool.is_phase, _STRAIGHT, 1.0)
        # The price moves so that the logarithm of demand does, unless demand hardly answers.
        length[0] = price_scale(x[0], demand, slope)
        step = _CURVATURE_STEP * length[0]
        curvature = 2 * (pool.demand_at(x[0] + step, x) - demand - slope * step) / step**2
        bend[0] = np.where(length[0] < x[0], np.clip(demand / slope * curvature / slope - 1, -1, 1), 1.0)
        return cls(x, length, np.where(np.abs(bend) > _STRAIGHT, bend, _STRAIGHT))

    def __getitem__(self, rows: np.ndarray) -> "Coordinates":
        return Coordinates(self.x[:, rows], self.length[:, rows], self.bend[:, rows])

    def point(self, z: np.ndarray) -> np.ndarray:
        return self.x + self.length * np.expm1(self.bend * z) / self.bend

    def of(self, x: np.ndarray) -> np.ndarray:
        """Return the coordinates of points. They are infinite for a point that is out of reach."""
        return np.log1p(np.maximum(self.bend * (x - self.x) / self.length, -1)) / self.bend


class Linearised:
    """Hold the problems to first order around a point.

    The objective is −asinh(score / revenue). Where stock grows exponentially, so do losses and gains, and Newton's
    method would crawl along them. Along their logarithm it takes long steps.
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
        """Solve the quadratic program. The gradient is given as the `step` of the `guess`.

        The step stays `margin` inside each inequality, and uses at most `fraction` of its slack. The problems marked in
        `ignores` keep only their bounds.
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
    """Return the damped Hessian of the Lagrangian. `on_constraint` marks the problems with an active constraint."""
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

    # The damping fades as the optimum nears, and keeps each coordinate's step near the longest until then.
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
    """Return a step that is sure to descend, as Newton's is not if the Hessian is indefinite or the constraints
    conflict.

    It uses only the Hessian's diagonal. Where a search `restores` feasibility, it is the Gauss–Newton step for that.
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
    """Return the point after a step, placed exactly on any bound that it reaches."""
    x = np.clip(coordinates.point(step), pool.lower, pool.upper)
    for bound in (pool.lower, pool.upper):
        x = np.where(np.abs(x - bound) < 1e-12 * np.abs(coordinates.x - bound), bound, x)
    return x
