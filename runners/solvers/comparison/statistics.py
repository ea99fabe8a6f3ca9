"""Describe the errors of a study's runs, and test whether the solvers differ.

The unit of every test is the problem. A solver's runs on one problem, from several seeds or starts, are not
independent samples of its quality, so they count once, by their median.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from runners.solvers.comparison.judge import UNSUPPORTED

SIGNIFICANCE = 0.05
#: SciPy advises more than ten problems for the chi-squared form of Friedman's test. With fewer, no test is made.
FEWEST_PROBLEMS = 11
PROBLEM = ["suite", "item"]


class Friedman(NamedTuple):
    """Friedman's test of whether any solver tends to rank better than another."""

    problems: int
    #: By solver, best first. A rank of 1 is the best.
    mean_ranks: pd.Series
    statistic: float
    p_value: float


class Wilcoxon(NamedTuple):
    """A two-sided signed-rank test of two solvers."""

    first: str
    second: str
    #: The problems on which the first has the smaller error, the same error, and the larger.
    wins: int
    ties: int
    losses: int
    #: The sum of the ranks of the first's wins.
    statistic: float
    p_value: float
    #: The rank-biserial correlation: 1 if the first wins every problem that is not tied, and -1 if it loses all.
    effect: float


def judged_runs(runs: pd.DataFrame, tolerance: float) -> pd.DataFrame:
    """Return the runs that count. One without a feasible policy has an infinite error, and no profit."""
    taken = runs[runs.status != UNSUPPORTED]
    is_feasible = (taken.violation <= tolerance) & taken.error.notna()
    return taken.assign(
        error=taken.error.clip(lower=0).where(is_feasible, np.inf), profit=taken.profit.where(is_feasible)
    )


def spread(runs: pd.DataFrame, by: Sequence[str], column: str) -> pd.DataFrame:
    """Describe the `error` or the `profit` of judged runs in each group, over those with a feasible policy."""
    values = runs[column].where(np.isfinite(runs.error)).groupby([runs[name] for name in by], sort=False)
    best, worst = ("min", "max") if column == "error" else ("max", "min")
    return values.agg(
        runs="size", feasible="count", best=best, median="median", mean="mean", worst=worst, deviation="std"
    )


def scores(runs: pd.DataFrame, tolerance: float) -> pd.DataFrame:
    """Return each solver's median error on each problem, as [problem, solver]; NaN where it cannot take one.

    The errors are counted in whole tolerances, so that all below the tolerance tie, as do two ends on one peak.
    """
    medians = runs.groupby([*PROBLEM, "solver"], sort=False).error.median().unstack()
    steps = np.floor(medians[list(runs.solver.unique())] / tolerance)
    # No feasible policy is worse than any error, but a signed-rank test needs a finite difference.
    worst = np.max(steps.to_numpy(), where=np.isfinite(steps.to_numpy()), initial=0)
    return steps.replace(np.inf, 2 * worst + 1)


def friedman(table: pd.DataFrame) -> Friedman:
    """Rank three or more solvers on each problem, of which `table` has one in each row. Less is better."""
    from scipy.stats import friedmanchisquare

    mean_ranks = table.rank(axis="columns").mean().sort_values(kind="stable")
    if (table.nunique(axis="columns") == 1).all():
        return Friedman(len(table), mean_ranks, 0.0, 1.0)
    result = friedmanchisquare(*table.to_numpy().T)
    return Friedman(len(table), mean_ranks, float(result.statistic), float(result.pvalue))


def wilcoxon(first: pd.Series, second: pd.Series) -> Wilcoxon:
    """Test two solvers on the problems that both take. Less is better, and ties are dropped."""
    from scipy import stats

    gains = (second - first).dropna().to_numpy()
    untied = gains[gains != 0]
    counts = int((gains > 0).sum()), len(gains) - len(untied), int((gains < 0).sum())
    if not untied.size:
        return Wilcoxon(str(first.name), str(second.name), *counts, 0.0, 1.0, 0.0)
    ranks = stats.rankdata(np.abs(untied))
    won = float(ranks[untied > 0].sum())
    p_value = float(stats.wilcoxon(untied).pvalue) if untied.size > 1 else 1.0
    return Wilcoxon(str(first.name), str(second.name), *counts, won, p_value, 2 * won / ranks.sum() - 1)


def pairwise(table: pd.DataFrame) -> list[tuple[Wilcoxon, float]]:
    """Test each pair of solvers that shares enough problems. Each test comes with its p-value after Holm."""
    tests = [
        wilcoxon(table[first], table[second])
        for first, second in itertools.combinations(table.columns, 2)
        if len(table[[first, second]].dropna()) >= FEWEST_PROBLEMS
    ]
    return list(zip(tests, holm([test.p_value for test in tests]).tolist(), strict=True))


def holm(p_values: Sequence[float]) -> np.ndarray:
    """Correct p-values by Holm's method, which bounds the chance of even one false finding. SciPy has none."""
    order = np.argsort(p_values)
    corrected = np.empty(len(order))
    corrected[order] = np.maximum.accumulate(np.take(p_values, order) * np.arange(len(order), 0, -1))
    return np.minimum(corrected, 1.0)
