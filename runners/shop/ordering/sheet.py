"""Set one morning's orders as a sheet to print, with a section for each store."""

import math
from collections import defaultdict

from runners.analysis.pages.page import Block, Notice, Section, TextTable, render_page
from runners.phrases import counted
from runners.shop.ordering.item_order import ItemOrder, in_words
from runners.shop.ordering.order import Orders

_KEY = "An order is the level less the stock that will be left to sell when it comes, rounded to the nearest case."


def order_sheet(orders: Orders) -> str:
    """Return the page's HTML. Each store's section stands alone, so that it can be handed to that store."""
    rows: defaultdict[str, list[ItemOrder]] = defaultdict(list)
    asides: defaultdict[str, dict[str, list[str]]] = defaultdict(dict)
    for row in orders.rows:
        rows[row.store].append(row)
    for remark, keys in orders.asides.items():
        for item, store in keys:
            asides[store].setdefault(remark, []).append(item)
    stores = list(dict.fromkeys([*rows, *asides])) or [""]
    sections = []
    for store in stores:
        blocks: list[Block] = [Notice(f"Warning: {notice}.") for notice in orders.notices]
        blocks += _store_blocks(rows[store]) if orders.rows else [f"{_capitalised(orders.summary)}."]
        blocks += [Notice(f"{', '.join(items)}: {remark}.") for remark, items in asides[store].items()]
        title = f"Store {store}, {in_words(orders.today)}" if store else "To order"
        sections.append(Section(title, blocks, starts_page=store != stores[0]))
    return render_page(f"Orders of {in_words(orders.today)}", sections)


def _store_blocks(rows: list[ItemOrder]) -> list[Block]:
    """Make a table for each day of delivery, followed by the items that need no order."""
    blocks: list[Block] = []
    if unknown := [row.item for row in rows if math.isnan(row.order_units)]:
        blocks.append(
            Notice(f"Count these and order again, as their stock is not known: {', '.join(unknown)}.")
        )
    # An order of nothing keeps its line if a remark explains it.
    listed = [row for row in rows if row.order_units != 0 or row.message]
    for day in sorted({row.arrives for row in listed}):
        lines = [row for row in listed if row.arrives == day]
        has_cases = any(row.order_cases > 0 for row in lines)
        header = ["item", *(["cases to order"] if has_cases else []), "units to order", "level", "stock left"]
        cells = [_cells(row, has_cases) for row in lines]
        if any(row.message for row in lines):
            header.append("remark")
            cells = [[*line, row.message] for line, row in zip(cells, lines, strict=True)]
        caption = (
            f"For delivery on {in_words(day)}: {counted(sum(row.order_units > 0 for row in lines), 'order')}"
        )
        blocks.append(TextTable(header, cells, caption, text_columns=(0, 5 if has_cases else 4)))
    if enough := [row.item for row in rows if row.order_units == 0 and not row.message]:
        blocks.append(f"These have enough stock, and need no order: {', '.join(enough)}.")
    return [*blocks, _KEY] if listed else blocks or ["Nothing is ordered today."]


def _cells(row: ItemOrder, has_cases: bool) -> list[str]:
    cases = [row.order_cases] if has_cases else []
    amounts = [*cases, row.order_units, row.level, row.projected_stock]
    return [
        row.item,
        *("" if math.isnan(amount) else f"{round(amount, 6) + 0.0:,.12g}" for amount in amounts),
    ]


def _capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
