"""Which lines of the stock belong to which row of the plan."""

from collections import Counter

from formulations import InputError
from runners.io.tables.cells import quoted
from runners.io.tables.unit_text import bare_spelling
from runners.shop.fitting.labels import loose_key
from runners.shop.ordering.plan import StoredPlan
from runners.shop.ordering.stock import Key, Lot, Stock


def plan_keys(plan: StoredPlan, stock: Stock) -> list[Key]:
    """Each row's item and store. Without a column `item`, the one that holds most of the stock's items is that."""
    columns = [(bare_spelling(heading), texts) for heading, texts in plan.labels]
    stores = dict(columns).get("store", [""] * len(plan.rules))
    counted = {loose_key(item) for item, _ in stock.lots}

    def shared(texts: list[str]) -> int:
        return len(counted & set(map(loose_key, set(texts))))

    items = max((texts for name, texts in columns if name == "item"), key=shared, default=[])
    if not shared(items):
        items = max((texts for name, texts in columns if name != "store"), key=shared, default=[])
    if not shared(items):
        example = quoted(next(iter(stock.lots))[0])
        raise InputError(f"no column of {plan.name} holds any item of {stock.name}, such as {example}")
    keys = list(zip(items, stores, strict=True))
    for key, count in Counter(keys).most_common(1):
        if count > 1:
            raise InputError(
                f"{plan.name} has {count} rows for {quoted(named(key))}; an order needs one for each item and store"
            )
    return keys


def match(keys: list[Key], plan: StoredPlan, stock: Stock) -> tuple[dict[int, list[Lot]], list[Key]]:
    """The lots by row of the plan, and the items of the stock that the plan lacks."""
    stores = {plan.name: {store for _, store in keys}, stock.name: {store for _, store in stock.lots}}
    for (name, own), (other, others) in zip(stores.items(), reversed(stores.items()), strict=True):
        if own == {""} and len(others) > 1:
            raise InputError(f"{other} has {len(others)} stores, so {name} needs a column store too")
    has_stores = {""} not in stores.values()

    def exact(key: Key) -> Key:
        return key[0], key[1] * has_stores

    def loose(key: Key) -> Key:
        return loose_key(key[0]), loose_key(key[1] * has_stores)

    exactly = {exact(key): row for row, key in enumerate(keys)}
    loosely: dict[Key, int | None] = {}
    for row, key in enumerate(map(loose, keys)):
        loosely[key] = None if key in loosely else row
    lots: dict[int, list[Lot]] = {}
    unknown = []
    for key, lines in stock.lots.items():
        found = exactly[exact(key)] if exact(key) in exactly else loosely.get(loose(key))
        if found is None:
            unknown.append(key)
        else:
            lots.setdefault(found, []).extend(lines)
    return lots, unknown


def named(key: Key) -> str:
    return f"{key[0]} in {key[1]}" if key[1] else key[0]
