"""What the model says that a given policy earns, and which limits it breaks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from formulations import InputError, Item
from formulations.columns import Items
from formulations.limits import LIMITS, PRICE_LIMITS
from runners.analysis.policies.policy import Policy, decisions_of, is_shop, policy_of
from runners.analysis.policies.unknowns import as_answers, condition_at
from runners.analysis.policies.variants import Customize, model_of
from runners.engine.answers import Answers
from runners.engine.exactness import NODE_FACTORS, inexact
from runners.engine.grids import grids_of
from runners.engine.shapes import evaluate, statements
from runners.results import Result

#: An optimum rests on its limits only to within rounding.
_SLACK = 1e-8


class BeyondModelError(InputError):
    """A shop could run the policy, but its model has no point for it."""


@dataclass(frozen=True)
class Valuation:
    """Arrays with an entry for each item; NaN where the model cannot value the policy."""

    #: The value of every quantity that the model names.
    levels: dict[str, np.ndarray]
    #: The names of revenue and of every cost.
    money: tuple[str, ...]
    #: By limit, step or constraint: where the policy breaks it.
    broken: dict[str, np.ndarray]


class PolicyValue(NamedTuple):
    """A `Valuation` of one item."""

    levels: dict[str, float]
    money: tuple[str, ...]
    #: By limit, step or constraint: how the policy breaks it, in words.
    broken: dict[str, str]


def own_variables(items: Items) -> list[str]:
    """Those that `customize` added."""
    return list(dict.fromkeys(name for statement in statements(items) for name in statement.variables))


def full_policy(result: Result) -> Policy | None:
    """With the variables that `customize` added. One that the result's regime lacks is NaN."""
    policy = policy_of(result)
    return policy and policy | {
        name: math.nan if level is None else level for name, level in result.variables.items()
    }


def node_factors(customize: Customize) -> tuple[int, ...]:
    """The refinements of the quadrature that a caller must try: `value_policy` cannot refine an edited model."""
    return NODE_FACTORS if customize else NODE_FACTORS[:1]


def value_policy(items: Items, policy: Policy) -> Valuation:
    """Where nobody would buy, demand is 0; in an edited model, such a policy has no value."""
    policy = {name: np.broadcast_to(np.asarray(value, float), len(items)) for name, value in policy.items()}
    levels: dict[str, np.ndarray] = {}
    rows = np.arange(len(items))
    with np.errstate(all="ignore"):
        on_curve = items.curve.demand(policy["price"], items.a, items.b)
        items = items.replace(noise_mean=np.maximum(items.mu, -on_curve))
        for factor in NODE_FACTORS[:1] if items.formulation.edited else NODE_FACTORS:
            formulation = replace(items.formulation, node_factor=factor) if factor > 1 else items.formulation
            finer = Items(formulation, items[rows].values)
            answers = as_answers(finer, {name: column[rows] for name, column in policy.items()})
            is_inexact = inexact(finer, answers)
            for name, column in _levels(finer, answers).items():
                levels.setdefault(name, np.full(len(items), np.nan))[rows[~is_inexact]] = column[~is_inexact]
            if not (rows := rows[is_inexact]).size:
                break
        levels |= policy
        levels["profit"] = np.where(
            levels["demand_rate"] < -_SLACK * np.abs(on_curve), np.nan, levels["profit"]
        )
        money = tuple(dict.fromkeys(name for statement in statements(items) for name in statement.money))
        levels |= {
            name: np.where(np.isnan(levels["profit"]), np.nan, np.nan_to_num(levels[name])) for name in money
        }
        return Valuation(levels, money, _broken(items, levels))


def value_for_item(item: Item, policy: Policy, customize: Customize = None) -> PolicyValue:
    """It refuses a policy that sells nothing, or has no value."""
    for node_factor in node_factors(customize):
        items = model_of(item, customize, node_factor)
        valued = value_policy(items, policy)
        if not np.isnan(valued.levels["profit"][0]):
            break
    with np.errstate(all="ignore"):
        demand = (
            valued.levels["demand_rate"] if customize else items.demand_rate(np.array([policy["price"]]))
        )[0]
    if demand <= 0 or demand == math.inf:
        raise InputError(f"demand at price {policy['price']:g} is {demand:g}; it must be finite and above 0")
    if (
        item.production_rate
        and not customize
        and np.isnan(valued.levels["profit"][0])
        and demand >= item.production_rate
    ):
        raise InputError(
            f"demand at price {policy['price']:g} is {demand:g}; it must be below production_rate"
        )
    levels = {name: float(column[0]) for name, column in valued.levels.items()}
    _check_decisions(items, levels)
    if not all(math.isfinite(levels[name]) for name in ("profit", "order_quantity", *valued.money)):
        if is_shop(items.formulation):
            raise BeyondModelError(
                "the model of random demand cannot value a level so far from what the cycle needs; "
                "`simulate` can run it"
            )
        raise InputError(
            "this policy's stock or costs are too large to compute; "
            "check that its times are in the same unit as decay_rate"
        )
    words = {name: how_broken(items, name, levels) for name, rows in valued.broken.items() if rows[0]}
    return PolicyValue(levels, valued.money, words)


def breaks(name: str, bound: Any, levels: Mapping[str, Any], cycle_length: Any) -> Any:
    """Whether a limit is broken; for arrays, element by element."""
    limit = LIMITS[name]
    level = levels[limit.quantity]
    if limit.sense == "multiple":
        bound = np.maximum(np.round(level / bound), 1) * bound
    # The wait is a difference of two times, and carries their rounding error.
    slack = _SLACK * (bound + 1e-6 * cycle_length * (limit.quantity == "shortage_time"))
    too_low, too_high = level < bound - slack, level > bound + slack
    return {"min": too_low, "max": too_high}.get(limit.sense, too_low | too_high)


def _levels(items: Items, answers: Answers) -> dict[str, np.ndarray]:
    """Every named quantity, with `NAME floor` and `NAME ceiling` for each decision and each constraint."""
    stated = dict.fromkeys(name for statement in statements(items) for name in statement.outputs)
    names = tuple(name for name in stated if " " not in name and name != "lagrangian")
    levels = evaluate(items, answers.regime, answers.point.T, names)
    for regime, statement in enumerate(statements(items), 1):
        rows = np.flatnonzero(answers.regime == regime)
        decisions = dict(enumerate(axis.name for axis in statement.axes))
        for index, condition in enumerate(statement.conditions if rows.size else ()):
            name = condition.name or decisions.get(index)
            if not (condition.quantity or name):
                continue
            floor, level, ceiling = condition_at(items[rows], regime, answers.point[rows].T, condition)
            found = {name: level, f"{name} floor": floor, f"{name} ceiling": ceiling}
            # So that plain comparisons with a threshold find the side that was chosen here.
            found = {condition.quantity: np.clip(level, floor, ceiling)} if condition.quantity else found
            for key, column in found.items():
                levels.setdefault(key, np.full(len(items), np.nan))[rows] = column  # type: ignore[arg-type]
    return levels


def _at_each_price(items: Items, levels: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The limits on the price bound the later prices too."""
    return [{**levels, "price": levels[name]} for name in items.formulation.prices]


def _broken(items: Items, levels: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    found = {
        name: np.any(
            [breaks(name, bound, each, levels["cycle_length"]) for each in _at_each_price(items, levels)],
            axis=0,
        )
        for name, bound in items.limits.items()
    }
    for grid in grids_of(items):
        if grid.name not in LIMITS:
            steps = grid.steps_in(levels[grid.quantity])
            found[grid.name] = np.abs(steps - np.round(steps)) > _SLACK * np.maximum(np.abs(steps), 1)
    for name in dict.fromkeys(each.name for statement in statements(items) for each in statement.conditions):
        if name and name in levels:
            found[name] = is_outside(levels, name)
    return found


def is_outside(levels: Mapping[str, Any], name: str) -> Any:
    floor, level, ceiling = levels[f"{name} floor"], levels[name], levels[f"{name} ceiling"]
    # A relation between two formulas is their difference against 0, which has no size of its own.
    return (level < floor - _SLACK * (abs(floor) + 1)) | (level > ceiling + _SLACK * (abs(ceiling) + 1))


def _check_decisions(items: Items, levels: Mapping[str, float]) -> None:
    decisions = [each.name for each in decisions_of(items.formulation.variations)]
    for name in (*decisions, *own_variables(items)):
        if f"{name} floor" in levels and is_outside(levels, name):
            floor, ceiling = levels[f"{name} floor"], levels[f"{name} ceiling"]
            allowed = f"{floor:g} or more" if ceiling == math.inf else f"from {floor:g} to {ceiling:g}"
            raise InputError(f"{name} must be {allowed}, not {levels[name]:g}")


def how_broken(items: Items, name: str, levels: Mapping[str, float]) -> str:
    quantities = {grid.name: grid.quantity for grid in grids_of(items)}
    quantities |= {name: limit.quantity for name, limit in LIMITS.items()}
    if name not in quantities:
        excess = max(levels[f"{name} floor"] - levels[name], levels[name] - levels[f"{name} ceiling"])
        return f"the policy breaks the constraint {name}, by {excess:.10g}"
    quantity = quantities[name]
    if name in PRICE_LIMITS:
        beyond = (
            each
            for each in items.formulation.prices
            if breaks(name, items.values[name][0], {"price": levels[each]}, 0)
        )
        quantity = next(beyond, quantity)
    if quantity == name:
        return f"the policy's {name} is {levels[name]:.10g}, which is no whole number"
    given = [each for each in (name, *["price_ending"] * (name == "price_step")) if each in items.values]
    rule = " with ".join(f"{each} = {items.values[each][0]:.10g}" for each in given)
    return f"the policy breaks {rule}: its {quantity} is {levels[quantity]:.10g}"
