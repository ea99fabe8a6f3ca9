"""Build the sections and the figures of the page about a table of results."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from formulations import InputError
from formulations.inputs import label
from formulations.schema import Schema
from runners.analysis.pages.figures import (
    BLUE,
    ORANGE,
    SKY,
    bar_chart,
    legend_above,
    new_figure,
    plain,
    shorten,
)
from runners.analysis.pages.latex import document_part
from runners.analysis.pages.page import Block, Notice, Plot, Section, TextTable
from runners.analysis.pages.wording import amount, brief, money, name_axis, price, span
from runners.analysis.results_report.links import LinkReport
from runners.analysis.results_report.plan import plan_sections
from runners.analysis.results_report.scenarios import MOST_PLANS, ScenarioComparison, TradeOff
from runners.analysis.results_report.summary import (
    CONCERNS,
    MOST_RANKED,
    OTHER_STATUS,
    ResultsSummary,
    name_item,
    prepare_rows,
    summarise,
)
from runners.analysis.results_report.sweeps import Trend
from runners.io.tables.cells import ReadOptions
from runners.io.tables.results_reader import ResultsSource, open_results
from runners.results import PROVEN, SEARCHED, SIMULATED, STATUSES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DEFAULT_READING = ReadOptions()
_TOO_MANY_PLANS = (
    f"there are more than {MOST_PLANS} scenarios or points of a sweep, which is too many to list"
)
_AGAINST = "profit_against_"
#: The range of the rows is drawn only if it is less than this many times that of their mean, which it would flatten.
_WIDEST_RANGE = 10
_EVIDENCE = {
    PROVEN: "proven to be the best",
    SEARCHED: "the best that a search found, without a proof",
    SIMULATED: "improved and valued in a simulation",
}


@dataclass(frozen=True)
class ResultsReport:
    """All that is shown of a table of results, as a page, as figures or as LaTeX."""

    summary: ResultsSummary
    links: LinkReport
    #: None unless the table holds from two to `MOST_PLANS` scenarios, or points of a sweep.
    comparison: ScenarioComparison | None = None
    trade_offs: dict[str, list[TradeOff]] = field(default_factory=dict)
    has_too_many_plans: bool = False

    @classmethod
    def read(
        cls, source: ResultsSource, against: Sequence[str] = (), reading: ReadOptions = _DEFAULT_READING
    ) -> Self:
        """Read a table. `against` names the inputs to plot profit against, by default the swept ones."""
        spellings = [against] if isinstance(against, str) else against
        plotted = [_resolve_input(spelling, reading.schema) for spelling in spellings]
        with open_results(source, reading) as table:
            summary = summarise(table, plotted)
            links = LinkReport(table, summary)
            is_compared = summary.are_alternatives and not table.is_sensitivity
            if table.is_sensitivity or not (is_compared or links.needs_rows):
                return cls(summary, links)
            # Which plan a row belongs to is known only once the whole table has been seen, so it is read again.
            comparison, plans = ScenarioComparison(table, summary) if is_compared else None, set()
            for chunk in table.read_chunks():
                rows = prepare_rows(chunk).assign(plan=summary.name_plans(chunk))
                plans.update(rows.plan.unique())
                if len(plans) > MOST_PLANS:
                    return cls(summary, LinkReport(table, summary), has_too_many_plans=True)
                links.add(rows)
                if comparison:
                    comparison.add(rows)
        return cls(
            summary,
            links,
            comparison,
            comparison.find_trade_offs(links.list_limits()) if comparison else {},
        )

    def sections(self) -> list[Section]:
        """Return the page's sections, without those that have nothing to show."""
        summary, drawn = self.summary, _draw_summary(self.summary)
        sections = []
        if self.comparison:
            sections = [self.comparison.trade_off_section(self.trade_offs), self.comparison.section()]
        elif self.has_too_many_plans:
            sections = [Section("Scenarios side by side", [f"{_TOO_MANY_PLANS.capitalize()}."])]
        overview, *stores = plan_sections(summary)
        # A single plan comes before what explains it. A list of alternatives is only there for reference.
        links = self.links.sections()
        sections += [*links, overview, *stores] if self.comparison else [overview, *links, *stores]
        sections += [
            Section("Rows that need attention", _attention_blocks(summary, drawn["status"])),
            Section("What if an input is different", _trend_blocks(summary, drawn)),
            Section("The best items", _ranking_blocks(summary, summary.best, drawn.get("best"), "highest")),
            Section("The worst items", _ranking_blocks(summary, summary.worst, drawn.get("worst"), "lowest")),
        ]
        return [section for section in sections if section.blocks]

    def figures(self) -> dict[str, "Figure"]:
        """Draw the page's figures, by their public names."""
        drawn = _draw_summary(self.summary)
        if self.comparison:
            if totals := self.comparison.draw_totals():
                drawn["scenarios"] = totals
            for name, curves in self.trade_offs.items():
                drawn[f"trade_off_{name}"] = self.comparison.draw_trade_off(name, curves)
        return drawn

    def to_latex(self) -> str:
        """Return the tables that set the scenarios side by side, as LaTeX to `\\input`."""
        if self.comparison is None:
            cause = _TOO_MANY_PLANS if self.has_too_many_plans else "these results hold no scenarios"
            raise InputError(
                f"LaTeX is written for scenarios side by side, and {cause}; write a page, ending in .html"
            )
        curves = [self.comparison.list_trade_off(name, curves) for name, curves in self.trade_offs.items()]
        return document_part([*self.comparison.describe_for_print(), *curves], {})


def _resolve_input(spelling: str, schema: Schema) -> str:
    name = schema.named(spelling)
    if name is None:
        raise InputError(f"cannot plot profit against {spelling!r}, which is not an input")
    return name


def _draw_summary(summary: ResultsSummary) -> dict[str, "Figure"]:
    drawn = {"status": _draw_statuses(summary)}
    if summary.tally["with profit"]:
        drawn["best"] = _draw_ranking(summary.best, summary)
    if summary.tally["with profit"] > MOST_RANKED:
        drawn["worst"] = _draw_ranking(summary.worst, summary)
    for name, trend in summary.trends.items():
        drawn[_AGAINST + name] = _draw_trend(name, trend, summary)
    return drawn


def _attention_blocks(summary: ResultsSummary, statuses: "Figure") -> list[Block]:
    blocks: list[Block] = [f"Optimal: {summary.statuses['optimal']:,} of {summary.rows:,} rows."]
    if kinds := [
        f"{count:,} {words}" for kind, words in _EVIDENCE.items() if (count := summary.evidence[kind])
    ]:
        blocks.append(f"Evidence: {'; '.join(kinds)}.")
    total, rows = summary.concerns.total(), summary.attention
    if not total:
        return [*blocks, "No check disagrees, and no row has a note."]
    counts = ", ".join(f"{summary.concerns[name]:,} {name}" for name in CONCERNS if summary.concerns[name])
    cells = [
        [
            _number_row(row, summary),
            ": ".join(filter(None, (CONCERNS[int(row.concern)], shorten(row.message, 400)))),
        ]
        for row in rows.itertuples()
    ]
    caption = f"The first {len(rows)}, gravest first" if total > len(rows) else ""
    blocks.append(Notice(f"{total:,} of {summary.rows:,} rows: {counts}."))
    blocks.append(TextTable(["item", "why"], cells, caption, text_columns=(0, 1), is_listing=True))
    if len(summary.statuses) > 1 and len(summary.plan) < summary.rows:
        blocks.append(Plot(statuses, "The number of rows with each status."))
    return blocks


def _draw_statuses(summary: ResultsSummary) -> "Figure":
    names = [name for name in (*STATUSES, OTHER_STATUS) if summary.statuses[name]]
    counts = [summary.statuses[name] for name in names]
    colours = [BLUE if name == "optimal" else ORANGE for name in names]
    figure = bar_chart(names, counts, [f"{count:,}" for count in counts], colours, "Rows")
    figure.axes[0].locator_params(axis="x", integer=True)
    figure.axes[0].xaxis.set_major_formatter("{x:,.0f}")
    return figure


def _trend_blocks(summary: ResultsSummary, drawn: dict[str, "Figure"]) -> list[Block]:
    blocks: list[Block] = []
    for name, trend in summary.trends.items():
        caption = f"{'Running cost' if summary.is_all_cost else 'Profit'} against {label(name)}."
        if trend.is_pooled:
            caption += " Rows with neighbouring values are pooled."
        if name not in summary.swept:
            caption += " Other inputs differ between these rows too, so this is not its effect alone."
        blocks.append(Plot(drawn[_AGAINST + name], caption))
    if blocks and summary.statuses["optimal"] < summary.rows:
        blocks.append(
            "An unprofitable row without a policy counts as 0. Other rows without one are left out."
        )
    if blocks and summary.totals.counts["running_cost"] and not summary.is_all_cost:
        blocks.append("The running cost of an item without a price counts as a loss.")
    return blocks


def _draw_trend(name: str, trend: Trend, summary: ResultsSummary) -> "Figure":
    is_swept, words = name in summary.swept, summary.choices.get(name)
    measure = "running cost" if summary.is_all_cost else "profit"
    figure, axes = new_figure(label(name), name_axis(measure, summary.time_unit))
    if summary.is_all_cost:
        trend = replace(trend, mean=-trend.mean, lowest=-trend.highest, highest=-trend.lowest)
    style = "o-" if is_swept and not words else "o"
    axes.plot(trend.value, trend.mean, style, color=BLUE, markersize=4, label="mean of the rows")
    if (trend.count > 1).any():
        if not is_swept or trend.highest.max() - trend.lowest.min() < _WIDEST_RANGE * np.ptp(trend.mean):
            ends = trend.lowest, trend.highest
            axes.vlines(trend.value, *ends, color=SKY, zorder=1, label="lowest to highest")
        legend_above(figure)
    if words:
        axes.set_xticks(trend.value, [plain(words[int(position)]) for position in trend.value])
    return figure


def _ranking_blocks(
    summary: ResultsSummary, rows: pd.DataFrame, figure: "Figure | None", extreme: str
) -> list[Block]:
    """Show the best or the worst rows. They also get a table if the plan does not list every row."""
    if figure is None:
        return []
    caption = f"The {extreme} profits among the {summary.tally['with profit']:,} rows that have one."
    if len(summary.plan) == summary.rows:
        return [Plot(figure, caption)]
    cells = [
        [
            _number_row(row, summary),
            money(row.profit),
            price(row.price),
            span(row.cycle_length),
            amount(row.order_quantity),
        ]
        for row in rows.itertuples()
    ]
    header = ["item", "profit", "price", "order every", "order size"]
    return [Plot(figure, caption), TextTable(header, cells, is_listing=True)]


def _draw_ranking(rows: pd.DataFrame, summary: ResultsSummary) -> "Figure":
    names = [name_item(row) for row in rows.itertuples()]
    if len(set(names)) < len(names) or not all(names):
        names = [
            f"#{index + 1} {name}" if name else f"row {index + 1:,}"
            for index, name in zip(rows.index, names, strict=True)
        ]
    profits = rows.profit.tolist()
    colours = [BLUE if profit > 0 else ORANGE for profit in profits]
    return bar_chart(
        names, profits, list(map(brief, profits)), colours, name_axis("profit", summary.time_unit)
    )


def _number_row(row: Any, summary: ResultsSummary) -> str:
    """Name a row with its number in front, so that it can be found in a long file."""
    name = summary.name_row(row)
    return f"row {row.Index + 1:,}: {name}" if name_item(row) else name
