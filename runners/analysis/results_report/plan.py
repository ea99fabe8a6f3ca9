"""The plan: what to charge, and when and how much to order, for each row of a table of results."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from runners.analysis.pages.figures import shorten
from runners.analysis.pages.page import Block, TextTable
from runners.analysis.pages.wording import amount, brief, money, per_time, percent, price, span, units_of_time
from runners.analysis.results_report.row_names import row_name
from runners.analysis.results_report.summary import ResultsSummary
from runners.analysis.results_report.totals import has_new_price, is_weekly
from runners.shop.pages.plan_page import in_cases, week_blocks
from runners.shop.pages.plan_prices import BOUND_MARK, price_bound, price_note, price_warnings

#: With more columns than this, a table would not fit across a printed page.
_MOST_COLUMNS = 8
_TIMES = ("cycle_length", "lead_time")
_ORDERING = (*_TIMES, "order_up_to", "order_quantity", "safety_stock")
#: What a phone leaves out.
_MINOR = ("safety_stock", "gain", "simulated_profit")


@dataclass(frozen=True)
class _Column:
    name: str
    heading: str
    show: Callable[[float], str]
    #: What the page says of it.
    legend: str = ""


def _signed(value: float) -> str:
    return "+" * (value > 0) + money(value)


_COLUMNS = (
    _Column("current_price", "price today", price),
    _Column("price", "new price", price),
    _Column("cycle_length", "order every", span),
    _Column("lead_time", "lead time", span, "An order arrives one lead time after it is placed."),
    _Column(
        "order_up_to",
        "order up to",
        amount,
        "'Order up to' is the level to which each order raises the stock, counting what is on its way; "
        "'order size' is then an average.",
    ),
    _Column("order_quantity", "order size", amount),
    _Column("safety_stock", "safety stock", amount),
    _Column("profit", "profit", money),
    _Column("simulated_profit", "simulated profit", money),
    _Column(
        "gain", "price gain", _signed, "'Price gain' is the part of profit that is due to the new price."
    ),
    _Column(
        "running_cost", "running cost", money, "An item without a price has a running cost, and no profit."
    ),
    _Column("fill_rate", "fill rate", percent, "'Fill rate' is the share of demand met from the shelf."),
    _Column("waste_share", "waste", percent, "'Waste' is the share of the units bought that is thrown away."),
)


def plan_blocks(summary: ResultsSummary) -> list[Block]:
    rows = summary.plan.assign(
        gain=summary.plan.profit - summary.plan.profit_at_current_price,
        has_new_price=has_new_price(summary.plan),
        has_plan=summary.plan.profit.notna() | summary.plan.running_cost.notna(),
    )
    if not summary.are_alternatives:
        # What can be acted on comes first.
        rows["has_plan"] &= rows.status == "optimal"
        rows = rows.sort_values("has_plan", ascending=False, kind="stable")
    planned = rows[rows.has_plan]
    weekly, cycling = planned[is_weekly(planned)], planned[~is_weekly(planned)]
    totals = _totals(summary)
    columns = [
        column
        for column in _COLUMNS
        if _is_shown(column.name, cycling if column.name in _ORDERING else planned) or column.name in totals
    ]
    if not _is_shown("current_price", planned):
        columns = [replace(column, heading=column.heading.removeprefix("new ")) for column in columns]
    added = [
        _Column(name, shorten(name.replace("_", " "), 40), brief)
        for name in summary.added
        if planned[name].any()
    ]
    blocks: list[Block] = [_headline(summary), *week_blocks(weekly, summary)]
    if weekly.empty and len(columns + added) <= _MOST_COLUMNS:
        return [*blocks, *_table("", rows, columns + added, summary, totals), *price_warnings(summary)]

    if ordering := [column for column in columns if column.name in _ORDERING]:
        blocks += _table("Orders" if weekly.empty else "Orders on a cycle", cycling, ordering, summary, {})
    earning = [column for column in columns if column not in ordering]
    blocks += [*_table("Prices and profit", rows, earning, summary, totals), *price_warnings(summary)]
    for first in range(0, len(added), _MOST_COLUMNS - 2):
        some = added[first : first + _MOST_COLUMNS - 2]
        having = planned[planned[[column.name for column in some]].fillna(0).any(axis="columns")]
        blocks += _table("Further results", having, some, summary, {})
    return blocks


def _table(
    caption: str,
    rows: pd.DataFrame,
    columns: Sequence[_Column],
    summary: ResultsSummary,
    totals: dict[str, float],
) -> list[Block]:
    """With its legend."""
    names = [column.name for column in columns]
    lines, notes = [], {}
    for at, row in enumerate(rows.itertuples()):
        cells = (
            [_row_cell(column, row, summary) for column in columns]
            if row.has_plan
            else [_no_plan(row, summary)]
        )
        lines.append([row_name(row, summary), *cells])
        if row.has_plan and "price" in names and (note := price_note(row)):
            notes[at] = note
    footer = None
    if totals and summary.rows > 1:
        name = "Total" if len(rows) == summary.rows else f"Total of all {summary.rows:,} rows"
        footer = [name, *(_cell(column, totals.get(column.name, math.nan), "") for column in columns)]
    table = TextTable(
        ["item", *([column.heading for column in columns] or ["status"])],
        lines,
        caption,
        footer=footer,
        is_listing=True,
        minor_columns=[at for at, name in enumerate(names, 1) if name in _MINOR],
        notes=notes,
    )
    legend = [column.legend for column in columns if column.legend]
    if footer:
        legend.append("The total fill rate and waste count every unit alike.")
    return [table, *([" ".join(legend)] if legend else [])]


def _row_cell(column: _Column, row: Any, summary: ResultsSummary) -> str:
    value = getattr(row, column.name, math.nan)
    text = _cell(column, value, "-")
    if math.isnan(value):
        return text
    if column.name in _TIMES and summary.time_unit and summary.time_unit.isalpha():
        return units_of_time(text, summary.time_unit)
    if column.name == "order_quantity":
        return text + in_cases(value / getattr(row, "case_size", math.nan))
    return BOUND_MARK + text if column.name == "price" and price_bound(row) else text


def _no_plan(row: Any, summary: ResultsSummary) -> str:
    if row.status != "unprofitable":
        return f"no plan: {row.status.replace('optimal', 'no profit given')}"
    loss = f"; at best it loses {money(-row.profit)} {per_time(summary.time_unit)}" if row.profit < 0 else ""
    return f"unprofitable: do not stock it{loss}"


def _is_shown(name: str, rows: pd.DataFrame) -> bool:
    if name not in rows:
        return False
    return bool((rows[name] > 0 if name == "lead_time" else rows[name].notna()).any())


def _cell(column: _Column, value: float, empty: str) -> str:
    return empty if math.isnan(value) else column.show(value)


def _totals(summary: ResultsSummary) -> dict[str, float]:
    totals = summary.totals
    figures = {
        "profit": totals.profit if totals.stocked else math.nan,
        "simulated_profit": totals.simulated_profit
        if totals.with_simulated_profit == totals.stocked > 0
        else math.nan,
        "gain": totals.gain if totals.with_gain else math.nan,
        "running_cost": totals.running_cost if totals.with_running_cost else math.nan,
        "fill_rate": totals.fill_rate.value,
        "waste_share": totals.waste_share.value,
    }
    return {
        name: value for name, value in figures.items() if not (summary.are_alternatives or math.isnan(value))
    }


def _headline(summary: ResultsSummary) -> str:
    totals, per = _totals(summary), per_time(summary.time_unit)
    sentences = []
    if "profit" in totals:
        gain = f", of which {money(totals['gain'])} comes from the new prices" if totals.get("gain") else ""
        sentences.append(f"Expect a profit of {money(totals['profit'])} {per}{gain}.")
    if "running_cost" in totals:
        sentences.append(f"The items without a price cost {money(totals['running_cost'])} {per} to run.")
    if summary.are_alternatives:
        sentences.append("The rows are alternatives for the same items, so they have no total.")
    unit = summary.time_unit
    sentences.append(
        f"Times are in {unit}s, and money is per {unit}." if unit and unit.isalpha()
        else f"The unit of time is {unit or 'that of the inputs'}."
    )  # fmt: skip
    if len(summary.plan) < summary.rows:
        sentences.append(f"These are the first {len(summary.plan)} of {summary.rows:,} rows.")
    return " ".join(sentences)
