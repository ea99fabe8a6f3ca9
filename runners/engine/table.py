"""Answers as result columns, with their shadow prices and cross-check."""

import numpy as np

from formulations.columns import Items
from formulations.limits import LIMITS
from formulations.model import SCENARIOS
from formulations.paper.guess import Point
from formulations.paper.prices import price_range
from formulations.paper.region import Region
from runners.checks.cross_check import cross_check
from runners.engine.answers import Answers
from runners.engine.shadows import Shadows, limit_shadows, touches
from runners.engine.shapes import evaluate
from runners.engine.verdicts import UNVERIFIED
from runners.results import POLICY_COLUMNS, SHADOW_PREFIX, blank_columns
from runners.solvers.fixed_point import FixedPoint

Columns = dict[str, np.ndarray]


def tabulate(items: Items, answers: Answers, *, check: bool, in_joint_plan: bool = False) -> Columns:
    columns = blank_columns(len(items), items.limits)
    has_limits = items.has_any(tuple(LIMITS))
    for scenario in SCENARIOS:
        rows = np.flatnonzero(has_limits & (answers.scenario == scenario))
        if rows.size:
            part = items[rows]
            shadows = limit_shadows(
                Region.of(part, price_range(part)), scenario, Point(*answers.point[rows].T)
            )
            # The proof needs no second opinion; any other answer must be stationary across both scenarios.
            doubtful = ~shadows.explained & ~answers.unhindered[rows]
            if not in_joint_plan:
                _withdraw(answers, rows[doubtful])
            write_shadows(columns, rows, part, shadows, ~doubtful)
    write_policies(
        columns, items, answers, evaluate(items, answers.scenario, answers.point.T, POLICY_COLUMNS)
    )
    if check:
        columns["cross_check"][:] = "not_applicable"
        # Checked against itself, the fixed point could never disagree.
        rows = np.flatnonzero(
            answers.unhindered & (columns["binding"] == "") & (answers.solver != FixedPoint.name)
        )
        if rows.size:
            policy = {name: columns[name][rows] for name in POLICY_COLUMNS}
            columns["cross_check"][rows], columns["cross_check_gap"][rows] = cross_check(items[rows], policy)
            columns["message"][columns["cross_check"] == "disagree"] = (
                "the paper's algorithm finds a different policy (see cross_check_gap); check this row before use"
            )
    return columns


def _withdraw(answers: Answers, rows: np.ndarray) -> None:
    answers.drop_policy(rows)
    claimed = rows[answers.status[rows] == "optimal"]
    answers.status[claimed], answers.message[claimed] = "failed", UNVERIFIED


def write_shadows(
    columns: Columns, rows: np.ndarray, items: Items, shadows: Shadows, keep: np.ndarray
) -> None:
    for name, price in shadows.prices.items():
        given = keep & ~np.isnan(items.limit(name)) if name in LIMITS else keep
        column = columns.setdefault(SHADOW_PREFIX + name, np.full(len(columns["status"]), np.nan))
        column[rows[given]] = price[given]
        bound = rows[given & shadows.binding[name]]
        columns["binding"][bound] += np.where(columns["binding"][bound] == "", name, ";" + name).astype(
            object
        )


def write_policies(columns: Columns, items: Items, answers: Answers, policy: Columns) -> None:
    columns.update(policy)
    # A quantity that rests on its limit is written as that limit, not as a neighbouring float.
    for name, bound in items.limits.items():
        limit = LIMITS[name]
        if limit.quantity in columns:
            level = columns[limit.quantity]
            bound = np.round(level / bound) * bound if limit.sense == "multiple" else bound
            columns[limit.quantity] = np.where(touches(level, bound), bound, level)
    columns["stockout_time"] = np.minimum(columns["stockout_time"], columns["cycle_length"])
    columns["regime"] = np.where(answers.scenario > 0, answers.scenario, np.nan)
    columns["optimality_gap"] = np.maximum(answers.ceiling / columns["profit"] - 1, 0)
    columns.update(status=answers.status, solver=answers.solver, message=answers.message)
