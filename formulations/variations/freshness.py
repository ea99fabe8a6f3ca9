"""Let demand fall with the age of the goods."""

import math
from collections.abc import Iterable
from typing import Any

from formulations.elementary import exp, kink, log, where
from formulations.inputs import Input
from formulations.units import TIME
from formulations.variation import Finding, Variation

#: This is above any price, and its inverse is below any. It keeps the logarithms finite.
_FAR = 1e100


class Freshness(Variation):
    """Goods of age t at the price p sell as fresh ones would at p·e^(λt): max(D(p·e^(λt)) + μ, 0).

    Customers who wait get fresh goods.

    >>> from formulations import Item
    >>> from runners import solve
    >>> round(solve(Item.example(), freshness_loss=0.1).profit, 2)
    587.87
    """

    inputs = [
        Input("freshness_loss", "λ", "rate at which goods lose their worth to customers", unit=1 / TIME)
    ]
    nodes = 5

    def applies(self, values: Any) -> Any:
        return values["freshness_loss"] > 0

    def remarks(self, values: Any) -> Iterable[Finding]:
        yield (
            self.applies(values) & (values["price_sensitivity"] == 0),
            "freshness_loss changes nothing, as demand does not depend on the price",
        )

    def demand_at(self, m: Any, age: Any, price: Any, rate: Any) -> Any:
        rate, choke = m.shelf.demand_at_price(price * exp(m.freshness_loss * age)), m.shelf.choke_price
        if choke is None:
            return rate
        last_age = (log(where(choke < math.inf, choke, _FAR)) - log(price + 1 / _FAR)) / m.freshness_loss
        return kink(age, last_age, rate, 0)
