"""Put an item and its policy into the simulated shop, and value the policy there."""

from collections.abc import Mapping

import numpy as np

from formulations import Item
from formulations.columns import Items
from formulations.item import as_columns
from formulations.limits import LIMITS
from formulations.schema import schema_for
from runners.analysis.policies.policy import is_price_held, policy_of
from runners.analysis.policies.valuation import (
    BeyondModelError,
    breaks_limit,
    describe_breach,
    value_for_item,
)
from runners.analysis.policies.variants import build_model_of
from runners.analysis.roles import Policy, PolicyValue
from runners.results import Columns, Result
from runners.shop.simulation.shop import Shop, ShopPlan, shops_of
from runners.shop.simulation.trials import Means
from runners.shop.simulation.valuation import value_plans, valuing_trial


def shop_of(item: Item, policy: Policy) -> tuple[Shop, ShopPlan]:
    """Return the simulator's forms of an item and of its policy."""
    schema = schema_for(item.variations)
    columns = as_columns({name: float(level) for name, level in policy.items()})
    values = schema.completed(as_columns(item.to_dict()))
    ((_, shop),) = shops_of(schema, values, columns, values.everywhere)
    plan = ShopPlan.of(columns, 0)
    assert plan is not None
    return shop, plan


def value_by_model(item: Item, policy: Policy) -> tuple[dict[str, float], dict[str, str]]:
    """Return what the model says of a policy, and the constraints that it breaks, other than the item's limits.

    Both are empty for a week, and for a level that the model cannot value.
    """
    if "order_up_to" not in policy:
        return {}, {}
    try:
        levels, _, broken = value_for_item(item, policy)
    except BeyondModelError:
        return {}, {}
    return levels, {name: words for name, words in broken.items() if name not in LIMITS}


def _users_limits(item: Item) -> dict[str, np.ndarray]:
    """Return the limits that the user gave. A week sets further ones on the model's cycle."""
    return {name: bound for name, bound in Items.from_item(item).limits.items() if name in item.limits}


def describe_broken_limits(item: Item, means: Mapping[str, float]) -> dict[str, str]:
    """Say, for each limit that these simulated means break, how they do."""
    return {
        name: describe_breach(build_model_of(item), name, means)
        for name, bound in _users_limits(item).items()
        if breaks_limit(name, bound[0], means, means["cycle_length"])
    }


def value_in_shop(item: Item, policy: Policy) -> PolicyValue:
    """Value a policy by the simulation's means. A policy from `solve` gets the very figures that it had there."""
    modelled, broken = value_by_model(item, policy)
    shop, plan = shop_of(item, policy)
    with np.errstate(all="ignore"):
        means = valuing_trial(shop, plan).means(plan.levels)
    # Every result lists `extra_cost`, although only `customize`, which is never simulated, can add one.
    money = means.money | {"extra_cost": 0.0}
    levels = modelled | policy | means.results | money | {"profit": means.profit, "profit_error": means.error}
    return PolicyValue(levels, tuple(money), describe_broken_limits(item, levels) | broken)


def keep_in_shop(result: Result, columns: Columns, valid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return what a result's policy earns on the valid copies of its item, and the limits that it then breaks."""
    schema, limits = schema_for(result.item.variations), _users_limits(result.item)
    values, plans = schema.completed(columns), as_columns(policy_of(result) or {}, len(valid))
    if is_price_held(result.item):
        plans["price"] = values["fixed_price"]
    profits, broken = np.full(len(valid), np.nan), np.full(len(valid), "", dtype=object)
    for row, means in value_plans(schema, values, plans, valid).items():
        if isinstance(means, Means):
            profits[row], cycle = means.profit, means.results["cycle_length"]
            broken[row] = ";".join(
                name for name in limits if breaks_limit(name, columns[name][row], means.results, cycle)
            )
    return profits, broken
