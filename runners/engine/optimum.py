"""From candidates to optima: scale each one, solve from it, polish the answer, and keep each item's best regime."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from formulations.columns import Items
from runners.engine.answers import Answers, Candidates
from runners.engine.compiled import evaluate, regimes_of, settings_of
from runners.engine.instance import CYCLE, DEMAND, PROFIT, Instance, condition_bounds, instance_of
from runners.engine.search.box import decision_size, origins, price_scale
from runners.engine.search.interior import with_interior
from runners.engine.strategies import strategy_of
from runners.nlp.newton import polish
from runners.nlp.problem_batch import ARTIFICIAL_RANGE, ProblemBatch
from runners.solvers.base import Solver
from runners.solvers.ipopt import CAREFUL, STAYING, Ipopt

#: Two profits that differ by less than this share of the revenue are equal but for rounding.
_ROUNDING = 1e-14
#: The solvers that try in turn where the first has failed: small stacks, then each problem alone.
_RETRIES = (
    Ipopt(stack_settings=CAREFUL | {"max_iter": 60}, stack_size=24),
    Ipopt(stack_settings=CAREFUL, stack_size=1),
    Ipopt(stack_settings=STAYING, stack_size=1),
)
#: A solver may raise the price by the last of these, in its natural units, at which there is still demand.
_PRICE_RANGES = np.array([0.5, 0.9999, 3, 30, ARTIFICIAL_RANGE])[:, None]
#: An unknown is idle if its slope and its curvature are below these shares of the profit's rounding noise.
_IDLE_SLOPE, _IDLE_CURVATURE = 1e-4, 0.1
#: Where nothing else gives a formula a scale, it gets this share of its own size, or of its limit.
_FALLBACK_SHARE = 1e-3
#: A decision that rests at its origin has no size of its own, so its unit is at least this share of its range.
_LEAST_UNIT = 0.03


@dataclass
class Optima:
    """A local optimum of each problem in a batch, or NaN where none was found."""

    x: np.ndarray
    objective: np.ndarray
    solver: np.ndarray
    attempts: np.ndarray

    @classmethod
    def none_yet(cls, block: ProblemBatch) -> Self:
        size = len(block)
        return cls(
            block.start * np.nan, np.full(size, np.nan), np.full(size, "", dtype=object), np.zeros(size, int)
        )


def improve(items: Items, answers: Answers, candidates: Candidates, solver: Solver) -> None:
    """Solve from the candidates, and keep each item's best policy in `answers`.

    A lesser candidate on a border also belongs to the next regime. So it is solved only if that regime's optimum
    lies on a border as well, or earns less.
    """
    best = np.full(len(items), -np.inf)
    np.fmax.at(best, candidates.item, candidates.profit)
    waits = (candidates.profit < best[candidates.item]) & (not settings_of(items).every_regime)
    if waits.any():
        lesser = candidates[waits]
        waits[waits] = _on_border(items[lesser.item], lesser.regime, lesser.point.T)
    _solve(items, answers, candidates[~waits], solver)
    if waits.any():
        waiting = candidates[waits]
        found = answers[waiting.item]
        is_open = ~(found.profit >= waiting.profit) | _on_border(
            items[waiting.item], found.regime, found.point.T
        )
        _solve(items, answers, waiting[is_open], solver)


def _solve(items: Items, answers: Answers, candidates: Candidates, solver: Solver) -> None:
    regimes = sorted(set(candidates.regime.tolist()))
    parts = [candidates[candidates.regime == regime] for regime in regimes]
    owners = [items.only(part.item) for part in parts]
    blocks = list(map(scale_around, owners, regimes, (part.point.T for part in parts)))
    optima = optimise(blocks, solver, [part.attainable for part in parts])
    for owner, regime, part, found in zip(owners, regimes, parts, optima, strict=True):
        _keep_better(owner, regime, part.item, found, answers)


def _keep_better(items: Items, regime: int, rows: np.ndarray, found: Optima, answers: Answers) -> None:
    """Write the optima that beat the answers so far. `items` has an entry for each of the `rows`, which may repeat."""
    *times, demand = evaluate(
        items, regime, found.x, ("stockout_time", "cycle_length", "demand_rate")
    ).values()
    profit = np.where(demand > 0, found.objective, np.nan)
    # In rising order, so that each item's best is written last.
    order = np.argsort(profit, kind="stable")
    in_scenario = answers.by_scenario[:, regimes_of(items)[regime - 1].scenario - 1]
    own = order[(profit > np.fmax(in_scenario[rows, 3], -np.inf))[order]]
    in_scenario[rows[own]] = np.array([found.x[0], *times, profit]).T[own]

    lead = (profit - np.fmax(answers.profit[rows], -np.inf)) / (found.x[0] * demand)
    better = lead > _ROUNDING
    # Within rounding, a policy that presses against a border loses to one that is free of it.
    tied = np.flatnonzero(np.abs(lead) <= _ROUNDING)
    if tied.size:
        before = _on_border(items[tied], answers.regime[rows[tied]], answers.point[rows[tied]].T)
        better[tied] = before & ~_on_border(items[tied], np.full(tied.size, regime), found.x[:, tied])
    won = order[better[order]]
    answers.regime[rows[won]], answers.profit[rows[won]] = regime, profit[won]
    answers.point[rows[won]] = np.nan
    answers.point[rows[won], : len(found.x)] = found.x.T[won]
    answers.solver[rows[won]], answers.attempts[rows[won]] = found.solver[won], found.attempts[won]


def _on_border(items: Items, regimes: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return which of the points `x` lie on a border of their regime."""
    found = np.zeros(len(items), dtype=bool)
    for regime in set(regimes.tolist()) - {0}:
        rows = np.flatnonzero(regimes == regime)
        keys = tuple(each.key for each in regimes_of(items)[regime - 1].conditions if each.is_border)
        bounds = condition_bounds(items[rows], regime)
        for key, level in evaluate(items[rows], regime, x[:, rows], keys).items() if keys else ():
            found[rows] |= (level <= bounds[key][0]) | (level >= bounds[key][1])
    return found


def optimise(
    blocks: Sequence[ProblemBatch], solver: Solver, known: Sequence[np.ndarray] = ()
) -> list[Optima]:
    """Run the solver on the batches, polish and check each answer, and try again where one does not hold.

    A retry takes small stacks and then single problems, so that one hard problem spoils no other. A problem is
    also retried if its optimum falls short of an objective that is `known` to be within its reach.
    """
    optima = [Optima.none_yet(block) for block in blocks]
    pending = [np.flatnonzero(_well_posed(block)) for block in blocks]
    for attempt in (solver, *_RETRIES):
        live = [index for index, rows in enumerate(pending) if rows.size]
        if not live:
            break
        parts = [blocks[i] if pending[i].size == len(blocks[i]) else blocks[i][pending[i]] for i in live]
        for index, part, point in zip(live, parts, attempt.solve_blocks(parts), strict=True):
            polished, found, rows = polish(part, point), optima[index], pending[index]
            found.attempts[rows] += 1
            objective = part.values(polished.x)[0]
            good = polished.converged & ~(objective <= found.objective[rows])
            found.x[:, rows[good]] = polished.x[:, good]
            found.objective[rows[good]] = objective[good]
            found.solver[rows[good]] = attempt.name
            pending[index] = rows[~good | (objective < known[index][rows]) if known else ~good]
    return optima


def _well_posed(block: ProblemBatch) -> np.ndarray:
    """Return which problems have a finite start and scale. A single NaN would stop a whole stack."""
    factors = np.vstack([block.scale, block.weights])
    return (np.isfinite(factors) & (factors != 0)).all(axis=0) & np.isfinite(block.start).all(axis=0)


def scale_around(items: Items, regime: int, x: np.ndarray, also: tuple[str, ...] = ()) -> ProblemBatch:
    """State one regime as a solver takes it: starting at the points `x`, and scaled there.

    The money that the cycle decides, the curvatures and the constraints' slopes are all near 1, whatever the user's
    units. The outputs named in `also` come last.
    """
    instance = with_interior(instance_of(items, regime, also), x[0])
    x = np.array(instance.clipped(x[: len(instance.statement.axes)]))
    block, phases = replace(instance.block, start=x), instance.phases
    values, jacobian = block.linearised(x)
    natural = _natural_units(instance, x, values, jacobian)
    jacobian *= natural
    slopes = np.abs(jacobian[PROFIT])
    curvatures = np.abs(block.hessian(x, np.zeros_like(block.floor)).diagonal().T) * natural**2

    turnover = np.abs(values[PROFIT]) + x[0] * values[DEMAND]
    noise, shares = strategy_of(items).resolution * turnover, x[phases] / natural[phases]
    money = np.minimum((slopes[phases] * shares + curvatures[phases] * shares**2).sum(axis=0) / 2, turnover)
    money = np.where(
        money > 0, np.maximum(money, noise), np.where(turnover > 0, _FALLBACK_SHARE * turnover, 1.0)
    )
    # A solver would wander along an unknown that changes next to nothing, such as stock that is never needed.
    idle = (slopes <= _IDLE_SLOPE * noise) & (curvatures <= _IDLE_CURVATURE * noise)
    if idle.any():
        room = np.minimum(values[1:] - block.floor, block.ceiling - values[1:])
        # The caller may constrain the outputs in `also`, so they count as having no room.
        room[len(room) - len(also) :] = 0
        idle &= ~(np.abs(jacobian[1:]) > np.fmax(room[:, None], 1e-12 * np.abs(values[1:, None]))).any(axis=0)
        block = replace(block, lower=np.where(idle, x, block.lower), upper=np.where(idle, x, block.upper))

    shrink = 1 / np.sqrt(np.fmax(curvatures / money, 1))
    # A quantity may be flat at the start, as waste is at t_d; its limit then gives its size.
    size = np.fmin(np.abs(block.floor), np.abs(block.ceiling))
    steepest = np.fmax(
        np.abs(jacobian[1:] * shrink).max(axis=1), np.where(size < np.inf, _FALLBACK_SHARE * size, 0)
    )
    weights = np.vstack([-1 / money, 1 / np.where(steepest > 1e-150, steepest, 1.0)])
    upper = _artificial_upper(instance, x, natural)
    return replace(block, scale=natural * shrink, artificial_upper=upper, weights=weights)


def _artificial_upper(instance: Instance, x: np.ndarray, natural: np.ndarray) -> np.ndarray:
    """Return finite upper bounds that keep a solver from drifting off, or to a price without customers."""
    upper = x + ARTIFICIAL_RANGE * natural
    sells = np.logical_and.accumulate(instance.demand_at(x[0] + _PRICE_RANGES[1:] * natural[0], x) > 0)
    upper[0] = x[0] + _PRICE_RANGES[sells.sum(axis=0), 0] * natural[0]
    return upper


def _natural_units(instance: Instance, x: np.ndarray, values: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    """Return a unit for each unknown, of the size by which it would have to move to change the policy much."""
    natural = np.empty_like(x)
    natural[instance.prices] = price_scale(x[0], values[DEMAND], jacobian[DEMAND, 0])
    natural[instance.phases] = values[CYCLE]
    for axis in instance.decisions:
        size, _ = decision_size(instance, x, axis)
        natural[axis] = np.abs(x[axis] - origins(instance)[axis]) + _LEAST_UNIT * size
    return natural
