"""The one way from checked items to answers: verdicts, branch and bound over local solves, and a certificate."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from formulations.columns import Items
from runners.engine import messages
from runners.engine.answers import Answers
from runners.engine.branching import branch_and_bound
from runners.engine.conflicts import name_conflicts
from runners.engine.grids import GRID_STEPS, tightened
from runners.engine.optimum import improve
from runners.engine.relaxation import solve_relaxed
from runners.engine.search.undefined import undefined_formula
from runners.engine.strategies import strategy_for
from runners.phrases import as_message
from runners.solvers.base import Solver


def answer(items: Items, solver: Solver) -> Answers:
    return answer_all([items], solver)[0]


def answer_all(groups: Sequence[Items], solver: Solver) -> list[Answers]:
    """Small groups gain by being searched together."""
    tight, local = [tightened(items) for items in groups], solver.for_models()
    answers = [strategy_for(items.formulation).verdicts(items, solver) for items in tight]
    for items, each in zip(tight, answers, strict=True):
        each.proven_verdict = ~each.undecided & (each.status != "optimal") & items.curve.provable
    open_rows = [(index, np.flatnonzero(each.undecided)) for index, each in enumerate(answers)]
    open_rows = [(index, rows) for index, rows in open_rows if rows.size]
    parts = [tight[index].only(rows) for index, rows in open_rows]
    guesses = [strategy_for(items.formulation).cases(items) for items in parts]
    solved = branch_and_bound(parts, partial(solve_relaxed, solver=local), guesses)
    for (index, rows), items, found in zip(open_rows, parts, solved, strict=True):
        strategy_for(items.formulation).certify(items, found, partial(improve, items, found, solver=local))
        found.proven_verdict = (found.message == messages.NO_PROFIT) & items.curve.provable
        answers[index][rows] = found
    for items, found in zip(groups, answers, strict=True):
        _explain(items, found, solver)
    return answers


def paying_policies(groups: Sequence[Items], solver: Solver | None) -> list[Answers]:
    """Only the optima, with no proof and no reasons. Without a solver, to about six digits."""
    relaxed = partial(solve_relaxed, solver=solver, least_loss=False)
    guesses = [np.full(len(items), np.nan) for items in groups]
    return branch_and_bound([tightened(items) for items in groups], relaxed, guesses)


def _explain(items: Items, answers: Answers, solver: Solver) -> None:
    strategy = strategy_for(items.formulation)
    unsolved = np.flatnonzero(answers.regime == 0)
    conflicting = unsolved[(answers.status[unsolved] == "infeasible") & (answers.message[unsolved] == "")]
    if conflicting.size:
        answers.message[conflicting] = name_conflicts(
            items[conflicting], lambda part: strategy.feasible(tightened(part)), strategy.proves
        )
    for row in unsolved[answers.status[unsolved] == "failed"].tolist():
        answers.message[row] = undefined_formula(tightened(items[[row]])) or answers.message[row]

    stepped = items.has_any(GRID_STEPS)
    if stepped.any():
        # A loss that is least only among some of a grid's points is not the least.
        is_open = np.isinf(items.bounds("price")[1]) & np.isinf(items.bounds("cycle_length")[1])
        answers.drop_policy(stepped & (answers.status == "unprofitable") & is_open)

    reason = messages.REJECTED if strategy.proves or not solver.on_items else messages.ONLY_THE_PAPER
    for row in np.flatnonzero((answers.solver != solver.name) & (answers.regime > 0)):
        note = f"{solver.name} {reason}, so {answers.solver[row]} solved this row"
        answers.message[row] = as_message(answers.message[row], note)
