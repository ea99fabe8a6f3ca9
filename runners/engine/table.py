"""Answers as result columns."""

import numpy as np

from formulations.columns import Items
from formulations.limits import LIMITS
from formulations.model import SCENARIOS
from runners.engine.answers import Answers
from runners.engine.checks.cross_check import cross_check
from runners.engine.grids import grids_of
from runners.engine.multipliers import touches
from runners.engine.shapes import evaluate, statements
from runners.results import (
    EVIDENCE,
    MONEY_PREFIX,
    POLICY_COLUMNS,
    PROVEN,
    RENAMED_PREFIX,
    SEARCHED,
    VALUE_PREFIX,
    Columns,
    blank_columns,
    scenario_columns,
)
from runners.solvers.fixed_point import FixedPoint


def tabulate(items: Items, answers: Answers, shadows: Columns, *, check: bool) -> Columns:
    columns = blank_columns(len(items)) | shadows | _policies(items, answers)
    columns.update(status=answers.status, solver=answers.solver, message=answers.message)
    columns["regime"] = _scenarios(items, answers, columns["stockout_time"])
    columns["optimality_gap"] = np.maximum(answers.ceiling / columns["profit"] - 1, 0)
    columns[RENAMED_PREFIX + EVIDENCE] = _evidence(answers, columns["optimality_gap"])
    if check:
        columns["cross_check"][:] = "not_applicable"
        # Checked against itself, the fixed point could never disagree.
        rows = np.flatnonzero(
            answers.unconstrained & (columns["binding"] == "") & (answers.solver != FixedPoint.name)
        )
        if rows.size:
            policy = {name: columns[name][rows] for name in POLICY_COLUMNS}
            columns["cross_check"][rows], columns["cross_check_gap"][rows] = cross_check(items[rows], policy)
            columns["message"][columns["cross_check"] == "disagree"] = (
                "the paper's algorithm finds a different policy (see cross_check_gap); check this row before use"
            )
    return columns


def _evidence(answers: Answers, optimality_gap: np.ndarray) -> np.ndarray:
    evidence = np.full(len(optimality_gap), SEARCHED, dtype=object)
    evidence[answers.proven_verdict | ~np.isnan(optimality_gap)] = PROVEN
    evidence[answers.status == "failed"] = ""
    return evidence


def details(items: Items, answers: Answers) -> Columns:
    """What a `Result` has beyond the columns of a table: the money, and the best policy in each scenario."""
    names = tuple(dict.fromkeys(name for statement in statements(items) for name in statement.money))
    *amounts, profit = evaluate(items, answers.regime, answers.point.T, (*names, "profit")).values()
    # A cost that only another regime has is 0 in this one.
    money = dict(zip(names, np.where(np.isnan(amounts) & (answers.regime > 0), 0.0, amounts), strict=True))
    if items.formulation.edited:
        # Whatever else the function did to the objective counts as extra cost, so that the amounts add up.
        rest = 2 * money["revenue"] - sum(money.values()) - profit
        money["extra_cost"] += np.where(np.abs(rest) > 1e-13 * np.abs(money["revenue"]), rest, 0)
    columns = {MONEY_PREFIX + name: amount for name, amount in money.items()}
    for scenario in SCENARIOS:
        columns |= dict(zip(scenario_columns(scenario), answers.by_scenario[:, scenario - 1].T, strict=True))
    return columns


def _policies(items: Items, answers: Answers) -> Columns:
    variations = items.formulation.variations
    added = [name for each in variations for name in (*(d.name for d in each.decisions), *each.results)]
    variables = list(dict.fromkeys(name for statement in statements(items) for name in statement.variables))
    columns = evaluate(
        items, answers.regime, answers.point.T, tuple(dict.fromkeys([*POLICY_COLUMNS, *added, *variables]))
    )
    # A quantity that rests on a limit, a threshold or a grid is written as that, not as a neighbouring float.
    marks = [
        (LIMITS[name].quantity, bound, 1.0) for name, bound in items.limits.items() if name != "case_size"
    ]
    marks += [
        (grid.quantity, grid.level(np.round(grid.steps_in(columns[grid.quantity]))), 1)
        for grid in grids_of(items)
    ]
    marks += [
        (split.quantity, items.limit(name), 0.01)
        for split in items.formulation.splits
        for name in split.thresholds
    ]
    for quantity, mark, leeway in marks:
        if quantity in columns:
            columns[quantity] = np.where(touches(columns[quantity], mark, leeway), mark, columns[quantity])
    columns["stockout_time"] = np.minimum(columns["stockout_time"], columns["cycle_length"])
    return {VALUE_PREFIX + name if name in variables else name: column for name, column in columns.items()}


def _scenarios(items: Items, answers: Answers, stockout_time: np.ndarray) -> np.ndarray:
    if len(items.formulation.cycle.scenarios) == 1:
        return np.where(answers.regime > 0, np.where(stockout_time > items.t_d, 1, 2), np.nan)
    return np.array([np.nan, *(statement.scenario for statement in statements(items))])[answers.regime]
