"""The simulated shop's flows, as results and as money."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from runners.shop.simulation import shelf
from runners.shop.simulation.shop import Shop, ShopPlan


class Means(NamedTuple):
    """The long-run means of a plan."""

    profit: float
    #: The standard error of the profit; NaN from one run.
    error: float
    #: Under the model's names: flows per cycle, and the other results.
    results: dict[str, float]
    #: Per unit of time. Profit is `revenue` less the others.
    money: dict[str, float]


class Ledger:
    """A unit is paid for as it sells or spoils. In the long run that is the same as paying on delivery."""

    def __init__(self, shop: Shop, plan: ShopPlan) -> None:
        self._shop, self._plan = shop, plan
        self._demand_rate = shop.demand_rate(plan.price, plan.cycle_length)
        self._unit_cost = shop.unit_cost(plan.price, plan.cycle_length)

    def means(self, flows: np.ndarray, levels: Sequence[float], *, as_drawn: bool = False) -> Means:
        """From the flows of one cycle. Unless `as_drawn`, demand is taken at its known mean."""
        flow, cost, is_week = flows.tolist(), self._shop.inputs, bool(self._plan.days)
        p, T, d, c = self._plan.price, self._plan.cycle_length, self._demand_rate, self._unit_cost
        demanded, spoiled = flow[shelf.DEMANDED], flow[shelf.SPOILED]
        scale = d * T / demanded if demanded and not as_drawn else 1.0
        lost, sold = scale * flow[shelf.LOST], scale * (demanded - flow[shelf.LOST])
        fill_rate = max(1 - flow[shelf.SHORT] / (demanded or 1), 0.0)
        bought = sold + spoiled
        results = {
            "price": p, "cycle_length": T, "demand_rate": d, "order_quantity": bought, "spend": c * bought,
            "fill_rate": fill_rate, "stockout_time": fill_rate * T, "shortage_time": (1 - fill_rate) * T,
            "waste_share": spoiled / bought if bought else 0.0, "units_sold": sold, "units_lost": lost,
            "units_spoiled": spoiled, "units_ordered": flow[shelf.ORDERED], "peak_stock": sum(flow[shelf.PEAK :]),
            "max_backlog": flow[shelf.BACKLOG], "stock_time": flow[shelf.STOCK_TIME],
            "backlog_time": flow[shelf.BACKLOG_TIME], "order_up_to": math.nan if is_week else levels[0],
            # A week's level leaves out the lead time, whose demand is taken from the stock that it counts.
            "safety_stock": sum(levels) / len(levels) - d * (T if is_week else T + self._shop.lead_time),
        }  # fmt: skip
        money = {
            "revenue": p * sold / T,
            "purchasing": c * bought / T,
            "ordering": cost["order_cost"] / T,
            "holding": cost["holding_cost"] * flow[shelf.STOCK_TIME] / T,
            "backlogging": cost["backlog_cost"] * flow[shelf.BACKLOG_TIME] / T,
            "lost_sales": cost["lost_sale_cost"] * lost / T,
            "spoilage": cost["spoilage_cost"] * spoiled / T,
        } | self._shop.own_costs(results)
        return Means(2 * money["revenue"] - sum(money.values()), math.nan, results, money)
