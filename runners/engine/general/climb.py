"""From any start to the nearest peak within the limits, by sequential quadratic programming on whole arrays.

A stack in IPOPT shares one step length, so it needs starts that are close. Here each problem has its own.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from formulations.columns import Rows
from runners.engine.general.chart import Chart
from runners.engine.general.gauge import FAR, Gauge, is_valid, live_constraints, scores
from runners.engine.general.posing import CYCLE, DEMAND, PROFIT, Posed
from runners.engine.general.quadratic import Move, least_quadratic

#: The longest step, in the chart's coordinates.
_STRIDE = 2.5
_MOST_STEPS = 90
#: Constraints that are broken by less than this, in the same coordinates, are left for the solver to mend.
FEASIBLE = 1e-5


@dataclass
class Summits(Rows):
    """Where climbs ended."""

    point: np.ndarray
    profit: np.ndarray
    #: What was maximised; -inf where the limits are not met.
    score: np.ndarray
    violation: np.ndarray
    #: How much of the profit may be owed to that violation.
    doubt: np.ndarray
    #: The unknown that grows without end, counted from 1, and negative if it shrinks; else 0.
    runaway: np.ndarray

    @classmethod
    def none_yet(cls, size: int, width: int) -> Self:
        numbers = (np.full(size, each) for each in (np.nan, -np.inf, np.inf, 0.0, 0))
        return cls(np.full((size, width), np.nan), *numbers)


@dataclass
class _Memory(Rows):
    """What a climb carries from step to step. Multipliers and fines are in money per unit of time."""

    row: np.ndarray
    multipliers: np.ndarray
    fines: np.ndarray
    sides: np.ndarray
    gain: np.ndarray
    least_violation: np.ndarray
    stalls: np.ndarray
    arrived: np.ndarray
    #: The last step could meet every constraint.
    consistent: np.ndarray
    steps_far_out: np.ndarray


def climb(posed: Posed, x: np.ndarray, revenue: np.ndarray, least_loss: bool) -> Summits:
    """`revenue` is a usual one for each problem, by which to tell a profit without bound."""
    size, live = len(posed), live_constraints(posed)
    summits, none = Summits.none_yet(size, len(x)), np.zeros((size, len(live)))
    memory = _Memory(
        np.arange(size), none, none.copy(), none.astype(int), np.zeros(size), np.full(size, np.inf),
        np.zeros(size, dtype=int), np.zeros(size, dtype=bool), np.zeros(size, dtype=bool), np.zeros(size, dtype=int),
    )  # fmt: skip
    for attempt in range(_MOST_STEPS + 1):
        here = _Local(posed, x, live, least_loss)
        feasible = here.violation <= np.where(memory.consistent, 100 * FEASIBLE, FEASIBLE)
        runaway = np.where(feasible, _runaway(posed, here, memory, revenue[memory.row]), 0)
        # The other unknowns get a few more steps, so that the profit out there can be compared.
        memory.steps_far_out += runaway != 0
        gone = (memory.steps_far_out > 6) | (here.values[PROFIT] > FAR * revenue[memory.row]) & (runaway != 0)
        improves = (here.violation < 0.97 * memory.least_violation) | (here.violation < 1e-3)
        memory.stalls = np.where(improves, 0, memory.stalls + 1)
        memory.least_violation = np.where(improves, here.violation, memory.least_violation)
        # A climb that has once met the limits can meet them again, so it gets longer.
        stuck = memory.stalls > np.where(memory.least_violation < 1e-3, 30, 8)
        done = memory.arrived | gone | stuck | ~here.usable | (attempt == _MOST_STEPS)
        if done.any():
            score = np.where(feasible, scores(here.values, least_loss), -np.inf)
            faded = (runaway > 0) & (x == posed.horizon).any(axis=0) & least_loss
            score = np.where(faded, np.maximum(score, _loss_in_the_end(posed, here, runaway)), score)
            doubt = (memory.fines.T * here.excess).sum(axis=0)
            ended = Summits(x.T, here.values[PROFIT], score, here.violation, doubt, runaway)
            summits[memory.row[done]] = ended[done]
            if done.all():
                break
            posed, memory, here = posed[~done], memory[~done], here[~done]
        x = _advance(posed, here, memory)
    return summits


class _Local:
    """The problem to first order around a point. It minimises `-profit·factor`."""

    def __init__(self, posed: Posed, x: np.ndarray, live: np.ndarray, least_loss: bool) -> None:
        self.values, jacobian = posed.block.linearised(x)
        profit, cycle = self.values[PROFIT], self.values[CYCLE]
        self.chart = Chart.around(posed, x, cycle)
        self.jacobian = jacobian = jacobian * self.chart.length
        self.per_cycle = (profit <= 0) & (not least_loss)
        self.factor = np.where(self.per_cycle, cycle, 1.0)
        self.gradient = -(self.factor * jacobian[PROFIT] + self.per_cycle * profit * jacobian[CYCLE])
        steepest = np.abs(jacobian[1 + live]).max(axis=1)
        self.gauge = Gauge.of(posed, live, np.where(steepest > 0, steepest, 1.0))
        self.spread = np.hypot(self.values[1 + live], self.gauge.unit)
        self.normals = jacobian[1 + live] / self.spread[:, None]
        self.excess = self.gauge.excess(self.values)
        distance = (self.excess / np.clip(steepest / self.spread, 1e-4, 1)).max(axis=0, initial=0)
        self.violation = np.where(is_valid(self.values), distance, np.inf)
        self.usable = is_valid(self.values) & np.isfinite(jacobian.sum(axis=(0, 1)))

    def __getitem__(self, rows: np.ndarray) -> "_Local":
        part = object.__new__(_Local)
        for name, field in vars(self).items():
            setattr(part, name, field[..., rows] if isinstance(field, np.ndarray) else field[rows])
        return part

    def move(self, posed: Posed, memory: _Memory) -> Move:
        chart, live, profit, jacobian = self.chart, self.gauge.live, self.values[PROFIT], self.jacobian
        multipliers = memory.multipliers.T * self.factor
        weights = np.zeros_like(self.values)
        weights[1 + live] = multipliers / self.spread
        weights[PROFIT], weights[CYCLE] = -self.factor, weights[CYCLE] - self.per_cycle * profit
        hessian = replace(posed.block, scale=chart.length, weights=weights).hessian(chart.x, np.ones(1))
        if self.per_cycle.any():
            crossed = self.per_cycle * jacobian[PROFIT] * jacobian[CYCLE][:, None]
            hessian -= crossed + crossed.transpose(1, 0, 2)
        bending = multipliers * self.values[1 + live] / self.spread
        hessian -= np.einsum("cn,cin,cjn->ijn", bending, self.normals, self.normals)
        hessian[~np.isfinite(hessian)] = 0

        # Damping that fades as the peak nears, and keeps each coordinate's step near a stride until then.
        residual = self.gradient + np.einsum("cn,cin->in", multipliers, self.normals)
        diagonal = np.arange(len(residual))
        curvature = hessian[diagonal, diagonal] + chart.bend * residual
        money = np.abs(self.gradient).max(axis=0) + np.abs(profit) * self.factor + 1e-100
        damping = np.abs(residual) / (2 * _STRIDE) + money * (
            1e-18 + 0.1 * np.minimum(self.violation, 1) ** 2
        )
        # A further decision stops where it no longer matters, while a time goes on, to show that it has no end.
        damping[posed.further] += 1e-10 * money
        held = memory.sides.any(axis=1)
        hessian[diagonal, diagonal] = np.where(held, curvature, np.abs(curvature)) + damping
        box = chart.coordinates(posed.block.lower), chart.coordinates(posed.block.upper)
        down, up = self.gauge.room(self.values)
        limits = np.minimum(down, _STRIDE), np.maximum(up, -_STRIDE)
        return least_quadratic(
            hessian,
            self.gradient,
            box,
            self.normals,
            limits,
            Move(self.gradient, multipliers, memory.sides.T),
        )


def _advance(posed: Posed, here: _Local, memory: _Memory) -> np.ndarray:
    """One step, shortened until it gains more than it is fined for breaking constraints."""
    move, chart, block = here.move(posed, memory), here.chart, posed.block
    step = np.nan_to_num(move.step)
    length = np.abs(step).max(axis=0)
    down, up = here.gauge.room(here.values)
    reached = np.einsum("cin,in->cn", here.normals, step)
    unmet = np.maximum(np.minimum(down, _STRIDE) - reached, reached - np.maximum(up, -_STRIDE))
    consistent, nearly = (
        (unmet <= 1e-3 * here.excess + slack).all(axis=0) & (length < 4 * _STRIDE) for slack in (1e-6, 1e-3)
    )
    multipliers = np.nan_to_num(move.multipliers) / here.factor
    memory.multipliers, memory.sides = (multipliers * nearly).T, move.sides.T
    memory.fines = np.maximum(2 * np.abs(multipliers.T), 0.3 * memory.fines * nearly[:, None])
    fines = memory.fines.T * here.factor

    score = here.values[PROFIT] * here.factor
    gain = np.abs((here.gradient * step).sum(axis=0))
    turnover = (np.abs(here.values[PROFIT]) + chart.x[0] * here.values[DEMAND]) * here.factor
    close = length < np.where(move.sides.any(axis=0), 1e-3, 1e-2)
    hopeless = here.per_cycle & (gain < np.minimum(1e-3 * np.abs(score), memory.gain))
    within = here.violation < np.where(consistent, 100 * FEASIBLE, FEASIBLE)
    memory.arrived = (close & within & (gain < 1e-5 * np.abs(score) + 1e-13 * turnover)) | (length < 1e-7)
    memory.arrived |= hopeless & (here.violation <= FEASIBLE)
    memory.gain, memory.consistent = gain, consistent

    # A short step may lose a little, as it does along a curved constraint.
    allowance = 1e-14 * turnover + (length < 0.1) * move.sides.any(axis=0) * 2 * gain
    wanted = score - (fines * here.excess).sum(axis=0) - allowance
    x, rows = chart.x.copy(), np.flatnonzero(~(hopeless & memory.arrived))
    step = step * np.minimum(1, 1.5 * _STRIDE / np.maximum(length, 1e-300))
    for _ in range(12):
        lower, upper, part = block.lower[:, rows], block.upper[:, rows], chart[rows]
        trial = np.clip(part.point(step[:, rows]), lower, upper)
        for bound in (lower, upper):
            trial = np.where(np.abs(trial - bound) < 1e-12 * np.abs(part.x - bound), bound, trial)
        values = block.program.values(trial, block.parameters[:, rows])
        merit = values[PROFIT] * np.where(here.per_cycle[rows], values[CYCLE], 1.0)
        merit -= (fines[:, rows] * here.gauge[rows].excess(values)).sum(axis=0)
        good = is_valid(values) & (merit >= wanted[rows])
        x[:, rows[good]] = trial[:, good]
        rows = rows[~good]
        if not rows.size:
            break
        step[:, rows] *= 0.3
    memory.arrived[rows] = True
    return x


def _loss_in_the_end(posed: Posed, here: _Local, runaway: np.ndarray) -> np.ndarray:
    """Once demand has faded, a cycle's loss is spread over ever more time. Only a backlog that stays costs on."""
    axis, each = np.maximum(runaway - 1, 0), np.arange(len(posed))
    slope = here.jacobian[PROFIT, axis, each] / here.jacobian[CYCLE, axis, each]
    lasting = np.minimum(here.values[PROFIT] + here.values[CYCLE] * slope, 0)
    return np.where(posed.has_endless_patience & (axis != posed.times[0]), lasting, 0.0)


def _runaway(posed: Posed, here: _Local, memory: _Memory, revenue: np.ndarray) -> np.ndarray:
    block, times, x, values = posed.block, posed.times, here.chart.x, here.values
    usual = 10 * posed.sizes
    usual[0], usual[times] = np.where(posed.unit_cost > 0, posed.unit_cost, 1.0), 1.0
    end = np.where(x > 0, block.upper, block.lower)
    far = np.where(np.isinf(end) | (end == posed.horizon), np.abs(x) / usual, 0.0)
    far[times] = np.where((x[times] == posed.horizon) & (here.gradient[times] < 0), np.inf, far[times])
    rounding = 1e-9 * np.abs(values[PROFIT]) + 1e-14 * x[0] * values[DEMAND]
    turns_back = here.gradient * np.sign(x) > rounding * here.factor
    far[turns_back & ~memory.sides.any(axis=1)] = 0
    soars = values[PROFIT] > FAR * revenue
    found = np.where(
        (far.max(axis=0) >= FAR) | (soars & (far[posed.further].max(axis=0, initial=0) > 1e3)),
        1 + far.argmax(axis=0),
        0,
    )
    # Stock that sells itself makes profit soar long before its time is far.
    by_stock = soars & (far[times[0]] > 0) & (here.jacobian[PROFIT, times[0]] > values[PROFIT])
    found = np.where(by_stock, 1 + times[0], found)
    found = np.where(
        (x[0] * FAR <= usual[0]) & (block.lower[0] == 0) & (values[DEMAND] * x[0] > revenue), -1, found
    )
    shrinks = (values[CYCLE] * FAR <= 1) & (values[PROFIT] > -FAR * revenue)
    return np.where(
        shrinks & (here.gradient[times].sum(axis=0) >= -1e-9 * np.abs(values[PROFIT]) * here.factor),
        -1 - times[0],
        found,
    )
