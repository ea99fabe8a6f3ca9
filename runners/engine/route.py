"""The way from checked items to answers: reasoning, then a solver, then the proof."""

from collections.abc import Callable

import numpy as np

from formulations.columns import Items
from formulations.limits import CYCLE_LIMITS, LIMITS
from formulations.paper.prices import price_range
from formulations.paper.region import Region
from runners.checks.best_cycle import best_cycle
from runners.checks.bound import bound_profit, pays
from runners.checks.cross_check import AGREEMENT
from runners.engine.answers import Answers
from runners.engine.cases import guessed_cases, in_whole_cases
from runners.engine.limited import solve_limited
from runners.engine.shapes import evaluate
from runners.engine.unlimited import record_proof, solve_unlimited
from runners.engine.verdicts import decide_by_reasoning
from runners.solvers.base import Solver
from runners.solvers.fixed_point import FixedPoint
from runners.solvers.ipopt import Ipopt


def answer(items: Items, solver: Solver) -> Answers:
    region = Region.of(items, price_range(items))
    answers = Answers.empty(len(items))
    decide_by_reasoning(region, answers)

    def settle(which: np.ndarray, method: Callable[[Region], Answers]) -> None:
        rows = np.flatnonzero(which & answers.undecided)
        if rows.size:
            answers[rows] = method(region if rows.size == len(items) else region[rows])

    limited = items.has_any(CYCLE_LIMITS)
    if isinstance(solver, FixedPoint):
        settle(~items.has_any(("case_size",)), lambda part: _by_fixed_point(part, solver))
    on_models = Ipopt() if isinstance(solver, FixedPoint) else solver
    settle(~limited, lambda part: solve_unlimited(part, on_models))
    settle(limited, lambda part: _with_limits(part, on_models))
    name_fallbacks(answers, solver)
    return answers


def name_fallbacks(answers: Answers, solver: Solver) -> None:
    for row in np.flatnonzero((answers.solver != solver.name) & (answers.scenario > 0)):
        note = (
            f"{solver.name} gave no answer that passes the checks, so {answers.solver[row]} solved this row"
        )
        answers.message[row] = "; ".join(filter(None, [answers.message[row], note]))


def _with_limits(region: Region, solver: Solver) -> Answers:
    answers = in_whole_cases(region, lambda part: solve_limited(part, solver), guessed_cases(region))
    # Where the limits cost nothing, the bound that ignores them proves the answer best.
    rows = np.flatnonzero((answers.status == "optimal") & ~region.prices.endless)
    price = answers.point[rows, 0]
    unlimited = best_cycle(region.items, rows, price, region.items[rows].demand_rate(price)).profit
    rows = rows[unlimited <= answers.profit[rows] * (1 + AGREEMENT)]
    if rows.size:
        part, found = region[rows], answers[rows]
        bound = bound_profit(part.items, part.prices, found.point[:, 0])
        record_proof(found, part, bound, bound.confirms(found.profit))
        answers[rows] = found
    return answers


def _within_limits(items: Items, answers: Answers) -> np.ndarray:
    """Whether each policy meets its limits, other than case_size, to within rounding."""
    quantities = tuple(sorted({LIMITS[name].quantity for name in items.limits}))
    inside = answers.scenario > 0
    if quantities:
        for quantity, level in evaluate(items, answers.scenario, answers.point.T, quantities).items():
            low, high = items.bounds(quantity)
            inside &= (level >= low * (1 - 1e-12)) & (level <= high * (1 + 1e-12))
    return inside


def _by_fixed_point(region: Region, solver: FixedPoint) -> Answers:
    """Its answer stands where it meets the limits and the proof confirms it. The rest stay undecided."""
    items = region.items
    found, answers = solver.solve_items(items), Answers.empty(len(items))
    answers.scenario = np.where(found.decaying > 0, 1, np.where(found.profit > 0, 2, 0))
    stocked = np.where(found.decaying > 0, found.decaying, found.fresh)
    answers.point = np.array([found.price, stocked, found.shortage]).T
    at = evaluate(items, answers.scenario, answers.point.T, ("profit", "demand_rate"))
    answers.profit, answers.solver[:], answers.attempts[:] = at["profit"], solver.name, 1

    bound = bound_profit(items, region.prices, found.price)
    good = bound.confirms(answers.profit) & pays(answers.profit, found.price, at["demand_rate"])
    good &= _within_limits(items, answers) & ~region.prices.endless
    answers.decide(good, "optimal")
    answers.drop_policy(~good)
    answers.by_scenario[good, answers.scenario[good] - 1] = np.column_stack([answers.point, answers.profit])[
        good
    ]
    record_proof(answers, region, bound, good)
    return answers
