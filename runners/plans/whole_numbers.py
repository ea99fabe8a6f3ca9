"""Round a plan's cases, price steps and cycle multiples: by diving while many are fractional, then by branch and bound.

The functions are generators. They yield each candidate that they need solved, and are sent its optimum or None.
"""

from collections.abc import Generator
from typing import Any

import numpy as np
from scipy import sparse

from runners.plans.candidate import PlanCandidate
from runners.plans.link_table import LinkTable

Solving = Generator[Any, Any, PlanCandidate | None]
#: Branch and bound takes over at so many fractional counts, which it can settle in a few dozen solves.
_FEW = 6
#: One step of a dive rounds this share of the fractional counts. The rest make up for the rounding.
_ROUNDED_AT_ONCE = 0.75
#: A count within this share of a whole number is one. IPOPT's own precision is about a hundredth of it.
_WHOLE = 1e-7


class Allowance:
    """How many more solves a plan's search may spend on attempts that it can do without."""

    def __init__(self, solves: int) -> None:
        self.left = solves

    def spend(self) -> bool:
        """Take one solve, and tell whether there was one to take."""
        self.left -= 1
        return self.left >= 0


def counts_of(plan: PlanCandidate, table: LinkTable) -> np.ndarray:
    """Return the rows' counts and then the plan's variables, with NaN for what need not be whole."""
    variables = plan.variables
    return np.append(plan.policies.counts, np.where(table.is_whole[variables.index], variables.value, np.nan))


def without_ranges(plan: PlanCandidate, table: LinkTable) -> PlanCandidate:
    """Return a copy of a plan in which no count is confined."""
    free, index = plan.copy(), plan.variables.index
    free.is_confined = False
    free.policies.least[:] = free.policies.most[:] = np.nan
    free.variables.least, free.variables.most = table.variable_lower[index], table.variable_upper[index]
    return free


def confined(plan: PlanCandidate, which: Any, least: Any, most: Any) -> PlanCandidate:
    """Return a copy of a plan with some counts, by their places in `counts_of`, kept within a range."""
    child, split = plan.copy(), plan.policies.counts.size
    lows, highs = np.full((2, split + plan.variables.index.size), np.nan)
    lows[which], highs[which] = least, most
    child.is_confined = True
    policies, variables = child.policies, child.variables
    policies.least = np.fmax(policies.least, lows[:split].reshape(policies.least.shape))
    policies.most = np.fmin(policies.most, highs[:split].reshape(policies.most.shape))
    variables.least, variables.most = (
        np.fmax(variables.least, lows[split:]),
        np.fmin(variables.most, highs[split:]),
    )
    return child


def make_whole(
    relaxed: PlanCandidate, to_beat: PlanCandidate | None, table: LinkTable, allowance: Allowance
) -> Solving:
    """Return the best plan in whole numbers that is found near a relaxed one, if it beats `to_beat`.

    Without a plan that meets the links, it is the one that missed them least.
    """
    if not np.isfinite(counts_of(relaxed, table)).any() or relaxed.violation:
        return relaxed if relaxed.beats(to_beat) else None
    root = relaxed
    while needs_dive(root, table) and root.beats(to_beat):
        if (rounded := (yield from _dive(root, table))) is None:
            break
        root = rounded
    if root is not relaxed:
        # A dive has already given up the best plan, so proving its last few counts is not worth many solves.
        allowance = Allowance(min(allowance.left, 2 * _FEW))
    return (yield from _branch_and_bound(root, to_beat, table, allowance))


def needs_dive(plan: PlanCandidate, table: LinkTable) -> bool:
    """Tell whether a plan has too many fractional counts for branch and bound."""
    return _fractional(plan, table).size > _FEW


def _fractional(plan: PlanCandidate, table: LinkTable) -> np.ndarray:
    """Return the places of the counts that are not whole, the nearest to a whole number first."""
    counts = counts_of(plan, table)
    distances = np.abs(counts - np.round(counts))
    places = np.flatnonzero(distances > _WHOLE * np.maximum(np.abs(counts), 1))
    return places[np.argsort(distances[places], kind="stable")]


def _dive(plan: PlanCandidate, table: LinkTable) -> Solving:
    """Round most of the fractional counts at once, or failing that, fewer. Return None if none can be."""
    places, counts = _fractional(plan, table), counts_of(plan, table)
    distances = np.abs(counts - np.round(counts))[places]
    number, tried = min(int(_ROUNDED_AT_ONCE * places.size), places.size - _FEW), 0
    while number:
        # Counts that a link makes equal, such as one price in every store, are rounded together.
        chosen = places[distances <= distances[number - 1] + _WHOLE]
        if chosen.size != tried and (rounded := (yield from _round(plan, chosen, table))):
            return rounded
        number, tried = number // 2, chosen.size
    return None


def _round(plan: PlanCandidate, places: np.ndarray, table: LinkTable) -> Solving:
    """Round some counts to the nearest whole number. Where that breaks a link, round those to blame the other way."""
    counts = counts_of(plan, table)[places]
    levels = np.round(counts)
    other_way = levels + np.sign(counts - levels)
    rounded = yield confined(plan, places, levels, levels)
    # At first only the row that does a link most harm gives way, and then all that do any.
    for least_harm in (1 - _WHOLE, 0.0):
        if rounded is not None and rounded.violation:
            levels = np.where(_is_to_blame(plan, rounded, table, least_harm)[places], other_way, levels)
            rounded = yield confined(plan, places, levels, levels)
    return None if rounded is None or rounded.violation else rounded


def _is_to_blame(
    before: PlanCandidate, after: PlanCandidate, table: LinkTable, least_harm: float
) -> np.ndarray:
    """Return, in the order of `counts_of`, which counts belong to a row whose change helped to break a link.

    The row must have done more than the share `least_harm` of the most harm that any row did to that link.
    """
    policies, broken = after.policies, after.links[after.links.excess != 0]
    entries = sparse.coo_array(table.coefficients(broken.index, policies.row))
    changes = entries.data * (policies.terms - before.policies.terms).ravel()[entries.col]
    places = entries.row, entries.col // policies.terms.shape[1]
    harm = sparse.csr_array(
        (changes * np.sign(broken.excess)[entries.row], places), (broken.index.size, policies.row.size)
    ).tocoo()
    most = np.zeros(broken.index.size)
    np.maximum.at(most, harm.row, harm.data)
    is_harmful = np.isin(np.arange(policies.row.size), harm.col[harm.data > least_harm * most[harm.row]])
    return np.append(
        np.repeat(is_harmful, policies.counts.shape[1]), np.zeros(after.variables.index.size, bool)
    )


def _branch_and_bound(
    root: PlanCandidate, to_beat: PlanCandidate | None, table: LinkTable, allowance: Allowance
) -> Solving:
    """Search depth first, on the nearer side first. Each open node carries its parent's total, which bounds its own."""
    best, nodes, is_solved = to_beat, [root], True
    # Until it has found a plan that meets the links, it may go on past its allowance for about two descents.
    grace = 4 * _FEW
    while nodes:
        node: PlanCandidate | None = nodes.pop()
        assert node is not None
        if not node.beats(best):
            continue
        if not is_solved:
            grace -= 1
            if not allowance.spend() and (grace < 0 or (best and best is not to_beat and not best.violation)):
                break
            node = yield node
        is_solved = False
        if node is None or not node.beats(best):
            continue
        if node.violation:
            best = node
        elif (places := _fractional(node, table)).size:
            count = counts_of(node, table)[places[-1]]
            sides = [
                confined(node, places[-1], np.nan, np.floor(count)),
                confined(node, places[-1], np.ceil(count), np.nan),
            ]
            nodes += sides if count % 1 > 0.5 else sides[::-1]
        elif (held := (yield from _held(node, table))) and held.beats(best):
            best = held
    return None if best is to_beat else best


def _held(plan: PlanCandidate, table: LinkTable) -> Solving:
    """Return a plan whose counts are whole to IPOPT's precision, with each held at exactly that number."""
    counts = counts_of(plan, table)
    places = np.flatnonzero(np.isfinite(counts))
    held = confined(plan, places, np.round(counts[places]), np.round(counts[places]))
    is_exact = np.allclose(counts[places], np.round(counts[places]), rtol=1e-13, atol=1e-13)
    return held if is_exact else (yield held)
