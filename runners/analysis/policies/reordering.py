"""When to place an order that takes time to arrive, where demand is steady."""

import math
from dataclasses import dataclass

import numpy as np

from formulations import Item
from formulations.columns import Items
from runners.analysis.policies.policy import Policy
from runners.analysis.policies.profile import over_cycle
from runners.analysis.policies.valuation import value_for_item


@dataclass(frozen=True)
class Reorder:
    #: Since the latest delivery.
    time: float
    #: The stock at that moment, or the backlog below 0.
    net_stock: float
    #: How many earlier orders are still on their way.
    on_order: int
    #: All of these and the new order together: the level that a shop would order up to.
    level: float


def reorder(item: Item, policy: Policy) -> Reorder:
    plan, cycle, lead = value_for_item(item, policy)[0], policy["cycle_length"], item.lead_time or 0.0
    # An order that is placed just as a delivery arrives follows that delivery.
    on_order = max(math.ceil(lead / cycle - 1e-9) - 1, 0)
    time = min(max((on_order + 1) * cycle - lead, 0), cycle)
    with np.errstate(all="ignore"):
        net_stock = over_cycle(Items.from_item(item), policy, time)[0].item()
    return Reorder(time, net_stock, on_order, net_stock + (on_order + 1) * plan["order_quantity"])
