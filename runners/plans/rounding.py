"""Which items to keep, and their whole numbers and regimes: the choices that multipliers alone may leave open."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from runners.plans.cutting_planes import DualOptimum
from runners.plans.dual import JointProblem, Plan, surplus
from runners.plans.together import Solved, solve_together

CLOSED_GAP = 1e-6
#: The search may solve this many plans, and fewer of a large catalogue, where one item matters little.
_MOST_PLANS = 150
_MOST_ITEM_SOLVES = 6000
_MARGINAL_ITEMS = 6


def best_plan(problem: JointProblem, dual: DualOptimum) -> Solved | None:
    """None if the items that must trade were not found to fit."""
    tried: set[bytes] = set()
    fitting = [plan for plan in (problem.empty_plan(), *dual.responses) if plan.fits and problem.admits(plan)]
    if not fitting:
        return None
    best = Solved(max(fitting, key=lambda plan: plan.profit.sum()), dual.multipliers)
    polished = False

    def improves(plan: Plan) -> bool:
        nonlocal best, polished
        if plan.choices.tobytes() in tried or not problem.admits(plan):
            return False
        tried.add(plan.choices.tobytes())
        solved = solve_together(problem, plan, dual.multipliers)
        if solved is None or solved.total <= best.total + abs(best.total) * (1e-12 if polished else -1e-9):
            return False
        best, polished = solved, True
        return True

    def closed() -> bool:
        return polished and best.total >= dual.bound - abs(dual.bound) * CLOSED_GAP

    for plan in [*_roundings(dual), best.plan]:
        if not closed():
            improves(plan)
    allowance = len(tried) + min(_MOST_PLANS, _MOST_ITEM_SOLVES // problem.size)
    while not closed() and len(tried) < allowance:
        candidates = itertools.takewhile(
            lambda _: len(tried) < allowance, _neighbours(problem, best.plan, dual)
        )
        if not any(map(improves, candidates)):
            break
    return best


def _roundings(dual: DualOptimum) -> Iterator[Plan]:
    """Share out the items on which the mixed responses differ, so that copies of one item can part ways."""
    shares, plans = zip(*sorted(dual.mix, key=lambda entry: entry[1].taken.sum()), strict=True)
    split = np.flatnonzero(np.ptp([plan.choices for plan in plans], axis=0) > 0)
    for rounding in (np.ceil, np.floor):
        mixed = plans[0].copy()
        for plan, first in zip(plans[1:], rounding(np.cumsum(shares) * split.size).astype(int), strict=False):
            mixed[split[first:]] = plan[split[first:]]
        yield mixed


class _Change(NamedTuple):
    """One item takes its policy from another plan."""

    row: int
    source: Plan
    #: What its surplus at the multipliers falls short of its best.
    loss: float


def _neighbours(problem: JointProblem, plan: Plan, dual: DualOptimum) -> Iterator[Plan]:
    """Plans that change the choice of one item, or of two, among those that lose least by it at the multipliers."""
    singles: list[tuple[_Change, ...]] = []
    taking: list[_Change] = []
    giving: list[_Change] = []
    for change in sorted(_changes(problem, plan, dual), key=lambda change: change.loss):
        alike = taking if change.source.taken[change.row].sum() > plan.taken[change.row].sum() else giving
        if len(alike) < _MARGINAL_ITEMS:
            alike.append(change)
            singles.append((change,))
    pairs = sorted(itertools.product(taking, giving), key=lambda pair: pair[0].loss + pair[1].loss)
    for changes in [*singles, *pairs]:
        changed = plan.copy()
        for change in changes:
            changed[[change.row]] = change.source[[change.row]]
        yield changed


def _changes(problem: JointProblem, plan: Plan, dual: DualOptimum) -> list[_Change]:
    """Each other choice that an item made at some multipliers, leaving it out, and a case more or less."""
    changes: dict[tuple[int, float], _Change] = {}
    choices, best = plan.choices, surplus(dual.responses[-1], dual.multipliers)
    best = np.where(problem.must_trade, best, np.maximum(best, 0))
    for other in [problem.empty_plan(), *dual.responses]:
        loss, theirs = best - surplus(other, dual.multipliers), other.choices
        for row in np.flatnonzero((theirs != choices) & ~(problem.must_trade & (other.regime == 0))).tolist():
            changes[row, theirs[row]] = _Change(row, other, loss[row])
    # The loss by another number of cases is not known, so it is put at half the gap.
    cases, guessed = plan.steps[:, 0], 0.5 * (dual.bound - plan.profit.sum())
    for step in (-1, 1):
        steps = np.column_stack([cases + step, plan.steps[:, 1:]])
        other = plan.replace(steps=steps, taken=plan.taken * (1 + step / np.maximum(cases, 1))[:, None])
        theirs = other.choices
        for row in np.flatnonzero((cases > 0) & (cases + step > 0)).tolist():
            changes.setdefault((row, theirs[row]), _Change(row, other, guessed))
    return list(changes.values())
