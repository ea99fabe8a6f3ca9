"""Go from any start to the nearest local optimum, by sequential quadratic programming (SQP) on whole arrays.

IPOPT solves a stack of problems with one step length, so it needs starts that are close. Here each problem has its own.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from formulations.columns import Rows
from runners.engine.checks.bound import pays
from runners.engine.instance import CYCLE, DEMAND, PROFIT
from runners.engine.search.box import FAR, is_valid, live_constraints
from runners.engine.search.qp import QpSolution
from runners.engine.search.subproblem import (
    MAX_STEP,
    Linearised,
    Pool,
    damped_hessian,
    descent_step,
    within_bounds,
)

_MOST_STEPS = 90
#: Once an item is known to pay, a search that has lost money within the limits for so many steps is given up.
#: Such searches creep back from far outside the box, and would more than double the steps of a round.
_MOST_LOSING_STEPS = 10
#: As in an interior-point method, the first steps go only part of the way to a bound. A phase that vanished
#: before its price was right would leave that price without effect, and the search on a lesser optimum.
_CAUTIOUS_STEPS, _FIRST_FRACTION = 4, 0.5
#: Constraints that are broken by less than this, in the local coordinates, are left for the solver to mend.
_FEASIBLE = 1e-5
#: Further outside the constraints than this, a model means nothing, so a step only restores feasibility.
OUTSIDE = 0.3
#: Profits that differ by less than this share may belong to one local optimum.
SAME_OPTIMUM = 1e-5
#: A search that seems to diverge gets so many more steps, in which its other unknowns settle.
_STEPS_FAR_OUT = 6
#: A search makes progress towards the limits if its violation falls to this share of the least so far.
_PROGRESS = 0.97
#: With a violation below this, a search has as good as met the limits.
_NEARLY_FEASIBLE = 1e-3
#: A search is given up after so many steps without progress. One that has met the limits before gets longer.
_MOST_STALLS, _MOST_STALLS_ONCE_FEASIBLE = 8, 30
#: A search has converged once its step is this short. Along a curved constraint, a step is less exact.
_SHORT_STEP, _SHORT_STEP_ON_CONSTRAINT = 1e-2, 1e-3
#: An unknown has no effect if its slope and its curvature are below this share of the profit.
_NO_EFFECT = 1e-7
#: The line search shortens a step by this factor, up to so many times.
_BACKTRACK, _MOST_BACKTRACKS = 0.3, 12


@dataclass
class LocalResults(Rows):
    """Hold where the searches ended. Every field has one entry for each search."""

    point: np.ndarray
    profit: np.ndarray
    pays: np.ndarray
    feasible: np.ndarray
    violation: np.ndarray
    #: How much of the profit at a local optimum may be owed to what is left of a violation.
    doubt: np.ndarray
    converged: np.ndarray
    on_constraint: np.ndarray
    #: Some free unknown has no effect on profit there.
    degenerate: np.ndarray
    #: The unknown that grows without end, counted from 1, and negative if it shrinks; else 0.
    direction: np.ndarray

    @classmethod
    def none(cls, size: int, width: int) -> Self:
        return cls(
            np.zeros((size, width)),
            *(np.zeros(size, kind) for kind in (float, bool, bool, float, float, bool, bool, bool, int)),
        )

    def worth(self, least_loss: bool) -> np.ndarray:
        """Return the profits, or -inf outside the limits.

        Unless `least_loss` is set, a loss is worth 0, as not trading is.
        """
        return np.where(self.feasible, np.where(self.pays | least_loss, self.profit, 0.0), -np.inf)


@dataclass
class _State(Rows):
    """Hold what the searches carry from one step to the next."""

    row: np.ndarray
    multipliers: np.ndarray
    penalties: np.ndarray
    sides: np.ndarray
    #: What the last step promised, as a share of the profit.
    gain: np.ndarray
    least_violation: np.ndarray
    stalls: np.ndarray
    steps_far_out: np.ndarray
    losing_steps: np.ndarray
    #: How many line searches in a row found no better point.
    blocked: np.ndarray
    converged: np.ndarray
    #: The last step could meet every constraint.
    consistent: np.ndarray
    degenerate: np.ndarray

    @classmethod
    def first(cls, size: int, constraints: int) -> Self:
        by_constraint = [np.zeros((size, constraints), kind) for kind in (float, float, int)]
        counts = [np.zeros(size, kind) for kind in (int, int, int, int, bool, bool, bool)]
        return cls(*[np.arange(size), *by_constraint, np.zeros(size), np.full(size, np.inf), *counts])

    @property
    def on_constraint(self) -> np.ndarray:
        return np.count_nonzero(self.sides, axis=1) > 0


def local_search(
    pool: Pool, x: np.ndarray, least_loss: bool, owners: np.ndarray, known_to_pay: np.ndarray
) -> LocalResults:
    """Search from the points `x`.

    `owners` has the number of each problem's item. `known_to_pay` is a mask by that number, which the search updates.
    """
    size, live = len(pool), live_constraints(pool.floor, pool.ceiling)
    ends = LocalResults.none(size, len(x))
    state = _State.first(size, len(live))
    for attempt in range(_MOST_STEPS + 1):
        here = Linearised(pool, x, live, least_loss)
        direction = np.where(here.violation < 1, _suspect_direction(pool, here, state), 0)
        state.steps_far_out += direction != 0
        diverges = (state.steps_far_out > _STEPS_FAR_OUT) | (here.values[PROFIT] > FAR * pool.revenue) & (
            direction != 0
        )
        improves = (here.violation < _PROGRESS * state.least_violation) | (here.violation < _NEARLY_FEASIBLE)
        state.stalls = np.where(improves, 0, state.stalls + 1)
        state.least_violation = np.where(improves, here.violation, state.least_violation)
        was_feasible = state.least_violation < _NEARLY_FEASIBLE
        stuck = state.stalls > np.where(was_feasible, _MOST_STALLS_ONCE_FEASIBLE, _MOST_STALLS)
        state.losing_steps += (here.values[PROFIT] <= 0) & (here.violation <= _FEASIBLE)
        state.converged |= known_to_pay[owners[state.row]] & (state.losing_steps > _MOST_LOSING_STEPS)
        done = (
            state.converged | (state.blocked > 1) | diverges | stuck | ~here.usable | (attempt == _MOST_STEPS)
        )
        if done.any():
            ends[state.row[done]] = _record_ends(here, state, direction)[done]
            known_to_pay[owners[ends.pays & ends.feasible]] = True
            if done.all():
                break
            pool, state, here = pool[~done], state[~done], here[~done]
        x = _advance(pool, here, state, _FIRST_FRACTION if attempt < _CAUTIOUS_STEPS else 1.0)
    return ends


def _record_ends(here: Linearised, state: _State, direction: np.ndarray) -> LocalResults:
    x, profit = here.coordinates.x, here.values[PROFIT]
    return LocalResults(
        point=x.T,
        profit=profit,
        pays=pays(profit, x[0], here.values[DEMAND]),
        feasible=_is_feasible(here, state),
        violation=here.violation,
        # Short of an optimum, the penalties are no estimate of what a violation earns.
        doubt=np.where(state.converged, (state.penalties.T * here.excess).sum(axis=0) / here.factor, 0.0),
        converged=state.converged & (direction == 0),
        on_constraint=state.on_constraint,
        degenerate=state.degenerate,
        direction=direction,
    )


def _advance(pool: Pool, here: Linearised, state: _State, fraction: float) -> np.ndarray:
    """Return the points after one step, and update the `state`.

    The step goes at most `fraction` of the way to a bound.
    """
    restores = here.violation > OUTSIDE
    hessian = damped_hessian(pool, here, state.multipliers.T, state.on_constraint)
    hessian = np.where(restores, np.eye(len(hessian))[:, :, None], hessian)
    guess = QpSolution(here.gradient * ~restores, state.multipliers.T * ~restores, state.sides.T * ~restores)
    solution = here.step(pool, hessian, guess, fraction=fraction)
    if (rows := np.flatnonzero(state.blocked)).size:
        plain = descent_step(pool[rows], here[rows], hessian[..., rows], restores[rows], fraction)
        for name, field in vars(solution).items():
            field[:, rows] = getattr(plain, name)
    step, on_constraint = np.nan_to_num(solution.step), solution.sides.any(axis=0)
    length = np.abs(step).max(axis=0)

    state.consistent, trusted = (_meets_constraints(here, step, slack) for slack in (1e-6, 1e-3))
    multipliers = np.nan_to_num(solution.multipliers) * ~restores
    state.multipliers, state.sides = (multipliers * trusted).T, solution.sides.T
    state.penalties = np.maximum(2 * np.abs(multipliers.T), 0.3 * state.penalties * trusted[:, None])

    # These four are in the units of the objective.
    profit = np.abs(here.values[PROFIT]) * here.factor
    turnover = profit + here.coordinates.x[0] * here.values[DEMAND] * here.factor
    gain = np.abs((here.gradient * step).sum(axis=0))
    effects = np.abs(here.gradient) + np.abs(np.einsum("iin->in", hessian))
    state.degenerate = ((effects < _NO_EFFECT * profit) & (pool.lower < pool.upper)).any(axis=0)
    # A loss whose gains have dwindled will not turn into a profit, and its last digits are of no use.
    stays_a_loss = here.per_cycle & (gain < np.minimum(1e-3, state.gain) * profit)
    stays_a_loss &= (here.violation <= _FEASIBLE) & (fraction == 1)
    is_short = length < np.where(on_constraint, _SHORT_STEP_ON_CONSTRAINT, _SHORT_STEP)
    close = is_short & _is_feasible(here, state) & (gain < SAME_OPTIMUM * profit + 1e-13 * turnover)
    state.converged, state.gain = close | (length < 1e-7) | stays_a_loss, gain / profit

    # A short step may lose a little, as it does along a curved constraint.
    allowance = 1e-14 * turnover + (length < 0.1) * on_constraint * 2 * gain
    step = step * np.minimum(1, 1.5 * MAX_STEP / np.maximum(length, 1e-300))
    x, is_blocked = _line_search(pool, here, step, state.penalties.T, allowance, ~stays_a_loss)
    state.blocked = np.where(is_blocked, state.blocked + 1, 0)
    return x


def _is_feasible(here: Linearised, state: _State) -> np.ndarray:
    """Return which points meet the constraints. A larger violation passes where one step can mend it."""
    return here.violation <= np.where(state.consistent, 100 * _FEASIBLE, _FEASIBLE)


def _meets_constraints(here: Linearised, step: np.ndarray, slack: float) -> np.ndarray:
    """Return which steps are of moderate length, and meet the linearised constraints or go as far as a step may."""
    down, up = here.measure.room(here.values)
    reached = np.einsum("cin,in->cn", here.normals, step)
    unmet = np.maximum(np.minimum(down, MAX_STEP) - reached, reached - np.maximum(up, -MAX_STEP))
    return (unmet <= 1e-3 * here.excess + slack).all(axis=0) & (np.abs(step).max(axis=0) < 4 * MAX_STEP)


def _line_search(
    pool: Pool,
    here: Linearised,
    step: np.ndarray,
    penalties: np.ndarray,
    allowance: np.ndarray,
    moves: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Shorten each step until it gains more than its penalty for breaking constraints.

    Return the new points, and the mask of the searches that found no better one.
    """
    profit, cycle = here.values[:DEMAND]
    wanted = np.arcsinh(profit / pool.revenue) - (penalties * here.excess).sum(axis=0) - allowance
    x, is_open = here.coordinates.x.copy(), moves.copy()
    for _ in range(_MOST_BACKTRACKS):
        rows = np.flatnonzero(is_open)
        if not rows.size:
            break
        part = pool if rows.size == len(pool) else pool[rows]
        trial = within_bounds(part, here.coordinates[rows], step[:, rows])
        values = part.values(trial)
        excess = here.measure[rows].excess(values)
        score = values[PROFIT] * np.where(here.per_cycle[rows], values[CYCLE] / cycle[rows], 1.0)
        gains = np.arcsinh(score / part.revenue) - (penalties[:, rows] * excess).sum(axis=0) >= wanted[rows]
        before, after = np.square(here.excess[:, rows]).sum(axis=0), np.square(excess).sum(axis=0)
        good = np.where(here.violation[rows] > OUTSIDE, after < before, gains & (after < before + 1))
        good &= is_valid(values)
        x[:, rows[good]], is_open[rows[good]] = trial[:, good], False
        step = _BACKTRACK * step
    return x, is_open


def _suspect_direction(pool: Pool, here: Linearised, state: _State) -> np.ndarray:
    """Return the unknown along which each search seems to have no end, coded as in `LocalResults.direction`.

    It is only a suspicion, for which `follow_ray` must find evidence.
    """
    x, (profit, cycle, demand) = here.coordinates.x, here.values[: DEMAND + 1]
    usual = np.where(pool.is_phase, 1.0, pool.size)
    usual[0] = np.where(pool.unit_cost > 0, pool.unit_cost, 1.0)
    is_open = np.isinf(np.where(x > 0, pool.upper, pool.lower))
    is_open &= ~pool.is_phase | np.isinf(pool.ceiling[CYCLE - 1])
    rounding = (1e-9 * np.abs(profit) + 1e-14 * x[0] * demand) * here.factor
    turns_back = (here.gradient * np.sign(x) > rounding) & ~state.on_constraint
    far = np.where(is_open & ~turns_back, np.abs(x) / usual, 0.0)
    direction = np.where(far.max(axis=0) >= FAR, 1 + far.argmax(axis=0), 0)
    # Stock that sells itself makes profit explode long before its time is far.
    pull = np.where(is_open, here.jacobian[PROFIT] * np.sign(x), 0.0)
    direction = np.where(
        (profit > FAR**2 * pool.revenue) & (pull.max(axis=0) > 0), 1 + pull.argmax(axis=0), direction
    )
    direction = np.where(
        (x[0] * FAR <= usual[0]) & (pool.lower[0] == 0) & (demand * x[0] > pool.revenue), -1, direction
    )
    shrinks = (cycle * FAR <= 1) & (profit > -FAR * pool.revenue)
    shrinks &= (here.gradient * pool.is_phase).sum(axis=0) >= -1e-9 * np.abs(profit) * here.factor
    return np.where(shrinks, -1 - pool.is_phase.argmax(axis=0), direction)
