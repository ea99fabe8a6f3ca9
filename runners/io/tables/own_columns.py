"""The user's own columns: telling one from an input that later took its name, and reading its cells.

A table that was written before we added an input may use that name for something else, as in a column
`Delivery days` that holds 3. Such a column passes through, with a warning, if none of its cells can be that input.
"""

import re
from collections.abc import Callable, Mapping
from typing import Any

from formulations.inputs import Input
from formulations.schema import Schema
from runners.io.tables.cells import Column, Table, Warn, as_list, quoted
from runners.io.tables.headers import input_of, is_in_percent
from runners.io.tables.number_text import MARKS, means_empty, parse_numbers

#: A code such as 00123 or a long bar code, which would lose digits as a number.
_CODE = re.compile(r"\s*0\d+\s*|\d{16,}")


def typed_cells(column: Column, style: str, keeps_words: bool = False) -> list[Any]:
    """Return a column with its numbers as floats, its text and codes as they are, and NaN for an empty cell.

    With `keeps_words`, a word such as NA stays text in a column that has other text, where it may be a region.
    """
    numbers, cells = parse_numbers(column, style), as_list(column)
    values = numbers.values.tolist()
    has_text = keeps_words and any(isinstance(cells[row], str) for row in numbers.unreadable)
    for row, cell in enumerate(cells):
        is_word = has_text and isinstance(cell, str) and cell.strip().isalpha()
        if is_word or row in numbers.unreadable or (isinstance(cell, str) and _CODE.fullmatch(cell)):
            values[row] = cell
    return values


def find_own_columns(table: Table, schema: Schema, warn: Warn) -> set[int]:
    """Return the positions of the columns that are named like a later input, but hold something else."""
    entries = {
        position: schema.inputs[name]
        for position, heading in enumerate(table.header)
        # A column that the user renamed is surely meant as that input, so its bad cells make their rows invalid.
        if (name := input_of(heading, schema)) and schema.is_later_input(name) and position not in table.typed
    }

    def fits(position: int, cells: list[Any]) -> bool:
        return _can_hold(entries[position], cells, is_in_percent(table.full_heading(position), schema))

    misfits = find_misfits(table, dict.fromkeys(entries, fits))
    for position, example in misfits.items():
        entry = entries[position]
        warn(own_column_warning(table.heading(position), entry.name, entry.requirement, example))
    return set(misfits)


def find_misfits(table: Table, tests: Mapping[int, Callable[[int, list[Any]], bool]]) -> dict[int, Any]:
    """Find the columns that hold something, but no cell that passes their test. Return the first cell of each.

    A test gets its column's position and the cells of one block, and tells whether any of them fits.
    """
    undecided, examples = dict(tests), {}
    for block in table.blocks() if undecided else ():
        columns = block.cells().columns
        for position, fits in list(undecided.items()):
            cells = as_list(columns[position])
            if cells.count("") == len(cells):  # This is quicker for the empty columns of a template.
                continue
            if fits(position, cells):
                del undecided[position]
            elif position not in examples and (filled := [cell for cell in cells if not means_empty(cell)]):
                examples[position] = filled[0]
        if not undecided:
            break
    return {position: cell for position, cell in examples.items() if position in undecided}


def own_column_warning(heading: str, name: str, requirement: str, example: Any) -> str:
    """Say that a column passes through, because its cells cannot be what its name now means."""
    return (
        f"column {quoted(heading)} is passed through and has no effect, because it holds cells such as "
        f"{quoted(example)}, and {name} must be {requirement}"
    )


def _can_hold(entry: Input, cells: list[Any], in_percent: bool) -> bool:
    """Tell whether any of these cells is an allowed value of the input, in any way that it could be read."""
    if entry.choices:
        return any(cell is not None and entry.word(cell) for cell in cells)
    readings = ((style, hundredths) for style in MARKS for hundredths in {False, in_percent})
    return any(entry.allows(parse_numbers(cells, *reading).values).any() for reading in readings)
