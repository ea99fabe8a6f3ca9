"""A shop that orders before it knows its demand."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

from formulations.inputs import Input
from formulations.shop.measured import outside_range
from formulations.units import GOODS, TIME
from formulations.variation import Finding, Variation
from formulations.variations.credit import Credit
from formulations.variations.discounts import Discounts
from formulations.variations.display import Display
from formulations.variations.fade import Fade

_REFUSED = (
    (Fade(), "demand_fade"),
    (Display(), "display_effect"),
    (Credit(), "trade credit (interest_earned, interest_charged)"),
    (Discounts(), "quantity discounts (discount_1_cost)"),
)


class RandomDemand(Variation):
    """Every T the shop orders up to the level S, and the order comes L later. Demand meanwhile is gamma.

    The model is an approximation; docs/shop.md gives its rules and its measured error.
    """

    inputs = [
        Input(
            "demand_sd",
            meaning="standard deviation of the demand in one unit of time",
            unit=GOODS / TIME**0.5,
        ),
        Input("lead_time", meaning="time from an order to its delivery", unit=TIME, optional=True),
    ]
    results = ["order_up_to", "safety_stock"]

    def applies(self, values: Any) -> Any:
        return values["demand_sd"] > 0

    def columns(self, given: Collection[str]) -> Sequence[str]:
        return self.results if "demand_sd" in given or "current_demand" in given else []

    def cycle(self) -> Any:
        from formulations.shop.order_up_to import OrderUpToCycle

        return OrderUpToCycle

    def check(self, values: Any) -> Iterable[Finding]:
        random = self.applies(values)
        for variation, name in _REFUSED:
            yield random & variation.applies(values), f"demand_sd cannot be combined with {name}"
        empties = "with demand_sd above 0, as any shelf then runs empty now and then"
        yield random & (values["min_fill_rate"] == 1), f"min_fill_rate must be below 1 {empties}"
        yield random & (values["max_wait"] == 0), f"max_wait must be above 0 {empties}"
        yield (
            random & (values["max_waste"] == 0) & ((values["decay_rate"] > 0) | values.given("shelf_life")),
            "max_waste must be above 0 with demand_sd above 0, as some stock then always spoils",
        )

    def remarks(self, values: Any) -> Iterable[Finding]:
        import numpy as np

        random, planned = self.applies(values), values.given("cycle_length")
        yield (
            planned & ~random & (values["lead_time"] > 0),
            "lead_time leaves the plan as it is while demand is steady: order that long before each delivery",
        )
        yield (
            random & (values["holding_cost"] == 0) & (values["fill_rate"] > 1 - 1e-5),
            "with holding_cost 0, safety stock is so cheap that the shelf never runs empty; give one for less stock",
        )
        findings = list(outside_range(values))
        found = np.array([rows for rows, _ in findings]) & random
        for kind in np.unique(found[:, found.any(axis=0)], axis=1).T:
            reasons = " and ".join(reason for (_, reason), holds in zip(findings, kind, strict=True) if holds)
            yield (
                (kind == found.T).all(axis=1),
                f"the model of random demand is less sure here, as {reasons}: check this plan with simulate",
            )
