"""Judging each run by the policy that it returned, whatever the solver says of it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from runners.engine.answers import Answers
from runners.engine.exactness import inexact
from runners.engine.instance import CYCLE, DEMAND, PROFIT, instance_of
from runners.engine.shapes import evaluate, statements
from runners.solvers.comparison.cases import Case, InRegime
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
COLUMNS = (*_NAMES, *_NUMBERS, "reference", "item_count", "processor_seconds", "message")


@dataclass(frozen=True)
class MeasuredPolicy:
    profit: float
    #: The furthest that it passes any bound or limit, relative to that limit.
    violation: float
    #: A joint plan has none of these.
    regime: int | None = None
    price: float = math.nan
    stockout_time: float = math.nan
    cycle_length: float = math.nan


def measure(case: Case, key: int, point: np.ndarray) -> MeasuredPolicy:
    """`point` is in the order of a problem's variables."""
    profit, violation, taken = 0.0, 0.0, np.zeros(len(case.capacities))
    for part, x in _split(case.parts[key], point):
        outputs, excess = _outputs_and_violation(part, x, case.resources)
        profit, violation = profit + float(outputs[PROFIT].sum()), max(violation, excess)
        taken += outputs[len(outputs) - len(taken) :].sum(axis=1)
    if case.capacities:
        return MeasuredPolicy(profit, max(violation, *(taken / list(case.capacities.values()) - 1).tolist()))
    at = evaluate(case.models[0], key, point[:, None], ("price", "stockout_time", "cycle_length"))
    return MeasuredPolicy(profit, violation, key, *(float(level[0]) for level in at.values()))


def _split(parts: Sequence[InRegime], point: np.ndarray) -> Iterator[tuple[InRegime, np.ndarray]]:
    for part in parts:
        size = len(statements(part.items)[part.regime - 1].axes) * len(part.items)
        yield part, point[:size].reshape(-1, len(part.items))
        point = point[size:]


def _outputs_and_violation(part: InRegime, x: np.ndarray, also: tuple[str, ...]) -> tuple[np.ndarray, float]:
    """The outputs, and the violation. It takes its bounds from the model, not from the solver's problem."""
    instance = instance_of(*part, also)
    block, outputs = instance.block, instance.block.values(x)
    levels = np.vstack([x, outputs[1:]])
    low, high = np.vstack([block.lower, block.floor]), np.vstack([block.upper, block.ceiling])
    low[len(x) + DEMAND - 1] = np.maximum(low[len(x) + DEMAND - 1], 0)
    nearest_bound = np.abs(np.where(levels < low, low, high))
    sizes = np.where(nearest_bound > 0, nearest_bound, 1.0)
    sizes[instance.phases] = np.abs(outputs[CYCLE])
    excess = np.where((levels < low) | (levels > high), np.maximum(low - levels, levels - high) / sizes, 0)
    is_defined = np.isfinite(levels).all() and np.isfinite(outputs[PROFIT]).all()
    return outputs, float(excess.max()) if is_defined else math.inf


def _is_exact(case: Case, key: int, point: np.ndarray) -> bool:
    """Far from any optimum, integrals on a few nodes can state a profit that is not earned."""
    for part, x in _split(case.parts[key], point):
        answers = Answers.empty(len(part.items), len(x))
        answers.regime[:], answers.point[:] = part.regime, x.T
        if inexact(part.items, answers).any():
            return False
    return True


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
    kinds = dict.fromkeys((*_NUMBERS, *_SUMMED), float) | dict.fromkeys(
        ("iterations", "evaluations", "regime"), "Int64"
    )
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype(kinds)


def _best_policy(run: Run, tolerance: float) -> MeasuredPolicy | None:
    """The most profitable of the feasible ones, or else the one nearest to feasible."""
    case, found = run.task.case, []
    for key, attempt in run.attempts.items():
        if attempt.point is not None:
            policy = measure(case, key, attempt.point)
            beats = policy.violation <= tolerance and policy.profit > case.profit + tolerance * abs(
                case.profit
            )
            is_overstated = beats and not _is_exact(case, key, attempt.point)
            found.append(replace(policy, violation=math.inf) if is_overstated else policy)
    return min(found, key=lambda policy: (max(policy.violation, tolerance), -policy.profit), default=None)


def _row(run: Run, policy: MeasuredPolicy | None, reference: float, tolerance: float) -> dict[str, Any]:
    task, case, attempts = run.task, run.task.case, list(run.attempts.values())
    row = {"suite": case.suite, "item": case.number, "solver": run.solver, "start": task.start}
    row |= {"scaling": task.scaling, "claims_success": False, "reference_profit": reference}
    row |= {"reference": BEST_KNOWN if math.isnan(case.ceiling) else PROVEN, "item_count": len(case.inputs)}
    row |= {"optimality_gap": np.maximum(np.divide(case.ceiling, case.profit) - 1, 0)}
    if run.stopped:
        status = run.stopped.status if run.stopped.status in (TIMEOUT, UNSUPPORTED) else CRASHED
        return row | {"status": status, "message": run.stopped.message}

    # Another regime may have no optimum, and a solver's word on it says nothing of this one.
    deciding = [run.attempts[case.regime]] if case.regime in run.attempts else attempts
    claims = all(attempt.claims_success for attempt in deciding)
    row |= {"claims_success": claims, "status": FALSE_CLAIM if claims else UNSOLVED}
    row["message"] = "; ".join(dict.fromkeys(attempt.message for attempt in deciding))
    totals = dict.fromkeys(_SUMMED, sum) | {"bound": max}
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
