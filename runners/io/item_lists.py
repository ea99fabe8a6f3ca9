"""Reading the items that `export` and `compare` are given: a file, a DataFrame, an Item or a list of Items."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from formulations import InputError, Item
from formulations.inputs import label
from formulations.schema import schema_for
from runners.io.batch.job import prepare_job
from runners.io.batch.linked import check_all_rows, own_cells
from runners.io.batch.shared import linked_table
from runners.io.tables.cells import ReadOptions, Table, Warn
from runners.io.tables.changes import GridAxis, flag_axes
from runners.io.tables.files import rereadable
from runners.io.tables.inspection import items_only, lay_out
from runners.io.tables.layout import Layout
from runners.io.tables.rows import CheckedRows, check_rows, first_of_each, records_of
from runners.io.tables.sources import Source, frame_table, no_rows_error, open_table, warn_of_inputs_in_index
from runners.io.tables.suggestions import allowing_for_customize
from runners.options import Options
from runners.plans import Linking

if TYPE_CHECKING:
    from runners.plans.stating import LinkedTable


class ItemList(NamedTuple):
    items: list[Item]
    #: Each item's row as the user's `customize` sees it, if that was asked for.
    rows: list[dict[str, Any]] | None


def item_list(
    source: Any,
    reading: ReadOptions,
    warn: Warn,
    fill: Mapping[str, Any] | None = None,
    *,
    with_rows: bool = False,
) -> ItemList:
    """Read a source as Items. `fill` gives the inputs that a table lacks. The first bad row raises InputError."""
    own = reading.schema.own
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        items = list(source) if isinstance(source, Iterable) else [source]
        if not all(isinstance(item, Item) for item in items):
            raise InputError("items must be a file, a DataFrame, an Item or a list of Items")
        reading.warn_without_table(warn)
        items = [item.replace(variations=own) for item in items] if own else items
        return ItemList(items, [item.to_dict() for item in items] if with_rows else None)
    pieces, layout = valid_rows(source, reading, allowing_for_customize(warn) if with_rows else warn, fill)
    frame = pd.concat(pd.DataFrame(rows.inputs) for rows in pieces)
    items = [_item_of_row(row, number, own) for number, row in enumerate(frame.to_dict("records"), 1)]
    return ItemList(
        items, [dict(row) for rows in pieces for row in records_of(rows, layout)] if with_rows else None
    )


def read_linked_table(
    source: Any,
    reading: ReadOptions,
    options: Options,
    shared: Linking,
    warn: Warn,
    *,
    rules: Any = None,
    fill: Mapping[str, Any] | None = None,
) -> "LinkedTable":
    """Read a source as one problem with its rules and links, which may be none. A bad row raises InputError.

    `fill` gives the inputs that a table lacks. The rules that hold for each row alone are in the problem already.
    """
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        items = item_list(source, reading, warn).items
        own = items[0].variations if items else reading.schema.own
        source = pd.DataFrame(columns_of(items))
        reading, options = ReadOptions(schema=schema_for(own)), replace(options, variations=own)
    axes = flag_axes(fill or {}, reading.schema)
    with ExitStack() as stack:
        table = _open_items(source, reading, warn, stack)
        job = prepare_job(table, reading, options, shared, warn, rules=rules, fill=axes)
        pieces = check_all_rows(job)
    _check_pieces(table.name, pieces, axes, warn)
    records = [row for rows in pieces for row in records_of(rows, job.layout)] if job.needs_records else None
    # A frame's rows go by their index labels, and a file's by their positions.
    labels = [label for rows in pieces for label in rows.places] if isinstance(source, pd.DataFrame) else None
    return linked_table(
        pieces,
        table.name,
        job.options,
        job.shared,
        records,
        cells=own_cells(pieces),
        labels=labels,
        warn=warn,
    )


def valid_rows(
    source: Source, reading: ReadOptions, warn: Warn, fill: Mapping[str, Any] | None = None
) -> tuple[list[CheckedRows], Layout]:
    """Read a whole table's items, block by block. The first bad row raises InputError."""
    axes = flag_axes(fill or {}, reading.schema)
    with ExitStack() as stack:
        table = _open_items(source, reading, warn, stack)
        layout = lay_out(table, reading, warn, axes)
        pieces = [rows for block in table.blocks() if (rows := check_rows(block.cells(), layout)).size]
    _check_pieces(table.name, pieces, axes, warn)
    return pieces, layout


def _open_items(source: Source, reading: ReadOptions, warn: Warn, stack: ExitStack) -> Table:
    if isinstance(source, pd.DataFrame):
        table = frame_table(source, "the table", reading)
        warn_of_inputs_in_index(source, reading.schema, warn)
    else:
        table = open_table(*stack.enter_context(rereadable(os.fspath(source))), reading, warn)
    return items_only(table, reading.schema, warn)


def _check_pieces(name: str, pieces: list[CheckedRows], flags: Sequence[GridAxis], warn: Warn) -> None:
    """Refuse an empty table and a bad row, and give the warnings that a batch would put in its summary."""
    if not pieces:
        raise no_rows_error(name)
    for rows in pieces:
        if rows.problems:
            raise InputError(f"{name}, {rows.first_problem}")
    for warning in first_of_each(rows.warnings for rows in pieces):
        warn(f"{name}, {warning}")
    for axis in flags:
        if any((rows.inputs[axis.name] != axis.values[0]).any() for rows in pieces):
            warn(f"the flag for {label(axis.name)} is ignored, as {name} has that column")


def _item_of_row(row: Mapping[Any, Any], number: int, variations: Iterable[Any]) -> Item:
    try:
        given = {name: cell for name, cell in row.items() if not (pd.isna(cell) or cell == "")}
        return Item(variations=variations, **given)
    except InputError as error:
        raise InputError(f"item {number}: {error}") from error


def columns_of(items: Sequence[Item]) -> dict[str, np.ndarray]:
    """Turn a list of Items into one array for each input, as the engine takes them."""
    if any(item.variations != items[0].variations for item in items):
        raise InputError("the items must all have the same `variations`")
    rows, columns = [item.to_dict() for item in items], {}
    for name in dict.fromkeys(name for row in rows for name in row):
        is_number = all(isinstance(row.get(name, 0.0), float) for row in rows)
        cells = [row.get(name, np.nan if is_number else "") for row in rows]
        columns[name] = np.array(cells, dtype=float if is_number else object)
    return columns
