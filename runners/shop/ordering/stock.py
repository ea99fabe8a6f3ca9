"""Reading a count of the stock: what is on the shelf by its last day of sale, and what is on order."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, NamedTuple

from formulations import InputError
from formulations.inputs import plain_spelling
from runners.io.tables.cells import Cells, ReadOptions, Table, Warn, as_list, as_text, is_blank, quoted
from runners.io.tables.non_data_rows import data_rows_only
from runners.io.tables.number_text import means_empty, parse_numbers
from runners.io.tables.sources import no_rows_error
from runners.io.tables.suggestions import Suggestion
from runners.io.tables.survey import survey
from runners.io.tables.unit_text import BULK, bare_spelling, read_unit, unit_text, without_unit
from runners.shop.fitting.dates import read_dates, split_time
from runners.shop.fitting.labels import label_key

#: Our names, each with what a stock list may call it.
_SYNONYMS = {
    "item": "sku, product, article, plu, upc, ean, barcode, code, item code, item name, product name, name, "
    "description",
    "store": "shop, branch, outlet, location, site",
    "units": "qty, quantity, count, stock, on hand, qty on hand, in stock, soh, cases",
    "expires": "expiry, expiry date, expiration, expiration date, exp, exp date, best before, bbd, use by, sell by",
    "arrives": "arrival, arrival date, due, due date, eta, delivery, delivery date, expected",
}
#: What tells the header from a title above it.
STOCK_HEADINGS = (*_SYNONYMS, *", ".join(_SYNONYMS.values()).split(", "))
_DATES = ("expires", "arrives")
#: An item and its store.
Key = tuple[str, str]


class Lot(NamedTuple):
    """One line of the count."""

    units: float
    expires: date | None
    arrives: date | None
    #: Why the line cannot be read, if it cannot.
    fault: str = ""


@dataclass(frozen=True)
class Stock:
    name: str
    lots: dict[Key, list[Lot]]
    counts_cases: bool


def read_stock(table: Table, options: ReadOptions, date_order: str | None, warn: Warn) -> Stock:
    columns = _locate(table, warn)
    table = data_rows_only(table, [columns["units"]], warn, needs_numbers=False)
    style = survey(table, [columns["units"]], replace(options, percent="as-is")).style
    blocks = [cells for block in table.blocks() if (cells := block.cells()).size]
    if not blocks:
        raise no_rows_error(table.name)
    days = _dates(blocks, [columns[name] for name in _DATES if name in columns], date_order, table.name)
    lots: defaultdict[Key, list[Lot]] = defaultdict(list)
    for cells in blocks:
        for key, lot in _lots(cells, table, columns, style, days, warn):
            lots[key].append(lot)
    return Stock(table.name, dict(lots), _counts_cases(table, columns["units"]))


def _locate(table: Table, warn: Warn) -> dict[str, int]:
    found: dict[str, int] = {}
    for at, heading in enumerate(table.header):
        if (name := bare_spelling(heading)) in found:
            both = f"{quoted(table.heading(found[name]))} and {quoted(table.heading(at))}"
            raise InputError(f"{table.name} has two columns for {name}: {both}; rename or remove one")
        if name in _SYNONYMS:
            found[name] = at
    spare = [
        at for at, heading in enumerate(table.header) if at not in found.values() and not is_blank(heading)
    ]
    suggested: dict[str, str] = {}
    for name, others in _SYNONYMS.items():
        for other in map(plain_spelling, others.split(", ") if name not in found else ()):
            for at in spare:
                if other in (bare_spelling(table.header[at]), without_unit(table.header[at])):
                    suggested.setdefault(name, table.heading(at))
    if plain_spelling(suggested.get("units", "")) == "cases":
        suggested["units (cases)"] = suggested.pop("units")
    flags = " ".join(Suggestion(heading, name).flag for name, heading in suggested.items())
    # Without its dates or its store, a line would count for the wrong thing.
    if missing := [
        name for name in _SYNONYMS if name not in found and (name in ("item", "units") or name in suggested)
    ]:
        remedy = f"try {flags}" if flags else 'give --rename "THEIRS=OURS"'
        raise InputError(f"{table.name} has no column for {', '.join(missing)}; {remedy}")
    if spare:
        warn(f"{table.name}: columns not used: {', '.join(quoted(table.heading(at)) for at in spare[:20])}")
    return found


def _counts_cases(table: Table, position: int) -> bool:
    unit = read_unit(unit_text(table.full_heading(position)))
    if unit.is_money or unit.is_share or unit.scale or (unit.goods in BULK and unit.goods != "case"):
        raise InputError(f"{table.name}: column {quoted(table.heading(position))} must count units or cases")
    return unit.goods == "case"


def _dates(blocks: list[Cells], positions: list[int], order: str | None, name: str) -> dict[str, date | None]:
    """By a cell's text. Both columns together decide whether the day or the month is first."""
    cells = {
        as_text(cell): cell for block in blocks for at in positions for cell in as_list(block.columns[at])
    }
    texts = {text: split_time(cell)[0] for text, cell in cells.items() if not means_empty(cell)}
    return dict(zip(texts, read_dates(list(texts.values()), order, name), strict=True))


def _lots(
    cells: Cells, table: Table, columns: dict[str, int], style: str, days: dict[str, date | None], warn: Warn
) -> list[tuple[Key, Lot]]:
    typed: dict[str, list[Any]] = {
        name: as_list(cells.columns[columns[name]]) if name in columns else [None] * cells.size
        for name in _SYNONYMS
    }
    numbers = parse_numbers(cells.columns[columns["units"]], style)
    lots = []
    for row, units in enumerate(numbers.values.tolist()):
        place = f"{table.place} {cells.places[row]!r}"
        key = label_key(typed["item"][row]), label_key(typed["store"][row])
        dates = {name: as_text(typed[name][row]) for name in _DATES}
        faults = [
            f"{name} must be a date, not {quoted(text)}"
            for name, text in dates.items()
            if days.get(text, True) is None
        ]
        if not 0 <= units < math.inf or row in numbers.percentages:
            faults.insert(0, f"units must be a number, 0 or more, not {quoted(typed['units'][row])}")
        if math.isnan(units) and not any(map(str.isalnum, key[0])):
            warn(f"{table.name}: skipped {place}, which has neither an item nor a count")
            continue
        # Such a line may be any item's, so no order would be sure.
        if row in cells.faults or not key[0]:
            raise InputError(f"{table.name}, {place}: {cells.faults.get(row, 'it names no item')}")
        fault = f"{place} of the stock: {faults[0]}" if faults else ""
        lots.append((key, Lot(units, days.get(dates["expires"]), days.get(dates["arrives"]), fault)))
    return lots
