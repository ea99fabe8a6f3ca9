"""Solve an item again with some inputs changed: many copies in one call, or without one of its limits."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from formulations import InputError, Item
from formulations.columns import Items
from formulations.formulation import Regime
from formulations.inputs import label
from formulations.limits import LIMITS
from formulations.schema import schema_for
from runners.analysis.policies.policy import gain_over, is_simulated, score_of
from runners.analysis.roles import Customize, kind_of
from runners.engine.problem import GroupProblem, build_item_problem, build_problem
from runners.options import Options
from runners.results import Columns, Result, blank_column, blank_columns, goal_of, write_rows
from runners.solving import solve, solve_inputs

#: What solving an item without one of its limits may raise, as where `customize` reads that limit.
ERRORS_WITHOUT_LIMIT = (InputError, AttributeError, KeyError)
#: A limit on a share is eased by one percentage point.
_SHARE_STEP = 0.01


def build_model_of(item: Item, customize: Customize = None) -> GroupProblem:
    """Build the problem of one item, after the user's edits."""
    return build_item_problem(item, customize).groups[0]


def build_variants(
    item: Item, columns: Columns, customize: Customize, only: np.ndarray
) -> list[GroupProblem]:
    """Build the problems of the copies in the mask `only`. A copy that has no model is left out."""
    options = Options(customize=customize, variations=item.variations)
    return build_problem(columns, options, _as_records(columns) if customize else None, only).groups


def solve_variants(
    item: Item,
    columns: Mapping[str, np.ndarray],
    customize: Customize = None,
    *,
    cross_check: bool = False,
    simulation: bool = True,
) -> Columns:
    """Solve copies of an item. A copy with an input out of its range, or with a conflict, is `invalid`."""
    schema, size = schema_for(item.variations), len(next(iter(columns.values())))
    results = blank_columns(size, columns)
    results |= {name: blank_column(name, size) for name in schema.results(columns)}
    problems = {row: "; ".join(conflicts) for row, conflicts in schema.conflicts(columns).items()}
    for name, column in columns.items():
        if column.dtype != object:
            wrong = np.flatnonzero(~schema.inputs[name].allows(column) & ~np.isnan(column)).tolist()
            problems |= dict.fromkeys(wrong, f"{label(name)} must be {schema.inputs[name].requirement}")
    for row, problem in problems.items():
        results["status"][row], results["message"][row] = "invalid", problem
    rows = np.flatnonzero(results["status"] == "")
    if rows.size:
        valid = {name: column[rows] for name, column in columns.items()}
        options = Options(
            cross_check=cross_check, customize=customize, variations=item.variations, simulation=simulation
        )
        write_rows(results, rows, solve_inputs(valid, options, _as_records(valid) if customize else None))
    return results


def _as_records(columns: Mapping[str, np.ndarray]) -> list[dict[str, Any]]:
    """Return each copy as the dictionary that `customize` sees in `model.row`."""
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def regime_text(items: Items, regime: Regime) -> str:
    """Name a regime by its scenario, and by its side of each threshold."""
    formulation = items.formulation
    name = kind_of(formulation).regime_name or f"scenario {regime.scenario}"
    sides = (f"{split.name} {side}" for split, side in zip(formulation.splits, regime.sides, strict=True))
    return ", ".join([name, *sides])


@dataclass(frozen=True)
class LimitCost:
    """How much better a result's goal would be without a limit. A gain is None where that has no best policy."""

    #: A round value near the limit's, on the side on which the goal improves.
    eased: float
    gain_if_eased: float | None
    gain_if_removed: float | None


def find_limit_cost(result: Result, name: str, customize: Customize = None) -> LimitCost:
    """Solve the item with a binding limit eased by a round step, and then without that limit."""
    limit, bound, goal = LIMITS[name], result.item.limits[name], goal_of(result)
    # A shadow price is the slope of a user's objective as stated, and otherwise that of the earnings.
    slope = (result.shadow_prices[name] or 0) * (1 if goal.is_money else goal.sense)
    rises = {"max": True, "min": False}.get(limit.sense, slope >= 0)
    size = bound or {"peak_stock": result.order_quantity}.get(limit.quantity, result.cycle_length) or 1
    step = _SHARE_STEP if limit.is_share else 10.0 ** (math.floor(math.log10(size)) - 1)
    eased = float(f"{bound + (step if rises else -step):.10g}")
    return LimitCost(eased, *(_find_gain(result, name, each, customize) for each in (eased, None)))


def _find_gain(result: Result, name: str, bound: float | None, customize: Customize) -> float | None:
    changes: dict[str, Any] = {name: bound}
    try:
        # A simulated profit differs from the model's whatever the limit, so like is compared with like.
        changed = solve(
            result.item, cross_check=False, customize=customize, simulation=is_simulated(result), **changes
        )
    except ERRORS_WITHOUT_LIMIT:
        return None
    other, today = score_of(changed), score_of(result)
    if other is None or today is None:
        return None
    gain = gain_over(today, other)
    return gain if gain >= 0 else None
