"""List the plan in a table of results: what to charge, and when and how much to order, store by store."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from runners.analysis.pages.figures import shorten
from runners.analysis.pages.page import Block, Notice, Section, TextTable
from runners.analysis.pages.wording import (
    amount,
    brief,
    money,
    per_time,
    percent,
    price,
    signed,
    span,
    units_of_time,
)
from runners.analysis.results_report.summary import ResultsSummary, Totals
from runners.analysis.roles import plan_page_extension
from runners.io.tables.results_reader import LABELS
from runners.results import goal_of

#: With more columns than this, a table would not fit across a printed page.
_MOST_COLUMNS = 8
_TIMES = ("cycle_length", "lead_time")
_ORDERING = (*_TIMES, "order_up_to", "order_quantity", "safety_stock")
#: The columns that a phone leaves out.
_MINOR = ("safety_stock", "gain", "simulated_profit")
_BOUND_MARK = "* "
#: A price within this share of a limit rests on it.
_ON_BOUND = 1e-6


@dataclass(frozen=True)
class _Column:
    name: str
    heading: str
    show: Callable[[float], str]
    #: The sentence that explains it below the table.
    legend: str = ""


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
    _Column(
        "objective",
        "objective",
        brief,
        "A row with an 'objective' optimises that, and its profit is what the policy then earns.",
    ),
    _Column("profit", "profit", money),
    _Column("simulated_profit", "simulated profit", money),
    _Column("gain", "price gain", signed, "'Price gain' is the part of profit that is due to the new price."),
    _Column(
        "running_cost", "running cost", money, "An item without a price has a running cost, and no profit."
    ),
    _Column("fill_rate", "fill rate", percent, "'Fill rate' is the share of demand met from the shelf."),
    _Column("waste_share", "waste", percent, "'Waste' is the share of the units bought that is thrown away."),
)


def plan_sections(summary: ResultsSummary) -> list[Section]:
    """Return the section with the plan. A plan of several stores goes on with a section for each."""
    stores, rows = summary.stores or {}, summary.plan
    if len(stores) < 2 or (rows.item == rows.store).all():
        return [Section("The plan", plan_blocks(summary))]
    overview = [] if summary.are_alternatives else [_store_totals(stores, summary)]
    if len(rows) < summary.rows:
        headline, *listing = plan_blocks(summary)
        return [Section("The plan", [headline, *overview, *listing])]

    opening = [_headline(summary), *plan_page_extension().caution(summary), *overview]
    sections, legends = [Section("The plan", [*opening, *_price_warnings(summary)])], []
    for store, own_rows in rows.groupby("store", sort=False):
        blocks = _Listing(summary, stores[store], with_store=False).list_rows(own_rows)
        legends += [block for block in blocks if isinstance(block, str)]
        tables = [block for block in blocks if not isinstance(block, str)]
        sections.append(Section(_name_store(store), tables, starts_page=True))
    # The same legends would stand below every store's tables, so each of their sentences is given once.
    sentences = (each.removesuffix(".") + "." for legend in legends for each in legend.split(". "))
    return [*sections, Section("How to read the tables", [" ".join(dict.fromkeys(sentences))])]


def plan_blocks(summary: ResultsSummary) -> list[Block]:
    """List the plan as a whole, between its headline and its warnings."""
    listing = _Listing(summary, summary.totals, with_store=True).list_rows(summary.plan)
    return [_headline(summary), *plan_page_extension().caution(summary), *listing, *_price_warnings(summary)]


def _headline(summary: ResultsSummary) -> str:
    totals = {} if summary.are_alternatives else summary.totals.to_dict()
    unit, per, sentences = summary.time_unit, per_time(summary.time_unit), []
    if "profit" in totals:
        gain = f", of which {money(totals['gain'])} comes from the new prices" if totals.get("gain") else ""
        sentences.append(f"Expect a profit of {money(totals['profit'])} {per}{gain}.")
    if "running_cost" in totals:
        sentences.append(f"The items without a price cost {money(totals['running_cost'])} {per} to run.")
    if summary.are_alternatives:
        sentences.append("The rows are alternatives for the same items, so they have no common total.")
    elif (summary.plan.duplicated(list(LABELS)) & (summary.plan.item != "")).any():
        # A sweep is recognised by the order of its rows, which is lost when someone sorts the file.
        sentences.append(
            "Some rows have the same name, and each counts in the total; if they are what-ifs of one item, "
            "tell them apart in a column scenario."
        )
    if unit and unit.isalpha():
        sentences.append(f"Times are in {unit}s, and money is per {unit}.")
    else:
        sentences.append(f"The unit of time is {unit or 'that of the inputs'}.")
    if len(summary.plan) < summary.rows:
        sentences.append(f"These are the first {len(summary.plan)} of {summary.rows:,} rows.")
    return " ".join(sentences)


def _price_warnings(summary: ResultsSummary) -> list[Block]:
    sentences = plan_page_extension().doubt_prices(summary.tally)
    if (count := summary.tally["new prices"]) > 1 and not summary.are_alternatives:
        switching = (
            f"{count:,} prices move, and each gain is worked out as if the others stayed. The gains "
            "ignore customers who switch between these items. Among rival brands or sizes, that can cancel the "
            "whole gain, so change a few prices at a time and watch their neighbours."
        )
        sentences = [switching, *sentences]
    return [Notice(" ".join(sentences))] if sentences else []


def _name_store(store: str) -> str:
    """Return a store's heading. A bare number or code gets the word before it."""
    if not store:
        return "Without a store"
    return shorten(store if "store" in store.lower() else f"Store {store}", 80)


def _store_totals(stores: Mapping[str, Totals], summary: ResultsSummary) -> TextTable:
    overall = summary.totals.to_dict()
    columns = [column for column in _COLUMNS if column.name in overall]

    def line(name: str, totals: Totals) -> list[str]:
        figures = totals.to_dict()
        return [name, f"{totals.rows:,}", *(_show_total(column, figures, "-") for column in columns)]

    return TextTable(
        ["store", "items", *(column.heading for column in columns)],
        [line(shorten(store, 80) or "none", totals) for store, totals in stores.items()],
        footer=line("Total", summary.totals),
        is_listing=True,
    )


def _show_total(column: _Column, totals: Mapping[str, float], empty: str) -> str:
    return column.show(totals[column.name]) if column.name in totals else empty


class _Listing:
    """The tables of the whole plan, or of one store. Each is followed by its legend, as a plain string."""

    def __init__(self, summary: ResultsSummary, totals: Totals, *, with_store: bool) -> None:
        self._summary, self._with_store, self._row_count = summary, with_store, totals.rows
        self._totals = {} if summary.are_alternatives else totals.to_dict()
        self._extension = plan_page_extension()

    def list_rows(self, rows: pd.DataFrame) -> list[Block]:
        """List the rows in one table, or in several where their columns would not fit across a page."""
        rows = rows.assign(has_plan=rows.profit.notna() | rows.running_cost.notna())
        if not self._summary.are_alternatives:
            # The rows that can be acted on come first.
            rows["has_plan"] &= rows.status == "optimal"
            rows = rows.sort_values("has_plan", ascending=False, kind="stable")
        planned = rows[rows.has_plan]
        blocks, cycling = self._extension.list_orders(planned, self._name)
        columns = self._choose_columns(planned, cycling)
        added = [
            _Column(name, shorten(name.replace("_", " "), 40), brief)
            for name in self._summary.added
            if planned[name].any()
        ]
        if not blocks and len(columns + added) <= _MOST_COLUMNS:
            return self._table("", rows, columns + added, self._totals)

        if ordering := [column for column in columns if column.name in _ORDERING]:
            blocks += self._table("Orders on a cycle" if blocks else "Orders", cycling, ordering, {})
        earning = [column for column in columns if column not in ordering]
        blocks += self._table("Prices and profit", rows, earning, self._totals)
        # The headings of added results are long, so fewer of them share a table.
        for first in range(0, len(added), _MOST_COLUMNS - 2):
            some = added[first : first + _MOST_COLUMNS - 2]
            having = planned[planned[[column.name for column in some]].fillna(0).any(axis="columns")]
            blocks += self._table("Further results", having, some, {})
        return blocks

    def _name(self, row: Any) -> str:
        return self._summary.name_row(row, with_store=self._with_store)

    def _choose_columns(self, planned: pd.DataFrame, cycling: pd.DataFrame) -> list[_Column]:
        columns = [
            column
            for column in _COLUMNS
            if column.name in self._totals
            or _is_filled(column.name, cycling if column.name in _ORDERING else planned)
        ]
        if _is_filled("current_price", planned):
            return columns
        return [replace(column, heading=column.heading.removeprefix("new ")) for column in columns]

    def _table(
        self, caption: str, rows: pd.DataFrame, columns: Sequence[_Column], totals: Mapping[str, float]
    ) -> list[Block]:
        names = [column.name for column in columns]
        lines, notes = [], {}
        for at, row in enumerate(rows.itertuples()):
            cells = [self._cell(column, row) for column in columns] if row.has_plan else [self._why_not(row)]
            lines.append([self._name(row), *cells])
            if row.has_plan and "price" in names and (note := self._price_note(row)):
                notes[at] = note
        footer = None
        if totals and self._row_count > 1:
            name = "Total" if len(rows) == self._row_count else f"Total of all {self._row_count:,} rows"
            footer = [name, *(_show_total(column, totals, "") for column in columns)]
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
        return [table, " ".join(legend)] if legend else [table]

    def _cell(self, column: _Column, row: Any) -> str:
        value, time_unit = _number(row, column.name), self._summary.time_unit
        if math.isnan(value):
            return "-"
        text = column.show(value)
        if column.name in _TIMES and time_unit and time_unit.isalpha():
            return units_of_time(text, time_unit)
        if column.name == "objective":
            aim = "minimised" if goal_of(row._asdict()).is_minimised else "maximised"
            return f"{text}\n{shorten(row.objective_name, 20)}, {aim}"
        if column.name == "order_quantity":
            return text + in_cases(value / _number(row, "case_size"))
        return _BOUND_MARK + text if column.name == "price" and _find_price_bound(row) else text

    def _why_not(self, row: Any) -> str:
        """Say why a row has no plan."""
        if reason := self._extension.explain_absence(row):
            return shorten(reason, 400)
        if row.left_out_by:
            return f"left out: not worth its share of {shorten(row.left_out_by, 80)}"
        if row.status != "unprofitable":
            return f"no plan: {row.status.replace('optimal', 'no profit given')}"
        per = per_time(self._summary.time_unit)
        loss = f"; at best it loses {money(-row.profit)} {per}" if row.profit < 0 else ""
        return f"unprofitable: do not stock it{loss}"

    def _price_note(self, row: Any) -> str:
        """Write the line below an item's price: whether it rests on a limit, and any doubts about it."""
        parts = self._extension.doubt_price(row)
        if bound := _find_price_bound(row):
            side = "lowest" if bound == "min_price" else "highest"
            parts = [f"{_BOUND_MARK}This is the {side} price that {bound} allows", *parts]
        return shorten(" ".join(f"{part[0].upper()}{part[1:]}." for part in parts), 600)


def in_cases(cases: float) -> str:
    """Return a number of cases as the small print of a cell, or nothing for an item without cases."""
    return "" if math.isnan(cases) else f"\n{amount(cases)} {'case' if amount(cases) == '1' else 'cases'}"


def _number(row: Any, name: str) -> float:
    return getattr(row, name, math.nan)


def _is_filled(name: str, rows: pd.DataFrame) -> bool:
    if name not in rows:
        return False
    return bool((rows[name] > 0 if name == "lead_time" else rows[name].notna()).any())


def _find_price_bound(row: Any) -> str:
    """Name the limit, if any, on which a free price rests, or within one step of which it lies."""
    lowest, highest, step = (_number(row, name) for name in ("min_price", "max_price", "price_step"))
    is_free = math.isnan(_number(row, "fixed_price")) and not lowest >= highest
    has_curve = not all(math.isnan(_number(row, name)) for name in ("elasticity", "price_sensitivity"))
    if not (is_free and has_curve):
        return ""
    slack = _ON_BOUND * row.price
    room = step - slack if step > 0 else slack
    if row.price - lowest < room:
        return "min_price"
    return "max_price" if highest - row.price < room else ""
