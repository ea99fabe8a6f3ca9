"""Solve columns of valid inputs, whatever their mix of formulations."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from formulations import InputError
from formulations.columns import Items
from formulations.schema import schema_for
from formulations.variations.shop_row import AT_CURRENT_PRICE
from runners.engine import messages
from runners.engine.answers import Answers
from runners.engine.conflicts import constraint_names
from runners.engine.groups import Records, Refining
from runners.engine.pricing import shadow_columns
from runners.engine.reporting import at_current_price, reported
from runners.engine.restricted import still_stands
from runners.engine.route import answer
from runners.engine.table import details, tabulate
from runners.options import Options
from runners.results import SHADOW_PREFIX, Columns, blank_columns
from runners.solvers.registry import solver_for


def solve_rows(
    columns: Mapping[str, np.ndarray], options: Options, records: Records = None, *, in_detail: bool = False
) -> Columns:
    """The result columns. `records` are the user's own rows, which `options.customize` sees as `model.row`.

    `in_detail` adds the columns of `table.details`.
    """
    schema, solver = schema_for(options.variations), solver_for(options)
    values = schema.completed(columns)
    results = blank_columns(values.size, columns)

    def finish(rows: np.ndarray, items: Items, answers: Answers) -> None:
        shadows, doubtful = shadow_columns(items, answers)
        answers.withdraw(doubtful & (answers.status == "optimal"), messages.UNVERIFIED)
        answers.drop_policy(doubtful)
        place(results, rows, tabulate(items, answers, shadows, check=options.cross_check))
        if in_detail:
            place(results, rows, details(items, answers))

    with np.errstate(all="ignore"):
        groups = Refining(schema, values, options, records)
        for rows, items, unedited in groups:
            if isinstance(items, InputError):
                results["status"][rows], results["message"][rows] = "invalid", str(items)
                continue
            if unedited is not None:
                plain = answer(unedited, solver)
                stands = still_stands(items, plain)
                if stands.any():
                    finish(rows[stands], unedited[stands], plain[stands])
                    unpriced = np.where(plain.regime[stands] > 0, 0.0, np.nan)
                    place(
                        results,
                        rows[stands],
                        {SHADOW_PREFIX + name: unpriced for name in constraint_names(items)},
                    )
                rows, items = rows[~stands], items[~stands]
            if rows.size:
                finish(rows, items, groups.checked(rows, items, answer(items, solver)))

        free, held = at_current_price(schema, values)
        if free.any():
            rows = np.flatnonzero(free)
            today = solve_rows(
                {name: column[rows] for name, column in held.items()},
                replace(options, cross_check=False),
                records and [records[row] for row in rows.tolist()],
            )
            place(results, rows, {AT_CURRENT_PRICE: today["profit"]})
        return reported(results, schema, values)


def place(results: Columns, rows: Any, part: Columns) -> None:
    for name, column in part.items():
        results.setdefault(name, np.full(len(results["status"]), np.nan))[rows] = column
