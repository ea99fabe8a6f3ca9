"""A sensitivity study in words."""

import math
from typing import Any

import pandas as pd

from formulations import Item
from formulations.inputs import label
from formulations.variations.week import LEVELS
from runners.analysis.pages.latex import document_part, item_symbols
from runners.analysis.pages.page import TextTable
from runners.analysis.pages.wording import Words, number
from runners.analysis.policies.policy import earned, is_cost_only, is_shop_item, is_simulated
from runners.analysis.sensitivity import Sensitivity, numbers_of, unseen_by_model
from runners.results import CHOSEN_DAYS, VALUE_PREFIX, Result

_SYMBOLS = {
    "price": "p",
    "stockout_time": "t1",
    "cycle_length": "T",
    "order_up_to": "S",
    "order_quantity": "Q",
}
_SHORT_NAMES = {
    "cycle_length": "cycle",
    "order_quantity": "order",
    "order_up_to": "level",
    "running_cost": "cost",
}


def describe_changes(study: Sensitivity) -> Words:
    base, table = study.base, study.table
    numbers, is_cost = numbers_of(base.item), is_cost_only(base.item)
    zeros = [name for name in study.elasticities.index if numbers[name] == 0]
    shown = _shown(study)
    messages = set(table.message[table.status == "optimal"])
    common = messages.pop() if len(messages) == 1 else ""

    def cells(row: Any) -> list[str]:
        notes = [row.status] * (row.status != "optimal")
        notes += [row.message] * (row.status in ("invalid", "optimal") and row.message not in ("", common))
        notes += [f"today's policy breaks {row.kept_breaks.replace(';', ', ')}"] * bool(row.kept_breaks)
        numbers = [number(row[name]) for name in shown]
        is_rounding = abs(row.profit_lost) < 1e-7 * abs(earned(base) or 0)
        numbers.append(number(0 if is_rounding else row.profit_lost))
        return [row.parameter, f"{row.change_percent:+g}%", *numbers, "; ".join(notes)]

    today = [number(getattr(base, name)) for name in shown]
    rows = [["as given", "", *today, "", "" if base.status == "optimal" else base.status]]
    rows += [cells(row) for _, row in table[~table.parameter.isin(zeros)].iterrows()]
    header = [
        "parameter",
        "change",
        *((_SHORT_NAMES | _SYMBOLS).get(name, name) for name in shown),
        "lost",
        "note",
    ]
    width = len(header) - (not any(row[-1] for row in rows))
    caption = "The best policy after each change"
    words: Words = [TextTable(header[:width], [row[:width] for row in rows], caption, (0, len(header) - 1))]
    if earned(base) is not None:
        harm = "more it would cost" if is_cost else "less you would earn"
        words.append(f"'lost' is how much {harm}, after that change, if you kept today's policy.")
    if (table.profit_lost < 0).any():
        words.append("It is negative where today's policy would do better by breaking a limit.")
    words += [f"Note: {common}."] * bool(common)
    if zeros:
        words.append(f"Left out, since a percentage of 0 changes nothing: {', '.join(map(label, zeros))}.")
    return words


def _shown(study: Sensitivity) -> list[str]:
    """The policy, what variations add to it, and last what it earns or costs."""
    item = study.base.item
    total = "running_cost" if is_cost_only(item) else "profit"
    left_out = {"running_cost", "safety_stock", "stockout_time" if is_shop_item(item) else "order_up_to"}
    left_out |= {"price"} if is_cost_only(item) else set()
    # A week has too many levels for a line; they are in the CSV.
    left_out |= {*LEVELS, CHOSEN_DAYS, "order_up_to"} if item.delivery_days else set()
    names = dict.fromkeys(
        [*_SYMBOLS, *study.base.added, *(VALUE_PREFIX + name for name in study.base.variables)]
    )
    return [*(name for name in names if name in study.table and name not in left_out), total]


def describe_elasticities(base: Result, elasticities: pd.DataFrame) -> Words:
    if earned(base) is None:
        return ["There are no elasticities, since the item as given has no best policy."]
    # A response that the item lacks, or that is 0, has no per cent.
    found = elasticities[[name for name in elasticities if getattr(base, name)]]
    unseen = found.index.intersection(unseen_by_model(base.item)).tolist()
    found = found.drop(unseen)
    rows = [
        [name, *("-" if math.isnan(slope) else f"{round(slope, 4) + 0.0:.4f}" for slope in slopes)]
        for name, *slopes in found.itertuples()
    ]
    caption = "Elasticities: the % change for 1% more of a parameter"
    words: Words = [
        TextTable(["parameter", *(_SHORT_NAMES.get(name, name) for name in found)], rows, caption)
    ]
    if found.isna().any(axis=None):
        words.append(
            "A dash means that a rise and a fall have different effects, as where a limit starts to bind."
        )
    if is_simulated(base):
        words.append(
            "These are the smooth model's"
            + f", which has no slope for {', '.join(unseen)}" * bool(unseen)
            + "."
        )
    return words


def as_table_tex(item: Item, words: Words) -> str:
    """A study's tables and remarks as LaTeX, with the symbols that `equations` uses."""
    symbols = item_symbols(item)
    headings = {
        heading: symbols[name]
        for name, heading in (*_SHORT_NAMES.items(), *_SYMBOLS.items())
        if name in symbols
    }
    blocks = [part for block in words for part in ([block] if isinstance(block, str) else _for_print(block))]
    return document_part(blocks, symbols | headings)


def _for_print(table: TextTable) -> Words:
    """Notes go below the table, and each parameter is named once."""
    header, rows = list(table.header), [list(row) for row in table.rows]
    notes = list(dict.fromkeys(row[-1] for row in rows if row[-1])) if header[-1] == "note" else []
    for row, above in zip(rows, [[""], *table.rows], strict=False):
        row[0] = "" if row[0] == above[0] else row[0]
        if notes and row[-1]:
            row[-1] = f"({notes.index(row[-1]) + 1})"
    labels = (0, 1) if header[1] == "change" else (0,)
    header = [name.removeprefix(VALUE_PREFIX).replace("_", " ") for name in header]
    below = [f"({number}) {note}." for number, note in enumerate(notes, 1)]
    return [TextTable(header, rows, table.caption, labels), *below]
