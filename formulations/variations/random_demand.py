"""A shop that orders before it knows its demand."""

from collections.abc import Iterable
from typing import Any

from formulations.inputs import Input
from formulations.units import GOODS, TIME
from formulations.variation import Finding, Variation


class RandomDemand(Variation):
    inputs = [
        Input(
            "demand_sd",
            meaning="standard deviation of the demand in one unit of time",
            unit=GOODS / TIME**0.5,
        ),
        Input("lead_time", meaning="time from an order to its delivery", unit=TIME, optional=True),
    ]

    def applies(self, values: Any) -> Any:
        return values["demand_sd"] > 0

    def check(self, values: Any) -> Iterable[Finding]:
        yield self.applies(values), "demand_sd above 0 is not supported"
