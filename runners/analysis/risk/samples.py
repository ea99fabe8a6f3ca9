"""Read samples of the noise from a file, in any format that holds a table."""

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
    #: Its line or row in the file. None for the row that the reader took for the header.
    place: Any
    cells: tuple[Any, ...]
    fault: str = ""


def read_samples(source: str | Path, column: str | None, options: ReadOptions, warn: Warn) -> np.ndarray:
    """Read the numbers under the heading `column`, by default `noise`, or those of a file with just one column."""
    heading = column or DEFAULT_COLUMN
    with rereadable(source) as (path, name):
        table = open_table(path, name, options, warn)
        rows = _read_rows(table)
        first, samples = rows[0].cells, _find_column(heading, rows)
        is_doubtful = any(row.fault for row in rows) if len(first) == 1 else samples is None
        # The reader tells the delimiter from an item's headings. Without them, it may have split 1,5 in two.
        for delimiter in "\t|;" if table.is_delimited and is_doubtful else "":
            table = open_table(path, name, replace(options, delimiter=delimiter), lambda _: None)
            table, rows = replace(table, implies_point=len(table.header) == 1), _read_rows(table)
            if (samples := _find_column(heading, rows)) is not None:
                break
    if samples is None:
        top = rows[0].cells
        # Without a heading, 1,5 may be one number or two.
        commas_are_decimal = len(top) == 1 and (options.decimal == "comma" or not _is_number(top[0]))
        if column or not (len(first) == 1 or (all(map(_is_number, first)) and commas_are_decimal)):
            raise InputError(
                f"{name} has no column {quoted(heading)}; "
                "put that heading above the samples, or name theirs with --column"
            )
        samples = rows
        if not _is_number(top[0]):
            warn(f"{name}: {quoted(top[0])} was taken for the heading of the samples")
            samples = rows[1:]
    top_cell = as_text(samples[0].cells[0]).strip() if samples else ""
    if top_cell == "-" or (not re.search(r"\d", top_cell) and read_unit(top_cell).is_stated):
        warn(f"{name}: {quoted(top_cell)} was taken for the unit of the samples, which are used as they are")
        samples = samples[1:]
    return _parse_samples(table, heading, samples, options, warn)


def _read_rows(table: Table) -> list[_Row]:
    """Return the header and the rows below it, without the columns that are empty throughout."""
    rows = [_Row(None, tuple(table.header))]
    for block in table.blocks():
        cells = block.cells()
        for position, row in enumerate(zip(*map(as_list, cells.columns), strict=True)):
            rows.append(_Row(cells.places[position], row, cells.faults.get(position, "")))
    used = [at for at in range(len(table.header)) if not all(is_blank(row.cells[at]) for row in rows)]
    if not used:
        raise InputError(f"{table.name} holds no samples")
    return [_Row(row.place, tuple(row.cells[at] for at in used), row.fault) for row in rows]


def _find_column(heading: str, rows: list[_Row]) -> list[_Row] | None:
    """Return the column under a heading, or None. The heading may stand below a title, and carry a unit in brackets."""
    for index, row in enumerate(rows[: MAX_ROWS_ABOVE_HEADER + 1]):
        matches = [
            at for at, cell in enumerate(row.cells) if bare_spelling(as_text(cell)) == bare_spelling(heading)
        ]
        if len(matches) > 1:
            raise InputError(f"two columns of samples are headed {quoted(heading)}; rename or remove one")
        if matches:
            return [_narrow_row(below, matches[0]) for below in rows[index + 1 :]]
    return None


def _narrow_row(row: _Row, position: int) -> _Row:
    """Keep one cell of a row. A row that is labelled as a total or a mean is marked as a fault."""
    summary = next((cell for cell in row.cells if isinstance(cell, str) and _SUMMARY.fullmatch(cell)), None)
    fault = summary and f"the row {quoted(summary)} is a summary, not a sample; remove it"
    return _Row(row.place, (row.cells[position],), row.fault or fault or "")


def _is_number(cell: Any) -> bool:
    return any(plain_number(as_text(cell), style) for style in MARKS)


def _parse_samples(
    table: Table, heading: str, rows: list[_Row], options: ReadOptions, warn: Warn
) -> np.ndarray:
    """Parse the samples in the file's own number style. Empty cells are left out, with a warning."""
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
