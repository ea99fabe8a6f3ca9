"""Pay a lower unit cost for a larger order."""

from collections.abc import Iterable
from typing import Any

from formulations.inputs import Input
from formulations.units import GOODS, PRICE
from formulations.variation import Finding, Split, Variation

MOST_DISCOUNTS = 9
TIERS = [(f"discount_{tier}_from", f"discount_{tier}_cost") for tier in range(1, MOST_DISCOUNTS + 1)]


class Discounts(Variation):
    """All-units discounts: with Q ≥ discount_n_from, every unit costs discount_n_cost in place of c.

    The textbook extension of the economic order quantity. Each tier is a regime, as profit jumps there.

    >>> from formulations import Item
    >>> from runners import solve
    >>> result = solve(Item.example(), discount_1_from=150, discount_1_cost=19)
    >>> round(result.profit, 2), result.order_quantity, result.unit_cost_paid
    (680.31, 150.0, 19.0)
    """

    inputs = [
        entry
        for start, cost in TIERS
        for entry in (
            Input(start, meaning="least order that earns this discount", unit=GOODS, above=0, optional=True),
            Input(cost, meaning="cost of every unit in such an order", unit=PRICE, optional=True),
        )
    ]
    regimes = [Split("discount", "order_quantity", at=[start for start, _ in TIERS])]
    results = ["unit_cost_paid"]
    neutral = {"unit_cost_paid": "unit_cost"}

    @property
    def label(self) -> str:
        return "quantity discounts (discount_1_cost)"

    def applies(self, values: Any) -> Any:
        import numpy as np

        return np.any([values[cost] < values["unit_cost"] for _, cost in TIERS], axis=0)

    def check(self, values: Any) -> Iterable[Finding]:
        last_start, last_cost = None, "unit_cost"
        for start, cost in TIERS:
            has_start, has_cost = values.given(start), values.given(cost)
            yield has_start & ~has_cost, f"{start} needs {cost}"
            yield has_cost & ~has_start, f"{cost} needs {start}"
            yield values[cost] > values[last_cost], f"{cost} must not exceed {last_cost}"
            if last_start:
                yield has_start & ~values.given(last_start), f"{start} needs {last_start}"
                yield values[start] <= values[last_start], f"{start} must be above {last_start}"
            last_start, last_cost = start, cost

    def unit_cost(self, m: Any, cost: Any) -> Any:
        tier = m.regime["discount"]
        return m.component(f"discount_{tier}_cost") if tier else cost
