"""Whole numbers of cases, by branch and bound on the order quantity."""

from collections.abc import Callable

import numpy as np

from formulations.columns import Items
from formulations.limits import CYCLE_LIMITS
from formulations.model import SCENARIOS
from formulations.paper.guess import first_guess
from formulations.paper.prices import price_range
from formulations.paper.region import Region
from runners.engine import verdicts
from runners.engine.answers import Answers
from runners.engine.shapes import evaluate

#: Up to this many, a first guess mostly falls between the right two whole numbers of cases.
_FEW_CASES = 20


def guessed_cases(region: Region) -> np.ndarray:
    """Roughly the best number of cases, where that is all that limits the cycle and few pay; else NaN."""
    items, prices = region.items, region.prices
    others = tuple(name for name in CYCLE_LIMITS if name != "case_size")
    simple = items.has_any(("case_size",)) & ~items.has_any(others) & ~prices.endless & ~prices.bottomless
    if not simple.any():
        return np.full(len(items), np.nan)
    one, two = (
        evaluate(items, each, first_guess(items, prices, each).as_array(), ("profit", "order_quantity"))
        for each in SCENARIOS
    )
    order = np.where(one["profit"] > two["profit"], one["order_quantity"], two["order_quantity"])
    cases = order / items.limit("case_size")
    return np.where(
        simple & (np.fmax(one["profit"], two["profit"]) > 0) & (cases < _FEW_CASES), cases, np.nan
    )


def in_whole_cases(
    region: Region, solve: Callable[[Region], Answers], guess: np.ndarray | None = None
) -> Answers:
    """`solve` treats the order as continuous. Each split solves again, for price and cycle, on both sides.

    Any split leaves every whole number on one side, so a `guess` saves the first solve and cannot mislead.
    """
    items = region.items
    if guess is None or np.isnan(guess).all():
        answers = solve(region)
        split, cases = _fractional(items, answers)
    else:
        answers, unguessed = Answers.empty(len(items)), np.isnan(guess)
        if unguessed.any():
            answers[unguessed] = solve(region[unguessed])
        split, cases = _fractional(items, answers)
        split, cases = split | ~unguessed, np.where(unguessed, cases, guess)
    nodes, owners = items, np.arange(len(items))
    roots = owners[split]
    if not roots.size:
        return answers
    best = Answers.empty(*answers.point.shape)
    seen = {status: np.zeros(len(items), dtype=bool) for status in ("unprofitable", "failed")}
    while split.any():
        parents, owners = nodes[split], np.tile(owners[split], 2)
        below = np.floor(cases[split]) * parents.limit("case_size")
        nodes = parents[np.tile(np.arange(len(parents)), 2)].replace(
            min_order=np.concatenate([parents.limit("min_order"), below + parents.limit("case_size")]),
            max_order=np.concatenate([below, parents.limit("max_order")]),
        )
        found = solve(Region.of(nodes, price_range(nodes)))
        split, cases = _fractional(nodes, found)
        for status, mask in seen.items():
            mask[owners[found.status == status]] = True
        # In rising order of profit, so that each item's best node is written last.
        order = np.argsort(found.profit)
        order = order[
            ~split[order] & (found.profit[order] > np.nan_to_num(best.profit[owners[order]], nan=-np.inf))
        ]
        best[owners[order]] = found[order]
        split &= ~(found.profit <= best.profit[owners])

    best.status[seen["failed"]] = ""
    best.drop_policy(seen["failed"])
    best.decide(seen["failed"], "failed", verdicts.UNVERIFIED)
    best.decide(seen["unprofitable"], "unprofitable", verdicts.NO_PROFIT_WITHIN_LIMITS)
    for row in roots[best.undecided[roots]]:
        best.status[row], best.message[row] = "infeasible", verdicts.conflict_message(items, row)
    answers[roots] = best[roots]
    return answers


def _fractional(items: Items, answers: Answers) -> tuple[np.ndarray, np.ndarray]:
    """Which orders are not whole, and every order in cases."""
    case = items.limit("case_size")
    if np.isnan(case).all():
        return np.zeros(len(items), dtype=bool), case
    cases = evaluate(items, answers.scenario, answers.point.T, ("order_quantity",))["order_quantity"] / case
    return np.abs(cases - np.round(cases)) > 1e-10 * np.maximum(cases, 1), cases
