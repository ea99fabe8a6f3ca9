"""Judging each run by the policy that it returned, whatever the solver says of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from formulations.limits import LIMITS
from runners.comparison.cases import Case
from runners.comparison.runner import Run
from runners.engine.shapes import evaluate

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
COLUMNS = (*_NAMES, *_NUMBERS, "reference", "message")


@dataclass(frozen=True)
class Policy:
    regime: int
    price: float
    stockout_time: float
    cycle_length: float
    profit: float
    #: The furthest that it passes any bound or limit, relative to that limit.
    violation: float


def measure(case: Case, scenario: int, point: np.ndarray) -> Policy:
    items, prices = case.region.items, case.region.prices
    limited = {LIMITS[name].quantity for name in items.limits}
    names = tuple(sorted(limited | {"profit", "stockout_time", "cycle_length"}))
    at = {name: float(level[0]) for name, level in evaluate(items, scenario, point[:, None], names).items()}
    (price, stocked, shortage), cycle = point.tolist(), abs(at["cycle_length"])
    # (level, least, most, what an excess over a limit of 0 is measured against)
    ranges = [
        (price, prices.floor[0], prices.ceiling[0], abs(price)),
        (stocked, 0, math.inf if scenario == 1 else items.t_d[0], cycle),
        (shortage, 0, math.inf, cycle),
    ]
    for name in limited:
        least, most = items.bounds(name)
        ranges.append((at[name], least[0], most[0], cycle if name.endswith("_time") else 1.0))
    excesses = [0.0]
    for level, low, high, size in ranges:
        excesses += [np.divide(low - level, low or size)] if level < low else []
        excesses += [np.divide(level - high, high or size)] if level > high else []
    defined = all(map(math.isfinite, [*at.values(), price, stocked, shortage]))
    violation = float(max(excesses)) if defined else math.inf
    return Policy(scenario, price, at["stockout_time"], at["cycle_length"], at["profit"], violation)


def judge(runs: Sequence[Run], tolerance: float) -> pd.DataFrame:
    """One row per run."""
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
    kinds = dict.fromkeys(_NUMBERS, float) | dict.fromkeys(("iterations", "evaluations", "regime"), "Int64")
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype(kinds)


def _best_policy(run: Run, tolerance: float) -> Policy | None:
    """The more profitable of the feasible ones, or else the one nearer to feasible."""
    found = [
        measure(run.task.case, scenario, attempt.point)
        for scenario, attempt in run.attempts.items()
        if attempt.point is not None
    ]
    return min(found, key=lambda policy: (max(policy.violation, tolerance), -policy.profit), default=None)


def _row(run: Run, policy: Policy | None, reference: float, tolerance: float) -> dict[str, Any]:
    task, case, attempts = run.task, run.task.case, list(run.attempts.values())
    row = {"suite": case.suite, "item": case.number, "solver": run.solver, "start": task.start}
    row |= {"scaling": task.scaling, "claims_success": False, "reference_profit": reference}
    row |= {"reference": BEST_KNOWN if math.isnan(case.ceiling) else PROVEN}
    row |= {"optimality_gap": np.maximum(np.divide(case.ceiling, case.profit) - 1, 0)}
    if run.stopped:
        status = run.stopped.status if run.stopped.status in (TIMEOUT, UNSUPPORTED) else CRASHED
        return row | {"status": status, "message": run.stopped.message}

    # The other scenario may have no optimum, and a solver's word on it says nothing of this one.
    deciding = [run.attempts[case.scenario]] if case.scenario in run.attempts else attempts
    claims = all(attempt.claims_success for attempt in deciding)
    row |= {"claims_success": claims, "status": FALSE_CLAIM if claims else UNSOLVED}
    row["message"] = "; ".join(dict.fromkeys(attempt.message for attempt in deciding))
    totals = dict.fromkeys(("iterations", "evaluations", "setup_seconds", "seconds"), sum) | {"bound": max}
    for name, total in totals.items():
        parts = [getattr(attempt, name) for attempt in attempts]
        row[name] = None if None in parts else total(parts)
    if policy:
        error = (
            float(np.divide(reference - policy.profit, abs(reference))) if policy.profit != reference else 0.0
        )
        row |= vars(policy) | {"error": error}
        if policy.violation <= tolerance and error <= tolerance:
            row["status"] = SOLVED
    return row
