"""The way from checked items to answers: by the paper's shortcuts where they hold, else by the general route."""

import numpy as np

from formulations.columns import Items
from runners.engine.answers import Answers
from runners.engine.conflicts import name_conflicts
from runners.engine.general.route import is_feasible, solve_any
from runners.engine.grids import on_grids, tightened
from runners.engine.paper.route import solve_node, solve_paper
from runners.engine.paper.verdicts import feasible
from runners.solvers.base import Solver


def answer(items: Items, solver: Solver) -> Answers:
    is_paper = items.formulation.is_paper
    if is_paper:
        answers = solve_paper(tightened(items), solver)
    else:
        answers = on_grids(tightened(items), lambda nodes: solve_any(nodes, solver.for_models()))

    conflicting = np.flatnonzero(answers.status == "infeasible")
    if conflicting.size:
        holds = feasible if is_paper else is_feasible
        answers.message[conflicting] = name_conflicts(items[conflicting], lambda part: holds(tightened(part)))
    stepped = (answers.status == "unprofitable") & items.has_any(("price_step", "cycle_step"))
    if stepped.any():
        # A loss that is least only among some of a grid's points is not the least.
        answers.drop_policy(
            stepped & np.isinf(items.bounds("price")[1]) & np.isinf(items.bounds("cycle_length")[1])
        )
    _name_fallbacks(answers, solver, is_paper)
    return answers


def paying_policies(items: Items, solver: Solver | None) -> Answers:
    """Only the optima, with no proof and no reasons. Without a solver, to about six digits."""
    relaxed = solve_node if items.formulation.is_paper else solve_any
    return on_grids(tightened(items), lambda nodes: relaxed(nodes, solver, least_loss=False))


def _name_fallbacks(answers: Answers, solver: Solver, is_paper: bool) -> None:
    can_try = is_paper or not solver.on_items
    reason = "gave no answer that passes the checks" if can_try else "knows only the paper's model"
    for row in np.flatnonzero((answers.solver != solver.name) & (answers.regime > 0)):
        note = f"{solver.name} {reason}, so {answers.solver[row]} solved this row"
        answers.message[row] = "; ".join(filter(None, [answers.message[row], note]))
