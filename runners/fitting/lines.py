"""A history's lines as arrays of numbers."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from formulations import InputError
from runners.fitting.columns import LABELS, NUMBER_COLUMNS
from runners.fitting.dates import NO_HOUR, hour_of, read_dates, split_time
from runners.fitting.labels import label_doubts, label_key, listed
from runners.tables.cells import Cells, Column, ReadOptions, Table, Warn, as_list, as_text, quoted
from runners.tables.number_text import means_empty, parse_numbers, plain_number
from runners.tables.progress import progress_bar
from runners.tables.sources import no_rows_error
from runners.tables.survey import survey

_YES = {"yes", "y", "true", "t", "x", "on", "ja", "j", "oui", "si", "sí", "sim", "wahr", "vrai", "✓", "是"}
_NO = {"no", "n", "false", "f", "-", "off", "nein", "nee", "non", "não", "falsch", "faux", "否", "nan"}
_NO |= {"regular", "normal", "no promotion", "no promo", "in stock"}
_OUT = {"out", "oos", "out of stock", "sold out", "stockout"}
#: A larger share of unreadable lines is a wrong column or format, and no slip of the finger.
_MOST_SKIPPED = 0.02
_STRAY_DAYS = 366


@dataclass
class Lines:
    #: By column. `date` counts days as `date.toordinal` does; `item` and `store` are positions in `labels`.
    values: dict[str, np.ndarray]
    #: The items and the stores, as first typed.
    labels: dict[str, list[Any]]


class _Codes:
    """Numbers the distinct values of a column, in the order in which they appear."""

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
    """Read each distinct cell once."""
    cells = as_list(column)
    try:
        known = {cell: read(cell) for cell in dict.fromkeys(cells)}
        return np.array([known[cell] for cell in cells], dtype)
    except TypeError:  # a list or a mapping in a cell
        return np.array([read(as_text(cell)) for cell in cells], dtype)


class _Reader:
    def __init__(self, table: Table, columns: dict[str, int], style: str) -> None:
        self.table, self.columns, self.style = table, columns, style
        self.codes: dict[str, _Codes] = {name: _Codes() for name in (*LABELS, "date") if name in columns}
        self.pieces: defaultdict[str, list[np.ndarray]] = defaultdict(list)
        self.places: list[Any] = []
        self.promotion_names: set[str] = set()
        #: Why the first line that is skipped is.
        self.fault = ""

    def add(self, cells: Cells) -> None:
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
                values = _by_value(column, self._promotion if name == "promotion" else self._stockout, "f4")
                unreadable = np.flatnonzero(np.isnan(values)).tolist()
            self.pieces[name].append(values)
            wanted = "a number" if name in NUMBER_COLUMNS else "yes or no"
            typed = as_list(column) if unreadable else []
            for row in unreadable:
                faults[row] = (
                    f"{quoted(self.table.heading(position))} must be {wanted}, not {quoted(typed[row])}"
                )
        if faults and not self.fault:
            self.fault = f"{self.table.place} {cells.places[min(faults)]!r}: {faults[min(faults)]}"
        self.pieces["skipped"].append(np.isin(np.arange(cells.size), list(faults)))
        self.places.append(cells.places if isinstance(cells.places, range) else pd.Index(cells.places))

    def name_line(self, line: int) -> str:
        for places in self.places:
            if line < len(places):
                break
            line -= len(places)
        return f"{self.table.place} {places[line]}"

    def _day_and_hour(self, cell: Any) -> tuple[int, int]:
        text, hour = split_time(cell)
        return self.codes["date"](text), hour

    def _flag(self, cell: Any) -> float | None:
        text = as_text(cell).strip().lower()
        if means_empty(cell) or text in _NO or text in _YES:
            return float(text in _YES)
        plain = plain_number(text, self.style if isinstance(cell, str) else "point") or plain_number(
            text, "comma"
        )
        return None if plain is None else min(abs(float(plain)), 1.0)

    def _promotion(self, cell: Any) -> float:
        flag = self._flag(cell)
        if flag is None:
            self.promotion_names.add(as_text(cell))
        return float(flag is None or flag > 0)

    def _stockout(self, cell: Any) -> float:
        flag = 1.0 if as_text(cell).strip().lower() in _OUT else self._flag(cell)
        return math.nan if flag is None else flag


def read_lines(
    table: Table,
    columns: dict[str, int],
    options: ReadOptions,
    date_order: str | None,
    warn: Warn,
    progress: bool,
) -> Lines:
    """A few lines that cannot be read are skipped with a warning; more raise InputError."""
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
    skipped = values.pop("skipped")

    def skip(lines: np.ndarray, name: str, problem: str) -> None:
        if lines.any() and not reader.fault:
            first = int(lines.argmax())
            typed = quoted(reader.codes[name].typed[values[name][first]])
            reader.fault = f"{reader.name_line(first)}: {problem.format(typed)}"
        skipped[lines] = True

    for name in filter(columns.__contains__, LABELS):
        for doubt in label_doubts(name, list(reader.codes[name].numbers)):
            warn(f"{table.name}: {doubt}")
        if len(reader.codes[name].numbers) > 1:
            skip(values[name] == reader.codes[name].numbers.get("", -1), name, f"the {name} is empty")
    if "date" in columns:
        dates = read_dates(reader.codes["date"].typed, date_order, table.name)
        days = np.array([day.toordinal() if day else 0 for day in dates], np.int32)[values["date"]]
        skip(days == 0, "date", "{} is not a date with a day, a month and a year")
        skip(_are_stray(days), "date", "{} is over a year away from the other dates")
        hours = values.pop("date's hour")
        values.update(
            date=days, hour=np.where(values.get("hour", hours) == NO_HOUR, hours, values.get("hour", hours))
        )
    _report_skipped(skipped, reader.fault, table, warn)
    if reader.promotion_names:
        warn(f"these count as promotions: {listed(sorted(reader.promotion_names))}")
    if skipped.any():
        values = {name: values.pop(name)[~skipped] for name in list(values)}
    return Lines(values, {name: codes.typed for name, codes in reader.codes.items() if name != "date"})


def _are_stray(days: np.ndarray) -> np.ndarray:
    """A mistyped year would make every item look long gone."""
    if not days.any():
        return np.zeros(len(days), bool)
    distinct, counts = np.unique(days[days > 0], return_counts=True)
    cluster = np.cumsum(np.diff(distinct, prepend=distinct[0]) > _STRAY_DAYS)
    is_small = np.bincount(cluster, counts) <= min(5, _MOST_SKIPPED * len(days))
    return np.isin(days, distinct[is_small[cluster]])


def _report_skipped(skipped: np.ndarray, fault: str, table: Table, warn: Warn) -> None:
    count = int(skipped.sum())
    share = f"{count:,} of {len(skipped):,} {table.place}s"
    if count > _MOST_SKIPPED * len(skipped):
        raise InputError(f"{table.name}, {fault} ({share} cannot be read)")
    if count:
        warn(f"{table.name}, {fault}; {share} skipped")
