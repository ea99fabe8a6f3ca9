"""Trace how each run's best profit rose with its evaluations and its time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from runners.solvers.comparison.judge import UNSUPPORTED
from runners.solvers.comparison.runner import Run
from runners.solvers.guard import Attempt

#: The columns that name a run, in runs.csv and in history.csv.
RUN = ["suite", "item", "solver", "start", "scaling", "seed"]
COLUMNS = [*RUN, "evaluations", "seconds", "profit", "error"]


def history_of(runs: Sequence[Run], judged: pd.DataFrame, tolerance: float) -> pd.DataFrame:
    """Return one row for each feasible policy that beat all before it in its run. `judged` has a row for each run."""
    rows = []
    for run, verdict in zip(runs, judged.to_dict("records"), strict=True):
        reference, name = verdict["reference_profit"], [verdict[column] for column in RUN]
        for evaluations, seconds, profit in _improvements(list(run.attempts.values()), verdict, tolerance):
            rows.append([*name, evaluations, seconds, profit, np.divide(reference - profit, abs(reference))])
    kinds = dict.fromkeys(("seconds", "profit", "error"), float) | {"evaluations": "Int64", "seed": "Int64"}
    return pd.DataFrame(rows, columns=COLUMNS).astype(kinds)


def _improvements(
    attempts: list[Attempt], verdict: dict[str, Any], tolerance: float
) -> Iterator[tuple[float | None, float, float]]:
    """Merge the histories of a run's regimes, as if the solver took one evaluation of each in turn.

    In the order in which they really ran, a curve would mostly show which regime happened to come first.
    """
    is_feasible = verdict["violation"] <= tolerance
    if not any(attempt.evaluations for attempt in attempts):
        # This solver works the model out by itself, so only its end can be seen.
        if is_feasible:
            yield None, verdict["seconds"], verdict["profit"]
        return
    # Far from any optimum, integrals on a few nodes can state a profit that is not earned.
    reference = verdict["reference_profit"]
    ceiling = np.fmax(reference + tolerance * abs(reference), verdict["profit"] if is_feasible else np.nan)
    totals = np.array([attempt.evaluations or 0 for attempt in attempts])
    rates = np.array([attempt.seconds for attempt in attempts]) / np.maximum(totals, 1)
    steps = []
    for index, attempt in enumerate(attempts):
        for count, seconds, profit in attempt.history:
            others = np.minimum(totals, count - (np.arange(len(attempts)) > index))
            others[index] = 0
            steps.append((count + int(others.sum()), seconds + float(others @ rates), profit))
    best, clock = -np.inf, 0.0
    for count, seconds, profit in sorted(steps):
        clock = max(clock, seconds)
        if best < profit and not profit > ceiling:
            best = profit
            yield count, clock, profit


def best_errors(runs: pd.DataFrame, history: pd.DataFrame, column: str, grid: np.ndarray) -> np.ndarray:
    """Return each run's least error by each point of a grid of evaluations or seconds, as [run, point].

    The error is infinite until a run has a feasible policy.
    """
    errors = np.full((len(runs), len(grid)), np.inf)
    numbered = runs[RUN].assign(run=np.arange(len(runs)))
    for run, steps in history.dropna(subset=column).merge(numbered, on=RUN).groupby("run"):
        reached = np.searchsorted(steps[column].to_numpy(dtype=float), grid, side="right")
        errors[run] = np.concatenate([[np.inf], steps.error])[reached]
    return errors


def data_profile(runs: pd.DataFrame, history: pd.DataFrame, tolerance: float) -> dict[str, np.ndarray]:
    """Return, by solver, the effort that each run took to reach the tolerance; infinite if it never did.

    As in Moré and Wild's data profiles, effort is evaluations over one more than the number of variables. Only the
    solvers whose evaluations we count take part, on the problems that all of them take.
    """
    counted = runs[runs.groupby("solver").evaluations.transform("count") > 0]
    common = counted[
        (counted.status != UNSUPPORTED).groupby([counted.suite, counted["item"]]).transform("all")
    ]
    first = history[history.error <= tolerance].groupby(RUN, dropna=False).evaluations.min().rename("needed")
    joined = common.merge(first.reset_index(), on=RUN, how="left")
    effort = (joined.needed.astype(float) / (joined.variables.astype(float) + 1)).fillna(np.inf)
    return {str(solver): own.to_numpy() for solver, own in effort.groupby(joined.solver, sort=False)}
