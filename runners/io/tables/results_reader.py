"""Reading a table of results in chunks, and only the columns that a summary needs."""

import os
import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from formulations import InputError
from formulations.inputs import Input
from formulations.variations.week import LEVELS
from runners.io.tables import headers
from runners.io.tables.cells import Cells, Column, ReadOptions, Table, as_texts
from runners.io.tables.conversion import stated_unit
from runners.io.tables.data_frames import frame_table
from runners.io.tables.files import rereadable
from runners.io.tables.formulas import unescape
from runners.io.tables.needs import DELIVERY_DAYS
from runners.io.tables.number_text import parse_numbers
from runners.io.tables.sources import open_table, print_warning
from runners.io.tables.survey import survey
from runners.io.tables.time_column import read_time_column, time_position
from runners.io.tables.unit_text import period_named
from runners.results import CHOSEN_DAYS, SHADOW_PREFIX, STATUSES, VALUE_PREFIX

ResultsSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame

NUMBERS = (
    "price", "cycle_length", "order_quantity", "order_up_to", "safety_stock", "profit",
    "profit_at_current_price", "running_cost", "demand_rate", "fill_rate", "waste_share",
    "simulated_profit", *LEVELS,
)  # fmt: skip
TEXTS = ("status", "cross_check", "message", "fit_status", "fit_message")
#: What `fit` wrote beside the inputs.
FITTED = ("elasticity_low", "elasticity_high")
#: The columns that say which item a row is about.
LABELS = ("item", "detail")
_NAMING = re.compile(r"sku|item|name|product|article|store|description|code|(\b|_)id\b", re.IGNORECASE)
_CHUNK_ROWS = 32_768


@dataclass(frozen=True)
class ResultsTable:
    name: str
    #: The inputs that have a column, by full name.
    inputs: dict[str, Input]
    #: The further results of variations, such as their decisions.
    added: list[str]
    #: The unit of time, if the user or the headings say it.
    time_unit: str | None
    #: Whether `sensitivity` wrote the table.
    is_sensitivity: bool
    #: Each has those, the inputs, NUMBERS, FITTED, TEXTS and LABELS, with NaN or "" where empty. Rows count from 0.
    chunks: Iterator[pd.DataFrame]


@contextmanager
def open_results(source: ResultsSource, options: ReadOptions) -> Iterator[ResultsTable]:
    if isinstance(source, pd.DataFrame):
        if not isinstance(source.index, pd.RangeIndex):
            source = source.copy(deep=False)
            source.insert(0, "item label", list(map(str, source.index)), allow_duplicates=True)
        yield _results(frame_table(source, "the table", options), options, "solve_table gives them")
    elif isinstance(source, str | os.PathLike):
        with rereadable(os.fspath(source)) as (path, name):
            table = open_table(path, name, options, print_warning)
            yield _results(table, options, "`perishopt batch ITEMS -o FILE` writes one", path)
    else:
        raise InputError(f"give an Item, a results file or a table of results, not a {type(source).__name__}")


def _results(table: Table, options: ReadOptions, remedy: str, path: Path | None = None) -> ResultsTable:
    header = headers.with_result_names(table.header)
    if not headers.is_results_header(header):
        raise InputError(f"{table.name} is not a results {'file' if path else 'table'}; {remedy}")
    inputs = headers.locate_inputs(table.header, table.name, options.schema)
    entries = {name: options.schema.inputs[name] for name in inputs}
    words = {name: at for name, at in inputs.items() if entries[name].choices}
    numbers = {name: at for name, at in inputs.items() if name not in words}
    # Before the results stand the user's own columns, which may share a name with a result that this run lacks.
    first = min(map(header.index, ("status", "price", "profit")))
    expected = options.schema.results(inputs)
    header = headers.with_result_names(header, [*NUMBERS, *TEXTS, *FITTED, *expected])
    starts = {name: 0 if name in expected or name in headers.RESULT_NAMES else first for name in header}
    added = _added_results(header, expected, {*NUMBERS, *TEXTS, *LABELS, *inputs})
    for name in (*NUMBERS, *added):
        if name in header[starts.get(name) :]:
            numbers[name] = header.index(name, starts[name])
    numbers |= {name: header.index(name) for name in FITTED if name in header}
    texts = {name: header.index(name) for name in TEXTS if name in header}
    texts |= dict(zip(LABELS, _label_columns(header, {*inputs.values(), time_position(table)}), strict=False))
    columns = _Columns(table, numbers, words | texts, entries)
    period = time_unit_of(table, inputs, options)
    return ResultsTable(
        table.name, entries, added, period, "kept_profit" in header, columns.read(path, options)
    )


def _added_results(header: list[str], expected: list[str], known: set[str]) -> list[str]:
    """They stand between the policy and the checks, so a user's variation need not be at hand."""
    found = [name for name in expected if name in header]
    if {"waste_share", "cross_check"} <= {*header}:
        found += header[header.index("waste_share") + 1 : header.index("cross_check")]
    known = known | headers.RESULT_NAMES | {"global_gap", "simulated_running_cost", "concern", "gain"}
    known |= {CHOSEN_DAYS, "profit_error"}
    return [name for name in dict.fromkeys(found) if name.isidentifier() and name not in known]


def _label_columns(header: list[str], inputs: set[int | None]) -> list[int]:
    """The user's own columns that are headed like a name, or else those that open the table."""
    own = [
        at
        for at, heading in enumerate(header)
        if at not in inputs and heading not in (*headers.RESULT_NAMES, *NUMBERS, *TEXTS, *FITTED)
        if not heading.startswith((headers.INPUT_PREFIX, VALUE_PREFIX, SHADOW_PREFIX))
    ]
    named = [at for at in own if _NAMING.search(header[at])]
    leading = [at for place, at in enumerate(own) if place == at]
    return sorted({*named, *leading[:1]})[:2] if named else leading[:2] or own[:1]


def time_unit_of(table: Table, inputs: dict[str, int], options: ReadOptions) -> str | None:
    column = read_time_column(table)
    if column and column.periods:
        periods = list(column.periods.values())
    else:
        timed = {at: entry for name, at in inputs.items() if (entry := options.schema.inputs[name]).unit.time}
        periods = [unit.period for at in timed if (unit := stated_unit(table, at, timed[at])).period]
    stated = {each.days: each for each in periods}
    if column and column.periods and len(stated) > 1:
        raise InputError(
            f"the rows of {table.name} count time in different units, so they cannot be added up; "
            "solve them again with one time unit"
        )
    period = periods[0] if len(stated) == 1 else None
    chosen = period_named(options.time_unit) if options.time_unit else period
    if period and chosen and period.days != chosen.days:
        raise InputError(
            f"the columns of {table.name} count time by the {period.name}, not by the {chosen.name}; "
            "to change that, give the time unit when the items are solved"
        )
    return chosen.name if chosen else None


@dataclass(frozen=True)
class _Columns:
    """The positions of the columns to read, by their name in a chunk."""

    table: Table
    numbers: dict[str, int]
    texts: dict[str, int]
    inputs: dict[str, Input]

    def read(self, path: Path | None, options: ReadOptions) -> Iterator[pd.DataFrame]:
        done = 0
        if path and self.table.is_delimited and not (options.encoding or options.decimal == "comma"):
            try:
                for chunk in self._with_pandas(path):
                    yield self._tidy(chunk, done)
                    done += len(chunk)
                return
            except ValueError:
                # Someone has edited the file. The reader of all tables takes over from here.
                pass
        start = 0
        for chunk in self._with_own_reader(options):
            if start + len(chunk) > done:
                yield self._tidy(chunk.iloc[max(done - start, 0) :], max(start, done))
            start += len(chunk)

    def _with_pandas(self, path: Path) -> Iterator[pd.DataFrame]:
        """By pandas' parser, which is many times as fast. A ValueError says that `batch` did not write this."""
        typed = [self.table.heading(at) for at in range(len(self.table.header))]
        with path.open(encoding="utf-8-sig", newline="") as file:
            delimiter = "\t" if "\t" in file.readline() else ","
        plain: dict[str, Any] = {"sep": delimiter, "header": None, "keep_default_na": False}
        top = pd.read_csv(path, nrows=2, dtype=str, compression=None, **plain)
        if len(top) < 2 or top.iloc[0].tolist() != typed:
            raise ValueError
        positions = self.numbers | self.texts
        with pd.read_csv(
            path, skiprows=1, names=range(len(typed)), index_col=False, usecols=list(positions.values()),
            dtype=dict.fromkeys(self.texts.values(), object), na_values=dict.fromkeys(self.numbers.values(), [""]),
            chunksize=_CHUNK_ROWS, low_memory=False, compression=None, **plain,
        ) as chunks:  # fmt: skip
            for chunk in chunks:
                chunk = chunk.rename(columns={at: name for name, at in positions.items()})
                with_text = [name for name in self.numbers if chunk[name].dtype.kind not in "iuf"]
                if set(with_text) & set(NUMBERS) or not chunk["status"].isin(STATUSES).all():
                    raise ValueError
                # An invalid row keeps its inputs as they were typed.
                yield chunk.assign(**{name: _floats(chunk[name].tolist(), "point") for name in with_text})

    def _with_own_reader(self, options: ReadOptions) -> Iterator[pd.DataFrame]:
        # A spreadsheet may have saved the file again, in its own number style.
        style = survey(self.table, list(self.numbers.values()), replace(options, percent="as-is")).style
        waiting: list[dict[str, np.ndarray]] = []
        rows = 0
        skipped: list[Any] = []
        for block in self.table.blocks():
            cells = block.cells()
            # Every result has a status, unlike the totals, notes and units that someone may have added.
            is_non_data = np.isin(
                list(map(status_word, as_texts(cells.columns[self.texts["status"]]))), ["", "status"]
            )
            if is_non_data.any():
                skipped += [cells.places[row] for row in np.flatnonzero(is_non_data).tolist()]
                cells = cells.take(np.flatnonzero(~is_non_data))
            waiting.append(self._parsed(cells, style))
            rows += cells.size
            if rows >= _CHUNK_ROWS:
                yield _joined(waiting)
                waiting, rows = [], 0
        if rows:
            yield _joined(waiting)
        if skipped:
            more = f" and {len(skipped) - 1:,} more" * (len(skipped) > 1)
            print_warning(
                f"{self.table.name}: left out, as it has no status: {self.table.place} {skipped[0]!r}{more}"
            )

    def _parsed(self, cells: Cells, style: str) -> dict[str, np.ndarray]:
        numbers = {name: _floats(cells.columns[at], style) for name, at in self.numbers.items()}
        return numbers | {name: _objects(cells.columns[at]) for name, at in self.texts.items()}

    def _tidy(self, chunk: pd.DataFrame, start: int) -> pd.DataFrame:
        restore = unescape if self.table.is_delimited else str
        columns: dict[str, Any] = dict.fromkeys((*NUMBERS, *FITTED), np.nan) | dict.fromkeys(
            (*TEXTS, *LABELS), ""
        )
        columns |= {name: chunk[name].to_numpy(float) for name in self.numbers}
        index = pd.RangeIndex(start, start + len(chunk))
        for name in self.texts:
            tidy: Callable[[str], str] = (
                restore if name in (*LABELS, "message", "fit_message") else status_word
            )
            tidy = partial(_choice, self.inputs[name]) if name in self.inputs else tidy
            codes, distinct = pd.factorize(chunk[name].to_numpy(object))
            cells = np.array([*map(tidy, distinct), ""], dtype=object)[codes]
            columns[name] = pd.Series(cells, index, dtype=object)
        return pd.DataFrame(columns, index)


def status_word(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip().lower().removesuffix(".")


def _choice(entry: Input, text: str) -> str:
    """An empty cell is the default, or else the first choice, which is the paper's."""
    if entry.name == DELIVERY_DAYS:
        return entry.word(text) or ""
    return entry.word(text) or status_word(text) or str(entry.default or entry.choices[0])


def _floats(column: Column, style: str) -> np.ndarray:
    return parse_numbers(column, style).values


def _objects(column: Column) -> np.ndarray:
    if str(getattr(column, "type", "")).endswith("string"):
        return column.fill_null("").to_numpy(zero_copy_only=False)
    return np.array(as_texts(column), dtype=object)


def _joined(parts: list[dict[str, np.ndarray]]) -> pd.DataFrame:
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return pd.DataFrame({name: pd.Series(cells, dtype=cells.dtype) for name, cells in columns.items()})
