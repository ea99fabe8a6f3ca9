"""Copies of one item with some inputs changed, solved in one call."""

from collections.abc import Mapping

import numpy as np

from formulations import Item
from formulations.inputs import CURVE_INPUT, INPUTS, label
from runners.engine.rows import place, solve_rows
from runners.options import Options
from runners.results import Columns, blank_columns

#: The parameters that do not enter one item's expected profit.
OUTSIDE_PROFIT = ("noise_sd", "unit_volume")


def copies(item: Item, count: int) -> Columns:
    return {
        name: np.full(count, value, dtype=object if name == CURVE_INPUT else float)
        for name, value in item.to_dict().items()
    }


def solve_variants(columns: Mapping[str, np.ndarray], *, cross_check: bool = False) -> Columns:
    """The result columns. A copy with an input that was pushed out of its range is `invalid`."""
    results = blank_columns(len(columns[CURVE_INPUT]), columns)
    for name in columns.keys() & INPUTS.keys():
        wrong = ~INPUTS[name].allows(columns[name])
        results["status"][wrong] = "invalid"
        results["message"][wrong] = f"{label(name)} must be {INPUTS[name].requirement}"
    rows = np.flatnonzero(results["status"] == "")
    if rows.size:
        valid = {name: column[rows] for name, column in columns.items()}
        place(results, rows, solve_rows(valid, Options(cross_check=cross_check)))
    return results
