"""Judge a history's layout by its first rows: what each column can hold, and which rows are not lines of sale."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from runners.io.tables.cells import Cells, Table, as_list, quoted
from runners.io.tables.number_text import MARKS, means_empty, parse_numbers
from runners.shop.fitting.dates import NO_HOUR, hour_of, is_date, is_spelled_date, split_time
from runners.shop.fitting.labels import is_rounded, label_key, listed
from runners.shop.fitting.meanings import is_void_word, yes_or_no

#: So many rows span several days even at a busy till, and are quick to read.
_ROWS = 5_000
#: This share of a column's cells must agree. Totals, notes and typing errors may make up the rest.
_MOST = 0.9
#: A column that gives each line's type has at most so many different words.
_MOST_LINE_TYPES = 8


class FirstRows:
    """The first rows of a table, which are read when they are first needed."""

    def __init__(self, table: Table) -> None:
        self.table = table

    @cached_property
    def all_rows(self) -> list[list[Any]]:
        """The cells of the first rows, by column."""
        columns: list[list[Any]] = [[] for _ in self.table.header]
        for block in self.table.blocks():
            for whole, column in zip(columns, block.cells().columns, strict=False):
                whole += as_list(column[: _ROWS - len(whole)])
            if not columns or len(columns[0]) >= _ROWS:
                break
        return columns

    @cached_property
    def columns(self) -> list[list[Any]]:
        """The same without the rows that have a single cell, which are banners or notes."""
        rows = [row for row in zip(*self.all_rows, strict=True) if sum(map(is_filled, row)) > 1]
        return [list(column) for column in zip(*rows, strict=True)] or self.all_rows

    def numbers(self, at: int) -> np.ndarray:
        """Read a column as numbers, with whichever decimal mark leaves fewest cells unread."""
        by_style = [parse_numbers(self.columns[at], style) for style in MARKS]
        return min(by_style, key=lambda each: len(each.unreadable)).values

    def keys(self, at: int | None) -> np.ndarray:
        """Return a column's labels. They are all empty if there is no such column."""
        cells = self.columns[at or 0]
        return np.array([label_key(cell) if at is not None else "" for cell in cells], object)

    def days(self, at: int) -> np.ndarray:
        return np.array([split_time(cell)[0] for cell in self.columns[at]], object)

    def mostly(self, at: int, test: Callable[[Any], Any], may_be_empty: bool = False) -> bool:
        """Tell whether most cells of a column pass the `test`. With `may_be_empty`, only filled ones count."""
        cells = self.columns[at]
        filled = [cell for cell in cells if is_filled(cell)]
        passed = sum(bool(test(cell)) for cell in filled)
        return passed > 0 and passed >= _MOST * len(filled if may_be_empty else cells)

    def has_spelled_dates(self, at: int) -> bool:
        return self.mostly(at, is_spelled_date)

    def can_hold(self, name: str, at: int, found: dict[str, int]) -> bool:
        """Tell whether a column's cells suit our column `name`. `found` has the columns that are known."""
        if not self.columns[at]:
            return True
        match name:
            case "date":
                return self.mostly(at, is_date)
            case "hour":
                return self.mostly(at, lambda cell: hour_of(cell) != NO_HOUR)
            case "item" | "store":
                return self._holds_labels(at, found.get("date"))
            case "void":
                is_marked = self.mostly(at, lambda cell: yes_or_no(cell) is not None, may_be_empty=True)
                return is_marked or self.has_void_words(at)
            case "promotion" | "stockout":
                # A column that never says no, such as a receipt's number, would mark every line.
                return not self.has_spelled_dates(at) and any(
                    yes_or_no(cell) == 0 for cell in self.columns[at]
                )
            case "delivered" | "wasted":
                filled = sum(map(is_filled, self.columns[at]))
                return bool(np.isfinite(self.numbers(at)).sum() >= _MOST * filled)
        numbers = self.numbers(at)
        cells = sum(map(is_filled, self.columns[at])) if name == "unit_cost" else len(numbers)
        # A day without a sale may have no price.
        least = _MOST if name in ("units", "unit_cost") else 0.5
        return bool((numbers > 0).any() and np.isfinite(numbers).sum() >= least * cells)

    def sets_price(self, at: int, price: int) -> bool:
        """Tell whether a column of words accounts for most of the differences in price, as items' names do."""
        prices = self.numbers(price)
        if not (prices > 0).any() or np.isfinite(self.numbers(at)).mean() > 1 - _MOST:
            return False
        logs = pd.Series(np.log(np.where(prices > 0, prices, np.nan)))
        groups = logs.groupby(self.keys(at))
        is_repeated = 2 * groups.ngroups <= len(logs)
        return bool(is_repeated and (logs - groups.transform("mean")).var() < (1 - _MOST) * logs.var())

    def has_void_words(self, at: int) -> bool:
        return any(is_void_word(cell) for cell in self.columns[at] if isinstance(cell, str))

    def _holds_labels(self, at: int, date: int | None) -> bool:
        numbers, keys = self.numbers(at), self.keys(at)
        is_amount = np.mean(np.isfinite(numbers) & (numbers != np.rint(numbers))) > 1 - _MOST
        if is_amount or not self.mostly(at, is_filled) or any(map(is_rounded, set(keys))):
            return False
        if date is None or len(set(days := self.days(date))) < 3:
            return not self.has_spelled_dates(at)
        # An item comes back on other days, and the number of a receipt does not.
        return bool(pd.Series(days).groupby(keys).nunique().max() > 1)


def is_filled(cell: Any) -> bool:
    return not (cell is pd.NaT or cell is pd.NA or means_empty(cell) or cell != cell)


_BANNER_HEADING = "date above the lines"


def with_banner_dates(sample: FirstRows) -> Table | None:
    """Turn the dates that a report prints above each day's lines into a last column. Return None without any."""
    table = sample.table
    first = _banner_date(table.above)
    # One date alone may be that of the report.
    if (
        sum(_banner_date(row) is not None for row in zip(*sample.all_rows, strict=True)) + (first is not None)
        < 2
    ):
        return None

    def blocks() -> Iterator[Cells]:
        date = first
        for block in table.blocks():
            cells, dates, kept = block.cells(), [], []
            for at, row in enumerate(zip(*map(as_list, cells.columns), strict=True)):
                if (banner := _banner_date(row)) is None:
                    kept.append(at)
                    dates.append(date)
                else:
                    date = banner
            lines = cells.take(np.array(kept, int))
            yield replace(lines, columns=[*lines.columns, dates])

    return replace(table, header=[*table.header, _BANNER_HEADING], blocks=blocks, above=())


def _banner_date(row: Sequence[Any]) -> Any:
    """Return a row's date if the row has nothing else but words, such as "Monday" or "Date:"."""
    filled = [cell for cell in row if is_filled(cell)]
    if not 0 < len(filled) <= 2:
        return None
    figures = [cell for cell in filled if any(map(str.isdigit, str(cell)))]
    is_total = any("total" in str(cell).lower() for cell in filled)
    return figures[0] if len(figures) == 1 and not is_total and is_spelled_date(figures[0]) else None


@dataclass(frozen=True)
class ReceiptRows:
    """The rows that state a whole receipt, beside the rows of its lines. Counting both would double the sales."""

    #: The position of the column that gives each row's type.
    column: int
    types: list[str]
    line_type: str

    def describe(self, table: Table) -> str:
        return (
            f"the rows with {listed(self.types)} in the column {quoted(table.heading(self.column))} are left "
            f"out, as they add up those with {quoted(self.line_type)}"
        )

    def remove_from(self, table: Table) -> Table:
        def blocks() -> Iterator[Cells]:
            for cells in (block.cells() for block in table.blocks()):
                types = map(label_key, as_list(cells.columns[self.column]))
                yield cells.take(np.flatnonzero([each not in self.types for each in types]))

        return replace(table, blocks=blocks)


def find_receipt_rows(sample: FirstRows, found: dict[str, int]) -> ReceiptRows | None:
    """Find a spare column in which one type of row adds up the more numerous rows of another, day after day."""
    spare = [at for at in range(len(sample.table.header)) if at not in found.values()]
    if not (spare and {"date", "units"} <= found.keys() and found.keys() & {"price", "revenue"}):
        return None
    units, money = sample.numbers(found["units"]), sample.numbers(found.get("revenue", found.get("price", 0)))
    rows = pd.DataFrame({"units": units, "money": money})
    # A column headed price holds either each line's total or the price of one unit.
    rows["paid"] = money if "revenue" in found else money * units
    for at in spare:
        types = sample.keys(at)
        counts = pd.Series(types[np.isfinite(money)]).value_counts()
        if not 1 < len(counts) <= _MOST_LINE_TYPES:
            continue
        sums = rows.groupby([sample.days(found["date"]), types]).sum().unstack(fill_value=0)
        line_type, copies = counts.index[0], []
        lines = sums.xs(line_type, axis=1, level=1)
        for other in counts.index[counts < counts.iloc[0]]:
            own = sums.xs(other, axis=1, level=1)
            has_same_money = np.isclose(own.money, lines.money) | np.isclose(own.money, lines.paid)
            has_same_units = np.isclose(own.units, lines.units) | (own.units == 0)
            if np.mean(has_same_money & has_same_units & (own.money > 0)) >= _MOST:
                copies.append(other)
        if copies:
            return ReceiptRows(at, copies, line_type)
    return None
