"""Read a table of results in chunks, taking only the columns that a report needs."""

import os
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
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
from runners.io.tables.conversion import read_time_column, stated_unit, time_position
from runners.io.tables.files import rereadable
from runners.io.tables.formats.delimited import unescape
from runners.io.tables.needs import DELIVERY_DAYS
from runners.io.tables.number_text import parse_numbers
from runners.io.tables.own_columns import find_own_columns
from runners.io.tables.sources import frame_table, open_table, print_warning
from runners.io.tables.survey import survey
from runners.io.tables.unit_text import period_named
from runners.results import (
    CHOSEN_DAYS,
    EVIDENCE,
    GROUP_PREFIX,
    LATER_COLUMNS,
    LIMIT_PREFIX,
    OBJECTIVE,
    OBJECTIVE_NAME,
    OBJECTIVE_SENSE,
    RENAMED_PREFIX,
    SHADOW_PREFIX,
    STATUSES,
    USE_PREFIX,
    VALUE_PREFIX,
    column_name,
)

ResultsSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame

#: The numeric results that every chunk has.
NUMBERS = (
    "price", "cycle_length", "order_quantity", "order_up_to", "safety_stock", "profit",
    "profit_at_current_price", "running_cost", "demand_rate", "fill_rate", "waste_share",
    "simulated_profit", *LEVELS,
)  # fmt: skip
#: The columns that say which item a row is about. The first two are the user's own, whatever their headings.
LABELS = ("item", "detail", "store")
#: `batch --money` writes the revenue and each cost under this prefix.
MONEY_COLUMN_PREFIX = "money_"
_RULE_PREFIXES = (SHADOW_PREFIX, USE_PREFIX, LIMIT_PREFIX, GROUP_PREFIX)

#: The columns that hold one of a few words of ours, in whatever letter case a spreadsheet has left it.
_WORDS = ("status", "cross_check", "fit_status", "fit_stockouts")
_TEXTS = ("message", "binding", "store", "scenario", "fit_message", "fit_last_date")
#: The numbers that stand among the inputs.
_BESIDE_INPUTS = ("elasticity_low", "elasticity_high")
#: A user's own column may have one of these names. So each group of numbers and texts is read only from a table
#: that has the columns in its key.
_FEATURES: dict[tuple[str, ...], tuple[tuple[str, ...], tuple[str, ...]]] = {
    (OBJECTIVE_NAME, OBJECTIVE_SENSE): ((OBJECTIVE,), (OBJECTIVE_NAME, OBJECTIVE_SENSE)),
    (EVIDENCE,): ((), (EVIDENCE,)),
    ("left_out_by",): ((), ("left_out_by",)),
    ("delivery_group", "base_cycle"): (("base_cycle", "cycle_multiple"), ("delivery_group",)),
    ("switched_demand",): (("switched_demand",), ()),
    ("scenario", "probability"): (("probability",), ()),
    ("criterion", "committed"): (("criterion_value", "regret"), ("criterion", "committed")),
}
_ALL_NUMBERS = (*NUMBERS, *_BESIDE_INPUTS, *(name for names, _ in _FEATURES.values() for name in names))
_ALL_TEXTS = (*_WORDS, *_TEXTS, *LABELS, *(name for _, names in _FEATURES.values() for name in names))
#: The results that no table of the page lists.
_UNLISTED = ("global_gap", "simulated_running_cost", "profit_error", CHOSEN_DAYS)
#: The columns that a report adds to a chunk. A variation's result of such a name is not read.
_DERIVED = ("concern", "gain", "has_new_price", "has_plan", "plan")

_NAMING = re.compile(r"sku|item|name|product|article|store|description|code|(\b|_)id\b", re.IGNORECASE)
_CHUNK_ROWS = 32_768


@dataclass(frozen=True)
class ResultsTable:
    """A table of results that is open for reading."""

    name: str
    #: The inputs that have a column, by full name.
    inputs: dict[str, Input]
    #: The further results of variations, such as their decisions.
    added: list[str]
    #: The names of the limits, rules and constraints that have a shadow price.
    priced: list[str]
    #: The names of the revenue and the costs that have a column.
    money: list[str]
    #: The unit of time, if the user or the headings say it.
    time_unit: str | None
    #: Whether `sensitivity` wrote the table.
    is_sensitivity: bool
    #: Reads the table from its start. Each chunk has all the columns that this module lists, with NaN or "" where
    #: a cell is empty or the table lacks it, and those named above. Its index counts the table's rows from 0.
    read_chunks: Callable[[], Iterator[pd.DataFrame]]


@contextmanager
def open_results(source: ResultsSource, options: ReadOptions) -> Iterator[ResultsTable]:
    """Open a file that `batch` wrote, or a frame from `solve_table`."""
    if isinstance(source, pd.DataFrame):
        if not isinstance(source.index, pd.RangeIndex):
            source = source.copy(deep=False)
            source.insert(0, "item label", list(map(str, source.index)), allow_duplicates=True)
        yield _locate_results(frame_table(source, "the table", options), options, "solve_table gives them")
    elif isinstance(source, str | os.PathLike):
        with rereadable(os.fspath(source)) as (path, name):
            table = open_table(path, name, options, print_warning)
            yield _locate_results(table, options, "`perishopt batch ITEMS -o FILE` writes one", path)
    else:
        raise InputError(f"give an Item, a results file or a table of results, not a {type(source).__name__}")


def _locate_results(
    table: Table, options: ReadOptions, remedy: str, path: Path | None = None
) -> ResultsTable:
    header = _restore_prefixes(headers.with_result_names(table.header))
    if not headers.is_results_header(header):
        raise InputError(f"{table.name} is not a results {'file' if path else 'table'}; {remedy}")
    # `batch` has already warned of each column that is named like an input and holds something else.
    own_columns = find_own_columns(table, options.schema, lambda _: None)
    inputs = headers.locate_inputs(table.header, table.name, options.schema, own_columns)
    entries = {name: options.schema.inputs[name] for name in inputs}
    expected = options.schema.results(inputs)
    header = headers.with_result_names(header, {*_ALL_NUMBERS, *_ALL_TEXTS, *expected} - {"item", "detail"})

    numbers = {name: at for name, at in inputs.items() if not entries[name].choices}
    texts = {name: at for name, at in inputs.items() if entries[name].choices}
    numbers |= {name: header.index(name) for name in _BESIDE_INPUTS if name in header}
    texts |= {name: header.index(name) for name in (*_WORDS, *_TEXTS) if name in header}
    # Before the results stand the user's own columns, which may share a name with a result that this run lacks.
    first = min(map(header.index, ("status", "price", "profit")))
    of_rules = _list_rule_columns(header)
    results = {
        name: at
        for at, name in reversed(list(enumerate(header)))
        if at >= first or name in expected or name in headers.RESULT_NAMES or name in of_rules
    }
    priced = _names_after(SHADOW_PREFIX, results)
    money = _names_after(MONEY_COLUMN_PREFIX, results) if MONEY_COLUMN_PREFIX + "revenue" in results else []
    further_numbers, further_texts = _locate_further(header, results, priced, money)
    numbers, texts = numbers | further_numbers, texts | further_texts

    taken = {*numbers.values(), *texts.values(), time_position(table)}
    added = _list_added(header, expected, taken)
    numbers |= {name: results[name] for name in (*NUMBERS, *added) if name in results}
    texts |= dict(zip(("item", "detail"), _locate_labels(header, taken), strict=False))
    reader = _ChunkReader(table, numbers, texts, entries, path, options)
    time_unit = time_unit_of(table, inputs, options)
    return ResultsTable(
        table.name, entries, added, priced, money, time_unit, "kept_profit" in header, reader.read
    )


def _restore_prefixes(header: list[str]) -> list[str]:
    """Return the headings of rules and of money as we wrote them, where someone has changed their case or spacing."""
    prefixes = (*_RULE_PREFIXES, MONEY_COLUMN_PREFIX)
    plain = ["_".join(heading.lower().replace("-", " ").split()) for heading in header]
    return [
        ours
        if ours.startswith(prefixes) and not heading.startswith(prefixes) and ours not in header
        else heading
        for heading, ours in zip(header, plain, strict=True)
    ]


def _list_rule_columns(header: list[str]) -> set[str]:
    """Name the columns of each rule that has a shadow price, a use and a limit. They are ours wherever they stand."""
    names = (heading.removeprefix(SHADOW_PREFIX) for heading in header if heading.startswith(SHADOW_PREFIX))
    rules = [name for name in names if USE_PREFIX + name in header and LIMIT_PREFIX + name in header]
    return {prefix + name for name in rules for prefix in _RULE_PREFIXES}


def _names_after(prefix: str, results: dict[str, int]) -> list[str]:
    """Return the rest of each heading that starts with the prefix, from left to right."""
    headings = sorted((name for name in results if name.startswith(prefix)), key=results.__getitem__)
    return [name.removeprefix(prefix) for name in headings]


def _locate_further(
    header: list[str], results: dict[str, int], priced: list[str], money: list[str]
) -> tuple[dict[str, int], dict[str, int]]:
    """Find the numbers and the texts that only some runs write: those of rules, scenarios, objectives and so on."""
    wanted = [MONEY_COLUMN_PREFIX + name for name in money]
    wanted += [prefix + name for name in priced for prefix in (SHADOW_PREFIX, USE_PREFIX, LIMIT_PREFIX)]
    numbers = {name: results[name] for name in wanted if name in results}
    texts = {name: results[name] for rule in priced if (name := GROUP_PREFIX + rule) in results}
    for marks, names_by_kind in _FEATURES.items():
        if all(column_name(name, header) in header for name in marks):
            for positions, names in zip((numbers, texts), names_by_kind, strict=True):
                headings = {name: column_name(name, header) for name in names}
                positions |= {name: header.index(each) for name, each in headings.items() if each in header}
    return numbers, texts


def _list_added(header: list[str], expected: list[str], taken: Collection[int | None]) -> list[str]:
    """List the variations' results. They stand between the policy and the checks, so no variation need be loaded."""
    names = [name for name in expected if name in header]
    if {"waste_share", "cross_check"} <= {*header}:
        names += header[header.index("waste_share") + 1 : header.index("cross_check")]
    known = {
        *headers.RESULT_NAMES,
        *NUMBERS,
        *LABELS,
        *_UNLISTED,
        *_DERIVED,
        *(header[at] for at in taken if at),
    }
    return [
        name for name in dict.fromkeys(names) if name.isidentifier() and name not in known | {*_ALL_TEXTS}
    ]


def _locate_labels(header: list[str], taken: Collection[int | None]) -> list[int]:
    """Find up to two of the user's own columns that are headed like a name, or else that open the table."""
    ours = {*headers.RESULT_NAMES, *NUMBERS, *LATER_COLUMNS}
    prefixes = (headers.INPUT_PREFIX, VALUE_PREFIX, SHADOW_PREFIX, RENAMED_PREFIX, "fit_")
    own = [
        at
        for at, heading in enumerate(header)
        if at not in taken and heading not in ours and not heading.startswith(prefixes)
    ]
    named = [at for at in own if _NAMING.search(header[at])]
    groups = [at for at, heading in enumerate(header) if heading in ("store", "scenario")]
    leading = [at for place, at in enumerate(sorted([*own, *groups])) if place == at and at in own]
    if named:
        return sorted({*named, *leading[:1]})[:2]
    # Where only the store names a row, it stands for the item.
    return leading[:2] or [at for at in groups if header[at] == "store"][:1] or own[:1]


def time_unit_of(table: Table, inputs: dict[str, int], options: ReadOptions) -> str | None:
    """Return the one unit of time that the table states, or else the user's. They must not disagree."""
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


@dataclass
class _ChunkReader:
    """Reads some columns of a table. `numbers` and `texts` give their positions, by their names in a chunk."""

    table: Table
    numbers: dict[str, int]
    texts: dict[str, int]
    inputs: dict[str, Input]
    path: Path | None
    options: ReadOptions
    _has_warned: bool = False
    #: For each column that groups rows, the first spelling of each of its values.
    _spellings: dict[tuple[str, str], str] = field(default_factory=dict)

    def read(self) -> Iterator[pd.DataFrame]:
        done, options = 0, self.options
        if self.path and self.table.is_delimited and not (options.encoding or options.decimal == "comma"):
            try:
                for chunk in self._read_with_pandas(self.path):
                    yield self._tidy(chunk, done)
                    done += len(chunk)
                return
            except ValueError:
                # Someone has edited the file. The reader of all tables takes over from the row that was reached.
                pass
        start = 0
        for chunk in self._read_any_format():
            if start + len(chunk) > done:
                yield self._tidy(chunk.iloc[max(done - start, 0) :], max(start, done))
            start += len(chunk)

    def _read_with_pandas(self, path: Path) -> Iterator[pd.DataFrame]:
        """Use pandas' parser, which is many times as fast. It raises ValueError unless `batch` wrote the file."""
        typed = [self.table.heading(at) for at in range(len(self.table.header))]
        with path.open(encoding="utf-8-sig", newline="") as file:
            delimiter = "\t" if "\t" in file.readline() else ","
        plain: dict[str, Any] = {"sep": delimiter, "header": None, "keep_default_na": False}
        top = pd.read_csv(path, nrows=2, dtype=str, compression=None, **plain)
        if len(top) < 2 or top.iloc[0].tolist() != typed:
            raise ValueError
        positions = self.numbers | self.texts
        with pd.read_csv(
            path, skiprows=1, names=range(len(typed)), index_col=False, usecols=list({*positions.values()}),
            dtype=dict.fromkeys(self.texts.values(), object), na_values=dict.fromkeys(self.numbers.values(), [""]),
            chunksize=_CHUNK_ROWS, low_memory=False, compression=None, **plain,
        ) as chunks:  # fmt: skip
            for chunk in chunks:
                chunk = pd.DataFrame({name: chunk[at] for name, at in positions.items()}, copy=False)
                with_text = [name for name in self.numbers if chunk[name].dtype.kind not in "iuf"]
                if set(with_text) & set(NUMBERS) or not chunk["status"].isin(STATUSES).all():
                    raise ValueError
                # An invalid row keeps its inputs as they were typed.
                yield chunk.assign(**{name: _to_floats(chunk[name].tolist(), "point") for name in with_text})

    def _read_any_format(self) -> Iterator[pd.DataFrame]:
        # A spreadsheet may have saved the file again, in its own number style.
        style = survey(self.table, list(self.numbers.values()), replace(self.options, percent="as-is")).style
        waiting: list[dict[str, np.ndarray]] = []
        rows = 0
        skipped: list[Any] = []
        for block in self.table.blocks():
            cells = block.cells()
            # Every result has a status, unlike the totals, notes and units that someone may have added.
            statuses = list(map(status_word, as_texts(cells.columns[self.texts["status"]])))
            is_non_data = np.isin(statuses, ["", "status"])
            if is_non_data.any():
                skipped += [cells.places[row] for row in np.flatnonzero(is_non_data).tolist()]
                cells = cells.take(np.flatnonzero(~is_non_data))
            waiting.append(self._parse(cells, style))
            rows += cells.size
            if rows >= _CHUNK_ROWS:
                yield _join(waiting)
                waiting, rows = [], 0
        if rows:
            yield _join(waiting)
        if skipped and not self._has_warned:
            self._has_warned = True
            more = f" and {len(skipped) - 1:,} more" if len(skipped) > 1 else ""
            print_warning(
                f"{self.table.name}: left out, as it has no status: {self.table.place} {skipped[0]!r}{more}"
            )

    def _parse(self, cells: Cells, style: str) -> dict[str, np.ndarray]:
        numbers = {name: _to_floats(cells.columns[at], style) for name, at in self.numbers.items()}
        return numbers | {name: _to_objects(cells.columns[at]) for name, at in self.texts.items()}

    def _tidy(self, chunk: pd.DataFrame, start: int) -> pd.DataFrame:
        """Add the columns that the table lacks, put each text into its usual form, and number the rows."""
        index = pd.RangeIndex(start, start + len(chunk))
        empty = pd.Series("", index, dtype=object)
        columns: dict[str, Any] = dict.fromkeys(_ALL_NUMBERS, np.nan) | dict.fromkeys(_ALL_TEXTS, empty)
        columns |= {name: chunk[name].to_numpy(float) for name in self.numbers}
        for name in self.texts:
            tidy: Callable[[str], str] = self._restore_text
            if name in self.inputs:
                tidy = partial(_read_choice, self.inputs[name])
            elif name in (*_WORDS, EVIDENCE, OBJECTIVE_SENSE):
                tidy = status_word
            elif name in ("store", "delivery_group") or name.startswith(GROUP_PREFIX):
                tidy = partial(self._unify_spelling, name)
            codes, distinct = pd.factorize(chunk[name].to_numpy(object))
            cells = np.array([*map(tidy, distinct), ""], dtype=object)[codes]
            columns[name] = pd.Series(cells, index, dtype=object)
        return pd.DataFrame(columns, index)

    def _restore_text(self, text: str) -> str:
        """Undo the escape that keeps a spreadsheet from running a user's text as a formula."""
        text = unescape(text) if self.table.is_delimited else str(text)
        return unicodedata.normalize("NFC", text).replace("\xa0", " ").strip()

    def _unify_spelling(self, column: str, text: str) -> str:
        """Return a group's name as it was first written. As in a rule, letter case does not make another group."""
        text = self._restore_text(text)
        return self._spellings.setdefault((column, status_word(text)), text)


def status_word(text: str) -> str:
    """Return one of our own words as we wrote it, whatever a spreadsheet's autocorrection made of it."""
    return unicodedata.normalize("NFKC", text).strip().lower().removesuffix(".")


def _read_choice(entry: Input, text: str) -> str:
    """Read the cell of an input that is a word. An empty cell is the default, or else the paper's choice."""
    if entry.name == DELIVERY_DAYS:
        return entry.word(text) or ""
    return entry.word(text) or status_word(text) or str(entry.default or entry.choices[0])


def _to_floats(column: Column, style: str) -> np.ndarray:
    return parse_numbers(column, style).values


def _to_objects(column: Column) -> np.ndarray:
    if str(getattr(column, "type", "")).endswith("string"):
        return column.fill_null("").to_numpy(zero_copy_only=False)
    return np.array(as_texts(column), dtype=object)


def _join(parts: list[dict[str, np.ndarray]]) -> pd.DataFrame:
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return pd.DataFrame({name: pd.Series(cells, dtype=cells.dtype) for name, cells in columns.items()})
