"""`export`: write each regime of each item, or a whole linked plan, as a file that any other solver can read."""

import os
import re
import shutil
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core import value

from formulations import InputError
from formulations.schema import schema_for
from runners.analysis.policies.variants import regime_text
from runners.engine.problem import GroupProblem, Solution
from runners.io.item_lists import read_linked_table
from runners.io.tables.cells import Warn
from runners.io.tables.files import prepare
from runners.io.tables.progress import progress_bar
from runners.io.tables.sources import read_options
from runners.io.tables.writers import write_frame
from runners.options import Options
from runners.phrases import counted
from runners.plans import Linking
from runners.plans.row_models import RowError
from runners.plans.solve import best_plan, plan_model
from runners.plans.stating import LinkedTable
from runners.solvers.exporting.models import (
    ENDINGS,
    TAKEN,
    Candidate,
    adapt_to_format,
    joint_model,
    single_model,
    write_model,
)

FORMATS = tuple(ENDINGS)
INDEX = "instances.csv"
_PROFIT, _OBJECTIVE = "best_known_profit", "best_known_objective"
#: One line of the index.
Line = dict[str, Any]


def export(
    items: Any,
    output: str | Path,
    *,
    format: str = "nl",
    shared_space: float | None = None,
    shared_budget: float | None = None,
    customize: Callable[[Any], object] | None = None,
    variations: Iterable[Any] | None = None,
    rename: Mapping[str, str] | None = None,
    time_unit: str | None = None,
    rules: Any = None,
    link: Callable[[Any], object] | None = None,
) -> pd.DataFrame:
    """Write each regime of each item as an instance for other solvers, or linked items as one instance.

    An instance is in the item's own units. docs/reference/global.md describes its bounds, its variables and the
    formats.

    Args:
        items: A file, a DataFrame, an Item or a list of Items.
        output: The folder for the instances and for instances.csv. An earlier export there in this format is removed.
        format: `nl` for AMPL's solvers, `gms` for GAMS, or `bar` for BARON.
        shared_space: The space that all items share. They then form one instance.
        shared_budget: The budget that all items share. They then form one instance.
        customize: A function that edits each item's Pyomo model, as in `solve`.
        variations: The user's own variations of the model, as in `solve`.
        rename: For each heading of the table that is not an input's name, the input that it holds.
        time_unit: The unit of time of the run, as in `solve_table`.
        rules: Constraints on rows or on groups of rows, as in `solve_table`.
        link: A function that edits the one Pyomo model of all items, as in `solve_table`.

    Returns:
        The lines of instances.csv. Each has an instance's `file`, `row`, `regime`, box and `best_known_profit`.

    Examples:
        >>> import tempfile
        >>> from formulations import Item
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     export(Item.example(), folder)[["file", "best_known_profit"]].round(2).values.tolist()
        [['row-1-regime-1.nl', 643.91], ['row-1-regime-2.nl', 470.66]]
    """
    if isinstance(items, list | tuple) and not items:
        raise InputError("there are no items to export")
    reading = read_options(rename, time_unit, schema=schema_for(variations))
    options = Options(customize=customize, variations=reading.schema.own)
    linking = Linking(shared_space, shared_budget, link=link)
    table = read_linked_table(items, reading, options, linking, warnings.warn, rules=rules)
    source = str(items) if isinstance(items, str | os.PathLike) else None
    return write_instances(table, Path(output), format, source)[0]


def write_instances(
    table: LinkedTable, folder: Path, file_format: str, source: str | None, *, progress: bool = False
) -> tuple[pd.DataFrame, int]:
    """Write the instances, and return instances.csv and the number of rows that could not be written.

    Nothing in the folder changes until all instances are ready. `source` is the file that must not be overwritten.
    """
    if file_format not in FORMATS:
        raise InputError(f"the format must be one of {', '.join(FORMATS)}, not {file_format!r}")
    prepare(folder, [INDEX], source)
    try:
        with np.errstate(all="ignore"), _draft_folder(folder) as draft:
            if table.linking.links_rows(_headings(table)):
                lines, refused = [_write_plan(table, draft / f"joint.{file_format}")], 0
            else:
                lines, refused = _write_rows(table, draft, file_format, progress)
            if not lines:
                raise InputError("no row has an instance to write")
            _replace_instances(draft, folder, file_format)
    except OSError as error:
        raise InputError(f"cannot write into {folder}: {error.strerror}") from error
    index = pd.DataFrame(lines).astype({"row": "Int64", "regime": "Int64"})
    index = index[[*index.columns.drop([_PROFIT, "status"]), _PROFIT, "status"]]
    write_frame(folder / INDEX, index)
    return index, refused


def _headings(table: LinkedTable) -> list[Any]:
    return [*table.problem.columns, *table.cells]


def _write_rows(table: LinkedTable, folder: Path, file_format: str, progress: bool) -> tuple[list[Line], int]:
    """Write every row alone. Return the lines of the index, and the number of rows that the format cannot state."""
    lines, refused, size = [], 0, table.problem.size
    with progress_bar(size, progress, "Writing") as advance:
        for row, solution in enumerate(table.problem.solve_each(), 1):
            try:
                lines += _write_row(
                    row, solution, folder / f"row-{row:0{len(str(size))}}", file_format, table.warn
                )
            except NotImplementedError as reason:
                table.warn(f"row {row} is not exported: {reason}")
                refused += 1
            advance(1)
    return lines, refused


def _write_row(row: int, solution: Solution, stem: Path, file_format: str, warn: Warn) -> list[Line]:
    """Write an instance for each regime of one row, and return their lines of the index."""
    item, answers = solution.problem, solution.answers
    box = {} if answers.status[0] == "unbounded" else item.box_around(answers)
    regimes = item.boxed_regimes(box) if box else {}
    if not regimes:
        warn(f"row {row} has no instance, as it is {answers.status[0]}: {answers.message[0]}")
    models = {regime: single_model(item, regime, block, file_format) for regime, block in regimes.items()}
    ends = {
        f"{name}_{side}": end for name in box for side, end in zip(("low", "high"), box[name], strict=True)
    }
    objective, lines = item.items.formulation.objective, []
    for regime, model in models.items():
        path = stem.with_name(f"{stem.name}-regime-{regime}.{file_format}")
        write_model(model, path)
        is_own = regime == answers.regime[0]
        best = float(answers.profit[0]) if is_own else item.best_in_regime(regime, box, regimes[regime])
        known = {_OBJECTIVE: objective.sign * best, _PROFIT: np.nan} if objective else {_PROFIT: best}
        line = {"file": path.name, "row": row, "regime": regime, "description": _describe(item, regime)}
        lines.append(line | ends | known | {"status": answers.status[0]})
    return lines


def _describe(item: GroupProblem, regime: int) -> str:
    formulation = item.items.formulation
    if len(item.regimes) != len(formulation.regimes):
        return f"scenario {item.regimes[regime - 1].scenario}"
    return regime_text(item.items, formulation.regimes[regime - 1])


def _write_plan(table: LinkedTable, path: Path) -> Line:
    """Write linked rows as one instance, and return its line of the index."""
    others = replace(table.linking, space=None, budget=None)
    try:
        if others.links_rows(_headings(table)):
            model = plan_model(table)
            adapt_to_format(model, path.suffix[1:])
            count, total = sum(block.active for block in model.item.values()), value(model.total_profit)
            if count < table.problem.size:
                table.warn("the instance lacks the rows that the best plan leaves out")
        else:
            model, count, total = _shared_limits_model(table, path.suffix[1:])
        if not count:
            raise InputError("no row has an instance to write")
        write_model(model, path)
    except RowError as error:
        raise InputError(f"{table.name_row(error.row)}: {error.reason}") from error
    except NotImplementedError as reason:
        raise InputError(f"the plan cannot be exported: {reason}") from None
    line = {
        "file": path.name,
        "row": None,
        "regime": None,
        "description": f"{counted(count, 'row')} together",
    }
    limits = {name: float(amount) for name, amount in table.linking.limits.items()}
    return line | limits | {_PROFIT: total, "status": "optimal"}


def _shared_limits_model(table: LinkedTable, file_format: str) -> tuple[Any, int, float]:
    """State a plan under a shared space or budget alone, in which a solver also chooses the rows and their regimes.

    Return the model, the number of rows in it, and the total profit of our best plan.
    """
    best, limits, candidates = best_plan(table), table.linking.limits, {}
    space, budget = limits.get("shared_space", np.nan), limits.get("shared_budget", np.nan)
    planned = {
        row: each.answers[[at]]
        for each in best.solutions
        for at, row in enumerate(each.problem.rows.tolist())
    }
    # The plan's own solutions are of problems that charge for the limits, so the models come from the rows alone.
    for group in (solution.problem for solution in best.plan.alone):
        items = group.items
        # An item that is left out gets the box that it would have with the space and the budget to itself.
        most_stock = np.where(items.unit_volume > 0, space / items.unit_volume, np.nan)
        alone = group.with_values(
            max_stock=np.fmin(items.limit("max_stock"), most_stock),
            max_spend=np.fmin(items.limit("max_spend"), budget),
        ).solve()
        for at, row in enumerate(group.rows.tolist()):
            item, regime = group[[at]], int(planned[row].regime[0])
            box = item.box_around(planned[row] if regime else alone.answers[[at]])
            if box and (regimes := item.boxed_regimes(box, TAKEN)):
                must_stay = items.formulation.must_trade or bool(best.stated.statement.must_stay[row])
                candidates[row + 1] = Candidate(item, regimes, regime, must_stay)
    return joint_model(dict(sorted(candidates.items())), limits, file_format), len(candidates), best.total


@contextmanager
def _draft_folder(folder: Path) -> Iterator[Path]:
    """Make a temporary folder inside `folder`, with the usual access rights.

    One from `tempfile` is for its owner alone, and on Windows a file keeps those rights when it is moved out.
    """
    draft = folder / f".draft-{uuid.uuid4().hex}"
    draft.mkdir()
    try:
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _replace_instances(draft: Path, folder: Path, file_format: str) -> None:
    """Move the drafts into the folder, after removing an earlier export's instances, which could pass for these."""
    endings = "|".join(map(re.escape, ENDINGS[file_format]))
    for path in folder.iterdir():
        if re.fullmatch(rf"(row-\d+-regime-\d+|joint)\.({endings})", path.name):
            path.unlink()
    for path in draft.iterdir():
        path.replace(folder / path.name)
