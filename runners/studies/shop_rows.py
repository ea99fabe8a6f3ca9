"""Items and their policies, put into the simulated shop."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from formulations import InputError
from formulations.columns import Items
from formulations.schema import schema_for
from formulations.variation import replaced_steps
from runners.checks.shop import MOST_ON_ORDER, Shop, ShopOutcome, run_shop
from runners.engine.groups import groups_of
from runners.options import Options
from runners.results import Columns
from runners.studies.assumptions import Assumptions
from runners.studies.policy import Policy, is_shop, policy_names

TOO_MANY_ORDERS = f"more than {MOST_ON_ORDER} orders would be on their way at once"
_COPIED = (
    "demand_sd", "order_cost", "holding_cost", "backlog_cost", "lost_sale_cost", "spoilage_cost", "shelf_life",
    "case_size",
)  # fmt: skip


def shop_of(items: Items, policy: Policy) -> Shop:
    for variation in items.formulation.variations:
        if replaced_steps(variation) & {"course", "display"}:
            raise InputError(
                f"the simulated shop has the same mean demand at all times, unlike {variation.name}"
            )
    assumed = Assumptions(items, policy)
    return Shop(
        **{name: policy[name] for name in ("price", "cycle_length", "order_up_to")},
        **{name: items.limit(name) for name in _COPIED},
        demand_rate=assumed.planned("demand_rate"),
        unit_cost=assumed.planned("unit_cost_paid"),
        lead_time=np.nan_to_num(items.limit("lead_time")),
        survival=lambda ages, rows: np.exp(-assumed.at("decay", ages, rows)),
        waiting=lambda waits, rows: assumed.at("patience", waits, rows),
    )


def run_policies(items: Items, policy: Policy, **size: int) -> ShopOutcome:
    """As `run_shop`, with the variations' own costs by name. Those are charged on the mean flows."""
    with np.errstate(all="ignore"):
        outcome = run_shop(shop_of(items, policy), **size)
        stocked, cycle = outcome.fill_rate * policy["cycle_length"], policy["cycle_length"]
        means = {"fill_rate": outcome.fill_rate, "waste_share": outcome.waste_share}
        means |= {"stockout_time": stocked, "shortage_time": cycle - stocked}
        costs = Assumptions(items, policy).costs(outcome.flows | means)
    money = {name: amount for name, amount in outcome.money.items() if name != "extra_cost"} | costs
    return replace(
        outcome, profit=outcome.profit - sum(costs.values()), money=money, flows=outcome.flows | means
    )


def simulated_columns(
    columns: Mapping[str, np.ndarray], results: Columns, variations: Iterable[Any] = ()
) -> Columns:
    """`simulated_profit` of each row that has `demand_sd` and a policy, and `message` with why any other such has none.

    `columns` and `results` are as `solve_rows` takes and gives them. A row with `cost_only` gets a
    `simulated_running_cost` instead. A row's figure does not depend on the rows beside it.
    """
    schema = schema_for(variations)
    values = schema.completed(columns)
    profit, message = np.full(values.size, np.nan), np.array(results["message"], dtype=object)
    for rows, items, _ in groups_of(schema, values, Options(), None, only=~np.isnan(results["cycle_length"])):
        if isinstance(items, Items) and is_shop(items.formulation):
            policy = {name: results[name][rows] for name in policy_names(items.formulation)}
            policy["price"] = np.where(np.isnan(policy["price"]), items.c, policy["price"])
            try:
                profit[rows], why = run_policies(items, policy).profit, TOO_MANY_ORDERS
            except InputError as error:
                why = str(error)
            for row in rows[np.isnan(profit[rows])]:
                message[row] = "; ".join(filter(None, [message[row], f"not simulated: {why}"]))
    has_price = values["cost_only"] != "yes"
    added = {"simulated_profit": np.where(has_price, profit, np.nan)}
    if "running_cost" in results:
        added["simulated_running_cost"] = np.where(has_price, np.nan, -profit)
    return added | {"message": message}
