"""Read a policy from the user or from a result. A policy holds the decisions of an item's model, by name."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from formulations import Decision, InputError, Item, Variation
from formulations.columns import Items
from formulations.schema import schema_for
from runners.analysis.roles import ItemKind, Policy, kind_of, kind_specific_decisions
from runners.engine.problem import GroupProblem
from runners.results import COST_GOAL, PROFIT_GOAL, Goal, Result, goal_of

#: Two amounts within this share of each other differ only by rounding.
_ROUNDING = 1e-11


def change_item(
    item: Any, function: str, variations: Iterable[Any] | None, changes: Mapping[str, Any]
) -> Item:
    """Apply the keywords of a public function to its item. `function` is its name, for the error message."""
    if not isinstance(item, Item):
        raise InputError(f"{function} takes an Item, not a {type(item).__name__}")
    return item.replace(variations=variations, **changes) if changes or variations is not None else item


def split_keywords(
    item: Any, variations: Iterable[Any] | None, keywords: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Split the keywords of a public function into the decisions of a policy and all the others."""
    schema = schema_for(getattr(item, "variations", None) if variations is None else variations)
    names = {decision.name for decision in decisions_of(schema.variations)}
    names |= {name for name in kind_specific_decisions() if not schema.named(name)}
    decisions = {name: value for name, value in keywords.items() if name in names}
    return decisions, {name: value for name, value in keywords.items() if name not in names}


def kind_of_item(item: Item) -> ItemKind:
    return kind_of(Items.from_item(item).formulation)


def is_simulated(result: Any) -> bool:
    """Tell whether the figures of a result, or of an evaluation, are means from a simulation."""
    return result.added.get("profit_error") is not None


def is_price_held(item: Item) -> bool:
    """Tell whether the item has no price, or does not say what another price would sell."""
    has_curve = (item.demand_scale, item.price_sensitivity, item.elasticity) != (None, None, None)
    return not (goal_of(item).has_price and has_curve)


def money_goal(has_price: bool) -> Goal:
    """Return the goal in which an item's money is counted, whatever a user's own objective may be."""
    return PROFIT_GOAL if has_price else COST_GOAL


def score_of(result: Result, goal: Goal | None = None) -> float | None:
    """Return a result's value by a goal, by default its own, signed so that more is better. None without one."""
    score = (goal or goal_of(result)).score(result)
    return None if math.isnan(score) else score


def earnings_of(result: Result) -> float | None:
    """Return a result's profit, or its running cost as a loss."""
    return score_of(result, money_goal(goal_of(result).has_price))


def gain_over(today: Any, other: Any) -> Any:
    """Return how much more `other` is, for numbers or arrays. It is 0 where they differ only by rounding."""
    return (other - today) * (abs(other - today) > _ROUNDING * abs(other)) + 0.0


def decisions_of(variations: Iterable[Variation]) -> list[Decision]:
    return [decision for variation in variations for decision in variation.decisions]


def list_decisions(items: Items) -> list[str]:
    """Name the decisions that make up a policy: the price, the times, and those that variations add."""
    timing = kind_of(items.formulation).timing or _list_cycle_times(items)
    added = [decision.name for decision in decisions_of(items.formulation.variations)]
    return list(dict.fromkeys(["price", *timing, *added]))


def _list_cycle_times(items: Items) -> list[str]:
    """Name the times that fix the cycle's own unknowns: both t1 and T, or T alone."""
    formulation = items.formulation
    owner = next((each for each in formulation.variations if each.cycle()), None)
    if owner is None:
        return ["stockout_time", "cycle_length"]
    unedited = GroupProblem(Items(replace(formulation, edited=()), items.values))
    count = len(unedited.regimes[0].axes) - 1 - len(decisions_of(formulation.variations))
    if count not in (1, 2):
        raise InputError(
            f"the cycle of {type(owner).__name__} has variables other than stockout_time and cycle_length, so a "
            "given policy cannot be valued; list them among its decisions"
        )
    return ["stockout_time", "cycle_length"][-count:]


def policy_of(result: Result) -> Policy | None:
    """Return a result's policy with the variables that `customize` added, or None if it has no policy.

    A variable that the result's regime lacks is NaN.
    """
    if result.cycle_length is None:
        return None
    items = Items.from_item(result.item)
    policy = {name: getattr(result, name) for name in list_decisions(items)}
    if result.price is None:
        policy["price"] = float(items.c[0])
    variables = {name: math.nan if level is None else level for name, level in result.variables.items()}
    return kind_of(items.formulation).complete_policy(result, policy) | variables


def read_policy(item: Item, given: Mapping[str, Any]) -> tuple[Policy, list[str]]:
    """Check the user's policy, and complete it by what the item fixes. Also return notes on what was assumed."""
    given = {name: value for name, value in given.items() if value is not None}
    return kind_of_item(item).read_policy(item, given) or read_model_policy(item, given)


def read_model_policy(item: Item, given: Mapping[str, Any]) -> tuple[Policy, list[str]]:
    """Do the work of `read_policy` for the decisions that the item's model has."""
    items, has_price = Items.from_item(item), goal_of(item).has_price
    names, fixed_price = list_decisions(items), float(items.limit("fixed_price")[0])
    if not has_price and "price" in given:
        raise InputError("an item with cost_only has no price; leave the price out")
    shown = ", ".join(names if has_price else names[1:])
    for name in sorted(given.keys() - names):
        needs = kind_specific_decisions().get(name)
        reason = f", as it has no {needs}" if needs else ""
        raise InputError(f"{name} is no decision of this item{reason}; its policy is {shown}")

    fixed = {"price": None if math.isnan(fixed_price) else fixed_price, "cycle_length": item.fixed_cycle}
    neutral = (each for variation in items.formulation.variations for each in variation.neutral.items())
    assumed = {name: value for name, value in neutral if not isinstance(value, str)}
    if fixed["price"] is None and item.current_price:
        assumed["price"] = item.current_price
    values = {name: value for name, value in fixed.items() if value is not None} | assumed | dict(given)
    if missing := [name for name in names if name not in values]:
        raise InputError(f"a policy needs {shown}; missing {', '.join(missing)}")

    lowest = dict.fromkeys(("price", "stockout_time", "cycle_length"), 0.0)
    policy = {name: check_number(name, values[name], lowest.get(name, -math.inf)) for name in names}
    if policy["cycle_length"] == 0:
        raise InputError("cycle_length must be above 0")
    if policy.get("stockout_time", 0) > policy["cycle_length"]:
        raise InputError(
            f"stockout_time ({values['stockout_time']}) must not exceed cycle_length ({values['cycle_length']}); "
            "make them equal if the shelf is never empty"
        )
    for decision in decisions_of(items.formulation.variations):
        _check_order(decision, policy)
    if is_price_held(item) and not math.isclose(policy["price"], fixed_price, rel_tol=_ROUNDING):
        raise InputError(
            f"the price {policy['price']:g} differs from current_price, so it needs an elasticity "
            "to tell what it would sell"
        )
    left_out = [name for name in names if name in assumed and name not in given]
    return policy, [f"{name} was not given, and is taken as {policy[name]:g}" for name in left_out]


def _check_order(decision: Decision, policy: Policy) -> None:
    """Refuse a decision that passes another decision which bounds it."""
    level = policy[decision.name]
    lower, upper = (
        policy.get(end) if isinstance(end, str) else None for end in (decision.lower, decision.upper)
    )
    if lower is not None and level < lower:
        raise InputError(f"{decision.name} ({level:g}) must not be below {decision.lower} ({lower:g})")
    if upper is not None and level > upper:
        raise InputError(f"{decision.name} ({level:g}) must not exceed {decision.upper} ({upper:g})")
    if upper is not None and decision.lower == 0 and level < 0:
        raise InputError(f"{decision.name} must be 0 or more, not {level:g}")


def check_number(name: str, value: Any, lowest: float) -> float:
    """Return the user's value as a float, or raise an InputError unless it is finite and at least `lowest`."""
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not (math.isfinite(number) and number >= lowest):
        least = f", {lowest:g} or more" if math.isfinite(lowest) else ""
        raise InputError(f"{name} must be a finite number{least}, not {value!r}")
    return number + 0.0
