"""Handing a table whose rows are linked to the planner, as one plan for each scenario and point of the grid."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from formulations import InputError
from runners.io.batch.chunks import Results, cut, unanswered_results
from runners.io.batch.job import Job
from runners.io.batch.shared import describe_plan, plan_attrs, solve_shared
from runners.io.batch.workers import Workers, map_in_order
from runners.io.tables.cells import Warn
from runners.io.tables.changes import SHARED_LIMITS, grid_size
from runners.io.tables.rows import CheckedRows
from runners.io.tables.sources import no_rows_error
from runners.plans import Linking, Scenarios

#: Returns the workers for a plan with this many separate parts.
WorkersFor = Callable[[int], Workers]


@dataclass(frozen=True)
class LinkedResults:
    """The results of a linked table, beside the pieces of it that they belong to."""

    results: list[Results]
    #: The lines that the plan adds to the summary.
    notes: list[str]
    #: What the plan adds to a DataFrame's `attrs`.
    attrs: dict[str, Any]


def check_all_rows(job: Job) -> list[CheckedRows]:
    """Read the whole table into memory, in the pieces in which it is written."""
    pieces = [
        rows for chunk in cut(job.table, job.layout, job.options) if (rows := chunk.rows(job.layout)).size
    ]
    if not pieces:
        raise no_rows_error(job.table.name)
    return pieces


def solve_linked(
    job: Job,
    pieces: list[CheckedRows],
    workers_for: WorkersFor,
    warn: Warn,
    records: Sequence[Mapping[Any, Any]] | None = None,
    labels: Sequence[Any] | None = None,
    progress: bool = False,
) -> LinkedResults:
    """Plan the rows together. `records` has one entry for each row of `pieces`, and `labels` one for each item."""
    starts = np.cumsum([0, *(rows.size for rows in pieces)])
    skipped = _rows_without_a_plan(job, pieces, starts)
    planned = np.delete(np.arange(starts[-1]), list(skipped))
    within = [
        own - start
        for own, start in zip(np.split(planned, np.searchsorted(planned, starts[1:-1])), starts, strict=False)
    ]
    parts = [rows.take(kept) if skipped else rows for rows, kept in zip(pieces, within, strict=True)]
    cells = own_cells(parts)
    shared = _with_limits_by_row(job.shared, cells)

    def map_parts(function: Callable[[Any], Any], arguments: Sequence[Any]) -> Iterator[Any]:
        with closing(workers_for(len(arguments))) as workers:
            yield from map_in_order(function, arguments, workers, warn)

    solved, summary = solve_shared(
        parts,
        job.table.name,
        job.options,
        shared,
        records and [records[row] for row in planned.tolist()],
        progress,
        cells=cells,
        labels=labels,
        scenarios=_scenarios_of(job, pieces, planned, warn),
        map_parts=map_parts,
        warn=warn,
    )
    results = solved
    if skipped:
        results = [
            unanswered_results(rows, "invalid", _between(skipped, start, start + rows.size), kept, columns)
            for rows, start, kept, columns in zip(pieces, starts.tolist(), within, solved, strict=False)
        ]
    return LinkedResults(
        results, describe_plan(summary, shared, parts, solved), plan_attrs(summary, shared, solved)
    )


def own_cells(pieces: Iterable[CheckedRows]) -> dict[str, list[Any]]:
    """Join the pieces' own columns end to end."""
    cells: dict[str, list[Any]] = {}
    for rows in pieces:
        for heading, column in rows.own.items():
            cells.setdefault(heading, []).extend(column)
    return cells


def _between(messages: Mapping[int, str], start: int, stop: int) -> dict[int, str]:
    return {row - start: message for row, message in messages.items() if start <= row < stop}


def _with_limits_by_row(shared: Linking, cells: dict[str, list[Any]]) -> Linking:
    """Take each shared limit that a scenario or the grid changes out of the cells, and return it by row."""
    by_row = {
        name.removeprefix("shared_"): np.array(cells.pop(name), float)
        for name in SHARED_LIMITS
        if name in cells
    }
    return replace(shared, **by_row)  # type: ignore[arg-type]


def _rows_without_a_plan(job: Job, pieces: list[CheckedRows], starts: np.ndarray) -> dict[int, str]:
    """Return the message of each invalid row, and of each row that would have been planned together with one.

    A change that makes one row impossible costs only the plan that holds it. If no plan is left, as with a bad
    cell in the table itself, the run stops.
    """
    problems = {
        start + row: problem
        for rows, start in zip(pieces, starts.tolist(), strict=False)
        for row, problem in rows.problems.items()
    }
    if not problems:
        return {}
    layout = job.layout
    item, copy = np.divmod(np.arange(starts[-1]), layout.copies)
    plan = copy
    if job.shared.commit:
        points = grid_size(layout.axes)
        links_items = replace(job.shared, commit=(), criterion=None).links_rows(_headings(job)) or any(
            name in pieces[0].own for name in SHARED_LIMITS
        )
        plan = copy % points if links_items else item * points + copy % points
    causes: dict[int, str] = {}
    for row in sorted(problems):
        causes.setdefault(int(plan[row]), problems[row])
    skipped = np.flatnonzero(np.isin(plan, list(causes)))
    if len(skipped) == len(plan):
        raise InputError(
            f"{job.table.name}, {problems[min(problems)]}; a shared plan needs every row to be valid"
        )
    return {
        row: problems.get(row)
        or f"not planned, because its plan has an invalid row ({causes[int(plan[row])]})"
        for row in skipped.tolist()
    }


def _scenarios_of(job: Job, pieces: list[CheckedRows], planned: np.ndarray, warn: Warn) -> Scenarios | None:
    """Say which scenario, item and point of the grid each planned row is of. Return None if there is one plan."""
    layout = job.layout
    item, copy = np.divmod(planned, layout.copies)
    scenario, point = np.divmod(copy, grid_size(layout.axes))
    labels = layout.describe_copies(scenario, point, _own_scenarios(job, pieces, planned, warn))
    if not labels:
        return None
    numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}
    plan = np.array([numbers[label] for label in labels])
    probabilities = np.full(len(numbers), 1 / len(numbers))
    if layout.scenarios:
        probabilities[plan] = np.array(layout.scenarios.probabilities)[scenario]
    return Scenarios(list(numbers), probabilities.tolist(), plan, item, point=point)


def _own_scenarios(job: Job, pieces: list[CheckedRows], planned: np.ndarray, warn: Warn) -> list[str] | None:
    """Return the cells of a column `scenario` that the user made, if each of its values is to be its own plan."""
    layout, shared = job.layout, job.shared
    if layout.own_scenarios is None or shared.commit:
        return None
    heading = job.table.header[layout.own_scenarios]
    labels = [label for rows in pieces for label in rows.own_scenarios]
    texts = [labels[row] for row in planned.tolist()]
    if len(set(texts)) < 2:
        return None
    has_only_shared_limits = not replace(shared, space=None, budget=None).links_rows(_headings(job))
    if has_only_shared_limits and layout.copies == 1:
        warn(
            f"the shared limit is for all rows together, whatever their {heading}; for one plan each, give a "
            'rule such as --rule "sum(unit_volume * peak_stock) <= 400"'
        )
        return None
    return texts


def _headings(job: Job) -> list[str]:
    return [*job.layout.input_names, *job.layout.own_columns]
