"""Solve columns of valid inputs, whatever their mix of demand curves."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from formulations import InputError
from formulations.columns import Items
from formulations.inputs import CURVE_INPUT, DEFAULT_CURVE
from formulations.user_curve import curve_for
from runners.engine.route import answer
from runners.engine.table import Columns, tabulate
from runners.options import Options
from runners.results import blank_columns
from runners.solvers.registry import solver_for


def solve_rows(
    columns: Mapping[str, np.ndarray], options: Options, records: Sequence[Mapping[Any, Any]] | None = None
) -> Columns:
    """The result columns. `records` are the user's own rows, which `options.customize` sees as `model.row`."""
    solver = solver_for(options)
    size = len(columns["order_cost"])
    results = blank_columns(size, columns)
    with np.errstate(all="ignore"):
        for rows, items in by_curve(columns):
            if isinstance(items, InputError):
                results["status"][rows], results["message"][rows] = "invalid", str(items)
            elif options.customize is None:
                place(results, rows, tabulate(items, answer(items, solver), check=options.cross_check))
            else:
                from runners.engine.custom import solve_customized

                for index, row in enumerate(rows.tolist()):
                    record = records[row] if records else {}
                    place(results, [row], solve_customized(items[[index]], solver, options, record).columns)
    last = {name: results.pop(name) for name in ("solver", "message")}
    return results | last


def by_curve(columns: Mapping[str, np.ndarray]) -> Iterator[tuple[np.ndarray, Items | InputError]]:
    """The rows that share each demand curve, and their items or what is wrong with the curve."""
    size = len(columns["order_cost"])
    curves = columns[CURVE_INPUT] if CURVE_INPUT in columns else np.full(size, DEFAULT_CURVE, dtype=object)
    for curve in dict.fromkeys(curves.tolist()):
        rows = np.flatnonzero(curves == curve)
        try:
            numbers = {name: column[rows] for name, column in columns.items() if name != CURVE_INPUT}
            items: Items | InputError = Items.from_columns(curve_for(curve), numbers)
        except InputError as error:
            items = error
        yield rows, items


def place(results: Columns, rows: Any, part: Columns) -> None:
    for name, column in part.items():
        results.setdefault(name, np.full(len(results["status"]), np.nan))[rows] = column
