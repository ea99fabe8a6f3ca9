"""Write a study as an HTML page, and as LaTeX."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from formulations.box import BOX_FACTOR
from runners.analysis.pages.figures import shorten
from runners.analysis.pages.latex import escaped, long_table
from runners.analysis.pages.page import Block, Notice, Plot, Section, TextTable, render_page
from runners.phrases import counted
from runners.solvers.comparison import findings
from runners.solvers.comparison.judge import SOLVED
from runners.solvers.comparison.plots import (
    ACCURACY,
    CONVERGENCE,
    DATA_PROFILE,
    PROFILES,
    SIZE,
    SUCCESS,
    Drawing,
)
from runners.solvers.comparison.summary import LEGEND, proof_checks, ranking_tables, size_tables, suite_tables
from runners.solvers.tally import DEFAULT_BUDGET

_INTRODUCTIONS: dict[str, list[str]] = {
    CONVERGENCE: [
        "Each line is a solver's median error over all its runs in a suite, and its band spans the middle half of "
        "them. A run counts at the top edge until it has a feasible policy. The dashed line is the tolerance."
    ],
    DATA_PROFILE: [
        "After Moré and Wild. A curve's height is the share of that solver's runs that had reached the tolerance "
        "within so many evaluations. An evaluation gives a gradient method its derivatives too, so this count "
        "favours it; the performance profiles compare time."
    ],
    PROFILES: [
        "After Dolan and Moré. A curve's height at 1 is the share of problems on which that solver was the "
        "fastest to succeed; its height at the right is the share that it solved at all."
    ],
    ACCURACY: [],
    SIZE: [],
    SUCCESS: [],
}
_TITLE = "Solver comparison"
#: The characters of a table that fit between the document's narrow margins. A wider table is split.
_PAGE_WIDTH = 115
BOX_NOTE = (
    f"A global solver searches cycles within a factor of {BOX_FACTOR} of our policy's, and prices up to "
    f"{BOX_FACTOR} times ours. Its bound holds in that box; ours holds for every policy."
)


def latex_tables(runs: pd.DataFrame, record: dict[str, Any]) -> str:
    """Return the ranking alone, to input into a paper."""

    def line(cells: Sequence[str]) -> str:
        return " & ".join(map(escaped, cells)) + r" \\"

    lines = [r"% Needs \usepackage{booktabs}."]
    for table in ranking_tables(runs):
        lines += [
            r"\begin{table}",
            r"\centering\small\setlength{\tabcolsep}{4pt}",
            rf"\caption{{{escaped(f'{table.caption}. {_scope(record)} {LEGEND}')}}}",
            rf"\begin{{tabular}}{{rl{'r' * (len(table.header) - 2)}}}",
            *(r"\toprule", line(table.header), r"\midrule", *map(line, table.rows), r"\bottomrule"),
            r"\end{tabular}",
            r"\end{table}",
        ]
    return "\n".join([*lines, ""])


def html_page(sections: Sequence[Section]) -> str:
    """Return the report as one page."""
    return render_page(_TITLE, sections)


def latex_document(sections: Sequence[Section], drawings: Sequence[Drawing]) -> str:
    """Return the report as a whole document, which takes its figures from the folder plots."""
    files = {id(drawing.figure): drawing.name for drawing in drawings}

    def typeset(block: Block) -> str:
        if isinstance(block, TextTable):
            rows = [[shorten(str(cell), 60) for cell in row] for row in block.rows]
            width = sum(2 + max(map(len, column)) for column in zip(block.header, *rows, strict=True))
            layout = "".join("l" if at in block.text_columns else "r" for at in range(len(block.header)))
            return long_table(replace(block, rows=rows), {}, layout if width <= _PAGE_WIDTH else "")
        if isinstance(block, Plot):
            picture = rf"\includegraphics[width=0.7\linewidth]{{plots/{files[id(block.figure)]}.pdf}}"
            return (
                rf"\begin{{figure}}[H]\centering{picture}\caption{{{escaped(block.caption)}}}\end{{figure}}"
            )
        return escaped(block.text if isinstance(block, Notice) else block)

    parts = [
        r"\documentclass{article}",
        r"\usepackage[margin=2cm]{geometry}\usepackage{amsmath, booktabs, float, graphicx, longtable}",
        rf"\begin{{document}}\section*{{{_TITLE}}}",
    ]
    for section in sections:
        parts += [rf"\subsection*{{{escaped(section.title)}}}", *map(typeset, section.blocks)]
    return "\n\n".join([*parts, r"\end{document}"]) + "\n"


def report_sections(
    runs: pd.DataFrame, record: dict[str, Any], drawings: Sequence[Drawing]
) -> Iterator[Section]:
    """Yield what the page and the LaTeX document both say."""
    tolerance = record["design"]["tolerance"]
    ranking: list[Block] = [_scope(record)]
    if record["left_out"]:
        ranking.append(Notice(left_out_text(record["left_out"])))
    if record.get("outside_box"):
        ranking.append(Notice(outside_box_text(record["outside_box"])))
    by_suite = suite_tables(runs) if runs.suite.nunique() > 1 else ()
    yield Section("Ranking", [*ranking, *ranking_tables(runs), LEGEND, *by_suite, *size_tables(runs)])
    if errors := list(findings.error_tables(runs, tolerance)):
        yield Section("Errors", [findings.ERRORS, *errors])
        yield Section("Statistical tests", [findings.TESTS, *findings.significance_tests(runs, tolerance)])
    for title, introduction in _INTRODUCTIONS.items():
        plots = [Plot(drawing.figure, drawing.caption) for drawing in drawings if drawing.section == title]
        if plots:
            yield Section(title, [*introduction, *plots])
    if (runs.status != SOLVED).any():
        yield Section("Runs that were not solved", [_failures(runs)])
    if checks := list(proof_checks(runs, tolerance)):
        yield Section("An outside check on optimality_gap", [BOX_NOTE, *checks])
    yield Section("How it was run", _setting(record))
    if profits := list(findings.profit_tables(runs, tolerance)):
        yield Section("Profit on each problem", profits)


def outside_box_text(cases: Sequence[dict[str, Any]]) -> str:
    """Say on which problems a solver that samples a box could not reach the best known policy."""
    named = ", ".join(f"{entry['suite']} {entry['item']}" for entry in cases)
    return f"The best known policy lies outside the box that is sampled, so no sampler can solve: {named}."


def left_out_text(left_out: Sequence[dict[str, Any]]) -> str:
    named = [f"item {entry['item']} is {entry['status']}" for entry in left_out[:5]]
    more = f", and {len(left_out) - len(named)} more" if len(left_out) > len(named) else ""
    return f"Left out, with no optimum to compare against: {', '.join(named)}{more}."


def _scope(record: dict[str, Any]) -> str:
    design = record["design"]
    suites = ", ".join(f"{name} ({size})" for name, size in record["suites"].items())
    edited = f", edited by {record['customize']}" if "customize" in record else ""
    sampled = ""
    if design.get("budget"):
        sampled = f"A run may use {design['budget']:,} evaluations. "
    if any(entry.get("samples_box") for entry in record["solvers"].values()):
        budget = "" if sampled else f", and {DEFAULT_BUDGET:,} evaluations for each regime"
        sampled += f"Each solver that samples a box has {counted(design['seeds'], 'seed')}{budget}. "
    return (
        f"Items: {suites}{edited}. Each local solver has the default start and {design['random_starts']} random ones, "
        f"and each global solver one run. {sampled}Tolerance {design['tolerance']:g}, time limit "
        f"{design['time_limit']:g} s a regime, seed {design['seed']}."
    )


def _failures(runs: pd.DataFrame) -> TextTable:
    groups = runs[runs.status != SOLVED].groupby(["solver", "scaling", "status"], sort=False)
    rows = [[*key, len(own), shorten(own.message.mode().iloc[0], 160)] for key, own in groups]
    return TextTable(
        ["Solver", "Scaling", "Status", "Runs", "Most common message"],
        rows,
        "Failures",
        text_columns=(0, 1, 2, 4),
    )


def _setting(record: dict[str, Any]) -> list[Block]:
    solvers = [
        [
            name,
            entry["version"],
            ", ".join(f"{key}={value}" for key, value in entry["options"].items()) or "-",
        ]
        for name, entry in record["solvers"].items()
    ]
    facts = {"date": record["date"]} | record["design"] | record["versions"] | record["machine"]
    return [
        "Every local solver gets the same problems from the same starts, with no scan, polish, retry or fallback. "
        "A solver that samples gets a box around the model's own rough start. It ranks points by Deb's feasibility "
        "rules, after each is moved onto the equations and to its nearest whole numbers. We count the evaluations. "
        "The named suites, but for the paper's rows, are synthetic. runs.csv holds every run.",
        TextTable(["Solver", "Version", "Options given"], solvers, "Solvers", text_columns=(0, 1, 2)),
        TextTable(["Setting", "Value"], list(facts.items()), "Settings", text_columns=(0, 1)),
    ]
