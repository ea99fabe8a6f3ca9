"""Read a catalogue, which holds what a history cannot, such as costs and shelf lives, and join it to the fit."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from formulations import InputError
from formulations.schema import BUILT_IN_SCHEMA
from runners.io.tables.cells import ReadOptions, Table, Warn, as_list, is_blank, quoted
from runners.io.tables.headers import (
    is_in_percent,
    locate_inputs,
    number_inputs,
    output_names,
    prefixed,
)
from runners.io.tables.non_data_rows import data_rows_only
from runners.io.tables.number_text import Numbers, parse_numbers
from runners.io.tables.own_columns import find_own_columns
from runners.io.tables.sources import no_rows_error
from runners.io.tables.survey import survey
from runners.io.tables.unit_text import bare_spelling, read_unit, unit_text
from runners.shop.fitting.columns import LABELS, column_named, other_column, unconverted_unit
from runners.shop.fitting.first_rows import is_filled
from runners.shop.fitting.labels import Key, label_key, listed, loose_key, named
from runners.shop.fitting.meanings import yes_or_no

#: A catalogue's columns for these inputs are set aside, because `batch` would prefer them to the fitted demand.
_DEMAND_INPUTS = ("demand_scale", "price_sensitivity", "noise_mean")
#: The inputs that say how goods leave the shelf, each with the power of time in its unit.
_POWERS_OF_TIME = {"shelf_life": 1, "fresh_time": 1, "decay_rate": -1, "lifo_share": 0, "impatience": -1}
ON_SALE = "on_sale"


@dataclass(frozen=True)
class _Column:
    heading: str
    #: The input that it holds, if any.
    name: str | None
    #: The cells as they were typed, but with numbers in plain digits.
    cells: list[Any]
    numbers: Numbers | None

    def at(self, rows: list[int | None]) -> Any:
        """Return the cells of these rows, with an empty one for None."""
        cells = [None if row is None else self.cells[row] for row in rows]
        return parse_numbers([cell or "" for cell in cells], "point") if self.numbers else cells


@dataclass(frozen=True)
class CatalogueEntry:
    """What the catalogue says of one item that a fit needs. Times are in days."""

    #: NaN where the catalogue gives none.
    shelf_life: float = math.nan
    decay_rate: float = 0.0
    fresh_time: float = 0.0
    lifo_share: float = 0.0
    #: By default nobody waits at an empty shelf.
    impatience: float = math.inf
    #: None where the catalogue does not say.
    on_sale: bool | None = None


@dataclass(frozen=True)
class Catalogue:
    """A table with a row for each item, and perhaps for each of its stores."""

    name: str
    #: The columns that say which item, and perhaps which store, a row is for.
    labels: dict[str, list[Any]]
    columns: list[_Column]

    def fills(self, name: str) -> bool:
        """Tell whether every row gives this input."""
        return any(column.name == name and not any(map(is_blank, column.cells)) for column in self.columns)

    def goods(self, rows: list[int | None], warn: Warn) -> list[CatalogueEntry]:
        """Describe the goods of these rows. A figure that `batch` will refuse is passed over here."""
        fields: list[dict[str, Any]] = [{} for _ in rows]
        for column in self.columns:
            values: list[Any] = []
            name = column.name or ""
            if name in _POWERS_OF_TIME and column.numbers:
                period = read_unit(unit_text(column.heading)).period
                numbers = column.numbers.values * float(period.days if period else 1) ** _POWERS_OF_TIME[name]
                values = [number if number >= 0 else None for number in numbers.tolist()]
            elif bare_spelling(column.heading) == bare_spelling(ON_SALE):
                name, values = ON_SALE, self._switches(column, warn)
            for own, row in zip(fields, rows, strict=True):
                if values and row is not None and values[row] is not None:
                    own[name] = values[row]
        return [CatalogueEntry(**own) for own in fields]

    def _switches(self, column: _Column, warn: Warn) -> list[bool | None]:
        marks = [yes_or_no(cell) if is_filled(cell) else math.nan for cell in column.cells]
        if unreadable := [cell for cell, mark in zip(column.cells, marks, strict=True) if mark is None]:
            warn(f"{self.name}: {ON_SALE} must be yes or no, so these have no effect: {listed(unreadable)}")
        return [None if mark is None or math.isnan(mark) else mark > 0 for mark in marks]


def read_catalogue(table: Table, history: dict[str, str], options: ReadOptions, warn: Warn) -> Catalogue:
    """Read a catalogue. `history` has the headings of the history's own item and store, for messages."""
    if "item" not in history:
        raise InputError(f"the history has no column item by which to find its rows in {table.name}")
    keys = _locate_labels(table, history)
    inputs = locate_inputs(table.header, table.name, ignored=find_own_columns(table, BUILT_IN_SCHEMA, warn))
    numeric = list(number_inputs(inputs).values())
    table = data_rows_only(table, numeric, warn, needs_numbers=False)
    found = survey(table, numeric, options)
    cells: list[list[Any]] = [[] for _ in table.header]
    for block in table.blocks():
        rows = block.cells()
        for row, fault in rows.faults.items():
            raise InputError(f"{table.name}, {table.place} {rows.places[row]!r}: {fault}")
        for whole, column in zip(cells, rows.columns, strict=True):
            whole += as_list(column)
    if not cells[0]:
        raise no_rows_error(table.name)

    columns = []
    names = {at: name for name, at in inputs.items()}
    for at, name in enumerate(map(names.get, range(len(table.header)))):
        if at in keys.values() or at in found.empty_columns:
            continue
        heading = table.full_heading(at) if name or not column_named(table.header[at]) else table.heading(at)
        if name and at in numeric:
            in_percent = is_in_percent(heading)
            numbers = parse_numbers(cells[at], found.style, in_percent and options.percent == "hundredths")
            texts = [numbers.unreadable.get(row, text) for row, text in enumerate(numbers.texts())]
            columns.append(_Column(name if in_percent else heading, name, texts, numbers))
        else:
            columns.append(_Column(heading, name, cells[at], None))
    return Catalogue(table.name, {name: cells[at] for name, at in keys.items()}, columns)


def _locate_labels(table: Table, history: dict[str, str]) -> dict[str, int]:
    keys: dict[str, int] = {}
    for name in LABELS:
        named = [at for at, heading in enumerate(table.header) if column_named(heading) == name]
        if name in history and named:
            keys[name] = min(named, key=lambda at: at not in table.typed)
    if "item" not in keys:
        suggestion = other_column(table, "item", {}) or '--rename "THEIRS=item"'
        raise InputError(
            f"{table.name} has no column item, to match the history's {history['item']}; try {suggestion}"
        )
    return keys


def join(
    fitted: dict[str, Any], catalogue: Catalogue, rows: list[int | None], is_dated: bool, warn: Warn
) -> dict[str, Any]:
    """Append the catalogue's `rows` to the fitted columns. Where both have a figure, the history's is used."""
    joined, displaced = dict(fitted), []
    headings = output_names({at: column.heading for at, column in enumerate(catalogue.columns)})
    for column, heading in zip(catalogue.columns, headings.values(), strict=True):
        theirs, name = column.at(rows), column.name or ""
        if is_dated and bare_spelling(column.heading) == bare_spelling("time_unit"):
            _require_days(column, catalogue.name)
            continue
        if name in ("min_price", "max_price", "unit_cost") and name in fitted:
            _require_comparable(column, catalogue.name)
        if name in ("min_price", "max_price"):
            # The shop's own limits hold, even beyond the prices seen.
            bound = np.fmax if name == "min_price" else np.fmin
            joined |= {limit: bound(joined[limit], theirs.values) for limit in ("min_price", "max_price")}
            continue
        if name == "unit_cost" and name in fitted:
            joined[name] = np.where(np.isnan(fitted[name]), theirs.values, fitted[name])
        if name in fitted or name in _DEMAND_INPUTS or heading in joined:
            displaced.append(column.heading)
            heading = prefixed(heading, {*joined, *headings.values()})
        joined[heading] = theirs
    if displaced:
        warn(
            f"{catalogue.name}: the history's figures replace {listed(displaced)}, kept with the prefix input_"
        )
    return joined


def _require_days(column: _Column, table_name: str) -> None:
    """Refuse a column time_unit that names anything but days."""
    for cell in column.cells:
        period = read_unit(label_key(cell)).period
        if label_key(cell) and not (period and period.days == 1):
            raise InputError(
                f"{table_name} has the time_unit {quoted(cell)}, but fitted items count days; remove that column "
                "and state the units in the headings, as in 'shelf_life (weeks)'"
            )


def _require_comparable(column: _Column, table_name: str) -> None:
    """Refuse prices or costs that cannot be compared with the history's."""
    assert column.numbers
    if stated := unconverted_unit(column.heading):
        raise InputError(
            f"{table_name}: {quoted(column.heading)} counts {stated}; give it as the history does"
        )
    for text in column.numbers.unreadable.values():
        raise InputError(f"{table_name}: {quoted(column.heading)} must be a number, not {quoted(text)}")


def _loose(key: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(map(loose_key, key))


def matching_rows(
    keys: list[Key], catalogue: Catalogue, warn: Warn, must_match: bool = True
) -> list[int | None]:
    """Find the catalogue's row for each item and store. With `must_match`, it is an error if none has one."""

    def names(some: list[tuple[str, ...]]) -> str:
        return listed(map(named, dict.fromkeys(some)))

    ours: list[tuple[str, ...]] = [key[: len(catalogue.labels)] for key in keys]
    theirs = list(zip(*(map(label_key, cells) for cells in catalogue.labels.values()), strict=True))
    if twice := [key for key, count in Counter(theirs).items() if count > 1 and not is_blank(key[0])]:
        raise InputError(f"{catalogue.name} has more than one row for {names(twice)}; keep one")
    exact = {key: row for row, key in enumerate(theirs)}
    alike = Counter(map(_loose, theirs))
    sold = set(ours)
    loose = {_loose(key): row for key, row in exact.items() if alike[_loose(key)] == 1 and key not in sold}

    def row_of(key: tuple[str, ...]) -> int | None:
        """Prefer the store's own row to the one for every store, and an exact spelling to a loose one."""
        every_store = (key[0], "")[: len(key)]
        found = [
            rows.get(spell(each))
            for each in (key, every_store)
            for rows, spell in ((exact, tuple), (loose, _loose))
        ]
        return next((row for row in found if row is not None), None)

    rows = list(map(row_of, ours))
    if must_match and all(row is None for row in rows):
        raise InputError(
            f"no item of the history is in {catalogue.name}: the one has {names(ours[:3])}, "
            f"and the other {names(theirs[:3])}"
        )
    if missing := [key for key, row in zip(ours, rows, strict=True) if row is None]:
        warn(f"{catalogue.name} has no row for {names(missing)}")
    used = set(rows)
    if unsold := [key for row, key in enumerate(theirs) if row not in used]:
        warn(f"{catalogue.name}: these are left out, as the history does not have them: {names(unsold)}")
    return rows
