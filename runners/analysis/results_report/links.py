"""Show what links the rows of a plan: its rules, the rows that they left out, and its joint deliveries."""

import math
from collections import Counter
from typing import Any

import pandas as pd

from runners.analysis.pages.figures import shorten
from runners.analysis.pages.page import Block, Section, TextTable
from runners.analysis.pages.wording import amount, brief, money, per_time, span, units_of_time
from runners.analysis.results_report.summary import MOST_MATCHED, ResultsSummary, keep_first, name_item
from runners.io.tables.results_reader import ResultsTable
from runners.results import GROUP_PREFIX, LIMIT_PREFIX, SHADOW_PREFIX, USE_PREFIX

#: The page lists at most this many groups of one rule, rows that were left out, and delivery groups.
_MOST_LISTED = 200
#: A timetable shows at most this many deliveries, which is what fits across a printed page.
_MOST_DELIVERIES = 12
#: The use of a rule within this share of its limit is at the limit.
_AT_LIMIT = 1e-6
#: A results file may give these two rules a shadow price and no group. They cover the whole table.
_SHARED_BY_ALL = ("shared_space", "shared_budget")
_DELIVERY_KEY = ["plan", "store", "delivery_group"]


class LinkReport:
    """The rules and the delivery groups of a table. Each chunk that is added has the column `plan`."""

    def __init__(self, table: ResultsTable, summary: ResultsSummary) -> None:
        self._summary = summary
        #: An item's own limits, such as `max_stock`, are inputs and not rules.
        self._rules = [name for name in table.priced if name not in table.inputs]
        self._groups: dict[str, list[pd.DataFrame]] = {name: [] for name in self._rules}
        #: For each rule on single rows: how many rows it covers and binds, and the row where it costs most.
        self._covered: Counter[str] = Counter()
        self._bound: Counter[str] = Counter()
        self._dearest = {name: pd.DataFrame() for name in self._rules}
        #: For each such rule, the limit and the shadow price of every row, where the plans are to be compared.
        self._single_rows: dict[str, list[pd.DataFrame]] = {name: [] for name in self._rules}
        self._left_out, self._left_out_count = pd.DataFrame(), 0
        self._deliveries: dict[tuple[str, ...], list[pd.DataFrame]] = {}
        self._unlisted_deliveries: set[tuple[str, ...]] = set()

    @property
    def needs_rows(self) -> bool:
        """Whether the table has anything for these sections to show."""
        return bool(self._rules or self._summary.tally["joint deliveries"])

    @property
    def _follows_rows(self) -> bool:
        return self._summary.are_alternatives and self._summary.rows <= MOST_MATCHED

    def add(self, rows: pd.DataFrame) -> None:
        for name in self._rules:
            self._add_rule(name, rows)
        left_out = rows[rows.left_out_by != ""]
        self._left_out_count += len(left_out)
        if len(left_out) and len(self._left_out) < _MOST_LISTED:
            self._left_out = pd.concat([self._left_out, left_out]).head(_MOST_LISTED)
        delivered = rows[(rows.status == "optimal") & (rows.base_cycle > 0) & (rows.cycle_multiple >= 1)]
        for key, own_rows in delivered.groupby(_DELIVERY_KEY, sort=False):
            if key in self._deliveries or len(self._deliveries) < _MOST_LISTED:
                self._deliveries.setdefault(key, []).append(own_rows)
            else:
                self._unlisted_deliveries.add(key)

    def _add_rule(self, name: str, rows: pd.DataFrame) -> None:
        figures = pd.DataFrame(
            {
                "plan": rows.plan,
                "group": rows.get(GROUP_PREFIX + name, ""),
                "use": rows.get(USE_PREFIX + name, math.nan),
                "limit": rows.get(LIMIT_PREFIX + name, math.nan),
                "shadow": rows[SHADOW_PREFIX + name],
            }
        )
        if name in _SHARED_BY_ALL:
            figures["group"] = figures.group.mask((figures.group == "") & figures.shadow.notna(), "all")
        is_grouped = figures.group != ""
        self._groups[name].append(
            _merge_groups(figures.assign(least=figures.shadow, most=figures.shadow)[is_grouped])
        )
        alone = figures[~is_grouped & figures.shadow.notna()]
        self._covered[name] += len(alone)
        self._bound[name] += sum(name in binding.split(";") for binding in rows.binding[alone.index])
        if LIMIT_PREFIX + name in rows and GROUP_PREFIX + name not in rows and self._follows_rows:
            self._single_rows[name].append(figures)
        if len(alone):
            candidates = rows.loc[alone.index].assign(**alone, size=alone.shadow.abs())
            self._dearest[name] = keep_first(self._dearest[name], candidates, "size", 1, ascending=False)

    def list_limits(self) -> dict[str, pd.DataFrame]:
        """Return each rule's `limit` and `shadow` by `plan` and `group`. A row with a rule of its own is a group."""
        alone = {name: pd.concat(parts) for name, parts in self._single_rows.items() if parts}
        numbered = {name: rows.assign(group=rows.groupby("plan").cumcount()) for name, rows in alone.items()}
        return numbered | self._groups_by_rule()

    def _groups_by_rule(self) -> dict[str, pd.DataFrame]:
        """Return, for each rule that links rows, its `use`, `limit` and `shadow` in each `plan` and `group`."""
        groups = {name: _merge_groups(pd.concat(parts)) for name, parts in self._groups.items() if parts}
        return {name: frame for name, frame in groups.items() if len(frame)}

    def sections(self) -> list[Section]:
        return [
            Section("The rules", self._rule_blocks()),
            Section("Left out", self._left_out_blocks()),
            Section("Joint deliveries", self._delivery_blocks()),
        ]

    def _rule_blocks(self) -> list[Block]:
        blocks: list[Block] = [_list_groups(name, groups) for name, groups in self._groups_by_rule().items()]
        if alone := [self._describe_row_rule(name) for name in self._rules if self._covered[name]]:
            header = ["rule", "binds on", "costs most for", "use", "limit", "shadow price"]
            table = TextTable(header, alone, "Rules that hold for each row alone", text_columns=(0, 2))
            blocks.append(table.without_empty_columns())
        if not blocks:
            return []
        legend = (
            "'Use' and 'limit' are the left and the right side of a rule in this plan. The shadow price is the "
            f"profit gained {per_time(self._summary.time_unit)} for each unit by which the right side is raised. "
            "It holds for small changes only, and a dash means that there is no single slope, as under same()."
        )
        if self._summary.tally["own objectives"]:
            legend += " On a row with an objective of its own, it is the change in that objective."
        if self._summary.tally["committed"]:
            legend += " With committed decisions, the scenarios share one plan, so it is not one scenario's gain alone."
        return [*blocks, legend]

    def _describe_row_rule(self, name: str) -> list[str]:
        counts = f"{self._bound[name]:,} of {self._covered[name]:,} rows"
        (row,) = self._dearest[name].itertuples()
        if not row.shadow:
            return [shorten(name, 80), counts, *"----"]
        return [
            shorten(name, 80),
            counts,
            self._summary.name_row(row),
            *map(_show, (row.use, row.limit, row.shadow)),
        ]

    def _left_out_blocks(self) -> list[Block]:
        if not self._left_out_count:
            return []
        rows = [
            [self._summary.name_row(row), shorten(row.left_out_by, 80), shorten(row.message, 400)]
            for row in self._left_out.itertuples()
        ]
        caption = (
            f"The first {len(rows)} of {self._left_out_count:,}" if len(rows) < self._left_out_count else ""
        )
        return [
            "The plan earns more without these rows. To keep one all the same, set its must_stock to yes.",
            TextTable(["item", "rule", "why"], rows, caption, text_columns=(0, 1, 2)),
        ]

    def _delivery_blocks(self) -> list[Block]:
        blocks: list[Block] = [self._list_timetable(pd.concat(parts)) for parts in self._deliveries.values()]
        if blocks:
            blocks.append(
                "Each column is one delivery, headed by its time since the first. Each figure is the size of an "
                "item's order, which is an average where demand is random. Every item comes with the first delivery."
            )
        if self._unlisted_deliveries:
            blocks.append(f"Another {len(self._unlisted_deliveries):,} delivery groups are not listed.")
        return blocks

    def _list_timetable(self, rows: pd.DataFrame) -> TextTable:
        """List one group's deliveries until their pattern repeats, or for as many as fit."""
        first, unit = next(rows.itertuples()), self._summary.time_unit
        multiples = [round(multiple) for multiple in rows.cycle_multiple]
        period = math.lcm(*multiples)
        deliveries = range(min(period, _MOST_DELIVERIES))
        lines, loads = [], [0.0] * len(deliveries)
        for row, multiple in zip(rows.itertuples(), multiples, strict=True):
            sizes = [0.0 if delivery % multiple else row.order_quantity for delivery in deliveries]
            loads = [load + size for load, size in zip(loads, sizes, strict=True)]
            name = name_item(row, with_store=False) or f"row {row.Index + 1:,}"
            often = "every delivery" if multiple == 1 else f"one delivery in {multiple}"
            lines.append([f"{name}\n{often}", *(amount(size) if size else "" for size in sizes)])

        place = ", ".join(filter(None, (first.delivery_group, first.store, first.plan)))
        caption = f"{shorten(place, 120)}: a delivery every {units_of_time(span(first.base_cycle), unit)}"
        if (cost := getattr(first, "joint_order_cost", math.nan)) > 0:
            caption += f", at a joint cost of {money(cost)}"
        if period > _MOST_DELIVERIES:
            caption += (
                f". These are the first {_MOST_DELIVERIES} of the {period:,} after which the pattern repeats"
            )
        header = ["item", *(f"at {span(delivery * first.base_cycle)}" for delivery in deliveries)]
        if period == 1:
            header = ["item", "each delivery"]
        return TextTable(
            header, lines, f"{caption}.", footer=["Total units", *map(amount, loads)], is_listing=True
        )


def _merge_groups(figures: pd.DataFrame) -> pd.DataFrame:
    """Keep one line for each group of each plan, with the first figures that any of its rows gives.

    Under `same`, each row has a shadow price of its own, and then the group has none.
    """
    groups = figures.groupby(["plan", "group"], sort=False, as_index=False).agg(
        {"use": "first", "limit": "first", "least": "min", "most": "max"}
    )
    return groups.assign(shadow=groups.least.where(groups.least == groups.most))


def _list_groups(rule: str, groups: pd.DataFrame) -> TextTable:
    caption = f"Rule {shorten(rule, 80)}"
    if len(groups) > _MOST_LISTED:
        caption += f": the {_MOST_LISTED} of its {len(groups):,} groups where it costs most"
        groups = groups.loc[groups.shadow.abs().fillna(0).nlargest(_MOST_LISTED).index]
    rows = [
        [
            shorten(group.plan, 80) or "-",
            shorten(group.group, 80),
            *map(_show, (group.use, group.limit, group.shadow)),
            "at its limit" if _is_at_limit(group) else "",
        ]
        for group in groups.itertuples()
    ]
    table = TextTable(
        ["scenario", "group", "use", "limit", "shadow price", ""], rows, caption, text_columns=(0, 1, 5)
    )
    return table.without_empty_columns(keep=("shadow price",))


def _is_at_limit(group: Any) -> bool:
    return math.isclose(group.use, group.limit, rel_tol=_AT_LIMIT)


def _show(value: float) -> str:
    return "-" if math.isnan(value) else brief(value)
