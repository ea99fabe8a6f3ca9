"""Find out which column of a history holds what, and suggest `--rename` flags for those that are missing.

A heading suggests a column, and its cells must agree.
"""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from formulations import InputError
from formulations.inputs import plain_spelling
from runners.io.tables.cells import Table, Warn, is_blank, quoted
from runners.io.tables.suggestions import Suggestion, rank_headings
from runners.io.tables.unit_text import bare_spelling, read_unit, unit_text, without_unit
from runners.shop.fitting.first_rows import FirstRows, find_receipt_rows, with_banner_dates
from runners.shop.fitting.labels import is_rounded
from runners.shop.fitting.meanings import is_per_line, is_per_unit, is_revenue

#: Our names, each with the words by which tills and spreadsheets call the same thing.
SYNONYMS = {
    "date": "date day dt week timestamp datetime period month datum fecha 日期",
    "hour": "hour time uhrzeit",
    "void": "void cancel storno deleted",
    "store": "store shop branch outlet location site filiale",
    "stockout": "stockout outofstock oos soldout",
    "promotion": "promotion promo feat offer deal activity campaign aktion",
    "unit_cost": "cost cogs wholesale purchaseprice buyprice 批发",
    "price": "price preis prix precio 单价",
    "units": "qty quantity units sold volume menge sales sale demand 销量",
    "revenue": "revenue turnover takings amount total value umsatz sales",
    "item": "item sku product article plu upc ean barcode stockcode description name brand artikel 单品 "
    "beschreibung bezeichnung produkt produit libellé désignation descripción descrizione omschrijving",
    "delivered": "delivered deliveries qtyreceived unitsreceived goodsreceived baked produced geliefert",
    "wasted": "waste wastage spoiled discarded binned leftover unsold abschrift",
}
#: A heading with one of these words counts something other than what was sold, so it is suggested last.
_NOT_SOLD = re.compile(
    r"refund|return|hand|instock|waste|unsold|deliver|tax(?!ed)|vat$|discount|compare", re.IGNORECASE
)
#: A column with more values than this for one item holds something other than its sizes.
_MOST_VARIANTS = 12
#: Variants differ in price by at least the first share, while each keeps its price within the second.
_PRICE_APART, _PRICE_ALIKE = 0.1, 0.05


def _rename_flag(sample: FirstRows, at: int, name: str) -> str:
    return Suggestion(sample.table.heading(at), name).flag


def suggested_columns(sample: FirstRows, found: dict[str, int]) -> dict[str, int]:
    """Suggest, for each name that is not `found`, the likeliest spare column whose cells suit it."""
    suggested: dict[str, int] = {}
    for name in SYNONYMS:
        if name not in found and (name != "hour" or "date" in found):
            for at in candidates(sample, name, found | suggested)[:1]:
                suggested[name] = at
    _check_money(sample, found, suggested)
    return suggested


def candidates(sample: FirstRows, name: str, found: dict[str, int]) -> list[int]:
    """List the spare columns that could be `name`, with the likeliest first."""
    spare = {at: sample.table.heading(at) for at in _spare(sample, found)}
    matches = rank_headings(spare, name, SYNONYMS[name].split(), as_parts=True)
    matches.sort(key=lambda at: bool(_NOT_SOLD.search(re.sub(r"[\W_]", "", spare[at]))))
    # Dates, voided lines and the names of items are known by their look, under any heading.
    if name == "date":
        spelled = [at for at in spare if sample.has_spelled_dates(at)]
        matches = sorted([*matches, *spelled], key=lambda at: at not in spelled)
    elif name == "void":
        matches += [at for at in spare if sample.has_void_words(at)]
    elif name == "item" and "price" in found:
        matches += [at for at in spare if sample.sets_price(at, found["price"])]
    return [at for at in dict.fromkeys(matches) if sample.can_hold(name, at, found)]


def _spare(sample: FirstRows, found: dict[str, int]) -> list[int]:
    return [
        at for at, name in enumerate(sample.table.header) if at not in found.values() and not is_blank(name)
    ]


def _check_money(sample: FirstRows, found: dict[str, int], suggested: dict[str, int]) -> None:
    """Correct the suggestions where the figures show that a column of money is not what its heading says."""
    columns = found | suggested
    if "units" not in columns:
        return
    units, items = sample.numbers(columns["units"]), pd.factorize(sample.keys(columns.get("item")))[0]
    if "price" in suggested and is_per_line(sample.numbers(suggested["price"]), units, items):
        total = suggested.pop("price")
        others = candidates(sample, "price", found | suggested)
        if prices := [at for at in others if is_per_unit(sample.numbers(at), units, items)]:
            suggested["price"] = prices[0]
        elif "revenue" not in found:
            suggested["revenue"] = total
    elif "price" not in columns and "revenue" in suggested:
        if is_per_unit(sample.numbers(suggested["revenue"]), units, items):
            suggested["price"] = suggested.pop("revenue")
    elif "units" in suggested and "price" in columns and is_revenue(units, sample.numbers(columns["price"])):
        for at in candidates(sample, "units", columns)[:1]:
            suggested["units"] = at


def variant_suggestion(sample: FirstRows, found: dict[str, int]) -> str | None:
    """Return a warning if a spare column shows that several products sell side by side under one item's name."""
    if not {"item", "date"} <= found.keys() or "variant" in found or not sample.columns[0]:
        return None
    units = sample.numbers(found["units"])
    money = sample.numbers(found["price"] if "price" in found else found["revenue"])
    items = sample.keys(found["item"])
    if any(map(is_rounded, set(items))):
        # Rounded codes stop the run later, with a better suggestion.
        return None
    if "price" not in found or is_per_line(money, units, pd.factorize(items)[0]):
        money = money / np.where(units > 0, units, np.nan)
    lines = pd.DataFrame(
        {
            "item": items,
            "store": sample.keys(found.get("store")),
            "day": sample.days(found["date"]),
            "price": np.log(np.where(money > 0, money, np.nan)),
        }
    )
    names = candidates(sample, "item", found)
    for at in dict.fromkeys([*names, *_spare(sample, found)]):
        if at in names or np.isnan(sample.numbers(at)).mean() > 0.5:
            lines["variant"] = sample.keys(at)
            if (item := _split_item(lines, at in names)) is not None:
                variants = lines.variant[lines["item"] == item].value_counts().index
                return (
                    f"the item {quoted(item)} covers {quoted(variants[0])} and {quoted(variants[1])} of the "
                    f"column {quoted(sample.table.heading(at))}; to fit each alone, "
                    f"give {_rename_flag(sample, at, 'variant')}"
                )
    return None


def _split_item(lines: pd.DataFrame, are_names: bool) -> str | None:
    """Find an item with a few variants that often sell on the same day, under their own names or prices."""
    day = ["item", "store", "day"]

    def price_range(keys: list[str]) -> pd.Series:
        prices = lines.groupby(keys).price
        return prices.transform("max") - prices.transform("min")

    is_split = lines.groupby(day).variant.transform("nunique") > 1
    if not are_names:
        # A cashier or a receipt has one price on a day by chance, but not the same one throughout.
        usual = lines.groupby(["item", "variant"]).price.transform("median")
        is_split &= (price_range(day) > _PRICE_APART) & (price_range([*day, "variant"]) < _PRICE_ALIKE)
        is_split &= (lines.price - usual).abs() < price_range(day) / 2
        is_split &= usual.groupby(lines["item"]).transform("std") > 0.02
    by_item = lines.assign(is_split=is_split).groupby("item", sort=False)
    variants = by_item.variant.nunique()
    is_few = (variants <= _MOST_VARIANTS) & (3 * variants <= by_item.size())
    return next(iter(variants.index[is_few & (by_item.is_split.mean() > 0.5)]), None)


LABELS = ("item", "store")
#: These columns count goods that came to the shelf, or left it unsold.
GOODS_COLUMNS = ("delivered", "wasted")
NUMBER_COLUMNS = ("units", "price", "revenue", "unit_cost", *GOODS_COLUMNS)
#: These words tell a history's header from a title above it.
HEADINGS = (*SYNONYMS, *" ".join(SYNONYMS.values()).split())
_NAMES = {plain_spelling(name): name for name in SYNONYMS} | {"time": "hour"}
_NAMES |= dict.fromkeys(("void?", "voided", "voided?", "isvoid"), "void")
#: A history needs one column of each of these groups.
_REQUIRED = (("units",), ("price", "revenue"))
#: What follows from the lack of each optional column.
_WITHOUT = {
    "item": "all rows count as one item",
    "store": "all rows count as one store",
    "date": "each row counts as one unit of time",
    "void": "voided lines count as sales",
    "promotion": "the effect of promotions is put down to price",
    "stockout": "the shelf counts as stocked",
    "unit_cost": "the items get no cost from the history",
    "delivered": "deliveries do not show when the shelf ran empty",
    "wasted": "waste does not show when the shelf ran empty",
}


def column_named(heading: str) -> str | None:
    """Return our name for a heading of a history, if it is one of ours."""
    return _NAMES.get(bare_spelling(heading)) or _NAMES.get(without_unit(heading))


def locate_columns(table: Table, warn: Warn) -> tuple[Table, dict[str, int]]:
    """Return the table of the history's lines, and the position of each column that is used."""
    found, sample = _named_columns(table), FirstRows(table)
    if "date" not in found and (dated := with_banner_dates(sample)):
        found["date"], table, sample = len(table.header), dated, FirstRows(dated)
    if "date" not in found:
        found.pop("hour", None)
    # A column headed void that holds reasons or names does not say which lines are void.
    if (
        "void" in found
        and found["void"] not in table.typed
        and not sample.can_hold("void", found["void"], {})
    ):
        del found["void"]
    for name in GOODS_COLUMNS:
        if name in found and found[name] not in table.typed and not sample.can_hold(name, found[name], {}):
            warn(f"{table.name}: the column {name} is not used, as it does not hold numbers of units")
            del found[name]
    if receipts := find_receipt_rows(sample, found):
        warn(f"{table.name}: {receipts.describe(table)}")
        table = receipts.remove_from(table)
        sample = FirstRows(table)
    positions = suggested_columns(sample, found)
    flags = {name: _rename_flag(sample, at, name) for name, at in positions.items()}
    _require_columns(table, found, flags)
    for name, consequence in _WITHOUT.items():
        if name in flags:
            warn(f"{table.name} has no column {name}, so {consequence}; did you mean {flags[name]}?")
    if suggestion := variant_suggestion(sample, found):
        warn(f"{table.name}: {suggestion}")
    _warn_of_units(table, found, warn)
    return table, found


def other_column(table: Table, name: str, found: dict[str, int]) -> str | None:
    """Return the `--rename` flag of another column that could be `name`, if there is one."""
    sample = FirstRows(table)
    return next((_rename_flag(sample, at, name) for at in candidates(sample, name, found)), None)


def _named_columns(table: Table) -> dict[str, int]:
    """Find the columns that have our names. A renamed column displaces one that had the name already."""
    found: dict[str, int] = {}
    for position in sorted(range(len(table.header)), key=lambda at: at not in table.typed):
        name = column_named(table.header[position])
        # A variant is read only on request, since it changes the names by which a catalogue finds its items.
        if position in table.typed and bare_spelling(table.header[position]) == "variant":
            name = "variant"
        if name is None:
            continue
        if name not in found:
            found[name] = position
        elif (found[name] in table.typed) == (position in table.typed):
            both = f"{quoted(table.heading(found[name]))} and {quoted(table.heading(position))}"
            raise InputError(f"{table.name} has two columns for {name}: {both}; rename or remove one")
    return found


def unused_headings(table: Table, used: Collection[int]) -> list[str]:
    return [
        table.heading(at) for at, name in enumerate(table.header) if at not in used and not is_blank(name)
    ]


def _require_columns(table: Table, found: dict[str, int], flags: dict[str, str]) -> None:
    missing = [" or ".join(names) for names in _REQUIRED if found.keys().isdisjoint(names)]
    if not missing:
        return
    wanted = [name for name in flags if name != "revenue" or not {"price"} & {*found, *flags}]
    hint = f"try {' '.join(flags[name] for name in wanted)}" if wanted else 'give --rename "THEIRS=OURS"'
    headings = ", ".join(map(quoted, unused_headings(table, found.values())[:30])) or "none"
    raise InputError(
        f"{table.name} has no column for {', nor for '.join(missing)}; {hint} (its other columns: {headings})"
    )


def unconverted_unit(heading: str) -> str | None:
    """Return the scale or the bulk unit that a heading states, such as thousands or cases."""
    unit = read_unit(unit_text(heading))
    return unit.scale or (unit.goods if unit.goods not in ("unit", "kg", "lb") else None)


def _warn_of_units(table: Table, found: dict[str, int], warn: Warn) -> None:
    for name in sorted(found.keys() & NUMBER_COLUMNS):
        if stated := unconverted_unit(table.header[found[name]]):
            warn(
                f"column {quoted(table.heading(found[name]))} is not converted ({stated}); "
                "units, prices and costs must count the same goods in the same money"
            )
