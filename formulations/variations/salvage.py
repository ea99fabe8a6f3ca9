"""Sell spoiled goods for what they are still worth."""

from collections.abc import Iterable, Mapping
from typing import Any

from formulations.inputs import Input
from formulations.units import PRICE
from formulations.variation import Finding, Variation
from formulations.variations.discounts import TIERS


class Salvage(Variation):
    """Each unit that spoils brings in v, so profit gains v·spoiled/T.

    >>> from formulations import Item
    >>> from runners import solve
    >>> round(solve(Item.example(), salvage_value=8).profit, 2) == round(solve(Item.example(), m=15).profit, 2)
    True
    """

    inputs = [Input("salvage_value", "v", "what one spoiled unit brings in", unit=PRICE)]

    def applies(self, values: Any) -> Any:
        return values["salvage_value"] > 0

    def check(self, values: Any) -> Iterable[Finding]:
        for cost in ("unit_cost", *(cost for _, cost in TIERS)):
            yield (
                self.applies(values) & (values["salvage_value"] >= values[cost]),
                f"salvage_value must be below {cost}, or it would pay to buy goods and let them spoil",
            )

    def cost(self, m: Any) -> Mapping[str, Any]:
        return {"salvage": -m.salvage_value * m.shelf.spoiling()}
