"""A pandas DataFrame as a table."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from formulations.schema import Schema
from runners.io.tables import sizes
from runners.io.tables.cells import Cells, Column, ReadOptions, Table, Warn, quoted
from runners.io.tables.headers import input_of
from runners.io.tables.renaming import renamed

if TYPE_CHECKING:
    import pandas as pd


def frame_table(frame: "pd.DataFrame", name: str, options: ReadOptions) -> Table:
    """Its rows go by their index labels. An empty frame has one empty block."""
    columns = [_cells(frame.iloc[:, position]) for position in range(frame.shape[1])]

    def blocks() -> Iterator[Cells]:
        for start in range(0, max(len(frame), 1), sizes.CHUNK_ROWS):
            rows = slice(start, start + sizes.CHUNK_ROWS)
            yield Cells(frame.index[rows].tolist(), [column[rows] for column in columns])

    table = Table(name, [str(label) for label in frame.columns], blocks, place="row")
    return renamed(table, options.rename)


def warn_of_inputs_in_index(frame: "pd.DataFrame", schema: Schema, warn: Warn) -> None:
    columns = {input_of(heading, schema) for heading in frame.columns}
    for level in frame.index.names:
        if input_of(level, schema) not in (None, *columns):
            warn(f"the index {quoted(level)} only labels the rows; for it to be an input, call reset_index()")


def _cells(series: "pd.Series") -> Column:
    if series.dtype.kind in "iu" and not series.hasnans:
        return series.to_numpy(dtype=getattr(series.dtype, "numpy_dtype", series.dtype))
    if series.dtype.kind in "iuf":
        is_single = series.dtype.kind == "f" and getattr(series.dtype, "itemsize", 8) == 4
        return series.to_numpy(dtype=np.float32 if is_single else float, na_value=np.nan)
    cells = series.tolist()
    for position in np.flatnonzero(series.isna()).tolist():
        cells[position] = None
    return cells
