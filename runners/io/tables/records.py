"""A file's rows as the user's `customize` sees them, in `model.row`."""

from collections.abc import Mapping, Sequence
from typing import Any

from runners.io.tables.cells import Column, Warn
from runners.io.tables.layout import Layout
from runners.io.tables.number_text import Numbers
from runners.io.tables.own_columns import typed_cells
from runners.io.tables.rows import CheckedRows
from runners.io.tables.suggestions import NO_EFFECT


def records_of(
    rows: CheckedRows, layout: Layout, frame_rows: Sequence[Mapping[Any, Any]] | None = None
) -> Sequence[Mapping[Any, Any]]:
    """Return each row with every column under its heading, and each input under its full name too.

    An empty cell is NaN. `frame_rows` are a DataFrame's own rows, which stay as they are unless a scenario
    changes them.
    """
    if frame_rows is not None:
        if not layout.scenarios:
            return frame_rows
        return [{**own, **changed} for own, changed in zip(frame_rows, records_of(rows, layout), strict=True)]
    columns = {heading: _values(column, layout.style) for heading, column in rows.shown.items()}
    # A column that was moved out of a result's way, such as `price`, is still the user's under that name.
    columns |= {
        layout.header[at]: columns[name]
        for at, name in layout.kept.items()
        if layout.header[at] not in layout.added_names
    }
    columns |= {name: values.tolist() for name, values in rows.inputs.items()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _values(column: Column, style: str) -> list[Any]:
    return column.values.tolist() if isinstance(column, Numbers) else typed_cells(column, style)


def allowing_for_customize(warn: Warn) -> Warn:
    return lambda message: warn(message.replace(NO_EFFECT, f"{NO_EFFECT}, unless customize reads it"))
