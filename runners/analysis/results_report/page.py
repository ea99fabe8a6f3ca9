"""The sections of the page about a results file."""

from typing import Any

import pandas as pd

from formulations.inputs import label
from runners.analysis.pages.figures import shorten
from runners.analysis.pages.page import Block, Notice, Plot, Section, TextTable
from runners.analysis.pages.wording import amount, money, price, span
from runners.analysis.results_report.plan import plan_blocks
from runners.analysis.results_report.results_figures import AGAINST, is_all_cost, results_figures
from runners.analysis.results_report.row_names import item_name, row_name
from runners.analysis.results_report.summary import CONCERNS, ResultsSummary


def results_sections(summary: ResultsSummary) -> list[Section]:
    drawn = results_figures(summary)
    attention: list[Block] = [f"Optimal: {summary.statuses['optimal']:,} of {summary.rows:,} rows."]
    attention += _attention(summary)
    is_listed = len(summary.plan) == summary.rows
    if len(summary.statuses) > 1 and not is_listed:
        attention.append(Plot(drawn["status"], "The number of rows with each status."))
    sections = [Section("The plan", plan_blocks(summary)), Section("Rows that need attention", attention)]

    trends: list[Block] = [Plot(drawn[AGAINST + name], _caption(name, summary)) for name in summary.trends]
    if trends and summary.statuses["optimal"] < summary.rows:
        trends.append(
            "An unprofitable row without a policy counts as 0. Other rows without one are left out."
        )
    if trends and summary.totals.with_running_cost and summary.totals.with_profit:
        trends.append("The running cost of an item without a price counts as a loss.")
    sections += [Section("What if an input is different", trends)] if trends else []

    for name, rows, word in (("best", summary.best, "highest"), ("worst", summary.worst, "lowest")):
        if name in drawn:
            caption = f"The {word} profits among the {summary.totals.with_profit:,} rows that have one."
            blocks: list[Block] = [
                Plot(drawn[name], caption),
                *([] if is_listed else [_ranking(rows, summary)]),
            ]
            sections.append(Section(f"The {name} items", blocks))
    return sections


def _caption(name: str, summary: ResultsSummary) -> str:
    caption = f"{'Running cost' if is_all_cost(summary) else 'Profit'} against {label(name)}."
    if summary.trends[name].is_pooled:
        caption += " Rows with neighbouring values are pooled."
    if name not in summary.swept:
        caption += " Other inputs differ between these rows too, so this is not its effect alone."
    return caption


def _attention(summary: ResultsSummary) -> list[Block]:
    total, rows = summary.concerns.total(), summary.attention
    if not total:
        return ["No check disagrees, and no row has a note."]
    counts = ", ".join(f"{summary.concerns[name]:,} {name}" for name in CONCERNS if summary.concerns[name])
    cells = [
        [
            _numbered(row, summary),
            ": ".join(filter(None, (CONCERNS[int(row.concern)], shorten(row.message, 400)))),
        ]
        for row in rows.itertuples()
    ]
    caption = f"The first {len(rows)}, gravest first" if total > len(rows) else ""
    table = TextTable(["item", "why"], cells, caption, text_columns=(0, 1), is_listing=True)
    return [Notice(f"{total:,} of {summary.rows:,} rows: {counts}."), table]


def _ranking(rows: pd.DataFrame, summary: ResultsSummary) -> TextTable:
    cells = [
        [
            _numbered(row, summary),
            money(row.profit),
            price(row.price),
            span(row.cycle_length),
            amount(row.order_quantity),
        ]
        for row in rows.itertuples()
    ]
    return TextTable(["item", "profit", "price", "order every", "order size"], cells, is_listing=True)


def _numbered(row: Any, summary: ResultsSummary) -> str:
    return f"row {row.Index + 1:,}: " * bool(item_name(row)) + row_name(row, summary)
