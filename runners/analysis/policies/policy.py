"""A policy: the decisions of an item's formulation, by name, from the user or from a result."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

from formulations import Decision, InputError, Item, Variation
from formulations.columns import Items
from formulations.formulation import Formulation
from formulations.schema import schema_for
from runners.nlp.compile.compiled_regime import compile_regimes
from runners.nlp.functions import COMPILING
from runners.results import Result

#: Numbers, or arrays with an entry for each item. An item without a price has its unit cost in that place.
Policy: TypeAlias = dict[str, Any]


def changed_item(
    item: Any, function: str, variations: Iterable[Any] | None, changes: Mapping[str, Any]
) -> Item:
    if not isinstance(item, Item):
        raise InputError(f"{function} takes an Item, not a {type(item).__name__}")
    return item.replace(variations=variations, **changes) if changes or variations is not None else item


def item_and_decisions(
    item: Any, function: str, variations: Iterable[Any] | None, keywords: Mapping[str, Any]
) -> tuple[Item, dict[str, Any]]:
    """Keywords are decisions where a variation declares them so, and else changes to the item."""
    schema = schema_for(getattr(item, "variations", None) if variations is None else variations)
    names = {decision.name for decision in decisions_of(schema.variations)}
    changes = {name: value for name, value in keywords.items() if name not in names}
    decisions = {name: value for name, value in keywords.items() if name in names}
    return changed_item(item, function, None if variations is None else schema.own, changes), decisions


def is_shop(formulation: Formulation) -> bool:
    return "demand_sd" in formulation.numbers


def is_shop_item(item: Item) -> bool:
    return is_shop(Items.from_item(item).formulation)


def is_simulated(result: Any) -> bool:
    """Whether the figures of a result or an evaluation are means in a simulated shop."""
    return result.added.get("profit_error") is not None


def is_cost_only(item: Item) -> bool:
    return item.cost_only == "yes"


def is_price_held(item: Item) -> bool:
    """Whether the item does not say what any other price would sell."""
    return is_cost_only(item) or (item.demand_scale, item.price_sensitivity, item.elasticity) == (None,) * 3


def earned(result: Any) -> float | None:
    """The profit, or for an item without a price its running cost as a loss."""
    cost = result.added.get("running_cost")
    return result.profit if result.profit is not None or cost is None else -cost


def gain_over(today: Any, other: Any) -> Any:
    """How much more `other` is, for profits or arrays of them; 0 where they differ only by rounding."""
    return (other - today) * (abs(other - today) > 1e-11 * abs(other)) + 0.0


def decisions_of(variations: Iterable[Variation]) -> list[Decision]:
    return [decision for variation in variations for decision in variation.decisions]


def policy_names(formulation: Formulation) -> list[str]:
    timing = ["cycle_length", "order_up_to"] if is_shop(formulation) else _cycle_times(formulation)
    decisions = [decision.name for decision in decisions_of(formulation.variations)]
    return list(dict.fromkeys(["price", *timing, *decisions]))


def _cycle_times(formulation: Formulation) -> list[str]:
    """The times that fix the cycle's own unknowns: t1 and T, or T alone."""
    owner = next((each for each in formulation.variations if each.cycle()), None)
    if owner is None:
        return ["stockout_time", "cycle_length"]
    with COMPILING:
        statement = compile_regimes(replace(formulation, edited=()))[0]
    count = len(statement.axes) - 1 - len(decisions_of(formulation.variations))
    if count not in (1, 2):
        raise InputError(
            f"the cycle of {type(owner).__name__} has variables other than stockout_time and cycle_length, so a "
            "given policy cannot be valued; list them among its decisions"
        )
    return ["stockout_time", "cycle_length"][-count:]


def policy_of(result: Result) -> Policy | None:
    if result.cycle_length is None:
        return None
    items = Items.from_item(result.item)
    policy = {name: getattr(result, name) for name in policy_names(items.formulation)}
    return policy | {"price": float(items.c[0])} if result.price is None else policy


def checked_policy(item: Item, given: Mapping[str, Any]) -> tuple[Policy, list[str]]:
    """The user's policy, completed by what the item fixes; and what else had to be assumed."""
    items = Items.from_item(item)
    names, fixed = policy_names(items.formulation), float(items.limit("fixed_price")[0])
    given = {name: value for name, value in given.items() if value is not None}
    if is_cost_only(item) and "price" in given:
        raise InputError("an item with cost_only has no price; leave the price out")
    shown = ", ".join(names[is_cost_only(item) :])
    for name in sorted(given.keys() - names):
        why = {"order_up_to": ", as it has no demand_sd", "stockout_time": ", as its demand is random"}
        raise InputError(f"{name} is no decision of this item{why.get(name, '')}; its policy is {shown}")

    known = {"price": None if math.isnan(fixed) else fixed, "cycle_length": item.fixed_cycle}
    assumed = {name: value for each in items.formulation.variations for name, value in each.neutral.items()}
    assumed = {name: value for name, value in assumed.items() if not isinstance(value, str)}
    if known["price"] is None and item.current_price:
        assumed["price"] = item.current_price
    values = {name: value for name, value in known.items() if value is not None} | assumed | given
    if missing := [name for name in names if name not in values]:
        raise InputError(f"a policy needs {shown}; missing {', '.join(missing)}")

    lowest = dict.fromkeys(("price", "stockout_time", "cycle_length"), 0.0)
    policy = {name: finite_number(name, values[name], lowest.get(name, -math.inf)) for name in names}
    if policy["cycle_length"] == 0:
        raise InputError("cycle_length must be above 0")
    if policy.get("stockout_time", 0) > policy["cycle_length"]:
        raise InputError(
            f"stockout_time ({values['stockout_time']}) must not exceed cycle_length ({values['cycle_length']}); "
            "make them equal if the shelf is never empty"
        )
    for decision in decisions_of(items.formulation.variations):
        level = policy[decision.name]
        lower, upper = (
            policy.get(each) if isinstance(each, str) else None for each in (decision.lower, decision.upper)
        )
        if lower is not None and level < lower:
            raise InputError(f"{decision.name} ({level:g}) must not be below {decision.lower} ({lower:g})")
        if upper is not None and level > upper:
            raise InputError(f"{decision.name} ({level:g}) must not exceed {decision.upper} ({upper:g})")
        if upper is not None and decision.lower == 0 and level < 0:
            raise InputError(f"{decision.name} must be 0 or more, not {level:g}")
    if is_price_held(item) and not math.isclose(policy["price"], fixed, rel_tol=1e-12):
        raise InputError(
            f"the price {policy['price']:g} differs from current_price, so it needs an elasticity "
            "to tell what it would sell"
        )
    left_out = [name for name in names if name in assumed and name not in given]
    return policy, [f"{name} was not given, and is taken as {policy[name]:g}" for name in left_out]


def finite_number(name: str, value: Any, lowest: float) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not (math.isfinite(number) and number >= lowest):
        least = f", {lowest:g} or more" if math.isfinite(lowest) else ""
        raise InputError(f"{name} must be a finite number{least}, not {value!r}")
    return number + 0.0
