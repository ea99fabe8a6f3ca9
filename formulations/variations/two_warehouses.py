"""Keep stock in an own warehouse of limited size, and the rest in a rented one."""

from collections.abc import Mapping
from typing import Any

from formulations.elementary import where
from formulations.inputs import Input
from formulations.units import GOODS, PRICE, TIME
from formulations.variation import Decision, Variation


class TwoWarehouses(Variation):
    """The rented warehouse serves all demand up to t_w, and the own one, which holds at most W, from then to t1.

        rented_stock = ∫_0^tw demand·e^(θ_r·max(t − t_d, 0)) dt        peak_stock − rented_stock ≤ W

    >>> from formulations import Item
    >>> from runners import solve
    >>> result = solve(Item.example(), own_capacity=40, rented_holding_cost=2)
    >>> round(result.profit, 2), round(result.rented_stock, 2), round(result.rented_until, 3)
    (640.83, 22.05, 0.388)
    """

    inputs = [
        Input(
            "own_capacity", "W", "most units in the own warehouse; the rest go to a rented one", unit=GOODS
        ),
        Input("rented_holding_cost", "h_r", "holding cost in the rented warehouse", unit=PRICE / TIME),
        Input("rented_decay_rate", "θ_r", "decay rate there, if it differs", unit=1 / TIME, optional=True),
    ]
    decisions = [Decision("rented_until", upper="stockout_time", start=(0.5, 1.0), unit=TIME)]
    results = ["rented_stock"]
    nodes = 5

    def fill(self, values: Any) -> Mapping[str, Any]:
        return {"rented_decay_rate": values.otherwise("rented_decay_rate", values["decay_rate"])}

    def decay_rate(self, m: Any, rate: Any) -> Any:
        return where(m.shelf.sold_at <= m.rented_until, m.rented_decay_rate, rate)

    def holding_cost_at(self, m: Any, age: Any, cost: Any) -> Any:
        return where(m.shelf.sold_at <= m.rented_until, m.rented_holding_cost, cost)

    def quantities(self, m: Any) -> Mapping[str, Any]:
        return {"rented_stock": m.shelf.integral(lambda at: at.delivered, end=m.rented_until)}

    def constraints(self, m: Any) -> Mapping[str, Any]:
        own_stock = m.shelf.integral(lambda at: at.delivered, start=m.rented_until)
        return {"own_capacity": own_stock <= m.own_capacity}
