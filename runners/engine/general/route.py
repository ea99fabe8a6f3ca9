"""Search every regime, give the best to a solver, and tell from the search why an item has no optimum."""

import numpy as np

from formulations.columns import Items
from runners.checks.bound import pays
from runners.engine import messages
from runners.engine.answers import Answers
from runners.engine.general.climb import Summits
from runners.engine.general.posing import DEMAND
from runners.engine.general.scaling import scaled_block
from runners.engine.general.search import Searched, Survey, search
from runners.engine.local import Optima, optimise
from runners.engine.shapes import evaluate, width
from runners.solvers.base import Solver

#: Regimes whose peaks are this close to the best may be the best.
_CLOSE = 1e-5


def solve_any(items: Items, solver: Solver | None, *, least_loss: bool = True) -> Answers:
    """Without a solver, the search's own points are the answers. Whole numbers are left to the caller."""
    formulation = items.formulation
    answers = Answers.empty(len(items), width(items))
    # A user's model may earn from other things than the price, which then need not cover the unit cost.
    survey = search(
        items, above_cost=formulation.is_built_in or formulation.must_trade, least_loss=formulation.must_trade
    )
    trades = survey.best() > (-np.inf if formulation.must_trade else 0)
    if formulation.is_built_in and formulation.cycle.shrinks_if_orders_are_free:
        has_floor = (items.bounds("cycle_length")[0] > 0) | (items.bounds("order_quantity")[0] > 0)
        answers.decide(trades & (items.k == 0) & ~has_floor, "unbounded", messages.SHORTER)
    _settle(items, survey, trades & answers.undecided, solver, answers, "optimal")
    if formulation.must_trade:
        answers.decide(answers.undecided, "infeasible")
    rows = np.flatnonzero(answers.undecided)
    if rows.size:
        feasible, unsold = np.isfinite(survey.best())[rows], survey.unsold[rows]
        if not formulation.is_built_in:
            survey = search(items[rows], above_cost=True)
            feasible, unsold = np.isfinite(survey.best()), survey.unsold
        answers[rows] = _without_profit(items[rows], feasible, unsold, solver, least_loss)
    return answers


def is_feasible(items: Items) -> np.ndarray:
    survey = search(items, above_cost=True)
    return np.isfinite(survey.best()) | survey.unsold


def _without_profit(
    items: Items, feasible: np.ndarray, unsold: np.ndarray, solver: Solver | None, least_loss: bool
) -> Answers:
    answers = Answers.empty(len(items), width(items))
    # A loss has a least value only if something keeps the shop from simply ceasing to trade.
    forced = np.isfinite(items.bounds("price")[1]) | np.isfinite(items.bounds("cycle_length")[1])
    forced |= any(each.name for statement in items.formulation.edited for each in statement.conditions)
    rows = np.flatnonzero(feasible & forced & least_loss)
    if rows.size:
        part, found = items[rows], answers[rows]
        survey = search(part, above_cost=True, least_loss=True)
        _settle(part, survey, np.isfinite(survey.best()), solver, found, "unprofitable")
        attained = found.status == "unprofitable"
        answers[rows[attained]] = found[attained]
        answers.status[:] = ""
    limited = items.has_any(tuple(items.limits)) | bool(items.formulation.edited)
    answers.decide(feasible & limited, "unprofitable", messages.NO_PROFIT_WITHIN_LIMITS)
    answers.decide(feasible, "unprofitable", messages.NO_PROFIT)
    answers.decide(unsold & (items.bounds("price")[1] < items.c), "unprofitable", messages.CAP_BELOW_COST)
    answers.decide(unsold, "unprofitable", messages.NO_DEMAND)
    answers.decide(answers.undecided, "infeasible")
    return answers


def _settle(
    items: Items, survey: Survey, which: np.ndarray, solver: Solver | None, answers: Answers, status: str
) -> None:
    """Give the items `which` this status and their best policy; or `unbounded`, or `failed`."""
    best, known = survey.best(), np.full(len(items), -np.inf)
    for each in survey.regimes:
        summits, leads = each.summits, which[each.rows] & (each.summits.score >= best[each.rows])
        for code in np.unique(summits.runaway[leads & (summits.runaway != 0)]).tolist():
            rows = each.rows[leads & (summits.runaway == code)]
            unknown = each.posed.statement.axes[abs(code) - 1].name
            message = messages.without_end(
                unknown, code > 0, is_decision=unknown in each.posed.statement.positions
            )
            answers.status[rows], answers.message[rows] = "unbounded", message
        faded = leads & (summits.runaway > 0) & (summits.point == each.posed.horizon[:, None]).any(axis=1)
        answers.message[each.rows[faded]] = messages.FADED
        known[each.rows] = np.fmax(
            known[each.rows], np.where(summits.score >= best[each.rows], _surely(summits), -np.inf)
        )
    which = which & answers.undecided

    contenders = []
    for each in survey.regimes:
        score, top = each.summits.score, best[each.rows]
        # One item alone is shown with the best of each scenario.
        near = (score >= top - _CLOSE * np.abs(top) - each.summits.doubt) | ((len(items) == 1) & (score > 0))
        chosen = np.flatnonzero(which[each.rows] & near & (each.summits.runaway == 0))
        if chosen.size:
            contenders.append(
                Searched(each.regime, each.rows[chosen], each.posed[chosen], each.summits[chosen])
            )
    for each, found in zip(contenders, _optima(contenders, solver), strict=True):
        _keep_better(items, answers, each, found)

    at = evaluate(items, answers.regime, answers.point.T, ("demand_rate",))
    price, demand = answers.point[:, 0], at["demand_rate"]
    sound = (answers.profit >= known - 1e-11 * price * demand) & (demand > 0)
    if status == "optimal" and not items.formulation.must_trade:
        answers.decide(sound & ~pays(answers.profit, price, demand), "unprofitable", messages.NO_PROFIT)
    answers.drop_policy(~sound)
    answers.decide(which & sound, status)
    answers.decide(which, "failed", messages.UNVERIFIED)


def _surely(summits: Summits) -> np.ndarray:
    """A profit that can be had within the limits."""
    profit = np.where(np.isfinite(summits.score), summits.profit - 2 * summits.doubt, -np.inf)
    return profit - 1e-7 * np.abs(profit)


def _optima(contenders: list[Searched], solver: Solver | None) -> list[Optima]:
    if solver is None:
        return [
            Optima(
                each.summits.point.T,
                each.summits.profit,
                np.full(len(each.rows), "", dtype=object),
                0 * each.rows,
            )
            for each in contenders
        ]
    blocks = [scaled_block(each.posed, each.summits.point.T) for each in contenders]
    return optimise(blocks, solver, [_surely(each.summits) for each in contenders])


def _keep_better(items: Items, answers: Answers, searched: Searched, found: Optima) -> None:
    rows, profit, statement = searched.rows, found.objective, searched.posed.statement
    values = searched.posed.block.values(found.x)
    profit = np.where(values[DEMAND] > 0, profit, np.nan)
    times = evaluate(items[rows], searched.regime, found.x, ("stockout_time", "cycle_length"))
    own = profit > np.fmax(answers.by_scenario[rows, statement.scenario - 1, 3], -np.inf)
    answers.by_scenario[rows[own], statement.scenario - 1] = np.array(
        [found.x[0], *times.values(), profit]
    ).T[own]

    better = profit > np.fmax(answers.profit[rows], -np.inf) + 1e-14 * found.x[0] * values[DEMAND]
    won = rows[better]
    answers.regime[won], answers.profit[won] = searched.regime, profit[better]
    answers.point[won] = np.nan
    answers.point[won, : len(found.x)] = found.x.T[better]
    answers.solver[won], answers.attempts[won] = found.solver[better], found.attempts[better]
