"""`export`: each regime of each item as a file that any other solver can read."""

import os
import re
import shutil
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from formulations import InputError
from formulations.schema import schema_for
from formulations.sharing import RESOURCES
from runners.analysis.policies.variants import regime_text
from runners.engine.problem import GroupProblem, Records, Solution, build_problem
from runners.io.batch.shared import Shared
from runners.io.item_lists import ItemList, columns_of, item_list
from runners.io.tables.cells import Warn
from runners.io.tables.files import prepare
from runners.io.tables.progress import progress_bar
from runners.io.tables.sources import read_options
from runners.io.tables.writers import write_frame
from runners.options import Options
from runners.plans.solve import joint_plan
from runners.solvers.exporting.models import ENDINGS, Candidate, joint_model, single_model, write_model

FORMATS = tuple(ENDINGS)
INDEX = "instances.csv"
_PROFIT, _OBJECTIVE = "best_known_profit", "best_known_objective"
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
) -> pd.DataFrame:
    """Write each item's regimes into the folder `output`, as `nl`, `gms` or `bar` files. Returns instances.csv.

    `items` is a file, a DataFrame, an Item or a list of Items. Each instance has finite bounds, is in the item's
    own units, and maximises profit. With a shared space or budget, all items are one instance
    (docs/reference/global.md).

    Rows count from 1. Regimes 1 and 2 are the paper's scenarios, and variations may add more. A row without a
    policy gets its box around the start. With `cost_only`, `best_known_profit` is the negative of
    `running_cost`.

    The variables are `price`, `cycle_length`, `shortage` (T − t1) and `stocked` (t1 − t_d in scenario 1, and
    otherwise t1), from a rough start. Production has `waiting` in place of `shortage`. A shop's instance is
    the model that proposes its plan, in `price`, `cycle` and `cover_ratio`, which is the time that a delivery
    would last over a usual one. Variations add their decisions, and each grid adds an integer. A decision
    that lies between two others is its `share` of the way between them. A joint plan has a binary `chosen`
    for each row and regime, so a solver that ignores integers may beat our total.

    An `nl` file has its names in .col and .row. The formats `gms` and `bar` cannot name a repeated term, so
    in a long model such terms become variables, bounded at 1,000 times their sampled maximum. There, a name
    that is too long or is a keyword is replaced, and a .names file maps each label to its name. A function
    that a format's solvers lack, such as `tanh`, is rewritten with `exp` and `log`. BARON has no
    trigonometric functions, so a row that needs one is refused.

    >>> import tempfile
    >>> from formulations import Item
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     export(Item.example(), folder)[["file", "best_known_profit"]].round(2).values.tolist()
    [['row-1-regime-1.nl', 643.91], ['row-1-regime-2.nl', 470.66]]
    """
    reading = read_options(rename, time_unit, schema=schema_for(variations))
    listed = item_list(items, reading, warnings.warn, with_rows=bool(customize))
    source = str(items) if isinstance(items, str | os.PathLike) else None
    shared = Shared(shared_space, shared_budget)
    return write_instances(listed, Path(output), format, shared, source, customize=customize)[0]


def write_instances(
    listed: ItemList,
    folder: Path,
    file_format: str,
    shared: Shared,
    source: str | None,
    *,
    customize: Callable[[Any], object] | None = None,
    progress: bool = False,
    warn: Warn = warnings.warn,
) -> tuple[pd.DataFrame, int]:
    """Write the instances, and return instances.csv and the number of rows that could not be written.

    Nothing in the folder changes until all instances are ready.
    """
    items, rows = listed
    if file_format not in FORMATS:
        raise InputError(f"the format must be one of {', '.join(FORMATS)}, not {file_format!r}")
    if not items:
        raise InputError("there are no items to export")
    prepare(folder, [INDEX], source)
    columns, options = columns_of(items), Options(customize=customize, variations=items[0].variations)
    lines, refused = [], 0
    try:
        with np.errstate(all="ignore"), _draft_folder(folder) as draft:
            if shared.limits:
                lines.append(
                    _joint_instance(columns, options, rows, shared, Path(draft, f"joint.{file_format}"))
                )
            else:
                with progress_bar(len(items), progress, "Writing") as advance:
                    for row, solution in enumerate(build_problem(columns, options, rows).solve_each(), 1):
                        stem = Path(draft, f"row-{row:0{len(str(len(items)))}}")
                        try:
                            lines += _row_instances(row, solution, stem, file_format, warn)
                        except NotImplementedError as reason:
                            warn(f"row {row} is not exported: {reason}")
                            refused += 1
                        advance(1)
            if not lines:
                raise InputError("no row has an instance to write")
            _replace_instances(Path(draft), folder, file_format)
    except OSError as error:
        raise InputError(f"cannot write into {folder}: {error.strerror}") from error
    table = pd.DataFrame(lines).astype({"row": "Int64", "regime": "Int64"})
    table = table[[*table.columns.drop([_PROFIT, "status"]), _PROFIT, "status"]]
    write_frame(folder / INDEX, table)
    return table, refused


def _row_instances(row: int, solution: Solution, stem: Path, file_format: str, warn: Warn) -> list[Line]:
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


def _joint_instance(
    columns: Mapping[str, np.ndarray], options: Options, rows: Records, shared: Shared, path: Path
) -> Line:
    problem, plan, _, summary = joint_plan(
        columns, options, space=shared.space, budget=shared.budget, records=rows
    )
    taken, candidates = tuple(RESOURCES[name] for name in problem.capacities), {}
    for places, items in problem.groups:
        # An item that is left out gets the box that it would have with the room to itself.
        alone = GroupProblem(problem.confined(items)).solve().answers.widened(problem.width)
        for at, row in enumerate(places.tolist()):
            item, kept = GroupProblem(items[[at]]), plan.regime[row] > 0
            box = item.box_around(plan[[row]] if kept else alone[[at]])
            if box and (regimes := item.boxed_regimes(box, taken)):
                candidates[row + 1] = Candidate(item, regimes, int(plan.regime[row]))
    if not candidates:
        raise InputError("no row has an instance to write")
    try:
        write_model(joint_model(dict(sorted(candidates.items())), problem.capacities, path.suffix[1:]), path)
    except NotImplementedError as reason:
        raise InputError(f"the plan cannot be exported: {reason}") from None
    line = {"file": path.name, "row": None, "regime": None, "description": f"{len(candidates)} rows together"}
    return line | problem.capacities | {_PROFIT: summary.total_profit, "status": "optimal"}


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
