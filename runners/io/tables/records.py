"""A file's rows as the user's `customize` sees them, in `model.row`."""

import re
from typing import Any

from runners.io.tables.cells import Column, Warn, as_list
from runners.io.tables.layout import Layout
from runners.io.tables.number_text import Numbers, parse_numbers
from runners.io.tables.rows import CheckedRows
from runners.io.tables.suggestions import NO_EFFECT

_CODE = re.compile(r"\s*0\d+\s*|\d{16,}")


def records_of(rows: CheckedRows, layout: Layout) -> list[dict[str, Any]]:
    """Every column under its heading, and each input under its full name too. An empty cell is NaN."""
    columns = {heading: _values(column, layout.style) for heading, column in rows.shown.items()}
    # A column that was moved out of a result's way, such as `price`, is still the user's under that name.
    columns |= {
        layout.header[at]: columns[name]
        for at, name in layout.kept.items()
        if at not in layout.inputs.values()
    }
    columns |= {name: values.tolist() for name, values in rows.inputs.items()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _values(column: Column, style: str) -> list[Any]:
    """Numbers as numbers, except codes such as 00123."""
    if isinstance(column, Numbers):
        return column.values.tolist()
    numbers = parse_numbers(column, style)
    return [
        cell if row in numbers.unreadable or (isinstance(cell, str) and _CODE.fullmatch(cell)) else number
        for row, (cell, number) in enumerate(zip(as_list(column), numbers.values.tolist(), strict=True))
    ]


def allowing_for_customize(warn: Warn) -> Warn:
    return lambda message: warn(message.replace(NO_EFFECT, f"{NO_EFFECT}, unless customize reads it"))
