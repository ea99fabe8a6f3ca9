"""Reading samples of the noise from a file, in any format that holds a table."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from formulations import InputError
from runners.io.tables.cells import Cells, ReadOptions, Table, Warn, as_list, as_text, is_blank, quoted
from runners.io.tables.files import rereadable
from runners.io.tables.number_text import MARKS, parse_numbers, plain_number
from runners.io.tables.sizes import MAX_ROWS_ABOVE_HEADER
from runners.io.tables.sources import open_table
from runners.io.tables.survey import survey
from runners.io.tables.unit_text import bare_spelling, read_unit

DEFAULT_COLUMN = "noise"
_SUMMARY = re.compile(r"\s*((grand |sub)?totals?|sum|average|mean):?\s*", re.IGNORECASE)


@dataclass(frozen=True)
class _Row:
    #: None for the row that the reader took for the header.
    place: Any
    cells: tuple[Any, ...]
    fault: str = ""


def read_samples(source: str | Path, column: str | None, options: ReadOptions, warn: Warn) -> np.ndarray:
    """The numbers under the heading `column` or else `noise`, or those of a file with just one column."""
    heading = column or DEFAULT_COLUMN
    with rereadable(source) as (path, name):
        table = open_table(path, name, options, warn)
        rows = _rows(table)
        first, found = rows[0].cells, _under(heading, rows)
        is_doubtful = any(row.fault for row in rows) if len(first) == 1 else found is None
        # The reader tells the delimiter from an item's headings. Without them, it may have split 1,5 in two.
        for delimiter in "\t|;" if table.is_delimited and is_doubtful else "":
            table = open_table(path, name, replace(options, delimiter=delimiter), lambda _: None)
            table, rows = replace(table, implies_point=len(table.header) == 1), _rows(table)
            if (found := _under(heading, rows)) is not None:
                break
    if found is None:
        top = rows[0].cells
        # Without a heading, 1,5 may be one number or two.
        commas_are_decimal = len(top) == 1 and (options.decimal == "comma" or not _is_number(top[0]))
        if column or not (len(first) == 1 or (all(map(_is_number, first)) and commas_are_decimal)):
            raise InputError(
                f"{name} has no column {quoted(heading)}; "
                "put that heading above the samples, or name theirs with --column"
            )
        found = rows
        if not _is_number(top[0]):
            warn(f"{name}: {quoted(top[0])} was taken for the heading of the samples")
            found = rows[1:]
    top_cell = as_text(found[0].cells[0]).strip() if found else ""
    if top_cell == "-" or (not re.search(r"\d", top_cell) and read_unit(top_cell).is_stated):
        warn(f"{name}: {quoted(top_cell)} was taken for the unit of the samples, which are used as they are")
        found = found[1:]
    return _numbers(table, heading, found, options, warn)


def _rows(table: Table) -> list[_Row]:
    """The header and the rows below it, without the columns that are empty throughout."""
    rows = [_Row(None, tuple(table.header))]
    for block in table.blocks():
        cells = block.cells()
        for position, row in enumerate(zip(*map(as_list, cells.columns), strict=True)):
            rows.append(_Row(cells.places[position], row, cells.faults.get(position, "")))
    used = [at for at in range(len(table.header)) if not all(is_blank(row.cells[at]) for row in rows)]
    if not used:
        raise InputError(f"{table.name} holds no samples")
    return [_Row(row.place, tuple(row.cells[at] for at in used), row.fault) for row in rows]


def _under(heading: str, rows: list[_Row]) -> list[_Row] | None:
    """The column under a heading, which may stand below a title and carry a unit in brackets."""
    for index, row in enumerate(rows[: MAX_ROWS_ABOVE_HEADER + 1]):
        matches = [
            at for at, cell in enumerate(row.cells) if bare_spelling(as_text(cell)) == bare_spelling(heading)
        ]
        if len(matches) > 1:
            raise InputError(f"two columns of samples are headed {quoted(heading)}; rename or remove one")
        if matches:
            return [_narrowed(below, matches[0]) for below in rows[index + 1 :]]
    return None


def _narrowed(row: _Row, position: int) -> _Row:
    summary = next((cell for cell in row.cells if isinstance(cell, str) and _SUMMARY.fullmatch(cell)), None)
    fault = summary and f"the row {quoted(summary)} is a summary, not a sample; remove it"
    return _Row(row.place, (row.cells[position],), row.fault or fault or "")


def _is_number(cell: Any) -> bool:
    return any(plain_number(as_text(cell), style) for style in MARKS)


def _numbers(table: Table, heading: str, rows: list[_Row], options: ReadOptions, warn: Warn) -> np.ndarray:
    cells = Cells([row.place or 1 for row in rows], [[row.cells[0] for row in rows]])
    alone = replace(table, header=[heading], blocks=lambda: iter([cells]))
    numbers = parse_numbers(cells.columns[0], survey(alone, [0], replace(options, percent="as-is")).style)
    for position, row in enumerate(rows):
        if row.fault or position in numbers.unreadable or np.isinf(numbers.values[position]):
            problem = row.fault or f"a sample must be a finite number, not {quoted(row.cells[0])}"
            raise InputError(f"{table.name}, {table.place} {cells.places[position]}: {problem}")
    samples = numbers.values[~np.isnan(numbers.values)]
    if not samples.size:
        raise InputError(f"{table.name} holds no samples")
    if samples.size < len(rows):
        warn(
            f"{table.name}: {len(rows) - samples.size} of {len(rows)} rows have no sample, and were left out"
        )
    return samples
