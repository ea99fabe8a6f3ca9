"""Read a short table whole, such as a calendar or a morning's orders. Any cell that cannot be read is an error."""

import math
from collections.abc import Collection
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from formulations import InputError
from runners.io.tables.cells import ReadOptions, Table, Warn, as_list, as_text, is_blank, quoted
from runners.io.tables.headers import is_in_percent
from runners.io.tables.non_data_rows import data_rows_only
from runners.io.tables.number_text import means_empty, parse_numbers
from runners.io.tables.survey import survey
from runners.shop.fitting.dates import is_month, read_dates, split_time
from runners.shop.fitting.labels import label_key


class SmallTable:
    """A table in memory, whose columns are asked for by our names. A column that it lacks is empty."""

    def __init__(
        self, table: Table, positions: dict[str, int], number: str, options: ReadOptions, warn: Warn
    ) -> None:
        """`number` names the table's one column of numbers."""
        numeric = [positions[number]] if number in positions else []
        self.table = data_rows_only(table, numeric, warn, needs_numbers=False)
        self.positions = positions
        self._style = survey(self.table, numeric, replace(options, percent="as-is")).style
        self._places: list[Any] = []
        self._columns: list[list[Any]] = [[] for _ in table.header]
        for block in self.table.blocks():
            cells, first = block.cells(), len(self._places)
            self._places += cells.places
            for row, fault in cells.faults.items():
                raise self.error(first + row, fault)
            for whole, column in zip(self._columns, cells.columns, strict=True):
                whole += as_list(column)

    def __len__(self) -> int:
        return len(self._places)

    def place(self, row: int) -> str:
        return f"{self.table.place} {self._places[row]!r}"

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.table.name}, {self.place(row)}: {problem}")

    def unused_headings(self) -> list[str]:
        return [
            self.table.heading(at)
            for at, cells in enumerate(self._columns)
            if at not in self.positions.values() and not all(map(is_blank, cells))
        ]

    def _cells(self, name: str) -> list[Any]:
        if name not in self.positions:
            return [None] * len(self)
        # These are the missing values of pandas.
        return [
            None if as_text(cell) in ("NaT", "<NA>") else cell for cell in self._columns[self.positions[name]]
        ]

    def labels(self, name: str) -> list[str]:
        return list(map(label_key, self._cells(name)))

    def amounts(self, name: str, requirement: str) -> np.ndarray:
        """Return a column of plain numbers that are 0 or more, with NaN for an empty cell."""
        cells = self._cells(name)
        numbers = parse_numbers(cells, self._style)
        in_percent = name in self.positions and is_in_percent(self.table.full_heading(self.positions[name]))
        for row, value in enumerate(numbers.values.tolist()):
            is_percentage = row in numbers.percentages or (in_percent and not math.isnan(value))
            if row in numbers.unreadable or value < 0 or math.isinf(value) or is_percentage:
                typed = quoted(cells[row]) + (" per cent" if in_percent else "")
                raise self.error(row, f"{name} must be {requirement}, not {typed}")
        return numbers.values

    def dates(self, names: Collection[str], order: str | None) -> list[list[date | None]]:
        """Return these columns of dates. Together they decide whether the day or the month comes first."""
        columns = [
            ["" if means_empty(cell) else split_time(cell)[0] for cell in self._cells(name)] for name in names
        ]
        texts = list(dict.fromkeys(text for column in columns for text in column if text))
        days = dict(zip(texts, read_dates(texts, order, self.table.name), strict=True))
        for name, column in zip(names, columns, strict=True):
            for row, text in enumerate(column):
                if text and (days[text] is None or is_month(text)):
                    raise self.error(row, f"{name} must be one day, such as 2026-03-02, not {quoted(text)}")
        return [[days.get(text) for text in column] for column in columns]
