"""Use what is known of the paper's model: verdicts by reasoning, starts in closed form, and a proof.

The proof is a bound on the profit of every policy. See docs/methods/proof.md.
"""

from collections.abc import Sequence

import numpy as np

from formulations.closed_forms.region import Point, Region, first_guess, price_range, region_of
from formulations.columns import Items
from formulations.limits import CYCLE_LIMITS, LIMITS
from formulations.model import SCENARIOS
from runners.engine import messages
from runners.engine.answers import Answers, Candidates, SearchFindings
from runners.engine.checks.bound import Bound, best_cycle, bound_profit, pays, revenue_beyond
from runners.engine.compiled import evaluate, settings_of
from runners.engine.grids import GRID_INPUTS
from runners.engine.paper.starts import LONGEST_WAIT, guess_cases, is_limited, paper_starts
from runners.engine.strategy import Improve, Strategy
from runners.solvers.base import Solver
from runners.solvers.fixed_point import AGREEMENT


class PaperStrategy(Strategy):
    """Solve the paper's model without a multistart, and prove the answers."""

    # Its profit is stated as the margin less the running costs, so those keep their own digits.
    resolution = 1e-12
    proves = True

    def verdicts(self, items: Items, solver: Solver) -> Answers:
        answers = Answers.like(items)
        decide_by_reasoning(region_of(items), answers)
        if solver.on_items:
            rows = np.flatnonzero(answers.undecided & ~items.has_any(GRID_INPUTS))
            if rows.size:
                answers[rows] = solve_by_fixed_point(region_of(items.only(rows)), solver)
        return answers

    def starts(self, groups: Sequence[Items], least_loss: bool) -> list[SearchFindings]:
        findings = [paper_starts(region_of(items), least_loss) for items in groups]
        for index, items in enumerate(groups):
            if settings_of(items).starts is not None:
                further = super().starts([items], least_loss)[0].candidates
                findings[index] = findings[index]._replace(
                    candidates=Candidates.joined([findings[index].candidates, further])
                )
        return findings

    def first_guess(self, items: Items, regime: int) -> np.ndarray:
        return first_guess(items, region_of(items).prices, regime).as_array()

    def cases(self, items: Items) -> np.ndarray:
        return guess_cases(region_of(items)) if "case_size" in items.values else super().cases(items)

    def certify(self, items: Items, answers: Answers, improve: Improve) -> None:
        certify(region_of(items), answers, improve)

    def feasible(self, items: Items) -> np.ndarray:
        return feasible(items)

    def feasible_regimes(self, item: Items) -> set[int]:
        """Return the feasible regimes, omitting one that is feasible only at t1 = t_d."""
        shortest, longest, _ = region_of(item).stockout_range()
        first, second = longest[0] > item.t_d[0], shortest[0] < item.t_d[0]
        return {regime for regime, is_open in ((1, first), (2, second or not first)) if is_open}


def decide_by_reasoning(region: Region, answers: Answers) -> None:
    """Give the statuses that follow from an item's data alone, before any solver runs."""
    items, prices = region.items, region.prices
    if items.limits:
        answers.decide(~feasible(items), "infeasible")
    below_cost = items.bounds("price")[1] < prices.floor
    answers.decide(below_cost, "unprofitable", messages.CAP_BELOW_COST)
    answers.decide(~prices.sells, "unprofitable", messages.NO_DEMAND)

    limited = items.has_any(CYCLE_LIMITS)
    answers.decide(prices.open_above & ~limited, "unbounded", messages.PRICE_UNBOUNDED)
    has_margin = prices.ceiling > items.c
    for is_unbounded, message in _unbounded_cycles(region):
        answers.decide(is_unbounded & has_margin, "unbounded", message)
        answers.decide(
            is_unbounded, "unprofitable", "the price does not exceed unit_cost; raise it, or lower the cost"
        )


def _unbounded_cycles(region: Region) -> list[tuple[np.ndarray, str]]:
    """List the ways in which no cycle is best, each as a mask and a message.

    Where a cost is 0, the running costs can be driven towards 0 but never get there, unless a limit stops that.
    """
    items = region.items
    free_waiting = (items.s == 0) & (items.delta == 0) & (region.min_fill_rate == 0) & (region.max_wait > 0)
    keeps_free = (items.h == 0) & (items.theta * (items.c + items.m) == 0)
    starts_free = (keeps_free | ((items.h == 0) & (items.t_d > 0))) & (region.shelf_life > 0)
    may_shrink = (region.min_cycle == 0) & (region.min_order == 0)
    may_grow = (items.k > 0) & np.isinf(np.minimum(region.max_cycle, region.max_order))
    may_stock = np.isinf(np.minimum(region.shelf_life, region.max_stock)) & (
        (region.max_waste >= 1) | (items.theta == 0)
    )
    return [
        (
            (items.k == 0) & may_shrink & ~starts_free & ~free_waiting,
            "order_cost is 0, so a shorter cycle is always better; give an order_cost, "
            "or set fixed_cycle, cycle_step or min_cycle",
        ),
        (
            keeps_free & may_grow & may_stock,
            "stock costs nothing to keep (holding_cost is 0, and decay_rate loses no money), so a longer "
            "cycle is always better; give a holding_cost, or set max_cycle or max_stock",
        ),
        (
            free_waiting & may_grow & np.isinf(region.max_wait),
            "backlog_cost and impatience are 0, so a longer shortage is always better; give either, "
            "or set max_wait or max_cycle",
        ),
    ]


def feasible(items: Items) -> np.ndarray:
    """Return which items can meet their limits. One that has no customers counts as feasible, as it is unprofitable."""
    lowest, highest = items.bounds("price")
    possible = lowest <= highest
    rows = np.flatnonzero(possible & items.has_any(CYCLE_LIMITS))
    if rows.size:
        part = items[rows]
        prices = price_range(part)
        possible[rows] = ~prices.sells | Region.of(part, prices).stockout_range(exact=False)[2]
    return possible


def certify(region: Region, answers: Answers, improve: Improve) -> None:
    """Prove the answers best by the bound, or correct them where it finds a better policy."""
    limited = is_limited(region)
    if (rows := np.flatnonzero(~limited)).size:
        _decide_by_bound(region.only(rows), rows, answers, improve)
    # Where the limits cost nothing, the bound that ignores them proves the answer best.
    rows = np.flatnonzero(limited & ~region.prices.open_above)
    if (rows := rows[answers.status[rows] == "optimal"]).size:
        price = answers.point[rows, 0]
        unlimited = best_cycle(region.items, rows, price, region.items[rows].demand_rate(price)).profit
        if (rows := rows[unlimited <= answers.profit[rows] * (1 + AGREEMENT)]).size:
            part, decided = region[rows], answers[rows]
            bound = bound_profit(part.items, part.prices, decided.point[:, 0])
            _record_bound(decided, part, bound, bound.confirms(decided.profit))
            answers[rows] = decided


def _decide_by_bound(region: Region, rows: np.ndarray, answers: Answers, improve: Improve) -> None:
    """Decide the items that have no limit but on price. The bound has the last word, and shows where to start again."""
    items, prices = region.items, region.prices
    bound = bound_profit(items, prices, answers.point[rows, 0])
    is_unbounded = prices.open_below & (bound.price <= 2 * prices.floor)
    again = np.flatnonzero(~bound.confirms(answers.profit[rows]) & ~np.isnan(bound.price) & ~is_unbounded)
    if again.size:
        was_tried = (answers.regime[rows[again]] > 0) | (answers.status[rows[again]] == "failed")
        candidates = _best_cycles(region, again, bound.price[again])
        improve(candidates.replace(item=rows[candidates.item]))
        answers.attempts[rows[again]] += was_tried

    decided = answers if rows.size == len(answers.status) else answers[rows]
    decided.status[:], decided.message[:] = "", ""
    confirmed = bound.confirms(decided.profit) & ~is_unbounded
    decided.drop_policy(~confirmed)
    demand = items.demand_rate(bound.price)
    # Under a price cap the bound keeps profits too small to tell from 0.
    loses = prices.capped & ~pays(bound.ceiling, bound.price, demand) & np.isfinite(bound.ceiling)
    optimal = confirmed & pays(bound.best, bound.price, demand)
    decided.status[optimal] = "optimal"
    decided.decide(is_unbounded, "unbounded", messages.PRICE_FALLS_TO_ZERO)
    decided.decide(~optimal & ((bound.ceiling <= 0) | confirmed | loses), "unprofitable", messages.NO_PROFIT)
    decided.decide(~optimal, "failed", messages.UNVERIFIED)
    _record_bound(decided, region, bound, optimal)
    if decided is not answers:
        answers[rows] = decided


def _record_bound(answers: Answers, region: Region, bound: Bound, proven: np.ndarray) -> None:
    """Record which answers are proven, and the ceiling on their profit."""
    answers.unconstrained = proven
    if region.items.curve.provable:
        ceiling = np.maximum(bound.ceiling + bound.rounding, revenue_beyond(region.items, region.prices))
        answers.ceiling = np.where(proven, ceiling, np.nan)


def _best_cycles(region: Region, rows: np.ndarray, price: np.ndarray) -> Candidates:
    """Return a candidate for each price with its best cycle, in the scenario to which that cycle belongs."""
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
    """Return which policies meet their limits, other than case_size, to within rounding."""
    quantities = tuple(sorted({LIMITS[name].quantity for name in items.limits}))
    inside = answers.regime > 0
    if quantities:
        for quantity, level in evaluate(items, answers.regime, answers.point.T, quantities).items():
            low, high = items.bounds(quantity)
            inside &= (level >= low * (1 - 1e-12)) & (level <= high * (1 + 1e-12))
    return inside


def solve_by_fixed_point(region: Region, solver: Solver) -> Answers:
    """Solve by the paper's algorithm. An answer stands only if it meets the limits and the bound confirms it."""
    items = region.items
    iterate, answers = solver.solve_items(items), Answers.like(items)
    answers.regime = np.where(iterate.decaying > 0, 1, np.where(iterate.profit > 0, 2, 0))
    stocked = np.where(iterate.decaying > 0, iterate.decaying, iterate.fresh)
    answers.point = np.array([iterate.price, stocked, iterate.shortage]).T
    at = evaluate(
        items, answers.regime, answers.point.T, ("profit", "demand_rate", "stockout_time", "cycle_length")
    )
    answers.profit, answers.solver[:], answers.attempts[:] = at["profit"], solver.name, 1

    bound = bound_profit(items, region.prices, iterate.price)
    good = bound.confirms(answers.profit) & pays(answers.profit, iterate.price, at["demand_rate"])
    good &= _within_limits(items, answers) & ~region.prices.open_above
    answers.decide(good, "optimal")
    answers.drop_policy(~good)
    policy = np.array([iterate.price, at["stockout_time"], at["cycle_length"], answers.profit]).T
    answers.by_scenario[good, answers.regime[good] - 1] = policy[good]
    _record_bound(answers, region, bound, good)
    return answers
