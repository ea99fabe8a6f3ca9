"""Solve columns of valid inputs, whatever their mix of formulations."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from formulations import InputError
from formulations.columns import Items
from formulations.schema import schema_for
from formulations.variations.shop_row import AT_CURRENT_PRICE
from runners.engine import messages
from runners.engine.answers import Answers
from runners.engine.conflicts import constraint_names
from runners.engine.duals import shadow_columns
from runners.engine.groups import Records, Refinement
from runners.engine.reporting import at_current_price, reported
from runners.engine.restricted import still_stands
from runners.engine.route import answer, answer_all
from runners.engine.search.verdicts import EVERY_REGIME
from runners.engine.table import details, tabulate
from runners.options import Options
from runners.results import SHADOW_PREFIX, Columns, blank_columns, write_rows
from runners.solvers.registry import solver_for

#: Some rows of the table, and their result columns.
_Part = tuple[np.ndarray, Columns]


def solve_rows(
    columns: Mapping[str, np.ndarray], options: Options, records: Records = None, *, in_detail: bool = False
) -> Columns:
    """The result columns. `records` are the user's own rows, which `options.customize` sees as `model.row`.

    `in_detail` adds the columns of `table.details`.
    """
    schema = schema_for(options.variations)
    values = schema.completed(columns)
    results = blank_columns(values.size, columns)
    with np.errstate(all="ignore"):
        for rows, part in _solved(Refinement(schema, values, options, records), options, in_detail):
            place(results, rows, part)

        free, held = at_current_price(schema, values)
        if (rows := np.flatnonzero(free)).size:
            today = solve_rows(
                {name: column[rows] for name, column in held.items()},
                replace(options, cross_check=False),
                records and [records[row] for row in rows.tolist()],
            )
            place(results, rows, {AT_CURRENT_PRICE: today["profit"]})
        return reported(results, schema, values)


place = write_rows


def _solved(batches: Refinement, options: Options, in_detail: bool) -> Iterator[_Part]:
    """A row that is solved again with more nodes comes again."""
    solver = solver_for(options)
    for batch in batches:
        pending: list[tuple[np.ndarray, Items]] = []
        for rows, items, unedited in batch:
            if isinstance(items, InputError):
                yield rows, {"status": "invalid", "message": str(items)}
                continue
            if unedited is not None:
                plain = answer(unedited, solver)
                if (stands := still_stands(items, plain)).any():
                    slack = np.where(plain.regime[stands] > 0, 0.0, np.nan)
                    shadows = {SHADOW_PREFIX + name: slack for name in constraint_names(items)}
                    yield (
                        rows[stands],
                        _columns(unedited[stands], plain[stands], options, in_detail) | shadows,
                    )
                rows, items = rows[~stands], items[~stands]
            if rows.size:
                pending.append(
                    (rows, items.replace(**{EVERY_REGIME: np.ones(rows.size)}) if in_detail else items)
                )
        solved = answer_all([items for _, items in pending], solver)
        for (rows, items), answers in zip(pending, solved, strict=True):
            yield rows, _columns(items, batches.checked(rows, items, answers), options, in_detail)


def _columns(items: Items, answers: Answers, options: Options, in_detail: bool) -> Columns:
    shadows, doubtful = shadow_columns(items, answers)
    if doubtful.any():
        answers.withdraw(doubtful & (answers.status == "optimal"), messages.UNVERIFIED)
        answers.drop_policy(doubtful)
    columns = tabulate(items, answers, shadows, check=options.cross_check)
    return columns | details(items, answers) if in_detail else columns
