"""An output column as Python values, for the formats whose cells have types."""

from typing import Any

import numpy as np

from runners.io.tables.cells import Column, as_list, is_floats
from runners.io.tables.number_text import Numbers


def python_values(column: Column) -> list[Any]:
    """None for an empty number, and text for infinity, which neither JSON nor a workbook can hold."""
    if isinstance(column, Numbers):
        cells = python_values(column.values)
        for position, text in column.unreadable.items():
            cells[position] = text
        return cells
    if is_floats(column):
        cells = column.tolist()
        for position in np.flatnonzero(~np.isfinite(column)).tolist():
            cells[position] = None if np.isnan(column[position]) else str(column[position])
        return cells
    return as_list(column)
