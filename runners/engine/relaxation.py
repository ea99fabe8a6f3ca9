"""The best policy without regard to whole numbers: starts, local solves, the best regime, and a verdict."""

from collections.abc import Sequence

import numpy as np

from formulations.columns import Items
from runners.engine import messages
from runners.engine.answers import Answers, SearchFindings, greatest
from runners.engine.checks.bound import pays
from runners.engine.instance import COVERS_COST
from runners.engine.optimum import improve
from runners.engine.shapes import evaluate
from runners.engine.strategies import strategy_for
from runners.solvers.base import Solver


def solve_relaxed(
    groups: Sequence[Items], solver: Solver | None, *, least_loss: bool = True
) -> list[Answers]:
    """Without a solver, to about six digits. With `least_loss`, an item that cannot pay may still get a policy."""
    kinds = [(strategy_for(items.formulation), items.formulation.must_trade) for items in groups]
    solved: dict[int, Answers] = {}
    for strategy, must_trade in dict.fromkeys(kinds):
        chosen = [index for index, kind in enumerate(kinds) if kind == (strategy, must_trade)]
        for index, found in zip(
            chosen, strategy.starts([groups[index] for index in chosen], must_trade), strict=True
        ):
            items = groups[index]
            solved[index] = answers = _settled(items, found, solver)
            if (rows := np.flatnonzero(answers.undecided)).size:
                answers[rows] = _without_profit(items[rows], solver, least_loss)
    return [solved[index] for index in range(len(groups))]


def _settled(items: Items, found: SearchFindings, solver: Solver | None) -> Answers:
    """The items with candidates get their best policy, or else `failed`."""
    answers, candidates = found
    is_open = answers.undecided | (answers.status == "infeasible")
    candidates = candidates[is_open[candidates.item]]
    if not candidates.item.size:
        return answers
    improve(items, answers, candidates, solver)
    tried = np.zeros(len(items), dtype=bool)
    tried[candidates.item[candidates.profit != -np.inf]] = True
    attainable = greatest(candidates.item, candidates.attainable, len(items))
    price = answers.point[:, 0]
    demand = evaluate(items, answers.regime, answers.point.T, ("demand_rate",))["demand_rate"]
    sound = answers.profit >= attainable - 1e-11 * price * demand
    paying = sound & (pays(answers.profit, price, demand) | items.formulation.must_trade)
    answers.status[paying] = "optimal"
    answers.drop_policy(~paying & ~(sound & tried))
    answers.decide(sound & tried, "unprofitable", messages.NO_PROFIT_FOUND)
    answers.decide(tried, "failed", messages.UNVERIFIED)
    return answers


def _without_profit(items: Items, solver: Solver | None, least_loss: bool) -> Answers:
    """For items whose limits can be met, but only at a loss. A price below the unit cost then does not count."""
    strategy, items = strategy_for(items.formulation), items.replace(**{COVERS_COST: np.ones(len(items))})
    answers = Answers.like(items)
    if not items.formulation.price_covers_cost:
        answers = strategy.starts([items], least_loss=False)[0].verdicts
    # A loss has a least value only if something keeps the shop from simply ceasing to trade.
    forced = np.isfinite(items.bounds("price")[1]) | np.isfinite(items.bounds("cycle_length")[1])
    forced |= any(each.name for statement in items.formulation.edited for each in statement.conditions)
    limited = items.has_any(tuple(items.limits)) | bool(items.formulation.edited)
    rows = np.flatnonzero(answers.undecided & forced & least_loss)
    if rows.size:
        least = _settled(items[rows], strategy.starts([items[rows]], least_loss=True)[0], solver)
        # A thin profit that the first search missed may turn up in this one.
        least.status[least.status != "optimal"] = ""
        answers[rows[least.regime > 0]] = least[least.regime > 0]
    answers.decide(limited, "unprofitable", messages.NO_PROFIT_WITHIN_LIMITS)
    answers.decide(~limited, "unprofitable", messages.NO_PROFIT_FOUND)
    return answers
