"""A study as an HTML page and as a LaTeX table."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from formulations.box import BOX_FACTOR
from runners.analysis.pages.figures import shorten
from runners.analysis.pages.latex import escaped
from runners.analysis.pages.page import Block, Notice, Plot, Section, TextTable, render_page
from runners.solvers.comparison.judge import SOLVED
from runners.solvers.comparison.plots import ACCURACY, PROFILES, SIZE, SUCCESS, Drawing
from runners.solvers.comparison.summary import LEGEND, proof_checks, ranking_tables, size_tables

_INTRODUCTIONS = {
    PROFILES: [
        "After Dolan and Moré. A curve's height at 1 is the share of problems on which that solver was the "
        "fastest to succeed; its height at the right is the share that it solved at all."
    ],
    ACCURACY: [],
    SIZE: [],
    SUCCESS: [],
}
BOX_NOTE = (
    f"A global solver searches cycles within a factor of {BOX_FACTOR} of our policy's, and prices up to "
    f"{BOX_FACTOR} times ours. Its bound holds in that box; ours holds for every policy."
)


def latex_tables(runs: pd.DataFrame, record: dict[str, Any]) -> str:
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


def html_page(runs: pd.DataFrame, record: dict[str, Any], drawings: Sequence[Drawing]) -> str:
    ranking: list[Block] = [_scope(record)]
    if record["left_out"]:
        ranking.append(Notice(left_out_text(record["left_out"])))
    ranking += [*ranking_tables(runs), *size_tables(runs)]
    sections = [Section("Ranking", [*ranking, LEGEND])]
    for title, introduction in _INTRODUCTIONS.items():
        plots = [Plot(drawing.figure, drawing.caption) for drawing in drawings if drawing.section == title]
        if plots:
            sections.append(Section(title, [*introduction, *plots]))
    if (runs.status != SOLVED).any():
        sections.append(Section("Runs that were not solved", [_failures(runs)]))
    if checks := list(proof_checks(runs, record["design"]["tolerance"])):
        sections.append(Section("An outside check on optimality_gap", [BOX_NOTE, *checks]))
    return render_page("Solver comparison", [*sections, Section("How it was run", _setting(record))])


def left_out_text(left_out: Sequence[dict[str, Any]]) -> str:
    named = [f"item {entry['item']} is {entry['status']}" for entry in left_out[:5]]
    more = f", and {len(left_out) - len(named)} more" if len(left_out) > len(named) else ""
    return f"Left out, with no optimum to compare against: {', '.join(named)}{more}."


def _scope(record: dict[str, Any]) -> str:
    design = record["design"]
    suites = ", ".join(f"{name} ({size})" for name, size in record["suites"].items())
    edited = f", edited by {record['customize']}" if "customize" in record else ""
    return (
        f"Items: {suites}{edited}. Each local solver has the default start and {design['random_starts']} random ones, "
        f"and each global solver one run. Tolerance {design['tolerance']:g}, time limit "
        f"{design['time_limit']:g} s a regime, seed {design['seed']}."
    )


def _failures(runs: pd.DataFrame) -> TextTable:
    groups = runs[runs.status != SOLVED].groupby(["solver", "scaling", "status"], sort=False)
    rows = [[*key, len(own), shorten(own.message.mode().iloc[0], 160)] for key, own in groups]
    return TextTable(
        ["Solver", "Scaling", "Status", "Runs", "Most common message"], rows, text_columns=(0, 1, 2, 4)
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
        "The named suites, but for the paper's rows, are synthetic. runs.csv holds every run.",
        TextTable(["Solver", "Version", "Options given"], solvers, text_columns=(0, 1, 2)),
        TextTable(["Setting", "Value"], list(facts.items()), text_columns=(0, 1)),
    ]
