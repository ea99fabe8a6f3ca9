"""Make the goods at a finite rate, in place of having them delivered."""

from collections.abc import Iterable
from typing import Any

from formulations.curves import CURVES
from formulations.cycles import LEAST_SPARE
from formulations.inputs import CURVE_INPUT, DEFAULT_CURVE, Input
from formulations.units import GOODS, TIME
from formulations.variation import Finding, Variation


class Production(Variation):
    """Goods are made at the rate P: I′ = P − d − θI while stock builds, and I′ = −d − θI until it is gone at t1.

    θ is 0 before t_d. Customers then wait for the restart, or leave. From the restart nobody leaves, and the
    backlog falls at the rate P − d, to 0 at T. Without decay or shortage it is the economic production
    quantity, √(2kd/(h(1 − d/P))):

    >>> from formulations import Item
    >>> from runners import solve
    >>> result = solve(Item(cost_only=True, a=600, k=25, c=2, h=3, theta=0, max_wait=0, production_rate=800))
    >>> round(result.order_quantity, 6), round(result.production_time, 6)
    (200.0, 0.25)
    """

    inputs = [Input("production_rate", "P", "units made per unit of time", unit=GOODS / TIME, above=0)]
    results = ["production_time"]

    def check(self, values: Any) -> Iterable[Finding]:
        a, b, rate = (values[name] for name in ("demand_scale", "price_sensitivity", "production_rate"))
        highest_price = values.otherwise("fixed_price", values["max_price"])
        for name, curve in CURVES.items():
            least = curve.demand(highest_price, a, b) + values.otherwise("noise_mean", 0.0)
            yield (
                (values.otherwise(CURVE_INPUT, DEFAULT_CURVE) == name) & (least >= (1 - LEAST_SPARE) * rate),
                "production_rate must be above demand, and is not at any allowed price",
            )

    def cycle(self) -> Any:
        from formulations.cycles.production import ProductionCycle

        return ProductionCycle
