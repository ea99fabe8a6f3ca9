"""Put a study's statistics into the tables and sentences of its report."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from runners.analysis.pages.figures import shorten
from runners.analysis.pages.page import TextTable
from runners.phrases import counted
from runners.solvers.comparison.statistics import (
    FEWEST_PROBLEMS,
    SIGNIFICANCE,
    friedman,
    judged_runs,
    pairwise,
    scores,
    spread,
)

ERRORS = (
    "The error is the shortfall from the best known profit, as a share of it. Each figure is over the runs that "
    "ended with a feasible policy, from all seeds and starts. The deviation is that of a sample."
)
TESTS = (
    "The unit of each test is the problem, on which a solver has its median error over seeds and starts. Errors are "
    "counted in whole tolerances, so all below the tolerance tie. A run without a feasible policy ranks last. "
    "The tests compare accuracy, not time."
)
_SPREAD = ("best", "median", "mean", "worst", "deviation")
_HEADINGS = ("Feasible", *map(str.capitalize, _SPREAD))


def error_tables(runs: pd.DataFrame, tolerance: float) -> Iterator[TextTable]:
    """Yield the best, median, mean and worst error, and its deviation, for each suite and solver."""
    for scaling, part in judged_runs(runs, tolerance).groupby("scaling", sort=False):
        rows = _spread_rows(part, "suite", "error", ".1e")
        caption = f"Error by suite, with scaling {scaling}"
        yield TextTable(["Suite", "Solver", *_HEADINGS], rows, caption, text_columns=(0, 1))


def profit_tables(runs: pd.DataFrame, tolerance: float) -> Iterator[TextTable]:
    """Yield the same figures of the profit, for each problem and solver."""
    for (scaling, suite), part in judged_runs(runs, tolerance).groupby(["scaling", "suite"], sort=False):
        rows = _spread_rows(part, "item", "profit", ".8g")
        caption = f"Profit in {shorten(suite, 40)}, with scaling {scaling}"
        yield TextTable(["Item", "Solver", *_HEADINGS], rows, caption, text_columns=(0, 1))


def significance_tests(runs: pd.DataFrame, tolerance: float) -> Iterator[str | TextTable]:
    """Yield Friedman's test and the pairwise tests, or why they cannot be made."""
    for scaling, part in judged_runs(runs, tolerance).groupby("scaling", sort=False):
        table = scores(part, tolerance)
        if table.shape[1] < 2:
            yield f"With scaling {scaling} there is one solver, so there is nothing to test."
        elif len(table) < FEWEST_PROBLEMS:
            yield (
                f"With scaling {scaling} the study has {counted(len(table), 'problem')}, and a test needs at least "
                f"{FEWEST_PROBLEMS}. No difference between the solvers is claimed. More seeds would not help."
            )
        else:
            yield from _friedman(table, scaling)
            yield from _pairwise(table, scaling)


def _spread_rows(runs: pd.DataFrame, by: str, column: str, style: str) -> list[list[str]]:
    in_order = runs.iloc[np.argsort(pd.factorize(runs[by])[0], kind="stable")]
    rows = []
    for row in spread(in_order, [by, "solver"], column).itertuples():
        numbers = [_shown(getattr(row, name), ".1e" if name == "deviation" else style) for name in _SPREAD]
        rows.append([*(shorten(str(key), 30) for key in row.Index), f"{row.feasible}/{row.runs}", *numbers])
    return rows


def _shown(number: float, style: str) -> str:
    if np.isnan(number):
        return "-"
    return format(number, style) if number else "0"


def _friedman(table: pd.DataFrame, scaling: str) -> Iterator[str | TextTable]:
    common = table.dropna()
    if table.shape[1] < 3:
        return
    if len(common) < FEWEST_PROBLEMS:
        yield (
            f"With scaling {scaling}, all solvers take only {counted(len(common), 'problem')} in common. "
            f"Friedman's test needs at least {FEWEST_PROBLEMS}, so it is not made."
        )
        return
    test = friedman(common)
    verdict = "The solvers differ" if test.p_value < SIGNIFICANCE else "No difference is shown"
    yield (
        f"Friedman's test, with scaling {scaling}, on the {test.problems} problems that all solvers take: "
        f"chi-squared is {test.statistic:.4g} with {table.shape[1] - 1} degrees of freedom, and p is "
        f"{test.p_value:.2g}. {verdict} at the {SIGNIFICANCE:.0%} level."
    )
    rows = [[shorten(solver, 40), f"{rank:.2f}"] for solver, rank in test.mean_ranks.items()]
    yield TextTable(["Solver", "Mean rank"], rows, f"Mean ranks, with scaling {scaling}; 1 is the best")


def _pairwise(table: pd.DataFrame, scaling: str) -> Iterator[str | TextTable]:
    tests, count = pairwise(table), table.shape[1]
    rows = []
    for test, corrected in tests:
        better = test.first if test.effect > 0 else test.second
        names = [shorten(name, 20) for name in (test.first, test.second)]
        numbers = [f"{test.p_value:.2g}", f"{corrected:.2g}", f"{test.effect:.2f}"]
        verdict = shorten(better, 20) if corrected < SIGNIFICANCE else "-"
        rows.append([*names, f"{test.wins}/{test.ties}/{test.losses}", *numbers, verdict])
    if rows:
        header = ["First", "Second", "W/T/L", "p", "Holm p", "Effect", "Better"]
        yield TextTable(
            header, rows, f"Wilcoxon's signed-rank tests, with scaling {scaling}", text_columns=(0, 1, 6)
        )
        yield (
            "W/T/L counts the problems that the first solver wins, ties and loses. The effect is the rank-biserial "
            f"correlation, from -1 to 1. A solver is called better only where Holm's p is below {SIGNIFICANCE:g}."
        )
    if untested := count * (count - 1) // 2 - len(tests):
        yield f"No test is made of {counted(untested, 'pair')} with fewer than {FEWEST_PROBLEMS} problems in common."
