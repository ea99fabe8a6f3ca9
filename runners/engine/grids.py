"""Whole numbers of cases, price steps, cycle steps and integer decisions, by one branch and bound."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from formulations.columns import Items
from runners.engine import messages
from runners.engine.answers import Answers
from runners.engine.general.posing import bound_names
from runners.engine.shapes import evaluate, statements, width

_MOST_ROUNDS = 300


class Grid(NamedTuple):
    """A quantity that is `offset` plus a whole number of steps. The step is NaN for an item without it."""

    name: str
    quantity: str
    step: np.ndarray
    offset: np.ndarray
    #: The columns that confine the quantity.
    least: str
    most: str

    def steps_in(self, level: np.ndarray) -> np.ndarray:
        return (level - self.offset) / self.step

    def level(self, count: np.ndarray) -> np.ndarray:
        """To 14 digits, so that 38 steps of 0.1 and 0.09 are 3.89 and no neighbour of it."""
        level = self.offset + count * self.step
        shift = 10.0 ** np.clip(13 - np.floor(np.log10(np.abs(level))), 0, 22)
        return np.where(np.isfinite(level), np.round(level * shift) / shift, level)


def grids_of(items: Items) -> list[Grid]:
    """Those that any of the items has."""
    if items.formulation.is_paper and not items.values.keys() & {"case_size", "price_step", "cycle_step"}:
        return []
    zero, price_step = np.zeros(len(items)), items.limit("price_step")
    ending = np.nan_to_num(items.limit("price_ending"))
    ending = np.where(ending < price_step, ending, ending - np.floor(ending / price_step + 1e-9) * price_step)
    found = [
        Grid(
            "case_size",
            "order_quantity",
            items.limits.get("case_size", zero + np.nan),
            zero,
            "min_order",
            "max_order",
        ),
        Grid(
            "price_step",
            "price",
            price_step,
            np.where(ending > 1e-9 * price_step, ending, 0),
            "min_price",
            "max_price",
        ),
        Grid("cycle_step", "cycle_length", items.limit("cycle_step"), zero, "min_cycle", "max_cycle"),
    ]
    if not items.formulation.is_paper:
        whole = dict.fromkeys(axis.name for each in statements(items) for axis in each.axes if axis.integer)
        found += [Grid(name, name, zero + 1, zero, *bound_names(name)) for name in whole]
    return [grid for grid in found if not np.isnan(grid.step).all()]


def tightened(items: Items) -> Items:
    """With each limit moved in to the nearest point of its grid. No order, price or cycle is 0."""
    for grid in grids_of(items):
        if grid.name != grid.quantity:
            low, high = items.bounds(grid.quantity)
            first = np.maximum(np.ceil(grid.steps_in(low) - 1e-9), grid.offset == 0)
            least, most = grid.level(first), grid.level(np.floor(grid.steps_in(high) + 1e-9))
            least = np.where(np.abs(least - low) <= 1e-9 * grid.step, low, least)
            most = np.where(np.abs(most - high) <= 1e-9 * grid.step, high, most)
            items = confined(items, grid, least, np.where(np.isfinite(most), most, np.nan))
    return items


def confined(items: Items, grid: Grid, least: np.ndarray, most: np.ndarray) -> Items:
    changes = {
        grid.least: np.fmax(items.limit(grid.least), least),
        grid.most: np.fmin(items.limit(grid.most), most),
    }
    return items.replace(**{name: column for name, column in changes.items() if not np.isnan(column).all()})


def counts(items: Items, regime: np.ndarray, point: np.ndarray) -> np.ndarray:
    """[grid, item]: how many steps each policy takes; NaN without a policy or that grid."""
    grids = grids_of(items)
    levels = evaluate(items, regime, point.T, tuple(grid.quantity for grid in grids)) if grids else {}
    return np.array([grid.steps_in(levels[grid.quantity]) for grid in grids]).reshape(-1, len(items))


def on_grids(items: Items, solve: Callable[[Items], Answers], cases: np.ndarray | None = None) -> Answers:
    """`solve` knows no grid. Each split solves again, for all decisions, on both of its sides.

    Any split leaves every whole number on one side, so a guess of the `cases` saves a solve and cannot mislead.
    """
    if not grids_of(items):
        return solve(items)
    guessed = np.zeros(len(items), dtype=bool) if cases is None else ~np.isnan(cases)
    answers = Answers.empty(len(items), width(items))
    if not guessed.all():
        answers[~guessed] = solve(items[~guessed])
    steps = counts(items, answers.regime, answers.point)
    steps[0, guessed] = 0 if cases is None else np.floor(cases[guessed]) + 0.5
    names = [grid.name for grid in grids_of(items)]
    split: Any = _is_broken(steps).any(axis=0)
    nodes, owners, roots = items, np.arange(len(items)), np.flatnonzero(split)

    best = Answers.empty(*answers.point.shape)
    seen = {status: np.zeros(len(items), dtype=bool) for status in ("unprofitable", "failed")}
    endless = np.full(len(items), "", dtype=object)
    for _ in range(_MOST_ROUNDS):
        if not split.any():
            break
        nodes = _children(nodes[split], dict(zip(names, steps[:, split], strict=True)))
        owners, found = np.tile(owners[split], 2), solve(nodes)
        names, steps = [grid.name for grid in grids_of(nodes)], counts(nodes, found.regime, found.point)
        split = _is_broken(steps).any(axis=0)
        seen["unprofitable"][owners[found.status == "unprofitable"]] = True
        seen["failed"][owners[found.status == "failed"]] = True
        endless[owners[found.status == "unbounded"]] = found.message[found.status == "unbounded"]
        # In rising order of profit, so that each item's best node is written last.
        order = np.argsort(found.profit)
        order = order[~split[order] & (found.profit[order] > np.fmax(best.profit[owners[order]], -np.inf))]
        best[owners[order]] = found[order]
        split &= ~(found.profit <= best.profit[owners])
    seen["failed"][owners[split]] = True

    best.withdraw(seen["failed"], messages.UNVERIFIED)
    best.drop_policy(endless != "")
    best.status[endless != ""], best.message[endless != ""] = "unbounded", endless[endless != ""]
    best.decide(seen["unprofitable"], "unprofitable", messages.NO_PROFIT_WITHIN_LIMITS)
    best.decide(best.undecided, "infeasible")
    answers[roots] = best[roots]
    return answers


def _is_broken(steps: np.ndarray) -> np.ndarray:
    return np.abs(steps - np.round(steps)) > 1e-10 * np.maximum(np.abs(steps), 1)


def _children(parents: Items, steps: dict[str, np.ndarray]) -> Items:
    """All the lower sides, then all the upper ones. Each item splits on its coarsest grid that is broken."""
    grids, nothing = grids_of(parents), np.full(len(parents), np.nan)
    own = np.array([steps[grid.name] for grid in grids])
    chosen = np.where(_is_broken(own), np.abs(own), np.inf).argmin(axis=0)
    nodes = parents[np.tile(np.arange(len(parents)), 2)]
    for index, grid in enumerate(grids):
        below = np.where(chosen == index, np.floor(own[index]), np.nan)
        least, most = (
            np.concatenate([nothing, grid.level(below + 1)]),
            np.concatenate([grid.level(below), nothing]),
        )
        nodes = confined(nodes, grid, least, most)
    return nodes
