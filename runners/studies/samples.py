"""Reading samples of the noise from a file, in any format that holds a table."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from formulations import InputError
from formulations.inputs import plain_spelling
from runners.tables.cells import Cells, ReadOptions, Table, Warn, as_list, as_text, quoted
from runners.tables.number_text import MARKS, parse_numbers, plain_number
from runners.tables.sizes import MAX_ROWS_ABOVE_HEADER
from runners.tables.sources import open_table, rereadable
from runners.tables.survey import survey

DEFAULT_COLUMN = "noise"
#: As a delimiter that no file holds, it makes each line one cell, decimal comma and all.
_WHOLE_LINES = "\x1f"


@dataclass(frozen=True)
class _Row:
    #: None for the row that the reader took for the header.
    place: Any
    cells: tuple[Any, ...]
    fault: str = ""


def read_samples(source: str | Path, column: str | None, options: ReadOptions, warn: Warn) -> np.ndarray:
    """The numbers under the heading `column` or else `noise`, or those of a file with just one column."""
    with rereadable(source) as (path, name):
        table = open_table(path, name, options, warn)
        header, rows = table.header, _rows(table)
        found = _under(column or DEFAULT_COLUMN, rows)
        if table.is_delimited and (found is None or len(header) == 1):
            # The reader looks for a header of several cells, and may have taken 1,5 for one.
            table = open_table(path, name, replace(options, delimiter=_WHOLE_LINES), lambda _: None)
            table, rows = replace(table, implies_point=True), _rows(table)
            found = _under(column or DEFAULT_COLUMN, rows)
    if found is None:
        # Without a heading, 1,5 may be one number or two.
        is_one_column = (
            len(header) == 1 or all(map(_is_number, header)) and _commas_are_decimal(rows, options)
        )
        if column or not is_one_column:
            raise InputError(
                f"{name} has no column {quoted(column or DEFAULT_COLUMN)}; "
                "put that heading above the samples, or name theirs with --column"
            )
        found = rows if _is_number(rows[0].cells[0]) else rows[1:]
    return _numbers(table, column or DEFAULT_COLUMN, found, options, warn)


def _rows(table: Table) -> list[_Row]:
    rows = [_Row(None, tuple(table.header))]
    for block in table.blocks():
        cells = block.cells()
        for position, row in enumerate(zip(*map(as_list, cells.columns), strict=True)):
            rows.append(_Row(cells.places[position], row, cells.faults.get(position, "")))
    return rows


def _under(heading: str, rows: list[_Row]) -> list[_Row] | None:
    """The column under a heading, which may stand below a title and carry a unit in brackets."""
    for index, row in enumerate(rows[: MAX_ROWS_ABOVE_HEADER + 1]):
        matches = [at for at, cell in enumerate(row.cells) if _bare(as_text(cell)) == _bare(heading)]
        if len(matches) > 1:
            raise InputError(f"two columns of samples are headed {quoted(heading)}; rename or remove one")
        if matches:
            return [replace(below, cells=(below.cells[matches[0]],)) for below in rows[index + 1 :]]
    return None


def _bare(heading: str) -> str:
    return plain_spelling(heading.partition("(")[0].partition("[")[0])


def _is_number(cell: Any) -> bool:
    return any(plain_number(as_text(cell), style) for style in MARKS)


def _commas_are_decimal(rows: list[_Row], options: ReadOptions) -> bool:
    return len(rows[0].cells) == 1 and (options.decimal == "comma" or not _is_number(rows[0].cells[0]))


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
