"""Seek the least cost for goods that have no price."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from formulations.inputs import Input
from formulations.variation import Finding, Variation

_ON_PRICE = (
    "min_price",
    "max_price",
    "fixed_price",
    "price_step",
    "price_ending",
    "current_price",
    "elasticity",
)


def has_price(values: Any) -> Any:
    """Return the mask of the rows that are sold at a price, and not merely supplied at the least cost."""
    return values["cost_only"] != "yes"


class CostOnly(Variation):
    """Minimise `running_cost` for a demand of a + μ. That cost is −profit with b = 0 and the price held at c.

    So it leaves out c for each unit demanded, and o is all that a lost sale costs. It follows Ghare and
    Schrader (1963). Without decay or shortage it is the economic order quantity, √(2kd/h):

    >>> from formulations import Item
    >>> from runners import solve
    >>> result = solve(Item(cost_only=True, a=800, k=25, c=2, h=1, theta=0, max_wait=0))
    >>> round(result.order_quantity, 6), round(result.running_cost, 6), result.profit
    (200.0, 200.0, None)
    """

    inputs = [Input("cost_only", meaning="seek the least cost, with no price", choices=("no", "yes"))]
    results = ["running_cost"]
    must_trade = True

    def applies(self, values: Any) -> Any:
        return values["cost_only"] == "yes"

    def fill(self, values: Any) -> Mapping[str, Any]:
        held = {"demand_curve": "linear", "price_sensitivity": 0.0, "fixed_price": values["unit_cost"]}
        return dict.fromkeys(values.keys() & _ON_PRICE, math.nan) | held

    def report(self, values: Any) -> Mapping[str, Any]:
        return {"running_cost": 0 - values["profit"], "price": math.nan, "profit": math.nan}

    def remarks(self, values: Any) -> Iterable[Finding]:
        for name in _ON_PRICE:
            yield (
                self.applies(values) & values.typed.given(name),
                f"{name} is not used, as cost_only has no price",
            )
