"""Read a history's lines into arrays of numbers, and report those that cannot be read."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from formulations import InputError
from runners.io.tables.cells import Cells, Column, ReadOptions, Table, Warn, as_list, as_text, quoted
from runners.io.tables.number_text import parse_numbers
from runners.io.tables.progress import progress_bar
from runners.io.tables.sources import no_rows_error
from runners.io.tables.survey import survey
from runners.shop.fitting.columns import LABELS, NUMBER_COLUMNS, other_column
from runners.shop.fitting.dates import NO_HOUR, are_stray, hour_of, read_dates, split_time
from runners.shop.fitting.labels import is_rounded, label_doubts, label_key, listed
from runners.shop.fitting.meanings import is_out_word, is_void_word, reinterpret_money, yes_or_no

#: A larger share of unreadable lines means a wrong column or format, not typing errors.
_MOST_SKIPPED = 0.02
_FILL_DOWN = "if only the first line of each receipt has one, fill the column down"


@dataclass
class Lines:
    """The lines of a history that were read."""

    #: An array for each column. `date` counts days as `date.toordinal` does, and `item` and `store` are
    #: positions in `labels`.
    values: dict[str, np.ndarray]
    #: The items and the stores, as first typed.
    labels: dict[str, list[Any]]
    #: The number of lines that were left out as voided.
    voided: int = 0

    def where(self, kept: np.ndarray) -> "Lines":
        return Lines({name: values[kept] for name, values in self.values.items()}, self.labels)


class _Codes:
    """A number for each distinct value of a column, in the order in which the values appear."""

    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}
        self.typed: list[Any] = []

    def __call__(self, cell: Any) -> int:
        key = label_key(cell)
        if key not in self.numbers:
            self.numbers[key] = len(self.typed)
            self.typed.append(cell)
        return self.numbers[key]


def _by_value(column: Column, read: Callable[[Any], Any], dtype: Any) -> np.ndarray:
    """Apply `read` to a column, calling it once for each distinct cell."""
    cells = as_list(column)
    try:
        known = {cell: read(cell) for cell in dict.fromkeys(cells)}
        return np.array([known[cell] for cell in cells], dtype)
    except TypeError:  # A cell holds a list or a mapping.
        return np.array([read(as_text(cell)) for cell in cells], dtype)


class _Reader:
    """The columns of a history as they are read, block by block."""

    def __init__(self, table: Table, columns: dict[str, int], style: str) -> None:
        self.table, self.columns, self.style = table, columns, style
        self.codes: dict[str, _Codes] = {
            name: _Codes() for name in (*LABELS, "variant", "date") if name in columns
        }
        self.pieces: defaultdict[str, list[np.ndarray]] = defaultdict(list)
        self.places: list[Any] = []
        self.promotion_names: set[str] = set()
        #: The first example of each reason for which lines are skipped.
        self.faults: list[str] = []
        #: These masks of the lines are set once all are read.
        self.skipped = self.is_banner = np.zeros(0, bool)

    def add(self, cells: Cells) -> None:
        """Read one more block of rows."""
        faults = dict(cells.faults)
        for name, position in self.columns.items():
            column = cells.columns[position]
            if name in NUMBER_COLUMNS:
                numbers = parse_numbers(column, self.style)
                values, unreadable = numbers.values, [*numbers.unreadable]
                unreadable += np.flatnonzero(np.isinf(values)).tolist()
            elif name == "date":
                values, hours = _by_value(column, self._day_and_hour, np.int32).T
                self.pieces["date's hour"].append(hours.astype(np.int8))
                values, unreadable = values.copy(), []
            elif name in self.codes:
                values, unreadable = _by_value(column, self.codes[name], np.int32), []
            elif name == "hour":
                values, unreadable = _by_value(column, hour_of, np.int8), []
            else:
                read = {"promotion": self._promotion, "stockout": self._stockout, "void": self._void}
                values = _by_value(column, read[name], "f4")
                unreadable = np.flatnonzero(np.isnan(values)).tolist()
            self.pieces[name].append(values)
            wanted = "a number" if name in NUMBER_COLUMNS else "yes or no"
            typed = as_list(column) if unreadable else []
            for row in unreadable:
                faults[row] = (
                    f"{quoted(self.table.heading(position))} must be {wanted}, not {quoted(typed[row])}"
                )
        if faults and not self.faults:
            self.faults.append(f"{self.table.place} {cells.places[min(faults)]!r}: {faults[min(faults)]}")
        self.pieces["skipped"].append(np.isin(np.arange(cells.size), list(faults)))
        self.places.append(cells.places if isinstance(cells.places, range) else pd.Index(cells.places))

    def skip(self, lines: np.ndarray, name: str, codes: np.ndarray, problem: str) -> None:
        """Skip the marked `lines` for a fault in the column `name`. The first one's cell fills the {} of `problem`."""
        lines = lines & ~self.is_banner & ~self.skipped
        if lines.any():
            first = int(lines.argmax())
            fault = f"{self.name_line(first)}: {problem.format(quoted(self.codes[name].typed[codes[first]]))}"
            if lines.mean() > _MOST_SKIPPED and (other := other_column(self.table, name, self.columns)):
                fault += f"; try {other}"
            self.faults.append(fault)
        self.skipped[lines] = True

    def name_line(self, line: int) -> str:
        for places in self.places:
            if line < len(places):
                break
            line -= len(places)
        return f"{self.table.place} {places[line]}"

    def _day_and_hour(self, cell: Any) -> tuple[int, int]:
        text, hour = split_time(cell)
        return self.codes["date"](text), hour

    def _void(self, cell: Any) -> float:
        """Read a cell that may void its line. An unknown word, such as "paid", means a sale."""
        return float(is_void_word(cell) or (yes_or_no(cell, self.style) or 0) > 0)

    def _promotion(self, cell: Any) -> float:
        flag = yes_or_no(cell, self.style)
        if flag is None:
            self.promotion_names.add(as_text(cell))
        return float(flag is None or flag > 0)

    def _stockout(self, cell: Any) -> float:
        flag = 1.0 if is_out_word(cell) else yes_or_no(cell, self.style)
        return math.nan if flag is None else flag


def read_lines(
    table: Table,
    columns: dict[str, int],
    options: ReadOptions,
    date_order: str | None,
    warn: Warn,
    progress: bool,
) -> Lines:
    """Read a history's lines. A few that cannot be read are skipped with a warning, and more are an error."""
    found = survey(table, [columns[name] for name in NUMBER_COLUMNS if name in columns], options)
    reader = _Reader(table, columns, found.style)
    with progress_bar(found.rows, progress, "Reading") as advance:
        for block in table.blocks():
            if (cells := block.cells()).size:
                reader.add(cells)
            advance(block.size)
    if not reader.places:
        raise no_rows_error(table.name)
    values = {name: np.concatenate(reader.pieces.pop(name)) for name in list(reader.pieces)}
    reader.skipped, reader.is_banner = values.pop("skipped"), _find_banners(values, reader, warn)
    _check_labels(values, reader, warn)
    if "date" in columns:
        _convert_dates(values, reader, date_order)
    skipped = reader.skipped
    _report_skipped(skipped, "; ".join(reader.faults), table, warn)
    if reader.promotion_names:
        warn(f"these count as promotions: {listed(sorted(reader.promotion_names))}")
    is_void = (
        _find_voided(values.pop("void"), values["units"]) if "void" in values else np.zeros_like(skipped)
    )
    if (left_out := skipped | reader.is_banner | is_void).all():
        raise InputError(f"{table.name} has no line with a sale: all are voided or have no figures")
    if left_out.any():
        values = {name: values.pop(name)[~left_out] for name in list(values)}
    labels = {name: reader.codes[name].typed for name in LABELS if name in columns}
    if "variant" in values:
        _name_variants(values, labels, reader.codes["variant"].typed)
    reinterpret_money(values, {name: quoted(table.heading(at)) for name, at in columns.items()}, warn)
    return Lines(values, labels, int(is_void.sum()))


def _check_labels(values: dict[str, np.ndarray], reader: _Reader, warn: Warn) -> None:
    for name in filter(reader.columns.__contains__, LABELS):
        numbers, codes = reader.codes[name].numbers, values[name]
        _refuse_rounded(name, reader)
        for doubt in label_doubts(name, list(numbers)):
            warn(f"{reader.table.name}: {doubt}")
        if len(numbers) > 1:
            reader.skip(codes == numbers.get("", -1), name, codes, f"the {name} is empty; {_FILL_DOWN}")


def _convert_dates(values: dict[str, np.ndarray], reader: _Reader, date_order: str | None) -> None:
    """Turn the codes of the dates into days. An hour in a column of its own goes before that of the date."""
    codes, dates = values["date"], read_dates(reader.codes["date"].typed, date_order, reader.table.name)
    days = np.array([day.toordinal() if day else 0 for day in dates], np.int32)[codes]
    is_empty = codes == reader.codes["date"].numbers.get("", -1)
    reader.skip(is_empty, "date", codes, f"the date is empty; {_FILL_DOWN}")
    reader.skip(days == 0, "date", codes, "{} is not a date with a day, a month and a year")
    is_stray = are_stray(np.where(reader.skipped | reader.is_banner, 0, days))
    reader.skip(is_stray, "date", codes, "{} is far from the other dates")
    hours = values.pop("date's hour")
    own = values.get("hour", hours)
    values.update(date=days, hour=np.where(own == NO_HOUR, hours, own))


def _find_banners(values: dict[str, np.ndarray], reader: _Reader, warn: Warn) -> np.ndarray:
    """Mark rows such as "BAKERY" above a department's lines, whose name or date never has a figure."""
    is_bare = np.logical_and.reduce([np.isnan(values[name]) for name in NUMBER_COLUMNS if name in values])
    is_banner = np.zeros_like(is_bare)
    if "item" in values and is_bare.any():
        is_banner = is_bare & ~np.isin(values["item"], values["item"][~is_bare])
    if "date" in values and is_bare.any():
        is_banner |= is_bare & np.isin(values["date"], values["date"][~is_bare], invert=True)
    if is_banner.any():
        first, more = reader.name_line(int(is_banner.argmax())), int(is_banner.sum()) - 1
        rows = f"{first} and {more:,} more" if more else first
        warn(f"{reader.table.name}: skipped for having no figures: {rows}")
    return is_banner


def _refuse_rounded(name: str, reader: _Reader) -> None:
    for key in filter(is_rounded, reader.codes[name].numbers):
        other = other_column(reader.table, name, reader.columns)
        raise InputError(
            f"{reader.table.name}: a spreadsheet has rounded the codes of {name}s, as in {quoted(key)}, so they "
            f"no longer tell them apart; export that column as text{f', or give {other}' if other else ''}"
        )


def _find_voided(marks: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Mark the voided lines. Where a till marks only the reversal of a sale, that line stays, to cancel the sale."""
    is_marked = marks > 0
    return is_marked if (is_marked & (units > 0)).any() else is_marked & ~(units < 0)


def _name_variants(values: dict[str, np.ndarray], labels: dict[str, list[Any]], variants: list[Any]) -> None:
    """Make each variant an item, such as "Olives, Large tub". An item that has only one keeps its name."""
    names = labels.get("item", [""])
    pairs = values.get("item", 0) * np.int64(len(variants)) + values.pop("variant")
    values["item"], distinct = pd.factorize(pairs)
    items, kinds = np.divmod(distinct, len(variants))
    is_alone = np.bincount(items) == 1
    labels["item"] = [
        names[item]
        if is_alone[item]
        else ", ".join(filter(None, map(label_key, (names[item], variants[kind]))))
        for item, kind in zip(items, kinds, strict=True)
    ]


def _report_skipped(skipped: np.ndarray, fault: str, table: Table, warn: Warn) -> None:
    count = int(skipped.sum())
    share = f"{count:,} of {len(skipped):,} {table.place}s"
    if count > _MOST_SKIPPED * len(skipped):
        raise InputError(f"{table.name}, {fault} ({share} cannot be read)")
    if count:
        warn(f"{table.name}, {fault}; {share} skipped")
