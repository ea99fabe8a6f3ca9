"""`solve_table`, which takes a DataFrame of items and returns a DataFrame of results."""

import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from formulations import InputError
from formulations.inputs import CURVE_INPUT
from formulations.schema import schema_for
from runners.io.batch.chunks import Chunk, Results, Work, cut
from runners.io.batch.job import Job, prepare_job
from runners.io.batch.linked import check_all_rows, own_cells, solve_linked
from runners.io.batch.shared import linked_table, naming_rows
from runners.io.batch.workers import CallersExecutor, Workers, solve_in_order
from runners.io.tables import headers, sizes
from runners.io.tables.cells import Cells, Table
from runners.io.tables.conversion import TIME_UNIT
from runners.io.tables.inspection import find_non_items
from runners.io.tables.layout import Layout
from runners.io.tables.non_data_rows import drop
from runners.io.tables.number_text import Numbers
from runners.io.tables.rows import CheckedRows, check_rows, first_of_each, records_of
from runners.io.tables.sources import Source, frame_table, read_options, warn_of_inputs_in_index
from runners.io.tables.survey import AmbiguityError
from runners.options import DEFAULT_SOLVER, Options
from runners.plans import Linking

_NAME = "the table"


def solve_table(
    frame: pd.DataFrame,
    *,
    solver: Any = DEFAULT_SOLVER,
    solver_options: Mapping[str, Any] | None = None,
    cross_check: bool = True,
    customize: Callable[[Any], object] | None = None,
    executor: Executor | None = None,
    shared_space: float | None = None,
    shared_budget: float | None = None,
    rename: Mapping[str, str] | None = None,
    time_unit: str | None = None,
    variations: Iterable[Any] | None = None,
    prove: bool = False,
    prove_seconds: float = Options.prove_seconds,
    starts: int | None = None,
    simulation: bool = True,
    rules: Any = None,
    link: Callable[[Any], object] | None = None,
    scenarios: "Source | None" = None,
    commit: str | Sequence[str] | None = None,
    criterion: str | None = None,
    money: bool = False,
) -> pd.DataFrame:
    """Solve every row of a table of items.

    Args:
        frame: The items, with columns named as in a file (docs/reference/files.md).
        solver: The name of a solver, or an instance of `Solver`.
        solver_options: Options for that solver.
        cross_check: Whether to compare each answer with the paper's algorithm.
        customize: A function that edits each regime's Pyomo model, whose `row` is the frame's row as a dict.
        executor: Any `concurrent.futures` executor, which is left open (docs/reference/scale.md).
        shared_space: The most space that the peak stock of all rows may take together.
        shared_budget: The most money that one order of every row may cost together.
        rename: Our name for each of the frame's headings that has another.
        time_unit: The unit of time of the results, such as "day".
        variations: Your own subclasses of `Variation`, whose inputs are then columns too.
        prove: Whether a global solver gets each optimum that has no proof (docs/reference/global.md).
        prove_seconds: The global solver's time for each such row.
        starts: The number of starting points of the search in each regime.
        simulation: Whether a shop's plan is improved in a simulation (docs/reference/shop.md).
        rules: Constraints on rows or on groups of rows: a file, a DataFrame, a text or a list of texts
            (docs/reference/rules.md).
        link: A function that edits the one Pyomo model of all rows (docs/reference/linked.md).
        scenarios: A file or a DataFrame of named changes to the items (docs/reference/scenarios.md).
        commit: The decisions that must be the same in every scenario, such as "price", or "all".
        criterion: What a commitment maximises: "mean", "worst", "regret", or a text such as "cvar:0.3".
        money: Whether to add the revenue and each cost as columns, whose names begin with `money_`.

    Returns:
        A new frame with the index and the columns of `frame`, and then the result columns. A row with a bad
        value has the status `invalid`. With scenarios, each row stands once for each of them, under the same
        index label. The totals of linked rows are in `attrs["plan"]`, and those of the two shared limits also in
        `attrs["shared"]`.

    Examples:
        >>> from formulations import Item
        >>> items = pd.DataFrame([Item.example().to_dict()] * 2, index=["good", "bad"]).assign(unit_cost=[20, -1])
        >>> solve_table(items)[["status", "price"]].round(4)
               status    price
        good  optimal  36.3812
        bad   invalid      NaN
        >>> futures = pd.DataFrame({"scenario": ["usual", "dear"], "unit_cost_factor": [1, 1.1]})
        >>> solve_table(items[:1], scenarios=futures)[["scenario", "unit_cost", "profit"]].round(1)
             scenario  unit_cost  profit
        good    usual       20.0   643.9
        good     dear       22.0   533.4
    """
    options = Options(
        solver=solver,
        solver_options=dict(solver_options or {}),
        cross_check=cross_check,
        customize=customize,
        variations=schema_for(variations).own,
        prove=prove,
        prove_seconds=prove_seconds,
        starts=starts,
        simulation=simulation,
        money=money,
    )
    shared = Linking(shared_space, shared_budget, link=link, commit=commit or (), criterion=criterion)
    read = read_frame(
        frame, options, shared, rename=rename, time_unit=time_unit, rules=rules, scenarios=scenarios
    )
    job = read.job

    def workers_for(_: int) -> Workers:
        return Workers() if executor is None else CallersExecutor(executor, _warn)

    if job.layout.is_linked:
        pieces, records = read.check_all_rows()
        linked = solve_linked(job, pieces, workers_for, _warn, records, read.labels)
        joined = read.join([_Piece.of(*pair) for pair in zip(pieces, linked.results, strict=True)])
        joined.attrs |= linked.attrs
        return joined
    work = Work(job.layout, job.options, _Piece.of)
    if isinstance(executor, ProcessPoolExecutor):
        position = job.layout.inputs.get(CURVE_INPUT)
        _require_picklable([work, read.records, None if position is None else read.items.iloc[:, position]])
    solved = list(chain.from_iterable(solve_in_order(work, read.chunks(), workers_for(0), _warn)))
    for warning in first_of_each(piece.warnings for piece in solved):
        _warn(warning)
    return read.join(solved)


def build_plan(
    items: pd.DataFrame,
    *,
    rules: Any = None,
    link: Callable[[Any], object] | None = None,
    shared_space: float | None = None,
    shared_budget: float | None = None,
    customize: Callable[[Any], object] | None = None,
    variations: Iterable[Any] | None = None,
    rename: Mapping[str, str] | None = None,
    time_unit: str | None = None,
) -> Any:
    """Build the one Pyomo model of a table's rows and their links, for use with any solver.

    The plan is solved first, because each row's Block is stated in the regime that the row has in the best plan.

    Args:
        items: The items, as `solve_table` takes them.
        rules: Constraints on rows or on groups of rows: a file, a DataFrame, a text or a list of texts.
        link: A function that edits the model of all rows.
        shared_space: The most space that the peak stock of all rows may take together.
        shared_budget: The most money that one order of every row may cost together.
        customize: A function that edits each row's own model.
        variations: Your own subclasses of `Variation`.
        rename: Our name for each of the frame's headings that has another.
        time_unit: The unit of time of the model, such as "day".

    Returns:
        A `ConcreteModel` whose variables start at the best plan. `item[label]` is the Block of the row with that
        index label, and is deactivated if the row is left out. `total_profit` is the objective.

    Examples:
        >>> from formulations import Item
        >>> items = pd.DataFrame([Item.example().to_dict()] * 2, index=["north", "south"])
        >>> model = build_plan(items, rules="sum(peak_stock) <= 80")
        >>> round(model.item["north"].peak_stock(), 3)
        40.0
    """
    from runners.plans.solve import plan_model

    options = Options(customize=customize, variations=schema_for(variations).own)
    shared = Linking(shared_space, shared_budget, link=link)
    read = read_frame(items, options, shared, rename=rename, time_unit=time_unit, rules=rules)
    job, (pieces, records) = read.job, read.check_all_rows()
    with naming_rows(pieces, _NAME):
        cells = own_cells(pieces)
        return plan_model(
            linked_table(
                pieces, _NAME, job.options, job.shared, records, cells=cells, labels=read.labels, warn=_warn
            )
        )


class _Piece(NamedTuple):
    """What a worker returns of one chunk."""

    #: The columns that the run changed or added, ahead of the results.
    shown: dict[str, Any]
    results: Results
    warnings: dict[str, str]

    @classmethod
    def of(cls, rows: CheckedRows, results: Results) -> "_Piece":
        shown = {
            name: each.values if isinstance(each, Numbers) else each for name, each in rows.shown.items()
        }
        return cls(shown, results, rows.warnings)


@dataclass(frozen=True)
class FrameJob:
    """A DataFrame that is ready to be solved, with what is needed to put its results beside it."""

    job: Job
    frame: pd.DataFrame
    #: By position: the kind of each row that is not an item, such as a row of totals.
    skipped: dict[int, str]

    @cached_property
    def items(self) -> pd.DataFrame:
        return self.frame.iloc[self._item_positions] if self.skipped else self.frame

    @property
    def labels(self) -> list[Any]:
        return self.items.index.tolist()

    @property
    def _item_positions(self) -> np.ndarray:
        return np.delete(np.arange(len(self.frame)), list(self.skipped))

    @cached_property
    def records(self) -> list[dict[Any, Any]] | None:
        """The frame's own rows, once for each scenario, if there is a `customize` or a `link` to see them."""
        if not self.job.needs_records:
            return None
        rows = (dict(zip(self.items.columns, row, strict=True)) for row in self.items.itertuples(False, None))
        return [row for row in rows for _ in range(self.job.layout.copies)]

    def check_all_rows(self) -> tuple[list[CheckedRows], list[Mapping[Any, Any]] | None]:
        """Read every row for a linked plan. Return the pieces, and the rows that `customize` sees, if any."""
        pieces = check_all_rows(self.job)
        for warning in first_of_each(rows.warnings for rows in pieces):
            _warn(warning)
        if self.records is None:
            return pieces, None
        rest, layout = iter(self.records), self.job.layout
        return pieces, [
            row for rows in pieces for row in records_of(rows, layout, list(islice(rest, rows.size)))
        ]

    def chunks(self) -> Iterator[Chunk]:
        """Cut the rows into chunks for the workers, without the user's own objects that nothing reads."""
        table, layout = self.job.table, self.job.layout
        time_column = layout.units.time_column
        read = {*layout.inputs.values(), *layout.own_columns.values(), layout.own_scenarios}
        read.add(time_column.position if time_column else None)

        def blocks() -> Iterator[Cells]:
            for block in table.blocks():
                cells = block.cells()
                nothing = [None] * cells.size
                yield replace(
                    cells, columns=[each if at in read else nothing for at, each in enumerate(cells.columns)]
                )

        done = 0
        for chunk in cut(replace(table, blocks=blocks), layout, self.job.options):
            yield replace(chunk, records=self.records and self.records[done : done + chunk.size])
            done += chunk.size

    def join(self, pieces: list[_Piece]) -> pd.DataFrame:
        """Return the frame with the results beside it. A row that is not an item keeps its place."""
        layout, frame = self.job.layout, self.frame
        if layout.units.is_restated:
            frame = _in_run_units(frame, self.job.table, layout, self._item_positions)
        copies = np.where(np.isin(np.arange(len(frame)), list(self.skipped)), 1, layout.copies)
        origins = np.repeat(np.arange(len(frame)), copies)
        is_item = ~np.isin(origins, list(self.skipped))

        def stack(parts: Iterable[Mapping[str, Any]]) -> pd.DataFrame:
            stacked = pd.concat(map(pd.DataFrame, parts), ignore_index=True)
            return (
                stacked.set_axis(np.flatnonzero(is_item)).reindex(range(len(origins)))
                if self.skipped
                else stacked
            )

        results = stack(piece.results for piece in pieces)
        results = results.drop(columns=list(layout.needless_results), errors="ignore")
        if self.skipped:
            results.loc[~is_item, [name for name in results if results[name].dtype.kind not in "fiu"]] = ""
            results.loc[~is_item, "status"] = "invalid"
            results.loc[~is_item, "message"] = [
                f"this is {kind}, not an item" for kind in self.skipped.values()
            ]
        last = ["solver", "message"]
        results = results[[*results.columns.drop(last), *last]].astype({"regime": "Int64"})
        results = results.rename(columns=lambda name: layout.result_heading(name, results.columns))

        own, names = frame.iloc[origins].reset_index(drop=True), list(frame.columns)
        if layout.scenarios:
            shown = stack(piece.shown for piece in pieces)
            for position, heading in layout.kept.items():
                own.isetitem(
                    position,
                    shown[heading].where(shown[heading].notna(), own.iloc[:, position]).infer_objects(),
                )
                # A value in the run's unit must not stand under a heading that states another.
                if _is_converted(layout, position):
                    names[position] = heading
            added = [*layout.scenario_headings, *(axis.heading for axis in layout.axes)]
            results = pd.concat([shown[added], results], axis="columns")
        taken = {*headers.RESULT_NAMES, *results.columns}
        names = [headers.prefixed(name, {*taken, *names}) if name in taken else name for name in names]
        own = own.set_axis(pd.Index(names, tupleize_cols=False), axis="columns")
        joined = pd.concat([own, results], axis="columns").set_axis(
            frame.index[origins] if layout.scenarios else frame.index, axis="index"
        )
        joined.attrs = {name: value for name, value in frame.attrs.items() if name not in ("shared", "plan")}
        return joined


def read_frame(
    frame: pd.DataFrame,
    options: Options,
    shared: Linking,
    *,
    rename: Mapping[str, str] | None = None,
    time_unit: str | None = None,
    rules: Any = None,
    scenarios: "Source | None" = None,
) -> FrameJob:
    """Check a DataFrame of items as a whole, with its rules and scenarios, as `solve_table` takes them."""
    from runners.solvers.registry import solver_for

    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"the items must be a pandas DataFrame, not a {type(frame).__name__}")
    solver_for(options)
    schema = schema_for(options.variations)
    reading = read_options(rename, time_unit, schema=schema)
    table = frame_table(frame, _NAME, reading)
    warn_of_inputs_in_index(frame, schema, _warn)
    non_data = find_non_items(table, schema)
    skipped = {
        block * sizes.CHUNK_ROWS + row: kind
        for block, rows in non_data.kinds.items()
        for row, kind in rows.items()
    }
    try:
        job = prepare_job(
            drop(table, non_data, _warn), reading, options, shared, _warn, rules=rules, scenarios=scenarios
        )
    except AmbiguityError as error:
        raise InputError(f"{error.problem}; turn that column into plain numbers under a plain name") from None
    # The frame's own columns are joined on at the end, so the workers return only those that are changed.
    layout = job.layout
    changed = {
        at for name, at in (layout.own_columns | layout.inputs).items() if name in layout.changed_names
    }
    layout = replace(layout, kept={at: heading for at, heading in layout.kept.items() if at in changed})
    return FrameJob(replace(job, layout=layout), frame, skipped)


def _is_converted(layout: Layout, position: int) -> bool:
    return any(layout.inputs[name] == position for name in layout.units.conversions)


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)


def _in_run_units(frame: pd.DataFrame, table: Table, layout: Layout, items: np.ndarray) -> pd.DataFrame:
    """Return the frame with the run's unit in `time_unit`, and with the columns that go by that one converted."""
    units, frame = layout.units, frame.copy()
    assert units.period
    by_row = [name for name, conversion in units.conversions.items() if conversion.ratio is None]
    unchanged = replace(layout, scenarios=None)
    pieces = [check_rows(block.cells(), unchanged).inputs for block in table.blocks()] if by_row else []
    for name in by_row:
        values = np.concatenate([inputs[name] for inputs in pieces])
        cells = frame.iloc[:, layout.inputs[name]].to_numpy(object, copy=True)
        cells[items[np.isfinite(values)]] = values[np.isfinite(values)]
        frame.isetitem(layout.inputs[name], pd.Series(cells, frame.index).infer_objects())
    if units.time_column:
        frame.isetitem(units.time_column.position, units.period.name)
    else:
        frame = frame.rename(columns={TIME_UNIT: headers.prefixed(TIME_UNIT, frame.columns)})
        frame[TIME_UNIT] = units.period.name
    return frame


def _require_picklable(value: object) -> None:
    """Refuse, with advice, what a pool of processes could not send to its workers."""
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"cannot send the work to other processes ({error}); "
            "define functions at the top of a module, or use a ThreadPoolExecutor"
        ) from error
