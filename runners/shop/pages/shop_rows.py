"""Items and their policies, put into the simulated shop. It is loaded on use, as Numba is slow to import."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from formulations import InputError, Item
from formulations.columns import Items
from formulations.item import as_columns
from formulations.limits import LIMITS
from formulations.schema import schema_for
from formulations.variations.week import BEST, LEVELS, SCHEDULES
from runners.analysis.policies.policy import Policy, checked_policy, finite_number, is_shop_item, policy_of
from runners.analysis.policies.valuation import BeyondModelError, breaks, how_broken, value_for_item
from runners.phrases import as_message
from runners.results import Columns, Result

if TYPE_CHECKING:
    from runners.shop.simulation.shop import Shop, ShopPlan


def weekly_levels(result: Result) -> dict[str, float]:
    return {name: level for name in LEVELS if (level := result.added.get(name)) is not None}


def policy_with_levels(result: Result) -> Policy | None:
    """As `policy_of`. A week's policy has its levels in place of `order_up_to`."""
    policy, levels = policy_of(result), weekly_levels(result)
    return _weekly(policy, levels) if policy and levels else policy


def checked_with_levels(item: Item, given: Mapping[str, Any]) -> tuple[Policy, list[str]]:
    """As `checked_policy`, also for a week."""
    given = {name: value for name, value in given.items() if value is not None}
    if item.delivery_days is None or not is_shop_item(item):
        for name in given.keys() & LEVELS:
            raise InputError(f"{name} is no decision of this item, as it has no delivery_days")
        return checked_policy(item, given)
    names = [name for name in LEVELS if name in given]
    needed = names if item.delivery_days == BEST else [LEVELS[day] for day in SCHEDULES[item.delivery_days]]
    if not names or names != needed or given.keys() & {"order_up_to", "cycle_length"}:
        raise InputError(
            f"with delivery_days, a policy is the price and a level for each of them ({', '.join(needed or LEVELS)}), "
            "with no order_up_to or cycle_length"
        )
    levels = {name: finite_number(name, given.pop(name), 0.0) for name in names}
    policy, notes = checked_policy(item, given | {"cycle_length": 7 / len(levels), "order_up_to": 0.0})
    return _weekly(policy, levels), notes


def _weekly(policy: Policy, levels: Mapping[str, float]) -> Policy:
    return {name: value for name, value in policy.items() if name != "order_up_to"} | dict(levels)


def shop_of(item: Item, policy: Policy) -> tuple["Shop", "ShopPlan"]:
    from runners.shop.simulation.shop import ShopPlan, shops_of

    schema = schema_for(item.variations)
    columns = as_columns({name: float(each) for name, each in policy.items()})
    values = schema.completed(as_columns(item.to_dict()))
    ((_, shop),) = shops_of(schema, values, columns, values.everywhere)
    plan = ShopPlan.of(columns, 0)
    assert plan is not None
    return shop, plan


def by_model(item: Item, policy: Policy) -> tuple[dict[str, float], dict[str, str]]:
    """What the model says of a policy, and the constraints that it breaks. Both are empty if it cannot value it."""
    try:
        levels, _, broken = value_for_item(item, policy) if "order_up_to" in policy else ({}, (), {})
    except BeyondModelError:
        return {}, {}
    return levels, {name: words for name, words in broken.items() if name not in LIMITS}


def broken_limits(item: Item, results: Mapping[str, float]) -> dict[str, str]:
    """By limit: how these simulated means break it."""
    items = Items.from_item(item)
    # Only the user's own: a week also sets limits on the model's cycle.
    limits = {name: bound for name, bound in items.limits.items() if name in item.limits}
    return {
        name: how_broken(items, name, results)
        for name, bound in limits.items()
        if breaks(name, bound[0], results, results["cycle_length"])
    }


def value_in_shop(item: Item, policy: Policy) -> tuple[dict[str, float], tuple[str, ...], dict[str, str]]:
    """As `value_for_item`, with the simulation's means. A policy from `solve` gets the figures that it had there."""
    from runners.shop.simulation.valuation import valuing_trial

    modelled, broken = by_model(item, policy)
    shop, plan = shop_of(item, policy)
    with np.errstate(all="ignore"):
        means = valuing_trial(shop, plan).means(plan.levels)
    # Every result lists `extra_cost`, although only `customize`, which is never simulated, can add one.
    money = means.money | {"extra_cost": 0.0}
    levels = modelled | policy | means.results | money
    levels |= {"profit": means.profit, "profit_error": means.error}
    return levels, tuple(money), broken_limits(item, levels) | broken


def _simulated_profits(
    columns: Mapping[str, np.ndarray], policy: Mapping[str, Any], variations: Iterable[Any], only: np.ndarray
) -> tuple[np.ndarray, dict[int, Any]]:
    """What each shop of the mask earns under its policy, else NaN; and by row its means, or why it has none."""
    from runners.shop.simulation.shop import ShopPlan, shops_of
    from runners.shop.simulation.valuation import valuing_trial

    schema = schema_for(variations)
    values = schema.completed(columns)
    profits, found = np.full(values.size, np.nan), dict[int, Any]()
    with np.errstate(all="ignore"):
        for row, shop in shops_of(schema, values, policy, only):
            try:
                if plan := ShopPlan.of(policy, row):
                    found[row] = means = valuing_trial(shop, plan).means(plan.levels)
                    profits[row] = means.profit
            except InputError as error:
                found[row] = error
    return profits, found


def keeping_in_shop(
    result: Result, columns: Mapping[str, np.ndarray], valid: np.ndarray, is_price_held: bool
) -> tuple[np.ndarray, np.ndarray]:
    """What the result's policy earns on each of these copies of its item, and the limits that it then breaks."""
    policy, size = policy_with_levels(result) or {}, len(valid)
    values = schema_for(result.item.variations).completed(columns)
    kept = as_columns(policy, size) | ({"price": values["fixed_price"]} if is_price_held else {})
    profits, found = _simulated_profits(columns, kept, result.item.variations, valid)
    broken = np.full(size, "", dtype=object)
    limits = [name for name in Items.from_item(result.item).limits if name in result.item.limits]
    for row in np.flatnonzero(~np.isnan(profits)).tolist():
        results = found[row].results
        broken[row] = ";".join(
            name for name in limits if breaks(name, columns[name][row], results, results["cycle_length"])
        )
    return profits, broken


def simulated_columns(
    columns: Mapping[str, np.ndarray], results: Columns, variations: Iterable[Any] = ()
) -> Columns:
    """`simulated_profit` of each shop that has a plan, and `message` with why any other such has none.

    `columns` and `results` are as `solve_rows` takes and gives them. A row with `cost_only` gets a
    `simulated_running_cost` instead. A plan that the simulation made keeps its own figure.
    """
    from runners.shop.simulation.shop import priced

    values = schema_for(variations).completed(columns)
    both, has_price = values.beside(results), values["cost_only"] != "yes"
    is_simulated = both.given("profit_error")
    profit, found = _simulated_profits(
        columns, priced(results, values), variations, both.given("cycle_length") & ~is_simulated
    )
    profit = np.where(is_simulated, np.where(has_price, both["profit"], -both["running_cost"]), profit)
    message = np.array(results["message"], dtype=object)
    for row, error in found.items():
        if isinstance(error, InputError) and str(error) not in message[row]:
            message[row] = as_message(message[row], f"not simulated: {error}")
    added = {"simulated_profit": np.where(has_price, profit, np.nan)}
    if "running_cost" in results:
        added["simulated_running_cost"] = np.where(has_price, np.nan, -profit)
    return added | {"message": message}
