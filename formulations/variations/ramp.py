"""Let demand build up after each delivery."""

from typing import Any

from formulations.elementary import kink
from formulations.inputs import Input
from formulations.units import TIME
from formulations.variation import Variation


class Ramp(Variation):
    """Demand is d·min(t/ramp_time, 1) at the time t after a delivery, stocked or not.

    >>> from formulations import Item
    >>> from runners import solve
    >>> round(solve(Item.example(), ramp_time=0.8).profit, 2)
    486.83
    """

    inputs = [
        Input("ramp_time", meaning="time in which demand rises to its mean after a delivery", unit=TIME)
    ]
    nodes = 5

    def applies(self, values: Any) -> Any:
        return values["ramp_time"] > 0

    def course(self, m: Any, time: Any, share: Any) -> Any:
        return share * kink(time, m.ramp_time, time / m.ramp_time, 1)
