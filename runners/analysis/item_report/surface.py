"""Profit over two decisions, around the optimum."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from formulations import InputError
from formulations.columns import Items
from formulations.limits import LIMITS
from formulations.units import TIME
from runners.analysis.policies.policy import Policy, decisions_of, is_price_held
from runners.analysis.policies.valuation import Valuation, full_policy, is_outside, node_factors, value_policy
from runners.analysis.policies.variants import Customize, model_of
from runners.engine.grids import grids_of
from runners.engine.shapes import statements
from runners.results import Result

_POINTS = 33


@dataclass(frozen=True)
class Surface:
    decisions: tuple[str, str]
    optimum: tuple[float, float]
    across: np.ndarray
    up: np.ndarray
    #: As [up, across]. NaN where there is no such policy, or the model has no value for it.
    profits: np.ndarray
    #: Where the policy breaks an inequality. Grids and equalities, which hold only on lines, are set aside.
    is_infeasible: np.ndarray
    #: The times that keep their share of the cycle. Every other decision keeps its value.
    in_proportion: tuple[str, ...]


def surface(result: Result, over: Sequence[str] = (), customize: Customize = None) -> Surface | None:
    """By default over the first two decisions that are free. None without a policy, or two such decisions."""
    if result.item.delivery_days is not None:
        if over:
            raise InputError(
                "over cannot be combined with delivery_days, whose levels only a simulation can value"
            )
        return None
    if (policy := full_policy(result)) is None:
        return None
    items = model_of(result.item, customize)
    if not (over := _two_decisions(result, policy, over)):
        return None
    decisions = decisions_of(items.formulation.variations)
    times = {"stockout_time", *(each.name for each in decisions if each.unit == TIME)}
    across, up = (_axis_values(name, policy, items, name in times) for name in over)
    grid = dict(zip(over, (each.ravel() for each in np.meshgrid(across, up)), strict=True))
    stretched = [name for name in policy if name in times and name not in over and "cycle_length" in over]
    grid |= {name: policy[name] * grid["cycle_length"] / policy["cycle_length"] for name in stretched}

    profits, is_infeasible = np.full(_POINTS**2, np.nan), np.zeros(_POINTS**2, dtype=bool)
    for node_factor in node_factors(customize):
        if (rows := np.flatnonzero(np.isnan(profits))).size:
            copies = model_of(result.item, customize, node_factor)[0 * rows]
            valued = value_policy(copies, policy | {name: column[rows] for name, column in grid.items()})
            profits[rows], is_infeasible[rows] = _allowed(copies, valued)
    return Surface(
        decisions=(over[0], over[1]),
        optimum=(policy[over[0]], policy[over[1]]),
        across=across,
        up=up,
        profits=profits.reshape(_POINTS, _POINTS),
        is_infeasible=is_infeasible.reshape(_POINTS, _POINTS),
        in_proportion=tuple(stretched),
    )


def _two_decisions(result: Result, policy: Policy, over: Sequence[str]) -> list[str]:
    names = [name for name in policy if name != "price" or not is_price_held(result.item)]
    if over:
        given = [over] if isinstance(over, str) else list(over)
        if len(given) != 2 or len(set(given) & set(names)) != 2:
            raise InputError(f"over must name two of {', '.join(names)}, not {', '.join(map(str, given))}")
        return given
    fixed = {LIMITS[name].quantity for name in result.item.limits if LIMITS[name].sense == "fixed"}
    usual = dict.fromkeys(["price", "order_up_to", "cycle_length", *names])
    free = [name for name in usual if name in names and name not in fixed]
    return free[:2] if len(free) > 1 else []


def _axis_values(name: str, policy: Policy, items: Items, is_time: bool) -> np.ndarray:
    """The values of a decision along its axis, with the optimum in the middle."""
    level = policy[name]
    if name == "price":
        half_width = min(0.5 * abs(level - items.c[0]) or np.inf, 0.5 * level)
    else:
        half_width = 0.7 * abs(level) or (0.5 * policy["cycle_length"] if is_time else 1.0)
    return level + half_width * np.linspace(-1, 1, _POINTS)


def _allowed(items: Items, valued: Valuation) -> tuple[np.ndarray, np.ndarray]:
    """Profit where the decisions are within their own bounds, and where a limit or constraint is broken."""
    levels, equalities = valued.levels, {grid.name for grid in grids_of(items)}
    equalities |= {name for name, limit in LIMITS.items() if limit.sense == "fixed"}
    equalities |= {
        name
        for name in valued.broken
        if name not in LIMITS and np.any(levels.get(f"{name} floor", 0) == levels.get(f"{name} ceiling", 1))
    }
    nowhere = np.zeros(len(items), dtype=bool)
    axes = {axis.name for statement in statements(items) for axis in statement.axes}
    outside = np.any(
        [nowhere, *(is_outside(levels, name) for name in axes if f"{name} floor" in levels)], axis=0
    )
    infeasible = np.any(
        [nowhere, *(where for name, where in valued.broken.items() if name not in equalities)], axis=0
    )
    return np.where(outside, np.nan, levels["profit"]), infeasible
