"""The sections of the page about a results file."""

from typing import Any

import pandas as pd

from formulations.inputs import label
from runners.reports.figures import shorten
from runners.reports.page import Block, Notice, Plot, Section, Table
from runners.reports.results_figures import AGAINST, item_name, results_figures
from runners.reports.wording import number
from runners.studies.results_summary import CONCERNS, ResultsSummary


def results_sections(summary: ResultsSummary) -> list[Section]:
    drawn = results_figures(summary)
    count = f"Optimal: {summary.statuses['optimal']:,} of {summary.rows:,} rows."
    sections = [
        Section("Rows by status", [count, Plot(drawn["status"], "The number of rows with each status.")]),
        Section("Rows that need attention", _attention(summary)),
    ]
    for name, rows, word in (("best", summary.best, "highest"), ("worst", summary.worst, "lowest")):
        if name in drawn:
            caption = f"The {word} profits among the {summary.with_profit:,} rows that have a policy."
            blocks: list[Block] = [Plot(drawn[name], caption), _ranking(rows, summary)]
            sections.append(Section(f"The {name} items", blocks))

    trends: list[Block] = [Plot(drawn[AGAINST + name], _caption(name, summary)) for name in summary.plotted]
    if trends:
        trends.insert(
            0, "An unprofitable row without a policy counts as 0. Other rows without one are left out."
        )
        if others := [name for name in summary.trends if name not in summary.plotted]:
            trends.append(f"These vary too, and --against plots them: {', '.join(others)}.")
        sections.append(Section("Profit against the inputs that vary", trends))
    return sections


def _caption(name: str, summary: ResultsSummary) -> str:
    caption = f"Profit against {label(name)}."
    if summary.trends[name].is_pooled:
        caption += " Rows with neighbouring values are pooled."
    if name not in summary.swept:
        caption += " Other inputs differ between these rows too, so this is not its effect alone."
    return caption


def _attention(summary: ResultsSummary) -> list[Block]:
    total, rows = summary.concerns.total(), summary.attention
    if not total:
        return ["None: every row is optimal, and no cross-check disagrees."]
    counts = ", ".join(f"{summary.concerns[name]:,} {name}" for name in CONCERNS if summary.concerns[name])
    cells = [[CONCERNS[row.concern], shorten(row.message, 300)] for row in rows.itertuples()]
    caption = f"The first {len(rows)}, gravest first" if total > len(rows) else ""
    table = _listing(rows, summary, ["problem", "message"], cells, caption, are_words=True)
    return [Notice(f"{total:,} of {summary.rows:,} rows: {counts}."), table]


def _ranking(rows: pd.DataFrame, summary: ResultsSummary) -> Table:
    numbers = rows[["profit", "price", "cycle_length", "order_quantity"]].to_numpy().tolist()
    return _listing(
        rows, summary, ["profit", "price", "cycle", "order"], [list(map(number, row)) for row in numbers]
    )


def _listing(
    rows: pd.DataFrame,
    summary: ResultsSummary,
    header: list[str],
    cells: list[list[str]],
    caption: str = "",
    *,
    are_words: bool = False,
) -> Table:
    """A table whose first columns say which row of the file each line is."""
    names = [item_name(row) for row in rows.itertuples()]
    which = {"row": [f"{index + 1:,}" for index in rows.index]} | ({"item": names} if any(names) else {})
    words = [1] * any(names)
    which |= {name: list(map(_input_text, rows[name])) for name in summary.swept}
    words += [len(which) + at for at in range(len(header)) if are_words]
    lines = [[*first, *rest] for *first, rest in zip(*which.values(), cells, strict=True)]
    return Table([*which, *header], lines, caption, words)


def _input_text(value: Any) -> str:
    return shorten(value, 20) if isinstance(value, str) else "-" if pd.isna(value) else f"{value:.6g}"
