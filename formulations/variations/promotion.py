"""Spend money to raise demand."""

from typing import Any

from formulations.inputs import Input
from formulations.units import MONEY, TIME
from formulations.variation import Decision, Variation


class Promotion(Variation):
    """Spending K·u² per unit of time multiplies demand by 1 + u. The paper names it as future work.

    >>> from formulations import Item
    >>> from runners import solve
    >>> result = solve(Item.example(), promotion_cost=1500)
    >>> round(result.profit, 2), round(result.promotion_lift, 3)
    (750.27, 0.269)
    """

    inputs = [
        Input("promotion_cost", "K", "cost per unit of time of doubling demand", unit=MONEY / TIME, above=0)
    ]
    decisions = [Decision("promotion_lift")]
    neutral = {"promotion_lift": 0.0}

    def demand(self, m: Any, rate: Any) -> Any:
        return rate * (1 + m.promotion_lift)

    def cost(self, m: Any) -> Any:
        return m.promotion_cost * m.promotion_lift**2
