"""The statistics agree with a textbook, and claim nothing that the problems do not show.

The data and the printed figures are two examples of Hollander and Wolfe, Nonparametric Statistical Methods (1973).
"""

import numpy as np
import pandas as pd
import pytest

from runners.analysis.pages.page import TextTable
from runners.solvers.comparison.findings import error_tables, significance_tests
from runners.solvers.comparison.history import best_errors, data_profile
from runners.solvers.comparison.statistics import friedman, holm, judged_runs, scores, wilcoxon

#: Hundredths of a second that 22 baseball players took to round first base, in three ways.
ROUNDING_TIMES = pd.DataFrame(
    {
        "round out": [
            540, 585, 520, 555, 590, 545, 540, 545, 525, 585, 525,
            565, 560, 505, 550, 545, 555, 545, 550, 565, 570, 630,
        ],
        "narrow": [
            550, 570, 560, 550, 585, 555, 540, 550, 515, 580, 520,
            555, 535, 500, 550, 555, 555, 550, 545, 560, 565, 630,
        ],
        "wide": [
            555, 575, 550, 540, 570, 560, 535, 535, 500, 570, 510,
            545, 545, 495, 540, 550, 535, 555, 525, 540, 555, 625,
        ],
    }
).astype(float)  # fmt: skip
#: Nine patients' depression scores, before and after a therapy.
BEFORE = pd.Series([1.83, 0.50, 1.62, 2.48, 1.68, 1.88, 1.55, 3.06, 1.30], name="before")
AFTER = pd.Series([0.878, 0.647, 0.598, 2.05, 1.06, 1.29, 1.06, 3.14, 1.29], name="after")


def runs_with(errors, seeds=1):
    """From each solver's error on each problem."""
    rows = [
        {"item": item, "solver": solver, "seed": seed, "error": error, "profit": 1 - error}
        for solver, own in errors.items()
        for item, error in enumerate(own)
        for seed in range(seeds)
    ]
    return pd.DataFrame(rows).assign(
        suite="s", start="default", scaling="on", status="unsolved", violation=0.0
    )


def findings(runs):
    return [block.rows if isinstance(block, TextTable) else block for block in significance_tests(runs, 1e-6)]


def test_friedman_agrees_with_the_textbook():
    test = friedman(ROUNDING_TIMES)
    assert (22 * test.mean_ranks).round(9).to_dict() == {"wide": 32, "narrow": 47, "round out": 53}
    assert (round(test.statistic, 1), round(test.p_value, 3)) == (11.1, 0.004)


def test_wilcoxon_agrees_with_the_textbook():
    test = wilcoxon(AFTER, BEFORE)
    assert (test.wins, test.ties, test.losses, test.statistic) == (7, 0, 2, 40)
    # Ten of the 512 patterns of signs give a sum of 5 or less, and as many give 40 or more.
    assert (test.p_value, test.effect) == pytest.approx((20 / 512, (40 - 5) / 45))


def test_holm_agrees_with_statsmodels():
    multitest = pytest.importorskip("statsmodels.stats.multitest")
    p_values = np.random.default_rng(0).uniform(0, 1, 15) ** 4
    assert holm(p_values) == pytest.approx(multitest.multipletests(p_values, method="holm")[1])


def test_many_seeds_on_few_problems_show_nothing():
    (text,) = findings(runs_with({"a": [0] * 10, "b": [0.1] * 10, "c": [0.2] * 10}, seeds=30))
    assert "10 problems" in text and "No difference between the solvers is claimed" in text


def test_errors_below_the_tolerance_tie():
    ramp = np.arange(1, 13)
    text, ranks, pairs, _ = findings(runs_with({"a": 1e-16 * ramp, "b": 1e-8 * ramp, "c": 1e-3 * ramp}))
    assert "12 problems" in text and "The solvers differ" in text
    assert ranks == [["a", "1.50"], ["b", "1.50"], ["c", "3.00"]]
    assert pairs[0] == ["a", "b", "0/12/0", "1", "1", "0.00", "-"]
    assert pairs[1] == ["a", "c", "12/0/0", "0.00049", "0.0015", "1.00", "a"]
    assert "No difference is shown" in findings(runs_with(dict.fromkeys("abc", 1e-8 * ramp)))[0]


def test_an_infeasible_run_ranks_last_and_enters_no_mean():
    runs = runs_with({"a": [0.5, 3.0], "b": [-0.2, 1.0]})
    runs.loc[2, "violation"] = 0.1
    table = scores(judged_runs(runs, 1e-6), 1e-6)
    assert table.b.iloc[0] > table.a.max() > table.b.iloc[1]
    (errors,) = error_tables(runs, 1e-6)
    assert errors.rows == [
        ["s", "a", "2/2", "5.0e-01", "1.8e+00", "1.8e+00", "3.0e+00", "1.8e+00"],
        ["s", "b", "1/2", "1.0e+00", "1.0e+00", "1.0e+00", "1.0e+00", "-"],
    ]


def test_curves_and_the_data_profile_follow_the_history():
    runs = runs_with({"a": [0.0, 0.1]}).assign(evaluations=100, variables=3)
    history = runs.iloc[[0, 0, 1]].assign(evaluations=[4, 40, 10], error=[0.5, 0.0, 0.1])
    curves = best_errors(runs, history, "evaluations", np.array([3, 4, 39, 100]))
    assert curves.tolist() == [[np.inf, 0.5, 0.5, 0], [np.inf, np.inf, 0.1, 0.1]]
    assert data_profile(runs, history, 1e-6)["a"].tolist() == [10, np.inf]
