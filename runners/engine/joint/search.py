"""Which items to keep, and how many cases of each: the choices that rents alone may leave open."""

import itertools
from collections.abc import Iterator

import numpy as np

from runners.engine.joint.market import Market, Plan, surplus
from runners.engine.joint.rents import Clearing
from runners.engine.joint.together import Solved, solve_together

CLOSED_GAP = 1e-6
#: The search may solve this many plans, and fewer of a large catalogue, where one item matters little.
_MOST_PLANS = 150
_MOST_ITEM_SOLVES = 6000
_MARGINAL_ITEMS = 6


def best_plan(market: Market, clearing: Clearing) -> Solved:
    tried: set[bytes] = set()
    nobody = clearing.responses[0].replace(scenario=np.zeros(market.size, dtype=int))
    fitting = [
        market.plan(nobody.scenario, nobody.point),
        *(plan for plan in clearing.responses if plan.fits),
    ]
    best = Solved(max(fitting, key=lambda plan: plan.profit.sum()), clearing.rents)
    polished = False

    def improves(plan: Plan) -> bool:
        nonlocal best, polished
        if plan.choices.tobytes() in tried:
            return False
        tried.add(plan.choices.tobytes())
        solved = solve_together(market, plan, clearing.rents)
        if solved is None or solved.total <= best.total * (1 + 1e-12 if polished else 1 - 1e-9):
            return False
        best, polished = solved, True
        return True

    def closed() -> bool:
        return polished and best.total >= clearing.bound * (1 - CLOSED_GAP)

    for plan in [*_roundings(clearing), best.plan]:
        if not closed():
            improves(plan)
    allowance = len(tried) + min(_MOST_PLANS, _MOST_ITEM_SOLVES // market.size)
    while not closed() and len(tried) < allowance:
        candidates = itertools.takewhile(
            lambda _: len(tried) < allowance, _neighbours(market, best.plan, clearing)
        )
        if not any(map(improves, candidates)):
            break
    return best


def _roundings(clearing: Clearing) -> Iterator[Plan]:
    """Share out the items on which the mixed responses differ, so that copies of one item can part ways."""
    shares, plans = zip(*sorted(clearing.mix, key=lambda entry: entry[1].taken.sum()), strict=True)
    torn = np.flatnonzero(np.ptp([plan.choices for plan in plans], axis=0) > 0)
    for rounding in (np.ceil, np.floor):
        mixed = plans[0].copy()
        for plan, first in zip(plans[1:], rounding(np.cumsum(shares) * torn.size).astype(int), strict=False):
            mixed[torn[first:]] = plan[torn[first:]]
        yield mixed


def _neighbours(market: Market, plan: Plan, clearing: Clearing) -> Iterator[Plan]:
    """Plans that change the choice of one item, or of two, among those that lose least by it at the rents."""
    options: dict[tuple[int, float], tuple[float, Plan]] = {}
    left_out = market.plan(0 * plan.scenario, plan.point)
    for other in [left_out, *clearing.responses]:
        loss = np.maximum(surplus(clearing.responses[-1], clearing.rents), 0) - surplus(other, clearing.rents)
        for row in np.flatnonzero(other.choices != plan.choices).tolist():
            options[row, other.choices[row]] = loss[row], other
    for step in (-1, 1):
        other = plan.replace(cases=plan.cases + step)
        for row in np.flatnonzero((plan.cases > 0) & (other.cases > 0)).tolist():
            options.setdefault((row, other.cases[row]), (0.5 * (clearing.bound - plan.profit.sum()), other))
    ranked = sorted(options, key=lambda key: options[key][0])
    taking = [key for key in ranked if key[1] > plan.choices[key[0]]][:_MARGINAL_ITEMS]
    giving = [key for key in ranked if key[1] < plan.choices[key[0]]][:_MARGINAL_ITEMS]
    pairs = sorted(itertools.product(taking, giving), key=lambda pair: sum(options[key][0] for key in pair))
    for changes in [*((key,) for key in ranked if key in taking or key in giving), *pairs]:
        changed = plan.copy()
        for key in changes:
            changed[[key[0]]] = options[key][1][[key[0]]]
        yield changed
