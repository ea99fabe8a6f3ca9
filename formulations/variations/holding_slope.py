"""Let goods cost more to hold the older they are."""

from typing import Any

from formulations.inputs import Input
from formulations.units import PRICE, TIME
from formulations.variation import Variation


class HoldingSlope(Variation):
    """A unit of age t costs h + slope·t to hold, so a cycle's holding costs ∫(h + slope·t)·I(t) dt.

    >>> from formulations import Item
    >>> from runners import solve
    >>> round(solve(Item.example(), holding_slope=2).profit, 2)
    630.3
    """

    inputs = [Input("holding_slope", meaning="rise in holding cost per unit of age", unit=PRICE / TIME**2)]
    nodes = 5

    def applies(self, values: Any) -> Any:
        return values["holding_slope"] > 0

    def holding_cost_at(self, m: Any, age: Any, cost: Any) -> Any:
        return cost + m.holding_slope * age
