"""Decide which lines of the stock belong to which row of the plan."""

from collections import Counter

from formulations import InputError
from runners.io.tables.cells import quoted
from runners.io.tables.unit_text import bare_spelling
from runners.shop.fitting.labels import loose_key
from runners.shop.ordering.plan import StoredPlan
from runners.shop.ordering.stock import Key, Lot, Stock


def plan_keys(plan: StoredPlan, stock: Stock) -> list[Key]:
    """Return the item and the store of each row of the plan.

    The items are those of the column `item`. If that has none of the stock's items, they are those of the column
    that has most of them, such as a code.
    """
    columns = [(bare_spelling(heading), texts) for heading, texts in plan.labels]
    counted = {loose_key(item) for item, _ in stock.lots}

    def count_shared(texts: list[str]) -> int:
        return len(counted & set(map(loose_key, set(texts))))

    items = max((texts for name, texts in columns if name == "item"), key=count_shared, default=[])
    if not count_shared(items):
        others = max((texts for name, texts in columns if name != "store"), key=count_shared, default=[])
        items = others if count_shared(others) or not items else items
    if counted and not count_shared(items):
        example = quoted(next(iter(stock.lots))[0])
        raise InputError(f"no column of {plan.name} holds any item of {stock.name}, such as {example}")
    if not items:
        raise InputError(f"{plan.name} has no column that names its items; add one headed item")
    keys = list(zip(items, plan.stores, strict=True))
    for key, count in Counter(keys).most_common(1):
        if count > 1:
            raise InputError(
                f"{plan.name} has {count} rows for {quoted(named(key))}; an order needs one for each item and store"
            )
    return keys


def match_lots(keys: list[Key], plan: StoredPlan, stock: Stock) -> tuple[dict[int, list[Lot]], list[Key]]:
    """Return the lots by row of the plan, and the items of the stock that the plan lacks.

    A name that is not found as it stands may differ in case or leading zeros, if only one row then fits.
    """
    planned, counted = set(plan.stores), {store for _, store in stock.lots}
    if planned == {""} and len(counted) > 1:
        raise InputError(f"{stock.name} has {len(counted)} stores, so {plan.name} needs a column store too")
    if counted == {""} and len(planned) > 1:
        raise InputError(f"{plan.name} has {len(planned)} stores, so {stock.name} needs a column store too")
    has_stores = {""} not in (planned, counted)

    def spell_exactly(key: Key) -> Key:
        return key if has_stores else (key[0], "")

    def spell_loosely(key: Key) -> Key:
        item, store = spell_exactly(key)
        return loose_key(item), loose_key(store)

    exact_rows = {spell_exactly(key): row for row, key in enumerate(keys)}
    loose_rows: dict[Key, int | None] = {}
    for position, key in enumerate(map(spell_loosely, keys)):
        loose_rows[key] = None if key in loose_rows else position
    lots: dict[int, list[Lot]] = {}
    unknown = []
    for key, lines in stock.lots.items():
        row = exact_rows.get(spell_exactly(key), loose_rows.get(spell_loosely(key)))
        if row is None:
            unknown.append(key)
        else:
            lots.setdefault(row, []).extend(lines)
    return lots, unknown


def named(key: Key) -> str:
    """Name an item and its store for a message."""
    return f"{key[0]} in {key[1]}" if key[1] else key[0]
