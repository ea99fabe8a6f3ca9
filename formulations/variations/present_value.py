"""Count money for less the later it comes."""

from typing import Any

from formulations.elementary import exp
from formulations.inputs import Input
from formulations.units import TIME
from formulations.variation import Variation


class PresentValue(Variation):
    """Money at the time t is worth e^(−rt), and profit is the cycle's present value times r/(1 − e^(−rT)).

    The order and the shelf's goods are paid for at the delivery. The backlog is bought and sold at T.

    >>> from formulations import Item
    >>> from runners import solve
    >>> round(solve(Item.example(), net_discount_rate=0.1).profit, 2)
    583.59
    """

    inputs = [
        Input("net_discount_rate", "r", "interest less inflation, compounded continuously", unit=1 / TIME)
    ]
    nodes = 5

    def applies(self, values: Any) -> Any:
        return values["net_discount_rate"] > 0

    def weight_at(self, m: Any, time: Any, weight: Any) -> Any:
        return weight * exp(-m.net_discount_rate * time)

    def discount_rate(self, m: Any) -> Any:
        return m.net_discount_rate
