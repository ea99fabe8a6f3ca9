"""Reports that print each date once, on a row of its own above that day's lines."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from runners.io.tables.cells import Cells, Table, as_list
from runners.shop.fitting.dates import is_spelled_date
from runners.shop.fitting.first_rows import FirstRows, is_filled

HEADING = "date above the lines"


def with_banner_dates(sample: FirstRows) -> Table | None:
    """The table without those rows, and with their dates as a last column. None if it has no such rows."""
    table = sample.table
    first = _banner(table.above)
    # One date alone may be that of the report.
    if sum(_banner(row) is not None for row in zip(*sample.all_rows, strict=True)) + (first is not None) < 2:
        return None

    def blocks() -> Iterator[Cells]:
        date = first
        for block in table.blocks():
            cells, dates, kept = block.cells(), [], []
            for at, row in enumerate(zip(*map(as_list, cells.columns), strict=True)):
                if (banner := _banner(row)) is None:
                    kept.append(at)
                    dates.append(date)
                else:
                    date = banner
            lines = cells.take(np.array(kept, int))
            yield replace(lines, columns=[*lines.columns, dates])

    return replace(table, header=[*table.header, HEADING], blocks=blocks, above=())


def _banner(row: Sequence[Any]) -> Any:
    """The row's date, if it has nothing else but words, such as "Monday" or "Date:"."""
    filled = [cell for cell in row if is_filled(cell)]
    if not 0 < len(filled) <= 2:
        return None
    figures = [cell for cell in filled if any(map(str.isdigit, str(cell)))]
    is_total = any("total" in str(cell).lower() for cell in filled)
    return figures[0] if len(figures) == 1 and not is_total and is_spelled_date(figures[0]) else None
