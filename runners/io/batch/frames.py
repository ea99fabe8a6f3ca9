"""`solve_table`: a DataFrame of items in, a DataFrame of results out."""

import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import asdict, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from formulations import InputError
from formulations.inputs import CURVE_INPUT
from formulations.schema import schema_for
from runners.io.batch.chunks import Chunk, Results, Work, cut
from runners.io.batch.dispatch import solve_in_order
from runners.io.batch.shared import Shared, simulated_total, solve_shared
from runners.io.batch.workers import CallersExecutor, Workers
from runners.io.tables import headers, sizes
from runners.io.tables.cells import Cells, Table
from runners.io.tables.data_frames import frame_table, warn_of_inputs_in_index
from runners.io.tables.inspection import find_non_items, lay_out
from runners.io.tables.layout import Layout
from runners.io.tables.non_data_rows import drop
from runners.io.tables.records import allowing_for_customize
from runners.io.tables.rows import CheckedRows, check_rows, first_of_each
from runners.io.tables.sources import read_options
from runners.io.tables.survey import AmbiguityError
from runners.io.tables.time_column import TIME_UNIT
from runners.options import DEFAULT_SOLVER, Options
from runners.results import is_text_column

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
) -> pd.DataFrame:
    """Solve every row. Returns a new frame with the index and columns of `frame`, then the result columns.

    Columns are named as in a file (docs/reference/files.md), and a row with a bad value gets the status `invalid`.
    `rename` maps the frame's headings to our names, and `time_unit` is that of the results, such as "day".
    `customize` is called with each scenario's Pyomo model, whose `row` is the frame's row as a dict.
    `variations` are the user's own subclasses of `Variation`, whose inputs are then columns too.
    With `prove`, a global solver gets `prove_seconds` for each optimum that has no proof (docs/reference/global.md).
    `starts` is the number of starting points of the search in each regime.
    Without `simulation`, a shop's row gets the model's answer alone (docs/reference/shop.md).
    `executor` is any `concurrent.futures` executor; it is left open (docs/reference/scale.md).
    `shared_space` and `shared_budget` bound all rows together; the plan's totals are in `attrs["shared"]`.

    >>> from formulations import Item
    >>> items = pd.DataFrame([Item.example().to_dict()] * 2, index=["good", "bad"]).assign(unit_cost=[20, -1])
    >>> solve_table(items)[["status", "price"]].round(4)
           status    price
    good  optimal  36.3812
    bad   invalid      NaN
    """
    from runners.solvers.registry import solver_for

    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"solve_table takes a pandas DataFrame, not a {type(frame).__name__}")
    schema = schema_for(variations)
    options = Options(
        solver=solver,
        solver_options=dict(solver_options or {}),
        cross_check=cross_check,
        customize=customize,
        variations=schema.own,
        prove=prove,
        prove_seconds=prove_seconds,
        starts=starts,
        simulation=simulation,
    )
    solver_for(options)
    reading = read_options(rename, time_unit, schema=schema)
    table = frame_table(frame, _NAME, reading)
    warn_of_inputs_in_index(frame, schema, _warn)
    non_data = find_non_items(table, schema)
    table = drop(table, non_data, _warn)
    skipped = {
        block * sizes.CHUNK_ROWS + row: kind
        for block, rows in non_data.kinds.items()
        for row, kind in rows.items()
    }
    try:
        layout = lay_out(table, reading, allowing_for_customize(_warn) if customize else _warn)
    except AmbiguityError as error:
        raise InputError(f"{error.problem}; turn that column into plain numbers under a plain name") from None
    layout = replace(layout, kept={})  # the frame's own columns are joined on at the end

    shared = Shared(shared_space, shared_budget)
    items = frame.iloc[np.delete(np.arange(len(frame)), list(skipped))] if skipped else frame
    if layout.units.is_restated:
        frame = _in_run_units(frame, table, layout, list(skipped))
    records = _records(items) if customize else None
    if not shared.limits:
        work = Work(layout, options, _results_and_warnings)
        if isinstance(executor, ProcessPoolExecutor):
            curves = items.iloc[:, layout.inputs[CURVE_INPUT]] if CURVE_INPUT in layout.inputs else None
            _require_picklable([work, curves, records])
        return _join(frame, _solve_chunks(work, table, records, executor), layout, skipped)
    pieces = [check_rows(block.cells(), layout) for block in table.blocks()]
    for warning in first_of_each(rows.warnings for rows in pieces):
        _warn(warning)
    results, summary = solve_shared(pieces, _NAME, options, shared, records)
    joined = _join(frame, results, layout, skipped)
    joined.attrs["shared"] = asdict(summary)
    if (total := simulated_total(results)) is not None:
        joined.attrs["shared"]["simulated_profit"] = total
    return joined


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)


def _in_run_units(frame: pd.DataFrame, table: Table, layout: Layout, skipped: list[int]) -> pd.DataFrame:
    """The frame with the run's unit in `time_unit`, and so with the columns that go by it converted."""
    units, frame = layout.units, frame.copy()
    assert units.period
    by_row = [name for name, conversion in units.conversions.items() if conversion.ratio is None]
    pieces = [check_rows(block.cells(), layout).inputs for block in table.blocks()] if by_row else []
    items = np.delete(np.arange(len(frame)), skipped)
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


def _inputs_only(cells: Cells, layout: Layout) -> Cells:
    """So that the user's own objects never travel to a worker."""
    nothing, inputs = [None] * cells.size, set(layout.inputs.values())
    if layout.units.time_column:
        inputs.add(layout.units.time_column.position)
    return replace(
        cells, columns=[column if at in inputs else nothing for at, column in enumerate(cells.columns)]
    )


def _solve_chunks(
    work: Work, table: Table, records: list[dict[Any, Any]] | None, executor: Executor | None
) -> list[Results]:
    def blocks() -> Iterator[Cells]:
        return (_inputs_only(block.cells(), work.layout) for block in table.blocks())

    def chunks() -> Iterator[Chunk]:
        done = 0
        for chunk in cut(replace(table, blocks=blocks), work.layout, work.options):
            yield replace(chunk, records=records and records[done : done + chunk.size])
            done += chunk.size

    workers = Workers() if executor is None else CallersExecutor(executor, _warn)
    outcomes = solve_in_order(work, chunks(), workers, _warn)
    results, row_warnings = zip(*chain.from_iterable(outcomes), strict=True)
    for warning in first_of_each(row_warnings):
        _warn(warning)
    return list(results)


def _records(frame: pd.DataFrame) -> list[dict[Any, Any]]:
    return [dict(zip(frame.columns, row, strict=True)) for row in frame.itertuples(index=False, name=None)]


def _results_and_warnings(rows: CheckedRows, results: Results) -> tuple[Results, dict[str, str]]:
    return results, rows.warnings


def _require_picklable(value: object) -> None:
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"cannot send the work to other processes ({error}); "
            "define functions at the top of a module, or use a ThreadPoolExecutor"
        ) from error


def _join(
    frame: pd.DataFrame, pieces: list[Results], layout: Layout, skipped: dict[int, str]
) -> pd.DataFrame:
    """`skipped` has the kind of each row that is no item, by position. They keep their place in the index."""
    results = pd.concat(map(pd.DataFrame, pieces), ignore_index=True)
    results = results.drop(columns=list(layout.needless_results), errors="ignore")
    if skipped:
        results = results.set_axis(np.delete(np.arange(len(frame)), list(skipped))).reindex(range(len(frame)))
        results.loc[list(skipped), list(filter(is_text_column, results))] = ""
        results.loc[list(skipped), "status"] = "invalid"
        results.loc[list(skipped), "message"] = [f"this is {kind}, not an item" for kind in skipped.values()]
    last = ["solver", "message"]
    results = results[[*results.columns.drop(last), *last]].astype({"regime": "Int64"})
    results = results.rename(columns=lambda name: layout.result_heading(name, results.columns))
    taken = {*headers.RESULT_NAMES, *results.columns}
    names = [
        headers.prefixed(name, {*taken, *frame.columns}) if name in taken else name for name in frame.columns
    ]
    own = frame.reset_index(drop=True).set_axis(pd.Index(names, tupleize_cols=False), axis="columns")
    joined = pd.concat([own, results], axis="columns").set_axis(frame.index, axis="index")
    joined.attrs = {name: value for name, value in frame.attrs.items() if name != "shared"}
    return joined
