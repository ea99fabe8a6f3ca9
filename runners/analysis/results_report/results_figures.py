"""The figures of a results file."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from formulations.inputs import label
from runners.analysis.pages.figures import BLUE, ORANGE, SKY, as_bar_chart, legend_above, new_figure, plain
from runners.analysis.pages.wording import COST_AXIS, PROFIT_AXIS, brief
from runners.analysis.results_report.row_names import item_name
from runners.analysis.results_report.summary import MOST_RANKED, OTHER_STATUS, ResultsSummary
from runners.analysis.results_report.trend import Trend
from runners.results import STATUSES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

AGAINST = "profit_against_"


def results_figures(summary: ResultsSummary) -> dict[str, "Figure"]:
    drawn = {"status": _statuses(summary)}
    if summary.totals.with_profit:
        drawn["best"] = _ranking(summary.best, summary)
    if summary.totals.with_profit > MOST_RANKED:
        drawn["worst"] = _ranking(summary.worst, summary)
    for name, trend in summary.trends.items():
        drawn[AGAINST + name] = _against(name, trend, summary)
    return drawn


def is_all_cost(summary: ResultsSummary) -> bool:
    return bool(summary.totals.with_running_cost and not summary.totals.with_profit)


def _axis(text: str, summary: ResultsSummary) -> str:
    return text.replace("unit of time", summary.time_unit or "unit of time")


def _bars(
    names: list[str], amounts: list[float], labels: list[str], colours: list[str], xlabel: str
) -> "Figure":
    figure, axes = new_figure(xlabel, height=0.8 + 0.27 * len(names))
    axes.barh(range(len(names)), amounts, color=colours, tick_label=names)
    for row, (amount, text) in enumerate(zip(amounts, labels, strict=True)):
        axes.annotate(text, (max(amount, 0), row), (3, 0), textcoords="offset points", va="center")
    axes.margins(x=0.25)
    as_bar_chart(axes)
    return figure


def _statuses(summary: ResultsSummary) -> "Figure":
    names = [name for name in (*STATUSES, OTHER_STATUS) if summary.statuses[name]]
    counts = [summary.statuses[name] for name in names]
    colours = [BLUE if name == "optimal" else ORANGE for name in names]
    figure = _bars(names, list(counts), [f"{count:,}" for count in counts], colours, "Rows")
    figure.axes[0].locator_params(axis="x", integer=True)
    figure.axes[0].xaxis.set_major_formatter("{x:,.0f}")
    return figure


def _ranking(rows: pd.DataFrame, summary: ResultsSummary) -> "Figure":
    names = [item_name(row) for row in rows.itertuples()]
    if len(set(names)) < len(names) or not all(names):
        names = [
            f"#{index + 1} {name}" if name else f"row {index + 1:,}"
            for index, name in zip(rows.index, names, strict=True)
        ]
    profits = rows.profit.tolist()
    colours = [BLUE if profit > 0 else ORANGE for profit in profits]
    return _bars(
        [plain(name, 24) for name in names],
        profits,
        list(map(brief, profits)),
        colours,
        _axis(PROFIT_AXIS, summary),
    )


def _against(name: str, trend: Trend, summary: ResultsSummary) -> "Figure":
    is_swept, is_cost, words = name in summary.swept, is_all_cost(summary), summary.choices.get(name)
    figure, axes = new_figure(label(name), _axis(COST_AXIS if is_cost else PROFIT_AXIS, summary))
    if is_cost:
        trend = replace(trend, mean=-trend.mean, lowest=-trend.highest, highest=-trend.lowest)
    is_joined = is_swept and not words
    axes.plot(
        trend.value,
        trend.mean,
        "o-" if is_joined else "o",
        color=BLUE,
        markersize=4,
        label="mean of the rows",
    )
    if (trend.count > 1).any():
        # Where items differ far more than a sweep moves them, their range would flatten its line.
        if not is_swept or trend.highest.max() - trend.lowest.min() < 10 * np.ptp(trend.mean):
            axes.vlines(
                trend.value, trend.lowest, trend.highest, color=SKY, zorder=1, label="lowest to highest"
            )
        legend_above(figure)
    if words:
        axes.set_xticks(trend.value, [plain(words[int(position)]) for position in trend.value])
    return figure
