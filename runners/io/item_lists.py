"""Reading the items that `export` and `compare` are given: a file, a DataFrame, an Item or a list of Items."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from formulations import InputError, Item
from formulations.inputs import label
from runners.io.tables.cells import ReadOptions, Warn
from runners.io.tables.changes import flag_axes
from runners.io.tables.files import rereadable
from runners.io.tables.inspection import items_only, lay_out
from runners.io.tables.layout import Layout
from runners.io.tables.rows import CheckedRows, check_rows, first_of_each, records_of
from runners.io.tables.sources import Source, frame_table, no_rows_error, open_table, warn_of_inputs_in_index
from runners.io.tables.suggestions import allowing_for_customize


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
        items, [row for rows in pieces for row in records_of(rows, layout)] if with_rows else None
    )


def valid_rows(
    source: Source, reading: ReadOptions, warn: Warn, fill: Mapping[str, Any] | None = None
) -> tuple[list[CheckedRows], Layout]:
    """Read a whole table's items, block by block. The first bad row raises InputError."""
    axes, pieces = flag_axes(fill or {}, reading.schema), []
    with ExitStack() as stack:
        if isinstance(source, pd.DataFrame):
            table = frame_table(source, "the table", reading)
            warn_of_inputs_in_index(source, reading.schema, warn)
        else:
            table = open_table(*stack.enter_context(rereadable(os.fspath(source))), reading, warn)
        table = items_only(table, reading.schema, warn)
        layout = lay_out(table, reading, warn, axes)
        for block in table.blocks():
            rows = check_rows(block.cells(), layout)
            if rows.problems:
                raise InputError(f"{table.name}, {rows.first_problem}")
            pieces += [rows] if rows.size else []
    if not pieces:
        raise no_rows_error(table.name)
    for warning in first_of_each(rows.warnings for rows in pieces):
        warn(f"{table.name}, {warning}")
    for axis in axes:
        if any((rows.inputs[axis.name] != axis.values[0]).any() for rows in pieces):
            warn(f"the flag for {label(axis.name)} is ignored, as {table.name} has that column")
    return pieces, layout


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
