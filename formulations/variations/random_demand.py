"""Make a row a shop, which must order before it knows its demand."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from formulations.inputs import Input
from formulations.units import GOODS, TIME
from formulations.variation import Finding, Variation

#: Each of these inputs can make a row a shop.
SHOP_SWITCHES = ("demand_sd", "current_demand", "dispersion", "delivery_days")


def has_random_demand(values: Any) -> Any:
    """Return which rows of completed `values` are shops. This is the one definition of a shop."""
    return values["demand_sd"] > 0


def may_have_random_demand(names: Collection[str]) -> bool:
    """Tell whether a table with these inputs can have a shop among its rows."""
    return any(name in names for name in SHOP_SWITCHES)


class RandomDemand(Variation):
    """Every T the shop orders up to the level S, and the order comes L later. Demand meanwhile is random.

    The model proposes a plan, and a simulation decides; docs/reference/shop.md gives the rules of both.
    """

    inputs = [
        Input(
            "demand_sd",
            meaning="standard deviation of the demand in one unit of time",
            unit=GOODS / TIME**0.5,
        ),
        Input("lead_time", meaning="time from an order to its delivery", unit=TIME, optional=True),
        Input("dispersion", meaning="variance of demand over its mean", unit=GOODS, above=0, optional=True),
    ]
    results = ["order_up_to", "safety_stock"]

    def applies(self, values: Any) -> Any:
        return has_random_demand(values) | (values.given("dispersion") & ~values.given("demand_sd"))

    def fill(self, values: Any) -> Mapping[str, Any]:
        """Settle whether `dispersion` or `demand_sd` gives the variance, and whether demand comes in whole units.

        A row keeps its `dispersion` only if that gives the variance. Its `demand_sd` then merely marks it as a shop.
        """
        import numpy as np

        typed = values.typed
        by_dispersion = ~typed.given("demand_sd") | (typed.given("dispersion") & typed.given("delivery_days"))
        dispersion = np.where(by_dispersion, values.otherwise("dispersion", 1.0), np.nan)
        demand = values.otherwise(
            "current_demand", values["demand_scale"] + values.otherwise("noise_mean", 0)
        )
        is_measured = typed.given("demand_sd", "dispersion") | (values["case_size"] % 1 > 0)
        return {
            "dispersion": dispersion,
            "demand_sd": np.where(
                by_dispersion, np.sqrt(dispersion * np.fmax(demand, 1e-100)), typed["demand_sd"]
            ),
            "whole_units": values.otherwise("whole_units", np.where(is_measured, "no", "yes").astype(object)),
        }

    def columns(self, given: Collection[str]) -> Sequence[str]:
        return [*self.results, "profit_error"] if may_have_random_demand(given) else []

    def cycle(self) -> Any:
        from formulations.cycles.shop import OrderUpToCycle

        return OrderUpToCycle

    def check(self, values: Any) -> Iterable[Finding]:
        random = self.applies(values)
        empties = "with demand_sd above 0, as any shelf then runs empty now and then"
        yield random & (values["min_fill_rate"] == 1), f"min_fill_rate must be below 1 {empties}"
        yield random & (values["max_wait"] == 0), f"max_wait must be above 0 {empties}"
        yield (
            random & (values["max_waste"] == 0) & ((values["decay_rate"] > 0) | values.given("shelf_life")),
            "max_waste must be above 0 with demand_sd above 0, as some stock then always spoils",
        )

    def remarks(self, values: Any) -> Iterable[Finding]:
        random, planned = self.applies(values), values.given("cycle_length")
        yield (
            planned & ~random & (values["lead_time"] > 0),
            "lead_time leaves the plan as it is while demand is steady: order that long before each delivery",
        )
        yield (
            random & (values["holding_cost"] == 0) & (values["fill_rate"] > 1 - 1e-5),
            "with holding_cost 0, safety stock is so cheap that the shelf never runs empty; give one for less stock",
        )
