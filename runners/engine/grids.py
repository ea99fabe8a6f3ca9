"""Whole numbers of cases, price steps, cycle steps and integer decisions, and the branch and bound that finds them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from formulations.columns import Items
from runners.engine import messages
from runners.engine.answers import Answers
from runners.engine.compiled import evaluate, regimes_of
from runners.engine.instance import bound_names

#: The inputs that put a quantity on a grid. Of them, only case_size is also a limit.
GRID_STEPS = ("price_step", "cycle_step")
GRID_INPUTS = ("case_size", *GRID_STEPS)
#: Solves some groups of items without regard to their grids.
SolveRelaxed = Callable[[Sequence[Items]], list[Answers]]

#: A user's number that lies within this share of a step from a point of the grid is meant to be that point.
_ON_THE_GRID = 1e-9
#: An optimum is polished onto its bounds, so its count of steps is whole to within this share.
_WHOLE = 1e-10
#: The depth at which branch and bound gives up, and reports the row as failed.
_MOST_ROUNDS = 300
#: After so many rounds without a single policy on the grids, we take it that there is none.
_MOST_WITHOUT_INCUMBENT = 60


class Grid(NamedTuple):
    """A quantity that is `offset` plus a whole number of steps. The step is NaN for an item without it."""

    name: str
    quantity: str
    step: np.ndarray
    offset: np.ndarray
    #: The names of the columns that hold the quantity's lower and upper bounds.
    least: str
    most: str

    @property
    def is_decision(self) -> bool:
        """Whether it is an integer decision of the model, as opposed to a step that the item gives."""
        return self.name == self.quantity

    def steps_in(self, level: np.ndarray) -> np.ndarray:
        return (level - self.offset) / self.step

    def level(self, count: np.ndarray) -> np.ndarray:
        """Return the quantity at so many steps, rounded to 14 digits so that 38 × 0.1 + 0.09 is exactly 3.89."""
        level = self.offset + count * self.step
        shift = 10.0 ** np.clip(13 - np.floor(np.log10(np.abs(level))), 0, 22)
        return np.where(np.isfinite(level), np.round(level * shift) / shift, level)


def grids_of(items: Items) -> list[Grid]:
    """List the grids that any of the items has. That of the cases comes first."""
    whole = dict.fromkeys(axis.name for each in regimes_of(items) for axis in each.axes if axis.integer)
    if not whole and not items.values.keys() & set(GRID_INPUTS):
        return []
    zero, price_step = np.zeros(len(items)), items.limit("price_step")
    ending = np.nan_to_num(items.limit("price_ending"))
    ending = np.where(
        ending < price_step, ending, ending - np.floor(ending / price_step + _ON_THE_GRID) * price_step
    )
    ending = np.where(ending > _ON_THE_GRID * price_step, ending, 0)
    case_size = items.limits.get("case_size", zero + np.nan)
    found = [
        Grid("case_size", "order_quantity", case_size, zero, "min_order", "max_order"),
        Grid("price_step", "price", price_step, ending, "min_price", "max_price"),
        Grid("cycle_step", "cycle_length", items.limit("cycle_step"), zero, "min_cycle", "max_cycle"),
    ]
    found += [Grid(name, name, zero + 1, zero, *bound_names(name)) for name in whole]
    return [grid for grid in found if not np.isnan(grid.step).all()]


def tighten_to_grids(items: Items) -> Items:
    """Move each limit inwards to the nearest point of its grid. An order, a price or a cycle is never 0."""
    for grid in grids_of(items):
        if not grid.is_decision:
            low, high = items.bounds(grid.quantity)
            first = np.maximum(np.ceil(grid.steps_in(low) - _ON_THE_GRID), grid.offset == 0)
            least, most = grid.level(first), grid.level(np.floor(grid.steps_in(high) + _ON_THE_GRID))
            least = np.where(np.abs(least - low) <= _ON_THE_GRID * grid.step, low, least)
            most = np.where(np.abs(most - high) <= _ON_THE_GRID * grid.step, high, most)
            items = confine(items, grid, least, np.where(np.isfinite(most), most, np.nan))
    return items


def confine(items: Items, grid: Grid, least: np.ndarray, most: np.ndarray) -> Items:
    """Add bounds on a grid's quantity. NaN is no bound, and a tighter one that the item has already stays."""
    changes = {
        grid.least: np.fmax(items.limit(grid.least), least),
        grid.most: np.fmin(items.limit(grid.most), most),
    }
    return items.replace(**{name: column for name, column in changes.items() if not np.isnan(column).all()})


def count_steps(items: Items, regime: np.ndarray, point: np.ndarray) -> np.ndarray:
    """Return the number of steps in each policy, as [grid, item]. It is NaN without a policy or that grid."""
    grids = grids_of(items)
    levels = evaluate(items, regime, point.T, tuple(grid.quantity for grid in grids)) if grids else {}
    return np.array([grid.steps_in(levels[grid.quantity]) for grid in grids]).reshape(-1, len(items))


def hold_steps(items: Items, counts: np.ndarray) -> Items:
    """Fix each grid's quantity at a number of steps, given as [grid, item]."""
    for grid, count in zip(grids_of(items), counts, strict=True):
        items = confine(items, grid, grid.level(count), grid.level(count))
    return items


def branch_and_bound(
    groups: Sequence[Items], solve_relaxed: SolveRelaxed, cases: Sequence[np.ndarray]
) -> list[Answers]:
    """Find each item's best policy on its grids. Both sides of a split are solved again in all decisions.

    `cases` is a guess of each item's best number of cases, or NaN. Splitting there saves the first solve. A wrong
    guess does no harm, because any split leaves every whole number on one of its sides.
    """
    unguessed = [np.flatnonzero(np.isnan(each)) for each in cases]
    roots = iter(
        solve_relaxed([items.only(rows) for items, rows in zip(groups, unguessed, strict=True) if rows.size])
    )
    solved = []
    for items, rows, guess in zip(groups, unguessed, cases, strict=True):
        answers = next(roots) if rows.size == len(items) else Answers.like(items)
        if 0 < rows.size < len(items):
            answers[rows] = next(roots)
        if grids_of(items):
            _branch(items, answers, guess, solve_relaxed)
        solved.append(answers)
    return solved


def _branch(items: Items, answers: Answers, cases: np.ndarray, solve_relaxed: SolveRelaxed) -> None:
    """Replace the relaxed `answers` by those on the grids, breadth first and for all items at once.

    `nodes` are the open subproblems, and `owners` has the item of each.
    """
    steps = count_steps(items, answers.regime, answers.point)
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
        owners, (found,) = np.tile(owners[split], 2), solve_relaxed([nodes])
        names, steps = [grid.name for grid in grids_of(nodes)], count_steps(nodes, found.regime, found.point)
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
        best.status[row], best.message[row] = "infeasible", _off_the_grids(given)
    best.status[unbounded], best.message[unbounded] = "unbounded", why_unbounded[unbounded]
    best.decide(unprofitable, "unprofitable", messages.NO_PROFIT_WITHIN_LIMITS)
    best.decide(best.undecided, "infeasible")
    answers[roots] = best[roots]


def _is_fractional(steps: np.ndarray) -> np.ndarray:
    return np.abs(steps - np.round(steps)) > _WHOLE * np.maximum(np.abs(steps), 1)


def _children(parents: Items, steps: dict[str, np.ndarray]) -> Items:
    """Split each node on the grid with the fewest steps that are not whole. The lower sides come first."""
    grids, nothing = grids_of(parents), np.full(len(parents), np.nan)
    own = np.array([steps[grid.name] for grid in grids])
    chosen = np.where(_is_fractional(own), np.abs(own), np.inf).argmin(axis=0)
    nodes = parents[np.tile(np.arange(len(parents)), 2)]
    for index, grid in enumerate(grids):
        below = np.where(chosen == index, np.floor(own[index]), np.nan)
        least = np.concatenate([nothing, grid.level(below + 1)])
        most = np.concatenate([grid.level(below), nothing])
        nodes = confine(nodes, grid, least, most)
    return nodes


def _off_the_grids(grids: list[tuple[str, float]]) -> str:
    named = " and ".join(
        f"{name} = {step:.10g}" if name in GRID_INPUTS else f"a whole {name}" for name, step in grids
    )
    advice = messages.TOO_RIGID if {"case_size", "cycle_step"} <= dict(grids).keys() else ""
    return f"no policy was found that meets {named} within the limits; relax one of them{advice}"
