"""Prove the paper's answers best, by a bound on the profit of every policy. See docs/methods/proof.md."""

import numpy as np

from formulations.closed_forms.guess import Point, first_guess
from formulations.closed_forms.region import Region
from formulations.columns import Items
from formulations.limits import LIMITS
from formulations.model import SCENARIOS
from runners.engine import messages
from runners.engine.answers import Answers, Candidates
from runners.engine.checks.best_cycle import best_cycle
from runners.engine.checks.bound import Bound, bound_profit, pays, revenue_beyond
from runners.engine.checks.cross_check import AGREEMENT
from runners.engine.paper.starts import LONGEST_WAIT, is_limited
from runners.engine.shapes import evaluate
from runners.engine.strategy import Improve
from runners.solvers.base import Solver


def certify(region: Region, answers: Answers, improve: Improve) -> None:
    limited = is_limited(region)
    if (rows := np.flatnonzero(~limited)).size:
        _decide(region.only(rows), rows, answers, improve)
    # Where the limits cost nothing, the bound that ignores them proves the answer best.
    rows = np.flatnonzero(limited & ~region.prices.open_above)
    if (rows := rows[answers.status[rows] == "optimal"]).size:
        price = answers.point[rows, 0]
        unlimited = best_cycle(region.items, rows, price, region.items[rows].demand_rate(price)).profit
        if (rows := rows[unlimited <= answers.profit[rows] * (1 + AGREEMENT)]).size:
            part, found = region[rows], answers[rows]
            bound = bound_profit(part.items, part.prices, found.point[:, 0])
            _record(found, part, bound, bound.confirms(found.profit))
            answers[rows] = found


def _decide(region: Region, rows: np.ndarray, answers: Answers, improve: Improve) -> None:
    """With no limit but on price, the bound has the last word, and shows where to start again if need be."""
    items, prices = region.items, region.prices
    bound = bound_profit(items, prices, answers.point[rows, 0])
    is_unbounded = prices.open_below & (bound.price <= 2 * prices.floor)
    again = np.flatnonzero(~bound.confirms(answers.profit[rows]) & ~np.isnan(bound.price) & ~is_unbounded)
    if again.size:
        was_tried = (answers.regime[rows[again]] > 0) | (answers.status[rows[again]] == "failed")
        candidates = _best_cycles(region, again, bound.price[again])
        improve(candidates.replace(item=rows[candidates.item]))
        answers.attempts[rows[again]] += was_tried

    found = answers if rows.size == len(answers.status) else answers[rows]
    found.status[:], found.message[:] = "", ""
    confirmed = bound.confirms(found.profit) & ~is_unbounded
    found.drop_policy(~confirmed)
    demand = items.demand_rate(bound.price)
    # Under a price cap the bound keeps profits too small to tell from 0.
    loses = prices.capped & ~pays(bound.ceiling, bound.price, demand) & np.isfinite(bound.ceiling)
    optimal = confirmed & pays(bound.best, bound.price, demand)
    found.status[optimal] = "optimal"
    found.decide(is_unbounded, "unbounded", messages.PRICE_FALLS_TO_ZERO)
    found.decide(~optimal & ((bound.ceiling <= 0) | confirmed | loses), "unprofitable", messages.NO_PROFIT)
    found.decide(~optimal, "failed", messages.UNVERIFIED)
    _record(found, region, bound, optimal)
    if found is not answers:
        answers[rows] = found


def _record(answers: Answers, region: Region, bound: Bound, proven: np.ndarray) -> None:
    answers.unconstrained = proven
    if region.items.curve.provable:
        ceiling = np.maximum(bound.ceiling + bound.rounding, revenue_beyond(region.items, region.prices))
        answers.ceiling = np.where(proven, ceiling, np.nan)


def _best_cycles(region: Region, rows: np.ndarray, price: np.ndarray) -> Candidates:
    """Each price with its best cycle, in the scenario to which that cycle belongs."""
    items = region.items
    cycle = best_cycle(items, rows, price, items[rows].demand_rate(price))
    # Where orders and stock or waiting are free, any short cycle is as good as another.
    free = np.isnan(cycle.shortage) & (items.k[rows] == 0)
    in_reach = free | (items.delta[rows] * cycle.shortage < np.where(cycle.profit > 0, np.inf, LONGEST_WAIT))
    parts = []
    for scenario in SCENARIOS:
        point = Point(price, cycle.decaying if scenario == 1 else cycle.fresh, cycle.shortage).as_array()
        if free.any():
            guess = first_guess(items[rows], region.prices[rows], scenario).replace(price=price)
            point = np.where(free, guess.as_array(), point)
        parts.append(
            Candidates.at(rows, scenario, point)[free | in_reach & ((cycle.decaying > 0) == (scenario == 1))]
        )
    return Candidates.joined(parts)


def _within_limits(items: Items, answers: Answers) -> np.ndarray:
    """Whether each policy meets its limits, other than case_size, to within rounding."""
    quantities = tuple(sorted({LIMITS[name].quantity for name in items.limits}))
    inside = answers.regime > 0
    if quantities:
        for quantity, level in evaluate(items, answers.regime, answers.point.T, quantities).items():
            low, high = items.bounds(quantity)
            inside &= (level >= low * (1 - 1e-12)) & (level <= high * (1 + 1e-12))
    return inside


def by_fixed_point(region: Region, solver: Solver) -> Answers:
    """Its answer stands where it meets the limits and the proof confirms it. The rest stay undecided."""
    items = region.items
    found, answers = solver.solve_items(items), Answers.like(items)
    answers.regime = np.where(found.decaying > 0, 1, np.where(found.profit > 0, 2, 0))
    stocked = np.where(found.decaying > 0, found.decaying, found.fresh)
    answers.point = np.array([found.price, stocked, found.shortage]).T
    at = evaluate(
        items, answers.regime, answers.point.T, ("profit", "demand_rate", "stockout_time", "cycle_length")
    )
    answers.profit, answers.solver[:], answers.attempts[:] = at["profit"], solver.name, 1

    bound = bound_profit(items, region.prices, found.price)
    good = bound.confirms(answers.profit) & pays(answers.profit, found.price, at["demand_rate"])
    good &= _within_limits(items, answers) & ~region.prices.open_above
    answers.decide(good, "optimal")
    answers.drop_policy(~good)
    policy = np.array([found.price, at["stockout_time"], at["cycle_length"], answers.profit]).T
    answers.by_scenario[good, answers.regime[good] - 1] = policy[good]
    _record(answers, region, bound, good)
    return answers
