"""The quantities that take only whole numbers of steps: cases, prices, cycles and integer decisions."""

from typing import NamedTuple

import numpy as np

from formulations.columns import Items
from runners.engine.bounds import bound_names
from runners.engine.shapes import evaluate, statements

#: The inputs that put a quantity on a grid. Of them, only case_size is also a limit.
GRID_STEPS = ("price_step", "cycle_step")
GRID_INPUTS = ("case_size", *GRID_STEPS)


class Grid(NamedTuple):
    """A quantity that is `offset` plus a whole number of steps. The step is NaN for an item without it."""

    name: str
    quantity: str
    step: np.ndarray
    offset: np.ndarray
    #: The columns that confine the quantity.
    least: str
    most: str

    @property
    def is_decision(self) -> bool:
        """It is an integer decision of the model, and no input of the item."""
        return self.name == self.quantity

    def steps_in(self, level: np.ndarray) -> np.ndarray:
        return (level - self.offset) / self.step

    def level(self, count: np.ndarray) -> np.ndarray:
        """To 14 digits, so that 38 steps of 0.1 and 0.09 are 3.89 and no neighbour of it."""
        level = self.offset + count * self.step
        shift = 10.0 ** np.clip(13 - np.floor(np.log10(np.abs(level))), 0, 22)
        return np.where(np.isfinite(level), np.round(level * shift) / shift, level)


def grids_of(items: Items) -> list[Grid]:
    """Those that any of the items has."""
    whole = dict.fromkeys(axis.name for each in statements(items) for axis in each.axes if axis.integer)
    if not whole and not items.values.keys() & set(GRID_INPUTS):
        return []
    zero, price_step = np.zeros(len(items)), items.limit("price_step")
    ending = np.nan_to_num(items.limit("price_ending"))
    ending = np.where(ending < price_step, ending, ending - np.floor(ending / price_step + 1e-9) * price_step)
    ending = np.where(ending > 1e-9 * price_step, ending, 0)
    case_size = items.limits.get("case_size", zero + np.nan)
    found = [
        Grid("case_size", "order_quantity", case_size, zero, "min_order", "max_order"),
        Grid("price_step", "price", price_step, ending, "min_price", "max_price"),
        Grid("cycle_step", "cycle_length", items.limit("cycle_step"), zero, "min_cycle", "max_cycle"),
    ]
    found += [Grid(name, name, zero + 1, zero, *bound_names(name)) for name in whole]
    return [grid for grid in found if not np.isnan(grid.step).all()]


def tightened(items: Items) -> Items:
    """With each limit moved in to the nearest point of its grid. No order, price or cycle is 0."""
    for grid in grids_of(items):
        if not grid.is_decision:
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
