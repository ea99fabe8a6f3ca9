"""Whole numbers of cases, by branch and bound on the order quantity."""

from collections.abc import Callable

import numpy as np

from formulations.columns import Items
from formulations.prices import price_range
from formulations.region import Region
from runners.engine import verdicts
from runners.engine.answers import Answers
from runners.engine.shapes import evaluate


def in_whole_cases(region: Region, solve: Callable[[Region], Answers]) -> Answers:
    """`solve` treats the order as continuous. Each split solves again, for price and cycle, on both sides."""
    items = region.items
    answers = solve(region)
    nodes, found, owners = items, answers, np.arange(len(items))
    split, cases = _fractional(nodes, found)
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
