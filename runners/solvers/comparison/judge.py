"""Judge each run by the policy that it returned, whatever the solver says of it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from runners.solvers.comparison.cases import MeasuredPolicy
from runners.solvers.comparison.runner import Run

SOLVED, FALSE_CLAIM, UNSOLVED = "solved", "false_claim", "unsolved"
TIMEOUT, CRASHED, UNSUPPORTED = "timeout", "crashed", "unsupported"
PROVEN, BEST_KNOWN = "proven", "best_known"
#: A policy displaces the engine's as the best known only if it meets its limits to within rounding.
_EXACT = 1e-12

_NAMES = ("suite", "item", "solver", "start", "scaling", "status", "claims_success")
_NUMBERS = (
    "error", "violation", "iterations", "evaluations", "setup_seconds", "seconds",
    "regime", "price", "stockout_time", "cycle_length", "profit", "bound", "reference_profit", "optimality_gap",
)  # fmt: skip
_SUMMED = ("iterations", "evaluations", "setup_seconds", "seconds", "processor_seconds")
COLUMNS = (*_NAMES, *_NUMBERS, "reference", "item_count", "processor_seconds", "seed", "variables", "message")


def judge(runs: Sequence[Run], tolerance: float) -> pd.DataFrame:
    """Return one row for each run, with its status and its error."""
    policies = [_best_policy(run, tolerance) for run in runs]
    best = {id(run.task.case): run.task.case.profit for run in runs}
    for run, policy in zip(runs, policies, strict=True):
        case = run.task.case
        allowed = tolerance if math.isnan(case.profit) else _EXACT
        if policy and policy.violation <= allowed and math.isnan(case.ceiling):
            best[id(case)] = float(np.fmax(best[id(case)], policy.profit))
    rows = [
        _row(run, policy, best[id(run.task.case)], tolerance)
        for run, policy in zip(runs, policies, strict=True)
    ]
    kinds = dict.fromkeys((*_NUMBERS, *_SUMMED), float) | dict.fromkeys(
        ("iterations", "evaluations", "regime", "seed", "variables"), "Int64"
    )
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype(kinds)


def _best_policy(run: Run, tolerance: float) -> MeasuredPolicy | None:
    """Return the most profitable of a run's feasible policies, or else the one nearest to feasible."""
    case, found = run.task.case, []
    for key, attempt in run.attempts.items():
        if attempt.point is not None:
            policy = case.measure(key, attempt.point)
            beats = policy.violation <= tolerance and policy.profit > case.profit + tolerance * abs(
                case.profit
            )
            is_overstated = beats and not case.is_exact(key, attempt.point)
            found.append(replace(policy, violation=math.inf) if is_overstated else policy)
    return min(found, key=lambda policy: (max(policy.violation, tolerance), -policy.profit), default=None)


def _row(run: Run, policy: MeasuredPolicy | None, reference: float, tolerance: float) -> dict[str, Any]:
    task, case, attempts = run.task, run.task.case, list(run.attempts.values())
    row = {"suite": case.suite, "item": case.number, "solver": run.solver, "start": task.start}
    row |= {"scaling": task.scaling, "claims_success": False, "reference_profit": reference}
    row |= {"reference": BEST_KNOWN if math.isnan(case.ceiling) else PROVEN, "item_count": len(case.inputs)}
    row |= {"optimality_gap": np.maximum(np.divide(case.ceiling, case.profit) - 1, 0)}
    row |= {"seed": task.seed, "variables": max(batch.start.size for batch in task.blocks.values())}
    if run.stopped:
        status = run.stopped.status if run.stopped.status in (TIMEOUT, UNSUPPORTED) else CRASHED
        return row | {"status": status, "message": run.stopped.message}

    # Another regime may have no optimum, and a solver's word on it says nothing of this one.
    deciding = [run.attempts[case.regime]] if case.regime in run.attempts else attempts
    claims = bool(deciding) and all(attempt.claims_success for attempt in deciding)
    row |= {"claims_success": claims, "status": FALSE_CLAIM if claims else UNSOLVED}
    row["message"] = "; ".join(dict.fromkeys(attempt.message for attempt in deciding))
    totals = dict.fromkeys(_SUMMED, sum) | {"bound": max}
    for name, total in totals.items():
        parts = [getattr(attempt, name) for attempt in attempts]
        row[name] = None if None in parts or not parts else total(parts)
    if policy:
        error = (
            float(np.divide(reference - policy.profit, abs(reference))) if policy.profit != reference else 0.0
        )
        row |= vars(policy) | {"error": error}
        if policy.violation <= tolerance and error <= tolerance:
            row["status"] = SOLVED
    return row
