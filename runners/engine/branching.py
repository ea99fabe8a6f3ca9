"""Whole numbers of cases, price steps, cycle steps and integer decisions, by one branch and bound."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from formulations.columns import Items
from runners.engine import messages
from runners.engine.answers import Answers
from runners.engine.grids import confined, counts, grids_of

Relaxed = Callable[[Sequence[Items]], list[Answers]]
_MOST_ROUNDS = 300
#: Rounds without a single policy on the grids, after which none is taken to be near.
_MOST_WITHOUT_INCUMBENT = 60


def branch_and_bound(groups: Sequence[Items], relaxed: Relaxed, cases: Sequence[np.ndarray]) -> list[Answers]:
    """`relaxed` knows no grid. Each split solves again, for all decisions, on both of its sides.

    Any split leaves every whole number on one side, so a guess of the `cases` saves a solve and cannot mislead.
    """
    unguessed = [np.flatnonzero(np.isnan(each)) for each in cases]
    roots = iter(
        relaxed([items.only(rows) for items, rows in zip(groups, unguessed, strict=True) if rows.size])
    )
    solved = []
    for items, rows, guess in zip(groups, unguessed, cases, strict=True):
        answers = next(roots) if rows.size == len(items) else Answers.like(items)
        if 0 < rows.size < len(items):
            answers[rows] = next(roots)
        if grids_of(items):
            _branch(items, answers, guess, relaxed)
        solved.append(answers)
    return solved


def _branch(items: Items, answers: Answers, cases: np.ndarray, relaxed: Relaxed) -> None:
    """Breadth first, for all items at once: `nodes` are the open subproblems, and `owners` the item of each."""
    steps = counts(items, answers.regime, answers.point)
    steps[0] = np.where(np.isnan(cases), steps[0], np.floor(cases) + 0.5)
    names = [grid.name for grid in grids_of(items)]
    split: Any = _is_fractional(steps).any(axis=0)
    nodes, owners, roots = items, np.arange(len(items)), np.flatnonzero(split)

    best = Answers.like(items)
    unprofitable, failed, abandoned = np.zeros((3, len(items)), dtype=bool)
    why_unbounded = np.full(len(items), "", dtype=object)
    for depth in range(_MOST_ROUNDS):
        if depth == _MOST_WITHOUT_INCUMBENT:
            abandoned[owners[split]] = best.regime[owners[split]] == 0
            split &= ~abandoned[owners]
        if not split.any():
            break
        nodes = _children(nodes[split], dict(zip(names, steps[:, split], strict=True)))
        owners, (found,) = np.tile(owners[split], 2), relaxed([nodes])
        names, steps = [grid.name for grid in grids_of(nodes)], counts(nodes, found.regime, found.point)
        split = _is_fractional(steps).any(axis=0)
        unprofitable[owners[found.status == "unprofitable"]] = True
        failed[owners[found.status == "failed"]] = True
        why_unbounded[owners[found.status == "unbounded"]] = found.message[found.status == "unbounded"]
        # In rising order of profit, so that each item's best node is written last.
        order = np.argsort(found.profit)
        order = order[~split[order] & (found.profit[order] > np.fmax(best.profit[owners[order]], -np.inf))]
        best[owners[order]] = found[order]
        split &= ~(found.profit <= best.profit[owners])
    failed[owners[split]] = True

    best.withdraw(failed, messages.UNVERIFIED)
    unbounded = why_unbounded != ""
    best.drop_policy(unbounded)
    for row in np.flatnonzero(abandoned).tolist():
        given = [(grid.name, grid.step[row]) for grid in grids_of(items) if not np.isnan(grid.step[row])]
        best.status[row], best.message[row] = "infeasible", messages.off_the_grids(given)
    best.status[unbounded], best.message[unbounded] = "unbounded", why_unbounded[unbounded]
    best.decide(unprofitable, "unprofitable", messages.NO_PROFIT_WITHIN_LIMITS)
    best.decide(best.undecided, "infeasible")
    answers[roots] = best[roots]


def _is_fractional(steps: np.ndarray) -> np.ndarray:
    return np.abs(steps - np.round(steps)) > 1e-10 * np.maximum(np.abs(steps), 1)


def _children(parents: Items, steps: dict[str, np.ndarray]) -> Items:
    """All the lower sides, then all the upper ones. Each item splits on its coarsest grid with a fractional count."""
    grids, nothing = grids_of(parents), np.full(len(parents), np.nan)
    own = np.array([steps[grid.name] for grid in grids])
    chosen = np.where(_is_fractional(own), np.abs(own), np.inf).argmin(axis=0)
    nodes = parents[np.tile(np.arange(len(parents)), 2)]
    for index, grid in enumerate(grids):
        below = np.where(chosen == index, np.floor(own[index]), np.nan)
        least = np.concatenate([nothing, grid.level(below + 1)])
        most = np.concatenate([grid.level(below), nothing])
        nodes = confined(nodes, grid, least, most)
    return nodes
