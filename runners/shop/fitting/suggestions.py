"""The `--rename` flags that would give a history our columns. Headings suggest them, and cells must agree."""

import difflib
import re

import numpy as np
import pandas as pd

from formulations.inputs import plain_spelling
from runners.io.tables.cells import is_blank, quoted
from runners.io.tables.suggestions import Suggestion
from runners.shop.fitting.first_rows import FirstRows
from runners.shop.fitting.labels import is_rounded
from runners.shop.fitting.money_columns import is_per_line, is_per_unit, is_revenue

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
    "item": "item sku product article plu upc ean barcode stockcode description name brand artikel 单品",
}
#: These are parts of too many other words, so they must stand alone.
_SHORT = ("dt", "day", "ean", "oos", "plu")
#: Quantities and sums that are not of what was sold.
_NOT_SOLD = re.compile(r"refund|return|hand|instock|waste|tax(?!ed)|vat$|discount|compare", re.IGNORECASE)
_MOST_VARIANTS = 12


def flag(sample: FirstRows, at: int, name: str) -> str:
    return Suggestion(sample.table.heading(at), name).flag


def suggested_columns(sample: FirstRows, found: dict[str, int]) -> dict[str, int]:
    """By missing name: the likeliest spare column whose cells suit it."""
    suggested: dict[str, int] = {}
    for name in SYNONYMS:
        if name not in found and (name != "hour" or "date" in found):
            for at in candidates(sample, name, found | suggested)[:1]:
                suggested[name] = at
    _check_money(sample, found, suggested)
    return suggested


def candidates(sample: FirstRows, name: str, found: dict[str, int]) -> list[int]:
    """The spare columns that could be `name`, the likeliest first."""
    # What stands in brackets counts, as some exports head each column Table[Column].
    spare = {at: sample.table.heading(at) for at in _spare(sample, found)}
    spellings = {at: re.sub(r"[\W_]", "", plain_spelling(heading)) for at, heading in spare.items()}
    matches = [
        at
        for word in SYNONYMS[name].split()
        for at in sorted(spare, key=lambda at: len(spellings[at]))
        if word in (re.findall("[a-z]+", spare[at].lower()) if word in _SHORT else spellings[at])
    ]
    close = difflib.get_close_matches(plain_spelling(name), spellings.values(), cutoff=0.75)
    matches += [at for at in spare if spellings[at] in close]
    matches.sort(key=lambda at: bool(_NOT_SOLD.search(spellings[at])))
    # Dates and voided lines are known by their look, under any heading.
    if name == "date":
        spelled = [at for at in spare if sample.has_spelled_dates(at)]
        matches = sorted([*matches, *spelled], key=lambda at: at not in spelled)
    elif name == "void":
        matches += [at for at in spare if sample.has_void_words(at)]
    return [at for at in dict.fromkeys(matches) if sample.can_hold(name, at, found)]


def _spare(sample: FirstRows, found: dict[str, int]) -> list[int]:
    return [
        at for at, name in enumerate(sample.table.header) if at not in found.values() and not is_blank(name)
    ]


def _check_money(sample: FirstRows, found: dict[str, int], suggested: dict[str, int]) -> None:
    """Suggest a column of money for what its figures show it to be."""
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
    """What to say where a spare column shows several products selling side by side under one item."""
    if not {"item", "date"} <= found.keys() or "variant" in found or not sample.columns[0]:
        return None
    units = sample.numbers(found["units"])
    money = sample.numbers(found["price"] if "price" in found else found["revenue"])
    items = sample.keys(found["item"])
    if any(map(is_rounded, set(items))):
        return None  # which stops the run, with a better suggestion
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
                    f"column {quoted(sample.table.heading(at))}; to fit each alone, give {flag(sample, at, 'variant')}"
                )
    return None


def _split_item(lines: pd.DataFrame, are_names: bool) -> str | None:
    """An item with a few variants that often sell on the same day: under other names, or each at its own price."""
    day = ["item", "store", "day"]

    def price_range(keys: list[str]) -> pd.Series:
        prices = lines.groupby(keys).price
        return prices.transform("max") - prices.transform("min")

    is_split = lines.groupby(day).variant.transform("nunique") > 1
    if not are_names:
        # A cashier or a receipt has one price on a day by chance, but not the same one throughout.
        usual = lines.groupby(["item", "variant"]).price.transform("median")
        is_split &= (price_range(day) > 0.1) & (price_range([*day, "variant"]) < 0.05)
        is_split &= (lines.price - usual).abs() < price_range(day) / 2
        is_split &= usual.groupby(lines["item"]).transform("std") > 0.02
    by_item = lines.assign(is_split=is_split).groupby("item", sort=False)
    variants = by_item.variant.nunique()
    is_few = (variants <= _MOST_VARIANTS) & (3 * variants <= by_item.size())
    return next(iter(variants.index[is_few & (by_item.is_split.mean() > 0.5)]), None)
