"""The route from items that share a model to their answers.

It has four steps: the verdicts that need no search; branch and bound over relaxed solves, each of which finds starts
and solves from them; the strategy's proof; and an explanation for each item that is left without a policy.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from formulations.columns import Items
from runners.engine import messages
from runners.engine.answers import Answers, SearchFindings, greatest
from runners.engine.checks.bound import BREAK_EVEN, pays
from runners.engine.compiled import constraint_names, evaluate, with_settings
from runners.engine.grids import GRID_STEPS, branch_and_bound, tighten_to_grids
from runners.engine.objective import find_ties, weigh_objective
from runners.engine.optimum import improve
from runners.engine.search.verdicts import find_undefined_formula
from runners.engine.strategies import strategy_of
from runners.phrases import as_message
from runners.solvers.base import Solver


def find_answers(groups: Sequence[Items], solver: Solver) -> list[Answers]:
    """Give every item a status and, if it has one, its best policy. The groups share each search."""
    weighted = [weigh_objective(items) for items in groups]
    tight, model_solver = [tighten_to_grids(items) for items, _ in weighted], solver.for_models()
    answers = [_verdicts(items, solver) for items in tight]
    open_rows = [(index, np.flatnonzero(each.undecided)) for index, each in enumerate(answers)]
    open_rows = [(index, rows) for index, rows in open_rows if rows.size]
    parts = [tight[index].only(rows) for index, rows in open_rows]
    guesses = [strategy_of(items).cases(items) for items in parts]
    solved = branch_and_bound(parts, partial(_solve_relaxed, solver=model_solver), guesses)
    for (index, rows), items, part in zip(open_rows, parts, solved, strict=True):
        strategy_of(items).certify(items, part, partial(improve, items, part, solver=model_solver))
        part.proven_verdict = (part.message == messages.NO_PROFIT) & items.curve.provable
        answers[index][rows] = part
    for (items, weight), each in zip(weighted, answers, strict=True):
        each.profit = each.profit / weight
        _explain(items, each, solver)
    return answers


def find_optima(groups: Sequence[Items], solver: Solver, least_loss: bool = False) -> list[Answers]:
    """Find only the best policies, with no proof and no explanations."""
    weighted = [weigh_objective(items) for items in groups]
    solve_relaxed = partial(_solve_relaxed, solver=solver, least_loss=least_loss)
    guesses = [np.full(len(items), np.nan) for items in groups]
    answers = branch_and_bound([tighten_to_grids(items) for items, _ in weighted], solve_relaxed, guesses)
    return [
        each.replace(profit=each.profit / weight) for each, (_, weight) in zip(answers, weighted, strict=True)
    ]


def _verdicts(items: Items, solver: Solver) -> Answers:
    answers = strategy_of(items).verdicts(items, solver)
    answers.proven_verdict = ~answers.undecided & (answers.status != "optimal") & items.curve.provable
    return answers


def _solve_relaxed(groups: Sequence[Items], solver: Solver, least_loss: bool = True) -> list[Answers]:
    """Solve without regard to whole numbers. With `least_loss`, an item that cannot pay may still get a policy."""
    kinds = [(strategy_of(items), items.formulation.must_trade) for items in groups]
    solved: dict[int, Answers] = {}
    for strategy, must_trade in dict.fromkeys(kinds):
        chosen = [index for index, kind in enumerate(kinds) if kind == (strategy, must_trade)]
        all_findings = strategy.starts([groups[index] for index in chosen], must_trade)
        for index, findings in zip(chosen, all_findings, strict=True):
            items = groups[index]
            solved[index] = answers = _solve_candidates(items, findings, solver)
            if (rows := np.flatnonzero(answers.undecided)).size:
                answers[rows] = _solve_unprofitable(items[rows], solver, least_loss)
    return [solved[index] for index in range(len(groups))]


def _solve_candidates(items: Items, findings: SearchFindings, solver: Solver) -> Answers:
    """Give each item that has candidates its best policy, or else the status `failed`."""
    answers, candidates = findings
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
    sound = answers.profit >= attainable - BREAK_EVEN * price * demand
    paying = sound & (pays(answers.profit, price, demand) | items.formulation.must_trade)
    answers.status[paying] = "optimal"
    answers.drop_policy(~paying & ~(sound & tried))
    answers.decide(sound & tried, "unprofitable", messages.NO_PROFIT_FOUND)
    answers.decide(tried, "failed", messages.UNVERIFIED)
    return answers


def _solve_unprofitable(items: Items, solver: Solver, least_loss: bool) -> Answers:
    """Answer the items that can meet their limits, but only at a loss. A price below the unit cost is not allowed."""
    strategy, items = strategy_of(items), with_settings(items, covers_cost=True)
    answers = Answers.like(items)
    if not items.formulation.price_covers_cost:
        answers = strategy.starts([items], least_loss=False)[0].verdicts
    # A loss has a least value only if something keeps the seller from simply ceasing to trade.
    forced = np.isfinite(items.bounds("price")[1]) | np.isfinite(items.bounds("cycle_length")[1])
    forced |= bool(items.formulation.edited and constraint_names(items))
    limited = items.has_any(tuple(items.limits)) | bool(items.formulation.edited)
    limited |= any(each.only_restricts for each in items.formulation.variations)
    rows = np.flatnonzero(answers.undecided & forced & least_loss)
    if rows.size:
        least = _solve_candidates(items[rows], strategy.starts([items[rows]], least_loss=True)[0], solver)
        # A thin profit that the first search missed may turn up in this one.
        least.status[least.status != "optimal"] = ""
        answers[rows[least.regime > 0]] = least[least.regime > 0]
    answers.decide(limited, "unprofitable", messages.NO_PROFIT_WITHIN_LIMITS)
    answers.decide(~limited, "unprofitable", messages.NO_PROFIT_FOUND)
    return answers


def _explain(items: Items, answers: Answers, solver: Solver) -> None:
    """Complete the messages: which limits conflict, which formula is undefined, and which solver stood in."""
    strategy = strategy_of(items)
    unsolved = np.flatnonzero(answers.regime == 0)
    conflicting = unsolved[(answers.status[unsolved] == "infeasible") & (answers.message[unsolved] == "")]
    if conflicting.size:
        answers.message[conflicting] = _name_conflicts(
            items[conflicting], lambda part: strategy.feasible(tighten_to_grids(part)), strategy.proves
        )
    for row in unsolved[answers.status[unsolved] == "failed"].tolist():
        answers.message[row] = find_undefined_formula(tighten_to_grids(items[[row]])) or answers.message[row]
    if objective := items.formulation.objective:
        is_endless = (answers.status == "unbounded") | (answers.message == messages.UNRELIABLE)
        answers.message[is_endless] = messages.OBJECTIVE_UNBOUNDED.format(name=objective.name)
        for row in np.flatnonzero(find_ties(items, answers)):
            answers.message[row] = as_message(
                answers.message[row], messages.OBJECTIVE_TIES.format(name=objective.name)
            )

    stepped = items.has_any(GRID_STEPS)
    if stepped.any():
        # On an endless grid, the least loss among the points that were tried need not be the least of all.
        is_open = np.isinf(items.bounds("price")[1]) & np.isinf(items.bounds("cycle_length")[1])
        answers.drop_policy(stepped & (answers.status == "unprofitable") & is_open)

    reason = messages.REJECTED if strategy.proves or not solver.on_items else messages.ONLY_THE_PAPER
    for row in np.flatnonzero((answers.solver != solver.name) & (answers.regime > 0)):
        note = f"{solver.name} {reason}, so {answers.solver[row]} solved this row"
        answers.message[row] = as_message(answers.message[row], note)


def _name_conflicts(items: Items, feasible: Callable[[Items], np.ndarray], is_proven: bool) -> list[str]:
    """Return a message for each infeasible item that names the limits to blame.

    Each limit is dropped in turn, and stays out if the others still conflict. All that remain are then to blame.
    """
    names = [name for name in (*items.limits, *GRID_STEPS) if name in items.values]
    limits = np.array([items.values[name] for name in names]).reshape(-1, len(items))
    given = ~np.isnan([items.given(name) for name in names]).reshape(limits.shape)
    # Every row's first limit is tried at once, then every row's second, whatever their names.
    turns = np.where(given, np.cumsum(given, axis=0), 0)
    for turn in range(1, turns.max(initial=0) + 1):
        rows = np.flatnonzero((turns == turn).any(axis=0))
        without = np.where(turns == turn, np.nan, limits)[:, rows]
        still = ~feasible(items[rows].replace(**dict(zip(names, without, strict=True))))
        limits[:, rows[still]] = without[:, still]
    constraints, limits = constraint_names(items), np.where(given, limits, np.nan)
    blamed = (
        {name: level for name, level in zip(names, row, strict=True) if not np.isnan(level)}
        for row in limits.T.tolist()
    )
    return [_conflict_message(constraints, each, is_proven) for each in blamed]


def _conflict_message(constraints: list[str], limits: dict[str, float], is_proven: bool) -> str:
    named = ", ".join([*constraints, *(f"{name} = {level:.10g}" for name, level in limits.items())])
    advice = "; relax one of them" + (
        messages.TOO_RIGID if {"case_size", "fixed_cycle"} <= limits.keys() else ""
    )
    if is_proven and limits:
        return f"these limits conflict: {named}{advice}"
    return f"no policy was found that meets {named or 'the bounds on its decisions'}{advice}"
