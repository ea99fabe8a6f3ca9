"""Read a count of the stock: what is on the shelf, by its last day of sale, and what is on order."""

import math
import re
from calendar import monthrange
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any, NamedTuple

from formulations import InputError
from formulations.inputs import plain_spelling
from runners.io.tables.cells import Cells, ReadOptions, Table, Warn, as_list, as_text, is_blank, quoted
from runners.io.tables.non_data_rows import data_rows_only
from runners.io.tables.number_text import means_empty, parse_numbers
from runners.io.tables.sources import no_rows_error
from runners.io.tables.suggestions import locate_headings, rank_headings
from runners.io.tables.survey import survey
from runners.io.tables.unit_text import BULK, bare_spelling, read_unit, unit_text
from runners.shop.fitting.dates import is_date, is_month, read_dates, split_time
from runners.shop.fitting.labels import label_key, listed, loose_key

#: Our names, each with what a stock list may call it.
_SYNONYMS = {
    "item": "sku, product, article, plu, upc, ean, barcode, code, item code, item name, product name, name, "
    "description",
    "store": "shop, branch, outlet, location, site",
    "units": "qty, quantity, count, stock, on hand, qty on hand, in stock, soh, cases",
    "expires": "expiry, expiry date, expiration, expiration date, exp, exp date, best before, bbd, use by, sell by, "
    "days left, days to expiry",
    "arrives": "arrival, arrival date, due, due date, eta, delivery, delivery date, expected",
}
_DATES = ("expires", "arrives")
#: These headings are read without --rename too, by their plain spelling.
_LONGER_NAMES = {plain_spelling(f"{name} on"): name for name in _DATES}
#: These tell the header from a title above it.
STOCK_HEADINGS = (*_SYNONYMS, *_LONGER_NAMES, *", ".join(_SYNONYMS.values()).split(", "))
#: This heading may name a store, or only a place within one, such as a bin.
_PLACE = "location"
#: Stock systems write a year such as 2999 or 9999 for goods that never expire.
_FAR_YEAR = re.compile(r"(?<!\d)(?:2[2-9]|[3-9]\d)\d\d(?!\d)")
_DAY_COUNT = re.compile(r"[-+]?\d{1,4}(?:[.,]0+)?")
MONTH_END = "a month without a day is taken to expire on its last day"
#: An item and its store.
Key = tuple[str, str]


class Lot(NamedTuple):
    """One line of the count."""

    units: float
    #: The last day of sale. It is `date.max` for goods that never expire.
    expires: date | None
    arrives: date | None
    #: Whether the line has anything under `arrives`, even if that cannot be read.
    is_on_order: bool = False
    #: Why the line cannot be read, and what was assumed in reading it. Either may be empty.
    fault: str = ""
    remark: str = ""


@dataclass(frozen=True)
class Stock:
    name: str
    lots: dict[Key, list[Lot]]
    counts_cases: bool = False


def read_stock(
    table: Table, options: ReadOptions, date_order: str | None, today: date, stores: Collection[str], warn: Warn
) -> Stock:  # fmt: skip
    """Read the count of this morning. `stores` are the plan's, which show whether a column names stores."""
    positions = _locate_columns(table, stores, warn)
    table = data_rows_only(table, [positions["units"]], warn, needs_numbers=False)
    style = survey(table, [positions["units"]], replace(options, percent="as-is")).style
    blocks = [cells for block in table.blocks() if (cells := block.cells()).size]
    if not blocks:
        raise no_rows_error(table.name)
    dates = _read_date_columns(blocks, table, positions, date_order, today)
    lots: defaultdict[Key, list[Lot]] = defaultdict(list)
    for cells in blocks:
        for key, lot in _read_lots(cells, table, positions, style, dates, warn):
            lots[key].append(lot)
    return Stock(table.name, dict(lots), _counts_cases(table, positions["units"]))


def _locate_columns(table: Table, stores: Collection[str], warn: Warn) -> dict[str, int]:
    """Return the position of each of our names. A column that seems to be one under another name is an error."""
    header = [_LONGER_NAMES.get(bare_spelling(heading), heading) for heading in table.header]
    present = set(map(bare_spelling, header))
    for name in filter(lambda name: name not in present, ("store", *_DATES)):
        ranked = rank_headings(dict(enumerate(header)), name, _SYNONYMS[name].split(","))
        # A column is offered only if its cells could then be read, or the offer would lead nowhere.
        for at in _misleading_columns(table, name, ranked, stores, warn):
            header[at] = ""
    positions = locate_headings(replace(table, header=header), _SYNONYMS, required=("item", "units"))
    spare = [
        at for at, text in enumerate(table.header) if at not in positions.values() and not is_blank(text)
    ]
    if spare:
        warn(f"{table.name}: columns not used: {listed(map(table.heading, spare), 20)}")
    return positions


def _misleading_columns(
    table: Table, name: str, candidates: list[int], stores: Collection[str], warn: Warn
) -> list[int]:
    """Return those of the columns headed like `name` whose cells show that they are something else."""
    if name == "store":
        return [at for at in candidates if not _names_stores(table, at, stores, warn)]
    cells = {at: _distinct_cells(table, at) for at in candidates}
    undated = [at for at in candidates if not any(map(is_date, cells[at]))]
    if len(undated) < len(candidates):
        return undated
    # Plain numbers under a heading such as "Due" are amounts. Under one for expiry, they must not be passed over.
    return [at for at in undated if name == "arrives" and all(map(_DAY_COUNT.fullmatch, cells[at]))]


def _names_stores(table: Table, position: int, stores: Collection[str], warn: Warn) -> bool:
    """Tell whether a column must be read as the store. Refuse several stores that the plan does not tell apart."""
    places, heading = _distinct_cells(table, position), quoted(table.heading(position))
    if len(stores) > 1 or set(map(loose_key, places)) & set(map(loose_key, stores)):
        return True
    if len(places) > 1 and bare_spelling(table.header[position]) != _PLACE:
        raise InputError(
            f"{table.name} has {len(places)} stores under {heading}, but the plan is for one; "
            "keep the lines of that store alone"
        )
    if len(places) > 1:
        warn(f"{table.name}: the places under {heading} are taken to be within one store, and are added up")
    return False


def _distinct_cells(table: Table, position: int) -> set[str]:
    columns = (cells.columns[position] for block in table.blocks() if (cells := block.cells()).size)
    return {label_key(cell) for column in columns for cell in as_list(column) if not means_empty(cell)}


def _counts_cases(table: Table, position: int) -> bool:
    unit = read_unit(unit_text(table.full_heading(position)))
    if unit.is_money or unit.is_share or unit.scale or (unit.goods in BULK and unit.goods != "case"):
        raise InputError(f"{table.name}: column {quoted(table.heading(position))} must count units or cases")
    return unit.goods == "case"


#: By our name for a column and by the text of a filled cell: its date, or None, and what was assumed.
_Dates = dict[str, dict[str, tuple[date | None, str]]]


def _read_date_columns(
    blocks: list[Cells], table: Table, positions: dict[str, int], order: str | None, today: date
) -> _Dates:
    """Read each distinct cell of the columns of dates. Together they decide whether the day or the month is first."""
    dates: _Dates = {name: {} for name in _DATES}
    spelled: dict[tuple[str, str], str] = {}
    for name in filter(positions.__contains__, _DATES):
        headings = f"{table.heading(positions[name])} {table.full_heading(positions[name])}"
        cells = {as_text(cell): cell for block in blocks for cell in as_list(block.columns[positions[name]])}
        for text, cell in cells.items():
            if means_empty(cell):
                continue
            day_text = split_time(cell)[0]
            if "days" in headings.lower() and _DAY_COUNT.fullmatch(day_text):
                dates[name][text] = today + timedelta(float(day_text.replace(",", "."))), ""
            elif name == "expires" and _means_never(day_text):
                dates[name][text] = date.max, ""
            else:
                spelled[name, text] = day_text
    days = read_dates(list(spelled.values()), order, table.name)
    for ((name, text), day_text), day in zip(spelled.items(), days, strict=True):
        if day is None or not is_month(day_text):
            dates[name][text] = day, ""
        elif name == "expires":
            dates[name][text] = day.replace(day=monthrange(day.year, day.month)[1]), MONTH_END
        else:
            dates[name][text] = None, ""
    return dates


def _means_never(text: str) -> bool:
    in_our_era = _FAR_YEAR.sub("2000", text)
    return text.lower() == "never" or (in_our_era != text and is_date(in_our_era))


def _read_lots(
    cells: Cells, table: Table, positions: dict[str, int], style: str, dates: _Dates, warn: Warn
) -> Iterator[tuple[Key, Lot]]:
    typed: dict[str, list[Any]] = {
        name: as_list(cells.columns[positions[name]]) if name in positions else [None] * cells.size
        for name in _SYNONYMS
    }
    numbers = parse_numbers(cells.columns[positions["units"]], style)
    for row, units in enumerate(numbers.values.tolist()):
        place = f"{table.place} {cells.places[row]!r}"
        key = label_key(typed["item"][row]), label_key(typed["store"][row])
        if math.isnan(units) and not any(map(str.isalnum, key[0])):
            warn(f"{table.name}: skipped {place}, which has neither an item nor a count")
            continue
        # Such a line may be any item's, so no order would be sure.
        if row in cells.faults or not key[0]:
            raise InputError(f"{table.name}, {place}: {cells.faults.get(row, 'it names no item')}")
        faults = []
        if not 0 <= units < math.inf or row in numbers.percentages:
            faults.append(f"units must be a number, 0 or more, not {quoted(typed['units'][row])}")
        texts = {name: text for name in _DATES if (text := as_text(typed[name][row])) in dates[name]}
        for name, text in texts.items():
            if dates[name][text][0] is None:
                faults.append(f"{name} must be a date, not {quoted(text)}")
        (expires, remark), (arrives, _) = (
            dates[name].get(texts.get(name, ""), (None, "")) for name in _DATES
        )
        fault = f"{place} of the stock: {faults[0]}" if faults else ""
        yield key, Lot(units, expires, arrives, "arrives" in texts, fault, remark)
