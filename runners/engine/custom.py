"""Solve an item whose model a user's function has changed.

Nothing is known of what it added, so the search is a grid and several starts, and no proof is claimed
unless the additions leave the proven answer untouched.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from formulations.columns import Items
from formulations.model import MONEY, SCENARIOS
from formulations.paper.prices import price_range
from formulations.paper.region import Region
from runners.checks.bound import pays
from runners.engine import verdicts
from runners.engine.answers import Answers
from runners.engine.cases import in_whole_cases
from runners.engine.custom_model import CustomModel
from runners.engine.limited import scan_basins
from runners.engine.local import Optima, Start, keep_better, optimise
from runners.engine.route import answer, name_fallbacks
from runners.engine.scan import COARSE
from runners.engine.shapes import evaluate
from runners.engine.table import Columns, tabulate, write_policies, write_shadows
from runners.nlp.block import Block
from runners.options import Options
from runners.results import POLICY_COLUMNS, SHADOW_PREFIX, VALUE_PREFIX, blank_columns
from runners.solvers.base import Solver
from runners.solvers.fixed_point import FixedPoint
from runners.solvers.ipopt import CAREFUL, Ipopt

_TIME_FACTORS = np.concatenate([[0], np.geomspace(1 / 256, 64, 15)])
_FEASIBLE = 1e-7


class Customized(NamedTuple):
    answers: Answers
    columns: Columns
    money: Columns


def solve_customized(item: Items, solver: Solver, options: Options, row: Mapping[Any, Any]) -> Customized:
    assert options.customize is not None
    models = {scenario: CustomModel(item, scenario, options.customize, row) for scenario in SCENARIOS}
    region, plain = Region.of(item, price_range(item)), answer(item, solver)
    if _stands(plain, region, models):
        columns = tabulate(item, plain, check=options.cross_check)
        for name in (name for model in models.values() for name in model.constraint_names):
            columns[SHADOW_PREFIX + name] = np.where(plain.scenario > 0, 0.0, np.nan)
        plain.by_scenario[0, [not _allows(model, region, plain) for model in models.values()]] = np.nan
        return Customized(plain, columns, evaluate(item, plain.scenario, plain.point.T, MONEY))

    on_models = Ipopt() if isinstance(solver, FixedPoint) else solver
    width = 3 + max(len(model.variable_names) for model in models.values())

    def solve_nodes(nodes: Region) -> Answers:
        answers = Answers.empty(len(nodes.items), width)
        for index in range(len(nodes.items)):
            answers[[index]] = _search(nodes[[index]], models, on_models, plain, width)
        return answers

    answers = in_whole_cases(region, solve_nodes)
    name_fallbacks(answers, solver)
    return _tabulated(region, models, answers, check=options.cross_check)


def _stands(plain: Answers, region: Region, models: dict[int, CustomModel]) -> bool:
    """Constraints alone can only take policies away, so an answer that meets them is still the answer."""
    if plain.status[0] == "infeasible" or not region.prices.sells[0]:
        return True
    if not all(model.keeps_objective and not model.variable_names for model in models.values()):
        return False
    return (
        _allows(models[plain.scenario[0]], region, plain)
        if plain.scenario[0]
        else plain.status[0] == "unprofitable"
    )


def _allows(model: CustomModel, region: Region, plain: Answers) -> bool:
    x = plain.by_scenario[0, model.scenario - 1, :3, None]
    block = model.block(region, x, scale=False)
    first = len(block.floor) - len(model.constraint_names)
    levels = block.values(block.start)[1:]
    return bool(((levels > block.floor) & (levels < block.ceiling))[first:].all())


def _search(
    region: Region, models: dict[int, CustomModel], solver: Solver, plain: Answers, width: int
) -> Answers:
    answers, row = Answers.empty(1, width), np.array([0])
    shortest, longest, possible = region.stockout_range()
    blocks, known = [], -np.inf
    for start, _ in scan_basins(region, np.flatnonzero(possible), shortest, longest, radius=COARSE):
        block, earned = _starts(models[start.scenario], region, start)
        blocks.append((start, block))
        known = max(known, earned)
    for (start, _), found in zip(blocks, optimise([block for _, block in blocks], solver), strict=True):
        if not np.isnan(found.objective).all():
            best = [np.nanargmax(found.objective)]
            optimum = Optima(
                found.x[:, best], found.objective[best], found.solver[best], found.attempts[best]
            )
            keep_better(answers, region, replace(start, rows=row), optimum)

    price = answers.point[:, 0]
    demand = region.items.demand_rate(price)
    sound = (answers.profit >= known - 1e-9 * abs(known)) & (demand > 0)
    paying = sound & pays(answers.profit, price, demand)
    answers.drop_policy(~paying & ~(sound & region.prices.capped))
    answers.decide(paying, "optimal")
    if not paying[0] and known == -np.inf and not np.isfinite(price[0]):
        known = max((_feasible_profit(block) for _, block in blocks), default=known)
    if answers.undecided[0] and known == -np.inf and not sound[0]:
        names = dict.fromkeys(name for model in models.values() for name in model.constraint_names)
        given = [name for name, column in region.items.limits.items() if not np.isnan(column[0])]
        message = f"no policy was found that meets {', '.join([*names, *given])}; relax one of them"
        answers.decide(~paying, "infeasible", message)
    answers.decide(np.array([known <= 0]), "unprofitable", verdicts.NO_PROFIT_WITHIN_LIMITS)
    answers.decide(plain.status == "unbounded", "unbounded", plain.message[0])
    answers.decide(~paying, "failed", verdicts.UNVERIFIED)
    return answers


def _starts(model: CustomModel, region: Region, start: Start) -> tuple[Block, float]:
    """Starts from a grid around the plain optimum, and the best profit at a feasible point of that grid."""
    items, prices, (price, stocked, shortage) = region.items, region.prices, start.point.as_array()[:, 0]
    cycle = (start.point.stockout_time(items, start.scenario) + shortage)[0]
    by_demand = items.price_for(items.demand_rate(price) * np.geomspace(1 / 64, 4, 17))
    across = np.geomspace(
        max(prices.floor[0], 1e-3 * price), prices.ceiling[0], 12 if prices.capped[0] else 40
    )
    axes = (
        np.nan_to_num(np.concatenate([by_demand, across]), nan=price),
        cycle * _TIME_FACTORS,
        cycle * _TIME_FACTORS,
    )
    grid = model.block(region, np.array([axis.ravel() for axis in np.meshgrid(*axes)]), scale=False)

    centre = model.block(region, np.array([[price], [stocked], [shortage]]))
    values = grid.values(grid.start)
    trades = np.isfinite(values).all(axis=0) & (
        items.demand_rate(grid.start[0]) > 1e-9 * items.demand_rate(price)
    )
    violation = np.where(trades, _violation(grid, values, centre.weights), np.inf)
    allowed = np.where(violation == 0, values[0], -np.inf)
    # Two ways to rank points that break a constraint: by how much, and by profit less a fine for it.
    fined = np.where(trades, -values[0] * centre.weights[0] - 10 * violation, -np.inf)
    picks = dict.fromkeys(
        [int(allowed.argmax()) if allowed.max() > -np.inf else int(violation.argmin()), int(fined.argmax())]
    )
    shorter_and_longer = centre.start * np.where(
        np.isin(np.arange(len(centre.start)), (1, 2))[:, None], [0.3, 3], 1
    )
    x = np.hstack([centre.start, shorter_and_longer, grid.start[:, list(picks)]])
    return model.block(region, x), float(allowed.max())


def _violation(block: Block, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    excess = np.maximum(block.floor - values[1:], values[1:] - block.ceiling) * weights[1:]
    return np.maximum(excess, 0).sum(axis=0)


def _feasible_profit(block: Block) -> float:
    """The best profit at any feasible point that IPOPT reaches when asked for nothing more."""
    weights = block.weights.copy()
    weights[0] = 0.0
    (x,) = Ipopt(stack_settings=CAREFUL, stack_size=1).solve_blocks([replace(block, weights=weights)])
    values = block.values(x)
    return float(np.where(_violation(block, values, block.weights) <= _FEASIBLE, values[0], -np.inf).max())


def _tabulated(
    region: Region, models: dict[int, CustomModel], answers: Answers, *, check: bool
) -> Customized:
    columns = blank_columns(1, region.items.limits)
    for model in models.values():
        added = [SHADOW_PREFIX + name for name in model.constraint_names]
        added += [VALUE_PREFIX + name for name in model.variable_names]
        columns |= {name: np.full(1, np.nan) for name in added}
    model = models[answers.scenario[0] or 1]
    if answers.scenario[0]:
        shadows = model.shadows(region, answers.point.T)
        write_shadows(columns, np.array([0]), region.items, shadows, shadows.explained)
        columns |= {
            VALUE_PREFIX + name: x for name, x in zip(model.variable_names, answers.point.T[3:], strict=False)
        }
    report = model.report(answers.point.T)
    write_policies(columns, region.items, answers, {name: report[name] for name in POLICY_COLUMNS})
    columns["cross_check"][:] = "not_applicable" if check else ""
    money = {name: report[name] for name in MONEY}
    # Whatever the function did to the objective counts as extra cost, so that the amounts add up.
    money["extra_cost"] = money["revenue"] - sum(money[name] for name in MONEY[1:-1]) - report["profit"]
    return Customized(answers, columns, money)
