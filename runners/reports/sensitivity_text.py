"""A sensitivity study in words."""

import math
from typing import Any

from formulations.inputs import label
from runners.reports.page import Table
from runners.reports.wording import Words, number
from runners.studies.sensitivity import Sensitivity


def describe_changes(study: Sensitivity) -> Words:
    base, table = study.base, study.table
    zeros = [name for name in study.elasticities.index if getattr(base.item, name) == 0]
    shown = ("price", "stockout_time", "cycle_length", "order_quantity", "profit")

    def cells(row: Any) -> list[str]:
        notes = [row.status] * (row.status != "optimal")
        notes += [row.message] * (row.status == "invalid" or (row.status == "optimal" and bool(row.message)))
        notes += [f"today's policy breaks {row.kept_breaks.replace(';', ', ')}"] * bool(row.kept_breaks)
        numbers = [number(getattr(row, name)) for name in (*shown, "profit_lost")]
        return [row.parameter, f"{row.change_percent:+g}%", *numbers, "; ".join(notes)]

    today = [number(getattr(base, name)) for name in shown]
    rows = [["as given", "", *today, "", "" if base.status == "optimal" else base.status]]
    rows += [cells(row) for row in table[~table.parameter.isin(zeros)].itertuples()]
    header = ["parameter", "change", "p", "t1", "T", "Q", "profit", "lost", "note"]
    width = len(header) - (not any(row[-1] for row in rows))
    caption = "The best policy after each change"
    words: Words = [Table(header[:width], [row[:width] for row in rows], caption, (0, len(header) - 1))]
    if base.profit is not None:
        words.append("'lost' is how much less you would earn, after that change, if you kept today's policy.")
    if (table.profit_lost < 0).any():
        words.append("It is negative where today's policy would earn more by breaking a limit.")
    if zeros:
        words.append(f"Left out, since a percentage of 0 changes nothing: {', '.join(map(label, zeros))}.")
    return words


def describe_elasticities(study: Sensitivity) -> Words:
    if study.base.profit is None:
        return ["There are no elasticities, since the item as given has no best policy."]
    rows = [
        [name, *("-" if math.isnan(slope) else f"{round(slope, 4) + 0.0:.4f}" for slope in slopes)]
        for name, *slopes in study.elasticities.itertuples()
    ]
    caption = "Elasticities: the % change for 1% more of a parameter"
    words: Words = [Table(["parameter", "price", "cycle", "order", "profit"], rows, caption)]
    if study.elasticities.isna().any(axis=None):
        words.append(
            "A dash means that a rise and a fall have different effects, as where a limit starts to bind."
        )
    return words
