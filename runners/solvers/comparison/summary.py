"""Rank the solvers of a study, and count what each solved, from the table of runs alone."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from runners.analysis.pages.figures import shorten
from runners.analysis.pages.page import TextTable
from runners.solvers.comparison.cases import DEFAULT_START
from runners.solvers.comparison.judge import (
    CRASHED,
    FALSE_CLAIM,
    PROVEN,
    SOLVED,
    TIMEOUT,
    UNSOLVED,
    UNSUPPORTED,
)

LEGEND = (
    "Solved: feasible and within tolerance, by our check. False: not solved, though the solver claimed success. "
    "Gave up: not solved, and no such claim. Lost: timed out or crashed. N/A: runs that it cannot take, "
    "which count in no other column. Times and iterations are medians over the runs solved from the default "
    "start, for all regimes together."
)


def rank(runs: pd.DataFrame) -> pd.DataFrame:
    """Return one row for each scaling and solver, ordered by the share of runs solved and then by time."""
    rows = []
    for (scaling, solver), own in runs.groupby(["scaling", "solver"], sort=False):
        counts = own.status.value_counts()
        timed = own[(own.status == SOLVED) & (own.start == DEFAULT_START)]
        row = {"scaling": scaling, "solver": solver, "runs": int((own.status != UNSUPPORTED).sum())}
        row |= {name: int(counts.get(name, 0)) for name in (SOLVED, FALSE_CLAIM, UNSOLVED, TIMEOUT, CRASHED)}
        row[UNSUPPORTED] = len(own) - row["runs"]
        row["share_solved"] = row[SOLVED] / row["runs"] if row["runs"] else np.nan
        for name in ("seconds", "setup_seconds", "iterations", "evaluations"):
            known = timed[name].dropna()
            row[name] = float(known.median()) if len(known) else np.nan
        rows.append(row)
    order = {"scaling": False, "share_solved": False, "seconds": True}
    table = pd.DataFrame(rows).sort_values(list(order), ascending=list(order.values()), ignore_index=True)
    table.insert(1, "rank", table.groupby("scaling").cumcount() + 1)
    return table


def ranking_tables(runs: pd.DataFrame) -> Iterator[TextTable]:
    header = [
        "#",
        "Solver",
        "Solved",
        "%",
        "False",
        "Gave up",
        "Lost",
        "N/A",
        "Solve ms",
        "Set-up ms",
        "Iter.",
    ]
    for scaling, part in rank(runs).groupby("scaling", sort=False):
        rows = [
            [
                str(row.rank),
                shorten(row.solver, 40),
                f"{row.solved}/{row.runs}",
                # Rounded down, so that 100 means every one.
                str(100 * row.solved // row.runs) if row.runs else "-",
                *map(str, (row.false_claim, row.unsolved, row.timeout + row.crashed, row.unsupported)),
                *map(_figure, (1e3 * row.seconds, 1e3 * row.setup_seconds, row.iterations)),
            ]
            for row in part.itertuples()
        ]
        yield TextTable(header, rows, f"Ranking, with scaling {scaling}", text_columns=(1,))


def with_start_kind(runs: pd.DataFrame) -> pd.DataFrame:
    return runs.assign(start_kind=np.where(runs.start == DEFAULT_START, DEFAULT_START, "random"))


def success_counts(runs: pd.DataFrame, column: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Count the runs solved and the runs taken, as [solver, value of the column]. The runs are of one scaling."""
    keys, layout = [runs.solver, runs[column]], {"index": rank(runs).solver, "columns": runs[column].unique()}
    solved, taken = (
        chosen.groupby(keys).sum().unstack(fill_value=0).reindex(**layout)
        for chosen in (runs.status == SOLVED, runs.status != UNSUPPORTED)
    )
    return solved, taken


def out_of(solved: int, taken: int) -> str:
    return f"{solved}/{taken}" if taken else "n/a"


def suite_tables(runs: pd.DataFrame) -> Iterator[TextTable]:
    for scaling, part in runs.groupby("scaling", sort=False):
        solved, taken = success_counts(part, "suite")
        rows = [[shorten(name, 40), *map(out_of, solved.loc[name], taken.loc[name])] for name in solved.index]
        header = ["Solver", *(shorten(suite, 40) for suite in solved.columns)]
        yield TextTable(header, rows, f"Solved by suite, with scaling {scaling}")


def seconds_by_size(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the median time of one suite's solved plans from the default start, as [solver, items]."""
    if "item_count" not in runs:  # as in a study that an earlier version wrote
        return pd.DataFrame()
    plans = runs[(runs.item_count > 1) & (runs.start == DEFAULT_START) & (runs.status != UNSUPPORTED)]
    times = plans.seconds.where(plans.status == SOLVED).groupby([plans.solver, plans.item_count], sort=False)
    return times.median().unstack().sort_index(axis="columns") if len(plans) else pd.DataFrame()


def size_tables(runs: pd.DataFrame) -> Iterator[TextTable]:
    for (scaling, suite), part in runs.groupby(["scaling", "suite"], sort=False):
        if not (times := seconds_by_size(part)).empty:
            rows = [[shorten(name, 40), *map(_figure, 1e3 * times.loc[name])] for name in times.index]
            caption = f"Milliseconds for a plan of so many items, in {suite}, with scaling {scaling}; - is not solved"
            yield TextTable(["Solver", *(f"{size:,}" for size in times.columns)], rows, caption)


def performance_ratios(runs: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Yield Dolan and Moré's ratios, as [problem, solver]: time over the best time, infinite where not solved.

    A profile needs every solver to have had every problem, so there is one table for each set of solvers.
    A solver with several seeds has the median of their times.
    """
    taken = runs[runs.status != UNSUPPORTED]
    if taken.empty:
        return
    costs = taken.assign(cost=taken.seconds.where(taken.status == SOLVED, np.inf))
    times = costs.groupby(["suite", "item", "start", "scaling", "solver"]).cost.median().unstack()
    groups = [group for _, group in times.groupby([times[name].notna() for name in times.columns])]
    for group in sorted(groups, key=len, reverse=True):
        costs = group.dropna(axis="columns")
        yield costs.div(costs.min(axis="columns"), axis="index").fillna(np.inf)


def proof_checks(runs: pd.DataFrame, tolerance: float) -> Iterator[str]:
    """Yield what each global solver's bounds and policies say of our own proofs, a sentence or two for each."""
    proven = runs[(runs.reference == PROVEN) & runs.bound.notna()]
    for (solver, scaling), own in proven.groupby(["solver", "scaling"], sort=False):
        above = own.bound / own.reference_profit - 1
        excess = (-own.error - own.optimality_gap)[own.violation <= tolerance]
        closed = above[above.abs() <= 10 * tolerance]
        text = (
            f"{solver}, scaling {scaling}, on {len(own)} items with our proof (optimality_gap up to "
            f"{own.optimality_gap.max():.1e}): its bound is within {10 * tolerance:.0e} of our profit on "
            f"{len(closed)}, looser on {(above > 10 * tolerance).sum()}, and below our feasible policy, so "
            f"wrong, on {(above < -10 * tolerance).sum()}. Its policy beats our ceiling by more than "
            f"{tolerance:.0e} on {(excess > tolerance).sum()}"
        )
        yield text + (f"; the largest excess is {excess.max():.1e}." if (excess > 0).any() else ".")


def _figure(number: float) -> str:
    if np.isnan(number):
        return "-"
    return f"{number:.0f}" if number >= 10 else f"{number:.2g}"
