"""Which column of a history holds what."""

import difflib
import re
from collections.abc import Collection

from formulations import InputError
from formulations.inputs import plain_spelling
from runners.fitting.dates import is_spelled_date
from runners.tables.cells import Table, Warn, as_list, is_blank, quoted
from runners.tables.suggestions import Suggestion
from runners.tables.unit_text import bare_spelling, read_unit, unit_text, without_unit

#: Our names, each with the words by which tills and spreadsheets call the same thing.
EVERYDAY = {
    "date": "date day dt week timestamp datetime period month datum fecha 日期",
    "hour": "hour time uhrzeit",
    "store": "store shop branch outlet location site filiale",
    "stockout": "stockout outofstock oos soldout",
    "promotion": "promotion promo feat offer deal activity campaign aktion",
    "unit_cost": "cost cogs wholesale purchaseprice buyprice 批发",
    "price": "price preis prix precio 单价",
    "units": "qty quantity units sold volume menge sales sale demand 销量",
    "revenue": "revenue turnover takings amount total value umsatz sales",
    "item": "item sku product article plu upc ean barcode stockcode description name brand artikel 单品",
}
LABELS = ("item", "store")
NUMBER_COLUMNS = ("units", "price", "revenue", "unit_cost")
#: What tells a history's header from a title above it.
HEADINGS = (*EVERYDAY, *" ".join(EVERYDAY.values()).split())
_NAMES = {plain_spelling(name): name for name in EVERYDAY} | {"time": "hour"}
#: These are parts of too many other words, so they must stand alone.
_SHORT = ("dt", "day", "ean", "oos", "plu")
_WITHOUT = {
    "item": "all rows count as one item",
    "store": "all rows count as one store",
    "date": "each row counts as one unit of time",
    "promotion": "the effect of promotions is put down to price",
    "stockout": "the shelf counts as stocked",
    "unit_cost": "the items get no cost from the history",
}


def column_named(heading: str) -> str | None:
    return _NAMES.get(bare_spelling(heading)) or _NAMES.get(without_unit(heading))


def locate_columns(table: Table, warn: Warn) -> dict[str, int]:
    """The position of each column that is used. A renamed column displaces one that had the name."""
    found: dict[str, int] = {}
    for position in sorted(range(len(table.header)), key=lambda at: at not in table.typed):
        name = column_named(table.header[position])
        if name is None:
            continue
        if name not in found:
            found[name] = position
        elif (found[name] in table.typed) == (position in table.typed):
            both = f"{quoted(table.heading(found[name]))} and {quoted(table.heading(position))}"
            raise InputError(f"{table.name} has two columns for {name}: {both}; rename or remove one")
    if "date" not in found:
        found.pop("hour", None)
    offers = offered_renames(table, found)
    _require(table, found, offers)
    for name, consequence in _WITHOUT.items():
        if name in offers:
            warn(f"{table.name} has no column {name}, so {consequence}; did you mean {offers[name]}?")
    _warn_of_units(table, found, warn)
    return found


def unused_headings(table: Table, used: Collection[int]) -> list[str]:
    return [
        table.heading(at) for at, name in enumerate(table.header) if at not in used and not is_blank(name)
    ]


def offered_renames(table: Table, found: dict[str, int]) -> dict[str, str]:
    """By missing name: the flag that would take the likeliest heading for it."""
    spare = {bare_spelling(heading): heading for heading in unused_headings(table, found.values())}
    offers = {}
    for name, words in EVERYDAY.items():
        if name in found or (name == "hour" and "date" not in found):
            continue
        matches = [
            spelling
            for word in words.split()
            for spelling in sorted(spare, key=len)
            if word in (re.findall("[a-z]+", spare[spelling].lower()) if word in _SHORT else spelling)
        ]
        if name == "date":
            matches = [spelling for spelling in _holding_dates(table) if spelling in spare] + matches
        matches += difflib.get_close_matches(plain_spelling(name), spare, cutoff=0.75)
        if matches:
            offers[name] = Suggestion(spare.pop(matches[0]), name).flag
    return offers


def _holding_dates(table: Table) -> list[str]:
    """The spellings of the headings above dates, which are known by their look in any language."""
    block = next(iter(table.blocks()), None)
    firsts = [as_list(column)[:9] for column in block.cells().columns] if block else []
    return [
        bare_spelling(table.heading(at))
        for at, cells in enumerate(firsts)
        if sum(map(is_spelled_date, cells)) > len(cells) / 2
    ]


def _require(table: Table, found: dict[str, int], offers: dict[str, str]) -> None:
    missing = ["units"] * ("units" not in found) + ["price or revenue"] * found.keys().isdisjoint(
        ("price", "revenue")
    )
    if not missing:
        return
    wanted = [name for name in offers if name != "revenue" or not {"price"} & {*found, *offers}]
    hint = f"try {' '.join(offers[name] for name in wanted)}" if wanted else 'give --rename "THEIRS=OURS"'
    headings = ", ".join(map(quoted, unused_headings(table, found.values())[:30])) or "none"
    raise InputError(
        f"{table.name} has no column for {', nor for '.join(missing)}; {hint} (its other columns: {headings})"
    )


def _warn_of_units(table: Table, found: dict[str, int], warn: Warn) -> None:
    for name in sorted(found.keys() & NUMBER_COLUMNS):
        unit = read_unit(unit_text(table.header[found[name]]))
        stated = unit.scale or (unit.goods if unit.goods not in ("unit", "kg", "lb") else None)
        if stated:
            warn(
                f"column {quoted(table.heading(found[name]))} is not converted ({stated}); "
                "units, prices and costs must count the same goods in the same money"
            )
