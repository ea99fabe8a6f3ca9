"""Let demand fall with the time since the delivery."""

from typing import Any

from formulations.elementary import exp
from formulations.inputs import Input
from formulations.units import TIME
from formulations.variation import Variation


class Fade(Variation):
    """Demand is d·e^(−λt) at the time t after a delivery, stocked or not, as in Maihami and Nakhai (2012).

    >>> from formulations import Item
    >>> from runners import solve
    >>> round(solve(Item.example(), demand_fade=0.2).profit, 2)
    536.4
    """

    inputs = [Input("demand_fade", "λ", "rate at which demand falls after a delivery", unit=1 / TIME)]

    def applies(self, values: Any) -> Any:
        return values["demand_fade"] > 0

    def course(self, m: Any, time: Any, share: Any) -> Any:
        return share * exp(-m.demand_fade * time)

    def fade_rate(self, m: Any, rate: Any) -> Any:
        return rate + m.demand_fade
