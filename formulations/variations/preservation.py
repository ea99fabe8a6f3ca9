"""Spend money to slow decay."""

from typing import Any

from formulations.elementary import exp
from formulations.inputs import Input
from formulations.units import MONEY, TIME
from formulations.variation import Decision, Variation


class Preservation(Variation):
    """Spending ξ per unit of time turns θ into θ·e^(−κξ). It takes up the paper's remark on better equipment.

    >>> from formulations import Item
    >>> from runners import solve
    >>> result = solve(Item.example(), preservation_effect=0.1)
    >>> round(result.profit, 3), round(result.preservation_spend, 2)
    (725.215, 30.81)
    """

    inputs = [
        Input("preservation_effect", "κ", "how fast spending on preservation slows decay", unit=TIME / MONEY)
    ]
    decisions = [Decision("preservation_spend", unit=MONEY / TIME, start=lambda m: 3 / m.preservation_effect)]
    neutral = {"preservation_spend": 0.0}

    def applies(self, values: Any) -> Any:
        return values["preservation_effect"] > 0

    def decay_rate(self, m: Any, rate: Any) -> Any:
        return rate * exp(-m.preservation_effect * m.preservation_spend)

    def cost(self, m: Any) -> Any:
        return m.preservation_spend
